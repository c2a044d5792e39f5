"""What the project's other packages use of this one, beside its public names. Not for users."""

from snfp._climb.allowance import FallbackLimitError
from snfp._interface import layout, matrices, shapes, text
from snfp._interface.channel import as_channel, parts_doubt
from snfp._interface.errors import brief, refuse_unknown
from snfp._interface.fields import ARRAYS, FIELD_NAMES, RULES, Options, Rule
from snfp._interface.orders import likely_orders
from snfp._interface.request import Request, parse, sort_fields
from snfp._interface.serving import STRONGEST, order_doubt, strongest
from snfp._interface.solution import PER_PROBLEM
from snfp._interface.values import check_finite, from_text, numeric_array
from snfp._machine import engine, heap
from snfp._method.network import Cells
from snfp._method.setup import WEAK_SNR
from snfp._method.task import HistoryLimitError
from snfp._request.memory import working_bytes
from snfp._request.run import run
from snfp._sessions.cache import Cache
from snfp.theory import _RULES as RANK_RULES
from snfp.theory import _advise as rank_advice

__all__ = [
    "ARRAYS",
    "FIELD_NAMES",
    "PER_PROBLEM",
    "RANK_RULES",
    "RULES",
    "STRONGEST",
    "WEAK_SNR",
    "Cache",
    "Cells",
    "FallbackLimitError",
    "HistoryLimitError",
    "Options",
    "Request",
    "Rule",
    "as_channel",
    "brief",
    "check_finite",
    "engine",
    "from_text",
    "heap",
    "layout",
    "likely_orders",
    "matrices",
    "numeric_array",
    "order_doubt",
    "parse",
    "parts_doubt",
    "rank_advice",
    "refuse_unknown",
    "run",
    "shapes",
    "sort_fields",
    "strongest",
    "text",
    "working_bytes",
]

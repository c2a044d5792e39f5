"""What `--compare` and sweeps share: the textbook precoders, and how a baseline is rated.

The paper's methods climb the WSR and nothing else. Beside an objective, minimum rates or a cap,
they are run without them, and a second solve of no iterations rates their beamformers.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from snfp._internal import Options

PRECODERS = ("mrt", "zf", "bd", "mmse", "slnr", "rzf")
SLOW_FORMS = ("wmmse_evd", "wmmse_direct")
_GOAL = ("objective", "min_rates", "max_stream_rate")


def has_goal(fields: Mapping[str, Any]) -> bool:
    """Whether solve fields ask for more than the greatest WSR."""
    return bool(
        fields.get("objective", Options.objective) != Options.objective
        or np.any(fields.get("min_rates", 0))
        or fields.get("max_stream_rate") is not None
    )


def without_goal(fields: Mapping[str, Any]) -> dict[str, Any] | None:
    """The fields to solve with, if the method cannot pursue the goal that they set."""
    plain = fields.get("acceleration", "adaptive") != "adaptive"
    climbs = fields.get("max_iterations") != 0
    if climbs and (plain or fields.get("method") in SLOW_FORMS) and has_goal(fields):
        return {name: value for name, value in fields.items() if name not in _GOAL}
    return None


def rating_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields with which a solve only rates its `initial`."""
    return {**fields, "max_iterations": 0, "restarts": 0}

"""The one declaration of a solve request. Validation, OpenAPI and the CLI follow from it."""

import math
import textwrap
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Literal

import numpy as np

from snfp._interface.errors import InvalidRequestError, brief
from snfp._interface.text import POWER_UNITS, linear

MAX_SESSION_BYTES = 256
_TRUTHS = {"true": True, "false": False}


@dataclass(frozen=True)
class ArrayField:
    """An array-valued field: the kind of its entries, and what it means."""

    kind: Literal["complex", "real", "index"]
    doc: str
    required: bool = False
    units: tuple[str, ...] = ()  # that an entry may end in when it comes as text
    words: tuple[str, ...] = ()  # that may stand in place of the array


@dataclass(frozen=True)
class Rule:
    """What a scalar field accepts: a value of `kind` within the bounds, or one of `choices`."""

    doc: str
    kind: type[int] | type[float] | type[bool] | type[str] | None = None
    choices: tuple[str, ...] = ()
    minimum: float = 0
    maximum: float | None = None
    units: tuple[str, ...] = ()  # that a number may end in when it comes as text

    def check(self, name: str, value: Any) -> Any:
        """Return `value` as a plain Python value, or refuse it."""
        if isinstance(value, np.generic | np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, str) and self.kind is not str:
            if value in self.choices:
                return value
            word = value.strip().lower().replace("-", "_")
            if word in self.choices:
                return word
            value = self._from_text(value)
        if self.kind is bool and isinstance(value, int | float) and value in (0, 1):
            return bool(value)
        if self.kind is str and isinstance(value, str):
            return _check_text(name, value)
        if self.kind in (int, float) and self._admits(value):
            return int(value) if self.kind is int else float(value)
        raise InvalidRequestError(f"{name}: got {brief(value)}, expected {self.expected}")

    def _from_text(self, text: str) -> Any:
        if self.kind is bool and text.strip().lower() in _TRUTHS:
            return _TRUTHS[text.strip().lower()]
        for read in (int, partial(linear, units=self.units)) if self.kind is not None else ():
            with suppress(ValueError):
                return read(text)
        return text

    def _admits(self, value: object) -> bool:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return False
        in_range = self.minimum <= value <= (1e300 if self.maximum is None else self.maximum)
        return in_range and (self.kind is float or value == math.floor(value))

    @property
    def expected(self) -> str:
        """The accepted values, in words."""
        accepted = [repr(choice) for choice in self.choices]
        if self.kind is bool:
            accepted.append("true or false")
        elif self.kind is str:
            accepted.append("a string")
        elif self.kind is not None:
            noun = "a whole number" if self.kind is int else "a finite number"
            top = "up" if self.maximum is None else f"to {self.maximum}"
            accepted.append(f"{noun} from {self.minimum} {top}")
            accepted += [f"text in {unit}" for unit in self.units]
        return " or ".join(accepted)


def _check_text(name: str, value: str) -> str:
    try:
        size = len(value.encode())
    except UnicodeEncodeError:
        raise InvalidRequestError(f"{name}: got {brief(value)}, expected valid Unicode") from None
    if size > MAX_SESSION_BYTES:
        raise InvalidRequestError(f"{name}: got {size} bytes, expected at most {MAX_SESSION_BYTES}")
    return value


def _option(default: Any, doc: str, kind: Any = None, **limits: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(doc, kind, **limits)})


_INT32_MAX = 2**31 - 1
# The one field that is in both tables: a single count is an option, and several are an array.
_STREAMS = (
    "Streams of a user: one count, or one per user, where 0 is like a weight of 0;"
    " min(rx, tx) if left out."
)

ARRAYS = {
    "csi": ArrayField(
        "complex",
        "Linear channel amplitudes, (cell, user, bs, rx, tx), or (user, bs, rx, tx) with"
        " `serving`. One more leading axis is a batch of independent problems. `axes` names"
        " any other layout. A list of rx x tx matrices, one per user, is one cell.",
        required=True,
    ),
    "serving": ArrayField(
        "index",
        "The BS of each user, counted from 0. Or 'strongest': the BS with the highest `power` x"
        " mean squared entry, over a subband.",
        words=("strongest",),
    ),
    "power": ArrayField(
        "real",
        "Power budget, linear or as text such as '46dBm': a number, or one per BS.",
        required=True,
        units=POWER_UNITS,
    ),
    "noise": ArrayField(
        "real",
        "Noise variance, linear or as text such as '-90dBm': a number (1), or one per user.",
        units=POWER_UNITS,
    ),
    "weights": ArrayField("real", "Rate weights: a number (1), or one per user. Zero is allowed."),
    "min_rates": ArrayField(
        "real",
        "Rates that must be met under any objective, in bit/s/Hz: a number (0), or one per user.",
    ),
    "initial": ArrayField(
        "complex",
        "Beamformers to start from, shaped like the reply's and scaled down if over budget."
        " Wins over `session` and `start`.",
    ),
    "streams": ArrayField("index", _STREAMS),
    "csi_error": ArrayField(
        "real",
        "The error variance of a channel entry, as a share of its link's mean squared entry"
        " (0.01 or '-20dB'): a number (0), one per user, or one per user and BS.",
        units=("dB",),
    ),
    "antenna_power": ArrayField(
        "real",
        "Limits that hold beside `power`. A number limits every antenna. Shape (n,), (bs, n) or"
        " (batch, bs, n) limits n equal groups of consecutive antennas.",
        units=POWER_UNITS,
    ),
}


@dataclass(frozen=True)
class Options:
    """The scalar fields of a solve request."""

    axes: str | None = _option(
        None,
        "The axes of `csi` in order, such as 'user,rx,tx', from batch, cell, user, bs, rx, tx and"
        " complex (the real and imaginary parts). Those left out have size one.",
        str,
    )
    conjugate: bool = _option(False, "`csi` holds h of y = h' w, so conjugate it first.", bool)
    streams: int | None = _option(None, _STREAMS, int, minimum=1, maximum=_INT32_MAX)
    subband: int = _option(
        1,
        "Consecutive problems of a batch, in groups of this many, share one set of beamformers.",
        int,
        minimum=1,
        maximum=_INT32_MAX,
    )
    objective: str = _option(
        "sum_rate",
        "Maximise the WSR, the weighted geometric mean of the rates or the least rate / weight;"
        " or meet `min_rates` with the least power.",
        choices=("sum_rate", "proportional_fair", "max_min", "min_power"),
    )
    snr_gap: float = _option(
        1.0,
        "A stream carries log2(1 + sinr / snr_gap). Linear, or text such as '3dB'.",
        float,
        minimum=1,
        maximum=10**12,
        units=("dB",),
    )
    max_stream_rate: float | None = _option(
        None, "A stream carries at most this many bit/s/Hz, such as 7.4 for 256-QAM.", float
    )
    method: str = _option(
        "spectral_nfp",
        "The transmit update. `wmmse` is the exact update computed the fastest way; `wmmse_evd`"
        " and `wmmse_direct` are the paper's baselines.",
        choices=("spectral_nfp", "nfp", "wmmse", "wmmse_evd", "wmmse_direct"),
    )
    rank: int | str = _option(
        "auto",
        "Curvature eigenpairs that `spectral_nfp` keeps; tx-1 or more is the exact update."
        " `auto` chooses per BS and iteration.",
        int,
        choices=("auto",),
        maximum=_INT32_MAX,
    )
    target_ratio: float = _option(
        0.9, "Share of the WMMSE step's gain that rank `auto` must reach.", float, maximum=1
    )
    eigensolver: str = _option(
        "subspace",
        "`subspace` tracks the eigenpairs between iterations; `exact` gives the paper's"
        " majorizer to round-off.",
        choices=("subspace", "exact"),
    )
    acceleration: str = _option(
        "adaptive",
        "`adaptive` never lets the WSR fall; `nesterov` is the paper's schedule.",
        choices=("adaptive", "nesterov", "none"),
    )
    start: str = _option(
        "auto",
        "The cold start. `auto` also searches for a better optimum where users are in each other's"
        " way. Per cell and with equal power per stream, `zf` is zero forcing, `bd` block"
        " diagonalisation and `mmse` regularised zero forcing; `slnr` is `mmse` that also spares"
        " the other cells' users. `rzf` is the paper's start.",
        choices=("auto", "rzf", "mrt", "zf", "bd", "mmse", "slnr"),
    )
    restarts: int = _option(
        0, "Further starts to try, seeded; the best result is returned.", int, maximum=1000
    )
    session: str | None = _option(
        None,
        f"Any string up to {MAX_SESSION_BYTES} bytes: start from this session's last result,"
        " and store the new one.",
        str,
    )
    max_iterations: int = _option(
        100, "Of each climb; 0 evaluates and certifies the start.", int, maximum=_INT32_MAX
    )
    tolerance: float = _option(
        1e-4,
        "Stop when the objective's relative change stays below this; 0 runs every iteration."
        " Left out, it is 1e-3 or 5e-3 for large problems with `subband` or `antenna_power`.",
        float,
    )
    time_limit_ms: float | None = _option(
        None, "Return the best feasible beamformers found by then.", float
    )
    certificate: str = _option(
        "bound",
        "`bound` needs no WMMSE solve; `full` adds the exact comparison and Theorem 1.",
        choices=("bound", "full", "off"),
    )
    decouple_streams: bool = _option(
        False,
        "Rotate each user's streams so that a linear MMSE receiver gets the whole rate,"
        " and return `sinr`.",
        bool,
    )


RULES: dict[str, Rule] = {option.name: option.metadata["rule"] for option in fields(Options)}
FIELD_NAMES = tuple(ARRAYS | RULES)


def describe_fields() -> str:
    """Every field with its meaning, as indented lines for a docstring."""
    lines = [f"{name}: {array.doc}" for name, array in ARRAYS.items()]
    for name, rule in RULES.items():
        if name not in ARRAYS:
            lines.append(f"{name}={getattr(Options, name)!r}: {rule.doc} Takes {rule.expected}.")
    indents: dict[str, Any] = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
    return "".join("\n" + textwrap.fill(line, 96, **indents) for line in lines)

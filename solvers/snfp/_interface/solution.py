"""The reply to a solve, the same type in process and from a server."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

# The reply's fields that are one plain value for each problem, but for the text `stop`.
PER_PROBLEM: dict[str, type] = {
    "wsr": float,
    "objective_value": float,
    "feasible": bool,
    "objective_bound": float,
    "iterations": int,
    "warm_start": bool,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Certificate:
    """One plain step of the method from the returned beamformers: a value per BS, in bit/s/Hz.

    Attributes:
        gain: The surrogate gain G_S,r. The WSR would rise by at least their sum.
        actual_gain: That step's gain in the transmit objective f_q; at least `gain`.
        gap: Proven limit on what WMMSE would add: G_W <= actual_gain + gap.
        ratio_bound: actual_gain / (actual_gain + gap); 1 when both are zero.
        wmmse_gain: G_W. This and the next two are None below level `full`.
        ratio: G_S,r / G_W.
        theorem_bound: Theorem 1's lower bound on `ratio`.
    """

    gain: np.ndarray
    actual_gain: np.ndarray
    gap: np.ndarray
    ratio_bound: np.ndarray
    wmmse_gain: np.ndarray | None = None
    ratio: np.ndarray | None = None
    theorem_bound: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Milliseconds for the whole request. All but `solve_ms` are None in process."""

    solve_ms: float
    queue_ms: float | None = None
    decode_ms: float | None = None
    total_ms: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """Beamformers and what they achieve. Rates are in bit/s/Hz.

    For a batch, every field but `timing` and `warnings` gains a leading axis. Problems stop
    separately, so the histories are then lists of arrays, and `stop` is a list of strings.

    Attributes:
        beamformers: (cell, user, tx, streams), or (user, tx, streams) with `serving`.
        wsr: The weighted sum rate of exactly those beamformers.
        rates: Per user.
        power_used: Per BS.
        objective_value: The request's objective, for exactly those beamformers. This and the next
            three are None in a reply or a file from before version 0.3.0.
        feasible: Whether they meet every one of `min_rates`, to 1e-6.
        objective_bound: What no beamformers can beat; None where there is no proof.
        effective_weights: Per user, the weights for which they are a stationary point of the WSR.
        wsr_history: The WSR at the start and after each iteration of the first climb, then the
            last few values of each later climb that won.
        time_history_ms: When each of those was reached.
        iterations: Those that the history shows, at most `max_iterations`.
        stop: "converged", "max_iterations", or "time_limit" if a climb or the search was cut short.
        ranks: Per BS, the rank that the certificate is for; tx-1 is the exact update.
        warm_start: Whether a session's state was used.
        certificate: None at level `off`.
        sinr: Linear, per user and stream; None without `decouple_streams`.
        serving: Each user's BS, from 0 and shaped like `rates`; None without serving="strongest".
        timing: Where the time went.
        warnings: Things worth checking, such as units that look wrong.
    """

    beamformers: np.ndarray = field(repr=False)
    wsr: Any
    rates: np.ndarray = field(repr=False)
    power_used: np.ndarray = field(repr=False)
    objective_value: Any = None
    feasible: Any = None
    objective_bound: Any = None
    effective_weights: np.ndarray | None = field(default=None, repr=False)
    wsr_history: Any = field(repr=False)
    time_history_ms: Any = field(repr=False)
    iterations: Any
    stop: Any
    ranks: np.ndarray = field(repr=False)
    warm_start: Any
    certificate: Certificate | None = field(default=None, repr=False)
    sinr: np.ndarray | None = field(default=None, repr=False)
    serving: np.ndarray | None = field(default=None, repr=False)
    timing: Timing
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The reply's fields as plain numbers and lists, except the array `beamformers`."""
        return {
            name: value if name == "beamformers" else _plain(value)
            for name, value in vars(self).items()
        }

    @classmethod
    def from_dict(cls, reply: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Fields that only a later release knows are passed over."""
        values = _known(cls, reply)
        batched = type(values["wsr"]) is not float and np.ndim(values["wsr"]) > 0
        for name in ("rates", "power_used", "sinr", "effective_weights"):
            if name in values:
                values[name] = np.asarray(values[name], dtype=float)
        for name in ("ranks", "serving"):
            if name in values:
                values[name] = np.asarray(values[name], dtype=int)
        for name in ("wsr_history", "time_history_ms"):
            rows = values[name] if batched else [values[name]]
            arrays = [np.asarray(row, dtype=float) for row in rows]
            values[name] = arrays if batched else arrays[0]
        for name, kind in PER_PROBLEM.items():
            if name in values:
                values[name] = np.asarray(values[name], kind) if batched else kind(values[name])
        if "certificate" in values:
            known = _known(Certificate, values["certificate"])
            values["certificate"] = Certificate(
                **{name: np.asarray(value, dtype=float) for name, value in known.items()}
            )
        values["timing"] = Timing(**_known(Timing, values["timing"]))
        return cls(**values)


@functools.cache
def _names(record: type) -> tuple[str, ...]:
    return tuple(member.name for member in fields(record))


def _known(record: type, values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name in _names(record) if (value := values.get(name)) is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, (Certificate, Timing)):
        return {name: _plain(item) for name, item in vars(value).items() if item is not None}
    return value

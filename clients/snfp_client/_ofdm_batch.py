"""An OFDM grid as the batch of one request, with subbands that stay within a symbol."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np

from snfp import Solution
from snfp._internal import RULES

_GAINS = ("gain", "actual_gain", "gap", "wmmse_gain")


@dataclass(frozen=True)
class OfdmBatch:
    """A grid of (batch, symbol, subcarrier), whose subcarriers go in groups of `subband`.

    The solver groups consecutive problems, and only its last group may be short. So each symbol
    is filled up to whole subbands with problems that have no channel. They add nothing to their
    group's WSR, and are taken out of the reply.
    """

    shape: tuple[int, int, int]
    subband: int

    @property
    def fillers(self) -> int:
        """How many problems each symbol gains."""
        batch, symbols, subcarriers = self.shape
        return -subcarriers % self.subband if batch * symbols > 1 else 0

    def flatten(self, array: np.ndarray, fill: Literal["edge", "constant"] = "edge") -> np.ndarray:
        """From the grid's three leading axes, or 1 in place of any, to a row for each problem."""
        rest = array.shape[3:]
        array = np.broadcast_to(array, (*self.shape, *rest))
        if self.fillers:
            widths = [(0, self.fillers * (axis == 2)) for axis in range(array.ndim)]
            array = np.pad(array, widths, fill)
        return array.reshape(-1, *rest)

    def diluted(self, rates: np.ndarray) -> np.ndarray:
        """Mean rates, shared or by problem, as they are once the fillers count as zeros."""
        if not self.fillers:
            return rates
        batch, symbols, _ = self.shape
        return rates / np.tile(self._dilution(), batch * symbols)[:, None]

    def _dilution(self) -> np.ndarray:
        """For each problem of a symbol, by how much the fillers lower a mean over its group."""
        last = self.subband - self.fillers
        whole = np.arange(self.shape[2] + self.fillers) < self.shape[2] - last
        return np.where(whole, 1, self.subband / last)

    def without_fillers(self, solution: Solution, objective: str | None) -> Solution:
        """The reply for the grid's own elements."""
        if not self.fillers:
            return solution
        subcarriers = self.shape[2]
        place = np.arange(len(solution.wsr)) % (subcarriers + self.fillers)
        kept = np.flatnonzero(place < subcarriers)
        scale = self._dilution()[place[kept]]  # histories, objectives and gains are group means

        changes = _take(solution, kept)
        changes["wsr_history"] = [
            history * factor for history, factor in zip(changes["wsr_history"], scale, strict=True)
        ]
        if objective is None or RULES["objective"].check("objective", objective) != "min_power":
            for name in changes.keys() & {"objective_value", "objective_bound"}:
                changes[name] = changes[name] * scale
        if solution.certificate is not None:
            rows = _take(solution.certificate, kept)
            gains = {name: rows[name] * scale[:, None] for name in _GAINS if name in rows}
            changes["certificate"] = replace(solution.certificate, **rows | gains)
        return replace(solution, **changes)


def _take(record: Any, kept: np.ndarray) -> dict[str, Any]:
    """Some rows of each of a record's fields that has a row per problem."""
    taken: dict[str, Any] = {}
    for field in fields(record):
        value = getattr(record, field.name)
        if isinstance(value, np.ndarray):
            taken[field.name] = value[kept]
        elif isinstance(value, list) and field.name != "warnings":
            taken[field.name] = [value[row] for row in kept]
    return taken

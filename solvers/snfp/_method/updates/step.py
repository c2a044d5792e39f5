"""What every update takes and returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from snfp._machine.linalg import scaled, secular_root
from snfp._method.curvature import Curvature
from snfp._method.multipliers import Multipliers
from snfp._method.task import EXACT

# What a plain step may lose to inexact multipliers under antenna limits, as a share of the worth.
_ACCURACY = 3e-6


@dataclass
class State:
    """What an update knows beside the curvature. Every array leads with the BS axes.

    Attributes:
        multiplier: The power multiplier eta: a first guess, or where `fixed` the value to use.
        fixed: Where the step is to pay `multiplier` for its power instead of keeping to the
            budget, because water-filling will set the power afterwards.
        rung: For rank `auto`, which of its ranks to try first.
        limits: Under antenna limits, their multipliers.
        enough: What a step may lose by settling them inexactly.
        eigenvectors: Per rank, last iteration's; zeros for a BS that has none yet.
    """

    multiplier: np.ndarray
    fixed: np.ndarray
    rung: np.ndarray
    limits: Multipliers | None
    enough: np.ndarray
    eigenvectors: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def first(cls, curvature: Curvature) -> Self:
        guess = np.maximum(curvature.stationary_multiplier, curvature.ridge + 0.1 * curvature.worth)
        limits = None
        if curvature.space.network.limits is not None:
            price = np.maximum(guess - curvature.ridge, 0.1 * curvature.worth)
            limits = Multipliers.first(curvature, price)
        return cls(guess, guess < 0, np.zeros(guess.shape), limits, plain_accuracy(curvature))

    def multiplier_for(
        self, values: np.ndarray, energies: np.ndarray, floor: np.ndarray
    ) -> np.ndarray:
        """Equation 34's eta for a diagonal curvature, or the given one where it is fixed."""
        if self.fixed.all():
            return self.multiplier
        found = secular_root(values, energies, floor, self.multiplier)
        return np.where(self.fixed, self.multiplier, found)


def plain_accuracy(curvature: Curvature) -> np.ndarray:
    return _ACCURACY * curvature.worth


@dataclass(frozen=True)
class Step:
    """The update V <- keep V + X, per BS.

    Attributes:
        coordinates: Those of X.
        rank: The rank of the majorizer K that was used, or EXACT.
        slack: <D, (K - L) D> for the change D: what the step gains beyond its surrogate gain.
    """

    keep: np.ndarray
    coordinates: np.ndarray
    multiplier: np.ndarray
    rank: np.ndarray
    slack: np.ndarray

    @classmethod
    def exact(cls, coordinates: np.ndarray, multiplier: np.ndarray) -> Self:
        shape = multiplier.shape
        return cls(np.zeros(shape), coordinates, multiplier, np.full(shape, EXACT), np.zeros(shape))

    def change(self, curvature: Curvature, added: np.ndarray) -> np.ndarray:
        """The dual of the change in V, given that of X."""
        return added + scaled(self.keep - 1, curvature.position)

    def beams(self, curvature: Curvature) -> np.ndarray:
        beams = curvature.beams(self.coordinates)
        if self.keep.any():
            beams += scaled(self.keep, curvature.point.beams)
        return beams


Update = Callable[[Curvature, State], Step]

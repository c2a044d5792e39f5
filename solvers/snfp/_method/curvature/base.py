"""A BS's transmit problem: maximise 2 Re<Lambda, V> - <V, L V> with |V|^2 <= 1 (equation 13).

L = C C^H has one column of C per stream in the network, and Lambda lies in C's range, so every
update is V <- a V + X with X in that range. An update is written once, against `Curvature`. It sees
X as *coordinates* in a basis that need not be orthonormal, and any vector through its *dual*, its
inner products with that basis: <X, Z> is inner(coordinates of X, dual of Z).

Scattered power (see `Network`) adds `ridge` I to the curvature. Here L leaves that out and the
multiplier takes it in, so the multiplier is never below `ridge`.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from snfp._machine.linalg import EPSILON, LostPrecisionError, inner, inverse_root
from snfp._machine.threads import product
from snfp._method.curvature.prices import NO_WORTH, Prices
from snfp._method.spaces import Point, Space


class Curvature(ABC):
    """The transmit problems of all BSs at one point. Quantities are computed when first needed.

    A start has no point yet, and uses only `matrix`, `linear` and `beams`.
    """

    # The relative round-off of L's small eigenvalues, as a share of the largest.
    resolution = EPSILON

    def __init__(self, space: Space, prices: Prices, point: Point | None) -> None:
        self.space = space
        self.prices = prices
        self.worth = prices.worth
        self.ridge = prices.ridge
        self._point = point

    @property
    def point(self) -> Point:
        assert self._point is not None
        return self._point

    @property
    def floor(self) -> np.ndarray:
        """Stands for a multiplier of 0, whose limit is the paper's pseudo-inverse."""
        return self.ridge + 1e-11 * self.worth

    @property
    def idle(self) -> np.ndarray:
        """Where a BS has nobody to serve, so that Lambda is 0."""
        return self.worth <= NO_WORTH

    @property
    def stationary_multiplier(self) -> np.ndarray:
        """The multiplier, if V is a stationary point at full power: the gradient is then eta V."""
        return inner(self.pull, self.heard)

    @cached_property
    def heard(self) -> np.ndarray:
        """C^H V."""
        return self.prices.project(self.space.received(self.point.beams))

    @cached_property
    def pull(self) -> np.ndarray:
        """The P of Lambda - L V = C P."""
        # A user's own block of target - heard is a difference of near equals at high SINR.
        pull = -self.heard
        self.space.network.cells.set_own_blocks(pull, self.prices.pull)
        return pull

    @cached_property
    def power(self) -> np.ndarray:
        return self.space.power(self.point.beams)

    @cached_property
    @abstractmethod
    def matrix(self) -> np.ndarray:
        """The Hermitian matrix by which L acts on coordinates; it has L's nonzero eigenvalues."""

    @cached_property
    @abstractmethod
    def linear(self) -> np.ndarray:
        """The coordinates of Lambda."""

    @cached_property
    @abstractmethod
    def position(self) -> np.ndarray:
        """The dual of V."""

    @cached_property
    @abstractmethod
    def gradient(self) -> np.ndarray:
        """The coordinates of Lambda - L V."""

    @cached_property
    def diagonal(self) -> np.ndarray:
        """That of `matrix`."""
        return self.matrix.diagonal(axis1=-2, axis2=-1).real

    @property
    def stretch(self) -> np.ndarray | float:
        """A limit on how far `dual` lengthens coordinates, which scales its round-off."""
        return 1.0

    def dual(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates

    def times(self, columns: np.ndarray) -> np.ndarray:
        """matrix @ columns."""
        return product(self.matrix, columns)

    def bend(self, dual: np.ndarray) -> np.ndarray:
        """The coordinates of L Z, from the dual of Z."""
        return self.times(dual)

    def along(self, dual: np.ndarray) -> np.ndarray:
        """<Z, L Z>, from the dual of Z."""
        return inner(self.bend(dual), dual)

    def expect_products(self, width: int) -> None:  # noqa: B027
        """A hint that the step needs `times` on that many columns, and not `matrix` itself."""

    def unit_vectors(
        self, images: np.ndarray, sources: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates and duals of L's orthonormal eigenvectors; zeros where the value is 0.

        `images` = matrix @ sources has orthogonal columns with squared norms `values`, and
        sources^H images is the identity.
        """
        vectors = images * inverse_root(values)[..., None, :]
        return vectors, vectors

    def to_lasting(self, coordinates: np.ndarray) -> np.ndarray:
        """Coordinates in a form that keeps its meaning at the next iteration."""
        return coordinates

    def from_lasting(self, lasting: np.ndarray) -> np.ndarray:
        return lasting

    @abstractmethod
    def beams(self, coordinates: np.ndarray) -> np.ndarray:
        """Coordinates as the space holds them."""


def require_resolved(curvature: Curvature, largest: np.ndarray, smallest: np.ndarray) -> None:
    """Refuse to divide by a shifted eigenvalue that is lost in the largest one's round-off."""
    lost = curvature.resolution * largest > 1e-5 * smallest
    if lost.any() and (lost & (curvature.power > 0)).any():
        raise LostPrecisionError("the curvature's spectrum is too wide")

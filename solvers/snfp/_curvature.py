"""A BS's transmit problem: maximise 2 Re<Lambda, V> - <V, L V> with |V|^2 <= 1 (equation 13).

L = C C^H has one column of C per stream in the network, and Lambda lies in C's range, so every
update is V <- a V + X with X in that range. An update is written once, against `Curvature`. It sees
X as *coordinates* in a basis that need not be orthonormal, and any vector through its *dual*, its
inner products with that basis: <X, Z> is inner(coordinates of X, dual of Z).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from snfp._kernels import block_product, gram, small_product
from snfp._linalg import EPSILON, LostPrecisionError, adjoint, inner, inverse_root, scaled
from snfp._network import Network, Receivers
from snfp._spaces import AntennaSpace, GramSpace, Point, Space, combine
from snfp._threads import product

NO_WORTH = 1e-50


@dataclass(frozen=True)
class Prices:
    """What users ask of the BSs: C = H^H blockdiag(factor), Lambda = C's own block @ target.

    Attributes:
        factor: (problem, user, rx, width).
        target: (problem, user, width, width).
        worth: What a BS's whole budget is worth to its users, which sets the scale of its
            multiplier; (problem, bs).
    """

    factor: np.ndarray
    target: np.ndarray
    worth: np.ndarray

    @classmethod
    def of(cls, network: Network, receivers: Receivers) -> Self:
        """Equations 11 and 12."""
        weights, sinr = network.weights[..., None], receivers.sinr
        worth = network.cells.by_bs(weights * sinr / (1 + sinr)).sum(axis=(2, 3))
        return cls(
            np.sqrt(weights[..., None]) * receivers.filters,
            np.sqrt(weights * (1 + sinr))[..., None] * adjoint(receivers.rotation),
            np.maximum(worth, NO_WORTH),
        )

    def project(self, rows: np.ndarray) -> np.ndarray:
        """blockdiag(factor)^H @ rows: turns H into C^H, and H V into C^H V."""
        return block_product(adjoint(self.factor)[:, None], rows)


class Curvature(ABC):
    """The transmit problems of all BSs at one point. Quantities are computed when first needed.

    A start has no point yet, and uses only `matrix`, `linear` and `beams`.
    """

    _PER_BS: tuple[str, ...] = ("matrix", "linear", "gradient", "position", "power", "worth")
    # The relative round-off of L's small eigenvalues, as a share of the largest.
    resolution = EPSILON

    def __init__(self, space: Space, prices: Prices, point: Point | None) -> None:
        self.space = space
        self.prices = prices
        self.worth = prices.worth
        self._point = point

    @property
    def point(self) -> Point:
        assert self._point is not None
        return self._point

    @property
    def floor(self) -> np.ndarray:
        """Stands for a multiplier of 0, whose limit is the paper's pseudo-inverse."""
        return 1e-11 * self.worth

    @property
    def idle(self) -> np.ndarray:
        """Where a BS has nobody to serve, so that Lambda is 0."""
        return self.worth <= NO_WORTH

    @property
    def stationary_multiplier(self) -> np.ndarray:
        """The multiplier, if V is a stationary point at full power: the gradient is then eta V."""
        return inner(self.gradient, self.position)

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
    def gradient(self) -> np.ndarray:
        """The coordinates of Lambda - L V."""
        return self.linear - self.bend(self.position)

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

    def along(self, keep: np.ndarray, coordinates: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """<D, L D> for the change D from V to keep V + X, given X's coordinates and dual."""
        change = dual + scaled(keep - 1, self.position)
        return inner(self.bend(change), change)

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

    def moved(self, keep: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """The beams of keep V + X."""
        beams = self.beams(coordinates)
        beams += scaled(keep, self.point.beams)
        return beams

    def select(self, mask: np.ndarray) -> Self:
        """The BSs where `mask` is true, on one leading axis; for updates only."""
        subset = object.__new__(type(self))
        whole = mask.all()
        for name in self._PER_BS:
            values = getattr(self, name)
            merged = values.reshape(-1, *values.shape[mask.ndim :]) if whole else values[mask]
            setattr(subset, name, merged)
        return subset


class StreamCurvature(Curvature):
    """The basis is the columns of C, so `matrix` is C^H C and tx appears nowhere."""

    _PER_BS = (*Curvature._PER_BS, "_rotation")
    space: GramSpace

    @cached_property
    def _images(self) -> np.ndarray:
        """R C, for the R of `GramSpace`."""
        return self.space.images(self.prices.factor)

    @cached_property
    def matrix(self) -> np.ndarray:
        return self.prices.project(self._images[..., : self.space.antennas, :])

    @cached_property
    def linear(self) -> np.ndarray:
        return self.space.network.cells.spread(self.prices.target)

    @cached_property
    def position(self) -> np.ndarray:
        return self.prices.project(self.space.received(self.point.beams))

    @cached_property
    def gradient(self) -> np.ndarray:
        # A user's own block of linear - position is a difference of near equals at high SINR.
        gradient = -self.position
        own = self.prices.target / (1 + self.point.receivers.sinr[..., None])
        self.space.network.cells.set_own_blocks(gradient, own)
        return gradient

    @property
    def stretch(self) -> np.ndarray:
        return self.matrix.trace(axis1=-2, axis2=-1).real

    def dual(self, coordinates: np.ndarray) -> np.ndarray:
        return self.times(coordinates)

    def bend(self, dual: np.ndarray) -> np.ndarray:
        return dual

    def unit_vectors(
        self, images: np.ndarray, sources: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        present = values[..., None, :] > 0
        return (sources, images) if present.all() else (sources * present, images * present)

    @cached_property
    def _rotation(self) -> np.ndarray:
        return self.point.receivers.rotation[:, None].repeat(self.worth.shape[1], axis=1)

    def to_lasting(self, coordinates: np.ndarray) -> np.ndarray:
        # The order and phases of each Gamma's eigenvectors jump between iterations.
        return block_product(self._rotation, coordinates)

    def from_lasting(self, lasting: np.ndarray) -> np.ndarray:
        return block_product(adjoint(self._rotation), lasting)

    def beams(self, coordinates: np.ndarray) -> np.ndarray:
        return self.space.stack(
            block_product(self.prices.factor[:, None], coordinates), self._images, coordinates
        )


class AntennaCurvature(Curvature):
    """The basis is the antennas, so `matrix` is L itself. A low-rank step may never form it."""

    space: AntennaSpace
    _by_factors = False
    _tried: tuple[np.ndarray, np.ndarray] | None = None  # a step's coordinates, and its beams

    @cached_property
    def _rows(self) -> np.ndarray:
        """C^H."""
        return self.prices.project(self.space.network.channels)

    @cached_property
    def matrix(self) -> np.ndarray:
        return gram(self._rows)

    def expect_products(self, width: int) -> None:
        if "matrix" not in vars(self):
            streams, (tx, columns) = self._rows.shape[-2], self.position.shape[-2:]
            forming = 0.6 * streams * tx + tx * (2 * columns + width)
            self._by_factors = streams * (columns + 2 * width) < 0.9 * forming

    @cached_property
    def _heard(self) -> np.ndarray:
        """C^H V."""
        return self.prices.project(self.space.received(self.point.beams))

    def times(self, columns: np.ndarray) -> np.ndarray:
        if self._by_factors:
            return combine(self._rows, product(self._rows, columns))
        return super().times(columns)

    @cached_property
    def gradient(self) -> np.ndarray:
        if self._by_factors:
            return self.linear - combine(self._rows, self._heard)
        return self.linear - self.times(self.position)

    @cached_property
    def linear(self) -> np.ndarray:
        network, factor = self.space.network, small_product(self.prices.factor, self.prices.target)
        wanted = small_product(adjoint(factor), network.own_channels)
        return network.cells.to_columns(adjoint(wanted))

    @cached_property
    def position(self) -> np.ndarray:
        return np.ascontiguousarray(self.space.beamformers(self.point.beams))

    def beams(self, coordinates: np.ndarray) -> np.ndarray:
        return self.space.embed(coordinates)

    def moved(self, keep: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        if self._tried is None or self._tried[0] is not coordinates:
            self._tried = coordinates, self.beams(coordinates + scaled(keep, self.position))
        return self._tried[1]

    def along(self, keep: np.ndarray, coordinates: np.ndarray, dual: np.ndarray) -> np.ndarray:
        if not self._by_factors:
            return super().along(keep, coordinates, dual)
        # The loop needs H V at the new point anyway, and C^H D follows from it.
        received = self.space.received(self.moved(keep, coordinates))
        change = self.prices.project(received) - self._heard
        return inner(change, change)


class SingularCurvature(Curvature):
    """The basis is C's left singular vectors. Slow, but it never squares a condition number."""

    space: AntennaSpace
    resolution = 0.0

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        columns = adjoint(self.prices.project(self.space.network.channels))
        left, values, right = np.linalg.svd(columns, full_matrices=False)
        values[values < 4 * EPSILON * values[..., :1]] = 0
        return left, values, right

    @cached_property
    def matrix(self) -> np.ndarray:
        values = self._factors[1]
        return values[..., None] ** 2 * np.eye(values.shape[-1], dtype=complex)

    @cached_property
    def linear(self) -> np.ndarray:
        _, values, right = self._factors
        return values[..., None] * (right @ self.space.network.cells.spread(self.prices.target))

    @cached_property
    def position(self) -> np.ndarray:
        return adjoint(self._factors[0]) @ self.space.beamformers(self.point.beams)

    def unit_vectors(
        self, images: np.ndarray, sources: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # Exact ones: a length off by round-off would leak the top into the tail's long step.
        axes = (images != 0).astype(complex)
        return axes, axes

    def beams(self, coordinates: np.ndarray) -> np.ndarray:
        return self.space.embed(self._factors[0] @ coordinates)


def curvature_of(space: Space, prices: Prices, point: Point | None = None) -> Curvature:
    if isinstance(space, GramSpace):
        return StreamCurvature(space, prices, point)
    return (SingularCurvature if space.careful else AntennaCurvature)(space, prices, point)


def curvature_at(space: Space, point: Point) -> Curvature:
    return curvature_of(space, Prices.of(space.network, point.receivers), point)


def require_resolved(curvature: Curvature, largest: np.ndarray, smallest: np.ndarray) -> None:
    """Refuse to divide by a shifted eigenvalue that is lost in the largest one's round-off."""
    lost = curvature.resolution * largest > 1e-5 * smallest
    if lost.any() and (lost & (curvature.power > 0)).any():
        raise LostPrecisionError("the curvature's spectrum is too wide")

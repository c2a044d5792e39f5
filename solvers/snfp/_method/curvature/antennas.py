"""The transmit problem on the antennas: the fast form, and the careful one."""

from functools import cached_property

import numpy as np

from snfp._machine.kernels import gram, small_product
from snfp._machine.linalg import EPSILON, adjoint, inner, scaled
from snfp._machine.threads import product
from snfp._method.curvature.base import Curvature
from snfp._method.spaces import AntennaSpace, combine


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
        return super().gradient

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

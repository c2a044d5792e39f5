"""The transmit problem on the antennas: the fast form, and the careful one."""

from functools import cached_property

import numpy as np

from snfp._machine.factors import gram
from snfp._machine.linalg import EPSILON, adjoint, inner, row_energy
from snfp._machine.threads import product
from snfp._method.curvature.base import Curvature
from snfp._method.spaces import AntennaSpace, combine


class AntennaCurvature(Curvature):
    """The basis is the antennas, so `matrix` is L itself. A low-rank step may never form it."""

    space: AntennaSpace
    _by_factors = False

    @cached_property
    def rows(self) -> np.ndarray:
        """C^H."""
        return self.prices.project(self.space.network.channels)

    @property
    def is_thin(self) -> bool:
        """Whether only antenna limits have kept the problem from the space of the streams."""
        return self.space.network.limits is not None and self.rows.shape[-2] < self.rows.shape[-1]

    @cached_property
    def matrix(self) -> np.ndarray:
        return gram(self.rows)

    @cached_property
    def diagonal(self) -> np.ndarray:
        return row_energy(self.rows.swapaxes(-1, -2))

    def expect_products(self, width: int) -> None:
        depth, tx = self.rows.shape[-2:]
        self._by_factors = depth * 2 * width < tx * (0.55 * depth + width)

    def times(self, columns: np.ndarray) -> np.ndarray:
        if self._by_factors:
            return combine(self.rows, product(self.rows, columns))
        return super().times(columns)

    def along(self, dual: np.ndarray) -> np.ndarray:
        heard = product(self.rows, dual)
        return inner(heard, heard)

    @cached_property
    def gradient(self) -> np.ndarray:
        return combine(self.rows, self.pull)

    @cached_property
    def linear(self) -> np.ndarray:
        network, factor = self.space.network, self.prices.factor @ self.prices.target
        return network.cells.to_columns(adjoint(adjoint(factor) @ network.own_channels))

    @cached_property
    def position(self) -> np.ndarray:
        return np.ascontiguousarray(self.space.beamformers(self.point.beams))

    def beams(self, coordinates: np.ndarray) -> np.ndarray:
        return self.space.embed(coordinates)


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

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.linear - self.bend(self.position)

    def unit_vectors(
        self, images: np.ndarray, sources: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # Exact ones: a length off by round-off would leak the top into the tail's long step.
        axes = (images != 0).astype(complex)
        return axes, axes

    def beams(self, coordinates: np.ndarray) -> np.ndarray:
        return self.space.embed(self._factors[0] @ coordinates)

"""The transmit problem in the space of the streams, for when they are fewer than the antennas."""

from functools import cached_property

import numpy as np

from snfp._machine.factors import block_product
from snfp._machine.linalg import adjoint
from snfp._method.curvature.base import Curvature
from snfp._method.spaces import GramSpace


class StreamCurvature(Curvature):
    """The basis is the columns of C, so `matrix` is C^H C and tx appears nowhere."""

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
        return self.heard

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.pull

    @property
    def stretch(self) -> np.ndarray:
        return self.diagonal.sum(axis=-1)

    def dual(self, coordinates: np.ndarray) -> np.ndarray:
        return self.times(coordinates)

    def bend(self, dual: np.ndarray) -> np.ndarray:
        return dual

    def unit_vectors(
        self, images: np.ndarray, sources: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        present = values[..., None, :] > 0
        return (sources, images) if present.all() else (sources * present, images * present)

    def to_lasting(self, coordinates: np.ndarray) -> np.ndarray:
        # The order and phases of each Gamma's eigenvectors jump between iterations.
        return block_product(self.point.receivers.rotation[:, None], coordinates)

    def from_lasting(self, lasting: np.ndarray) -> np.ndarray:
        return block_product(adjoint(self.point.receivers.rotation[:, None]), lasting)

    def beams(self, coordinates: np.ndarray) -> np.ndarray:
        return self.space.stack(
            block_product(self.prices.factor[:, None], coordinates), self._images, coordinates
        )

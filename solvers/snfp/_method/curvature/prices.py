"""What the users' receivers ask of the BSs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from snfp._machine.kernels import block_product
from snfp._machine.linalg import adjoint
from snfp._method.network import Network, Receivers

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

"""What the users' receivers ask of the BSs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from snfp._machine.factors import block_product
from snfp._machine.linalg import adjoint, inner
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
        ridge: The multiple of the identity that scattered power adds to L; (problem, bs).
    """

    factor: np.ndarray
    target: np.ndarray
    worth: np.ndarray
    ridge: np.ndarray

    @classmethod
    def through(
        cls, network: Network, factor: np.ndarray, target: np.ndarray, worth: np.ndarray
    ) -> Self:
        ridge = np.zeros_like(worth)
        if network.scatter is not None:
            ridge = np.vecdot(network.scatter, inner(factor, factor)[:, None])
        return cls(factor, target, np.maximum(worth, NO_WORTH), ridge)

    @classmethod
    def of(cls, network: Network, receivers: Receivers) -> Self:
        """Equations 11 and 12."""
        weights, sinr = network.weights[..., None], receivers.sinr
        worth = network.cells.by_bs(weights * sinr / (1 + sinr)).sum(axis=(2, 3))
        return cls.through(
            network,
            np.sqrt(weights[..., None]) * receivers.filters,
            np.sqrt(weights * (1 + sinr))[..., None] * adjoint(receivers.rotation),
            worth,
        )

    def project(self, rows: np.ndarray) -> np.ndarray:
        """blockdiag(factor)^H @ rows: turns H into C^H, and H V into C^H V."""
        return block_product(adjoint(self.factor)[:, None], rows)

"""What the users' receivers ask of the BSs."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from snfp._machine.factors import block_product
from snfp._machine.linalg import adjoint, inner, row_energy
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
        ridge: The multiple of I that scattered and charged power add to L; (problem, bs).
        pull: At a point, target less what the user hears of its own columns.
        own: Each listener's part of the worth.
    """

    factor: np.ndarray
    target: np.ndarray
    worth: np.ndarray
    ridge: np.ndarray
    pull: np.ndarray = field(default_factory=lambda: np.zeros(0))
    own: np.ndarray = field(default_factory=lambda: np.zeros(0))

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
        """Equations 11 and 12. A gap lowers a stream's weight, and a cap its level."""
        rule, sinr = network.rule, receivers.sinr
        weights = network.weights[..., None] * ((1 + sinr) / (network.gap + sinr))
        factor = np.sqrt(weights[..., None, :]) * receivers.filters
        target = np.sqrt(weights * (1 + sinr))[..., None] * adjoint(receivers.rotation)
        pull, own = target / (1 + sinr[..., None]), weights * sinr / (1 + sinr)
        if rule is not None and rule.cap < np.inf:
            eased = rule.axes * np.sqrt(rule.ease)[..., None, :]
            mix = adjoint(receivers.rotation) @ np.tile(eased, (1, network.cells.blocks, 1, 1))
            factor, target, pull = factor @ mix, adjoint(mix) @ target, adjoint(mix) @ pull
            own = own * row_energy(mix)
        own = own.sum(axis=-1)
        prices = cls.through(network, factor, target, network.cells.by_bs(own).sum(axis=-1))
        charged = 0 if rule is None else rule.care[:, None] * rule.power_costs
        return replace(prices, ridge=prices.ridge + charged, pull=pull, own=own)

    def project(self, rows: np.ndarray) -> np.ndarray:
        """blockdiag(factor)^H @ rows: turns H into C^H, and H V into C^H V."""
        return block_product(adjoint(self.factor)[:, None], rows)

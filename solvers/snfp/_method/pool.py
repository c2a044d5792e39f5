"""What both the priced step and water-filling know of a user's streams."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from snfp._machine.factors import eigh
from snfp._machine.linalg import TINY, adjoint, diagonal, per_matrix
from snfp._method.curvature import Prices
from snfp._method.network import Network
from snfp._method.rule import level_for

# A stream that is not worth its power keeps this share of its BS's worth. At exactly zero it would
# be a fixed point; this way its direction keeps improving, and it returns when it pays.
_PILOT = 1e-7
# A stream whose level follows its rate has a give of this times its SINR, up to 1.
GIVE = 2
_SPARE = 1e3  # times the level that a held user needs, so that its streams surely reach their tops


@dataclass(frozen=True)
class Vessels:
    """Streams to which a unit of cost buys `gains` of SINR. Each is filled to weight gain - offset.

    The offset is 1, but for one case. At a low rate, a small change of gain would switch a stream
    off or multiply its power, while a level that follows the rate would move against that. So the
    strongest stream of such a user follows only its `give` of the change, and sets the level of
    the others.

    Attributes:
        tops: The SINR at which the cap stops each.
        softness: Of the cap.
    """

    gains: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray | float = 1.0
    tops: np.ndarray | float = np.inf
    softness: float = 0

    @classmethod
    def of(cls, network: Network, gains: np.ndarray) -> Self:
        """`gains` are (problem, bs, slot, stream), with the strongest last."""
        rule, levels = network.rule, network.cells.by_bs(network.weights)[..., None]
        if rule is None:
            return cls(gains, levels)
        give = network.cells.by_bs(rule.give)[..., None]
        offset, last = (
            give - (1 - give) * give / GIVE,
            np.arange(network.streams) + 1 == network.streams,
        )
        others = np.where(give < 1, give * levels + (1 - offset) / (gains[..., -1:] + TINY), levels)
        weights = np.where(last, give * levels, np.where(levels > 0, others, 0))
        offsets = np.where(last, offset, 1)
        if rule.cap > 200:
            return cls(gains, weights, offsets)
        cap, water = np.exp(rule.cap), weights * gains + (1 - offsets)
        tops = cap * np.maximum(water / cap, 1) ** rule.softness - 1
        return cls(gains, weights, offsets, tops, rule.softness)

    def at_aims(self, network: Network) -> "Vessels":
        """The held users' streams get the tops that meet their aims, and water to spare."""
        rule = network.rule
        assert rule is not None
        held, aims = (network.cells.by_bs(values) for values in (rule.held, rule.aims))
        level = level_for(-np.log(np.maximum(self.gains, 0) + TINY), rule.cap, aims)[..., None]
        depths = np.log(level * np.maximum(self.gains, 0) + TINY)
        tops = np.expm1(
            np.maximum(np.minimum(depths, rule.cap + rule.softness * (depths - rule.cap)), 0)
        )
        held = held[..., None]
        weights, offsets = (
            np.where(held, _SPARE * level, self.weights),
            np.where(held, 1, self.offsets),
        )
        return Vessels(self.gains, weights, offsets, np.where(held, tops, self.tops))

    def spending(self) -> tuple[np.ndarray, np.ndarray]:
        """What each best spends, and the slope of that in its gain."""
        sinr = self.weights * self.gains - self.offsets
        inverse, capped = 1 / np.where(sinr > 0, self.gains, np.inf), sinr > self.tops
        tops = np.where(capped, self.tops, 0)
        slopes = np.where(capped, self.softness * (1 + tops) - tops, self.offsets)
        return np.where(capped, tops, sinr) * inverse, slopes * inverse * inverse


def pilot_cost(network: Network, prices: Prices) -> np.ndarray:
    """The least that each BS spends on a stream; (problem, bs, slot, 1)."""
    worth = per_matrix(prices.worth / (np.maximum(network.cells.sizes, 1) * network.streams))
    weights = network.cells.by_bs(network.weights)[..., None]
    # A rule's levels span many decades.
    return _PILOT * (worth * (weights > 0) if network.rule is None else np.minimum(worth, weights))


@dataclass(frozen=True)
class Pool:
    """Per slot, the sum of weight x (I + Gamma)^-1 over the user's blocks.

    One channel with that MSE matrix has the slope of their mean rate, so water-filling on it leaves
    a stationary point where it is.

    Attributes:
        axes, errors: Its eigenvectors and eigenvalues.
        rests: The weight less each error, summed apart to keep the digits of a weak stream.
    """

    axes: np.ndarray
    errors: np.ndarray
    rests: np.ndarray

    @classmethod
    def of(cls, network: Network, rotation: np.ndarray, sinr: np.ndarray) -> Self:
        cells, errors = network.cells, network.weights[..., None] / (1 + sinr)
        parts = errors, errors * sinr
        sums = [cells.by_bs(rotation * part[..., None, :] @ adjoint(rotation)) for part in parts]
        # Both have the same axes. The errors show them at high SINR, and the rests at low.
        error, rest = (m / per_matrix(diagonal(m).real.sum(axis=-1) + TINY) for m in sums)
        axes = eigh(rest - error)[1]
        overlaps = abs(adjoint(rotation) @ axes[:, cells.serving, cells.slot]) ** 2
        return cls(axes, *(cells.by_bs((part[..., None] * overlaps).sum(-2)) for part in parts))

    @property
    def sinr(self) -> np.ndarray:
        return self.rests / (self.errors + TINY)

"""Rate targets for users of one antenna, and the powers with which given beams meet them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from snfp._method.uplink import Filters

_SPARE = 1e-10  # by which a load may be short of full


@dataclass(frozen=True)
class Targets:
    """Each user is to get max(floor, t slope) nats, for as large a t as can be, up to `top`."""

    floors: np.ndarray
    slopes: np.ndarray
    top: float
    gap: float

    def sinr(self, t: float) -> np.ndarray:
        return self.gap * np.expm1(np.maximum(np.maximum(self.floors, t * self.slopes), 1e-100))

    def growth(self, t: float) -> np.ndarray:
        """The derivative of log sinr."""
        return self.slopes * (t * self.slopes >= self.floors) * (1 + self.gap / self.sinr(t))

    def covering(self, sinr: np.ndarray) -> float:
        """The least t whose targets are nowhere below these; infinite if there is none."""
        rates = np.log1p(sinr / self.gap)
        over = ~(rates <= self.floors)
        return float(
            np.nan_to_num(rates[over] / self.slopes[over], nan=np.inf, posinf=np.inf).max(initial=0)
        )


@dataclass(frozen=True)
class Met:
    """The powers with which some beams meet the targets at t.

    Attributes:
        response: It takes what the beams cost in priced power to the uplink's powers, and its
            transpose takes the users' noise to the downlink's powers, `sent`.
        slopes: Of the `loads` in t.
    """

    filters: Filters
    t: float
    sinr: np.ndarray
    response: np.ndarray
    sent: np.ndarray
    loads: np.ndarray
    slopes: np.ndarray

    @classmethod
    def at(cls, filters: Filters, targets: Targets, t: float) -> Self | None:
        """None if no power is enough."""
        sinr, scale = targets.sinr(t), filters.powers
        coupling = filters.leaks * scale * (sinr / scale)[:, None]  # whose rows sum to about 1
        inverse = np.linalg.inv(np.eye(len(sinr)) - coupling.T).T
        response = scale[:, None] * inverse * (sinr / scale)
        sent = response.sum(axis=0)
        if not sent.min() > 0:
            return None
        rising = (sent * targets.growth(t) / sinr) @ response
        return cls(filters, t, sinr, response, sent, sent @ filters.loads, rising @ filters.loads)

    @classmethod
    def fitted(
        cls, filters: Filters, targets: Targets, t: float, mean: float | None
    ) -> Self | None:
        """At the largest t, sought from this one, for which no load is above 1.

        Or for which their mean by the prices is `mean`, if that is given.
        """
        low, high, best = 0.0, math.inf, None
        for _ in range(60):
            met, step = cls.at(filters, targets, t), math.nan
            if met is None:
                high = t
            else:
                busiest = met.loads.argmax()
                load, slope = met.loads[busiest], met.slopes[busiest]
                if mean is not None:
                    load, slope = (filters.prices @ of / mean for of in (met.loads, met.slopes))
                if load <= 1:
                    low, best = t, met
                    if load > 1 - _SPARE or t == targets.top:
                        break
                else:
                    high = t
                # Newton's method: on 1 / load near a pole, and on its logarithm far below one.
                ratio = load / (1 - _SPARE / 2)
                step = load / slope * (-math.log(ratio) if load < 0.1 else 1 - ratio)
            if high - low <= 1e-13 * high < math.inf:
                break
            t = min(t + step if low < t + step < high else (low + high) / 2, targets.top)
        return best

    def next_filters(self, prices: np.ndarray, balanced: bool) -> Filters:
        """For the uplink in which these beams meet the targets; `balanced` scales all to 1."""
        powers = np.maximum(self.response @ (self.filters.loads @ prices), 1e-200)
        if balanced:
            powers, prices = powers / powers.sum(), prices / prices.sum()
        return Filters(self.filters.uplink, powers, prices)

    def levels(self, gap: float) -> np.ndarray:
        """What a nat more for each user would cost in priced power."""
        return self.filters.powers * self.sent / self.sinr * (1 + gap / self.sinr)

"""A request's goal as a rule for the users' water levels, in the units of a `Network`.

Every objective is climbed as a WSR whose weights are the *levels*. Before each step `levels.retune`
sets them by this rule, and after it `balance.balanced` brings the users that are *held* at a rate
exactly to it. Rates are in nats.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from snfp._interface.goal import MAX_MIN, MIN_POWER, PROPORTIONAL_FAIR, SUM_RATE
from snfp._machine.linalg import TINY
from snfp._method.task import Task

# A point that misses a floor has this times its share of the floors as its merit.
SHORT = 1e-150
# Water rises above the cap at this slope, so that a stream stays there as interference wavers. The
# blocks of a subband differ by more.
_SOFTNESS, _SUBBAND_SOFTNESS = 0.02, 0.15


@dataclass(frozen=True)
class Rule:
    """Arrays lead with the problem, and are per user unless said.

    Those from `care` on change in a climb.

    Attributes:
        asked: The WSR's own weights; per listener.
        emphasis: The weights in a fair objective, over the largest.
        floors: The minimum rates.
        power_costs: Per BS, what the objective charges for its whole budget.
        care: The share of its levels that the objective gets. It gives way to missed floors.
        held: Whether a rate to be met sets the user's level.
        aims: That rate, for the pooled channel.
        axes, ease: A stream at the cap needs a lower level than its user's. These are the user's
            streams, as columns, and the share of its level that each has.
        give: Below 1, how much of a change in its water the user's strongest stream follows. See
            `pool.Vessels`.
    """

    objective: str
    gap: float
    cap: float
    softness: float
    asked: np.ndarray
    emphasis: np.ndarray
    floors: np.ndarray
    power_costs: np.ndarray
    care: np.ndarray
    held: np.ndarray
    aims: np.ndarray
    axes: np.ndarray
    ease: np.ndarray
    give: np.ndarray

    @classmethod
    def of(cls, task: Task, asked: np.ndarray, power: np.ndarray) -> Self:
        goal, streams = task.request.goal, task.request.streams
        assert goal is not None
        emphasis, floors = _over_largest(goal.weights[task.firsts]), goal.floors[task.firsts]
        held = floors > 0 if goal.objective == MIN_POWER else floors < 0
        if goal.objective == MAX_MIN:
            held = floors + emphasis > 0
        # Max-min that reaches the cap has power to spare, and must not find it free.
        charge = {MIN_POWER: 1, MAX_MIN: 1e-12}.get(goal.objective, 0)
        return cls(
            goal.objective,
            goal.gap,
            goal.cap * math.log(2),
            _SOFTNESS if task.blocks == 1 else _SUBBAND_SOFTNESS,
            asked,
            emphasis,
            floors * math.log(2),
            charge * _over_largest(power),
            np.ones(len(asked)),
            held,
            0 * floors,
            np.zeros((*floors.shape, streams, streams), complex) + np.eye(streams),
            np.ones((*floors.shape, streams)),
            np.ones(floors.shape),
        )

    @property
    def holds_rates(self) -> bool:
        return self.objective == MAX_MIN or bool(self.floors.any())

    def first_levels(self) -> np.ndarray:
        """Per listener, for a start that brings none."""
        blocks = self.asked.shape[1] // self.floors.shape[1]
        if self.objective in (MAX_MIN, MIN_POWER):
            levels = self.held * (1e-12 if self.objective == MIN_POWER else 1)
        else:
            levels = np.maximum(self.floors > 0, self.emphasis * (self.objective != SUM_RATE))
        return np.maximum(
            np.tile(levels / blocks, blocks), self.asked * (self.objective == SUM_RATE)
        )

    def carried(self, sinr: np.ndarray) -> np.ndarray:
        """What the streams on the last axis carry together."""
        return np.minimum(np.log1p(sinr / self.gap), self.cap).sum(axis=-1)

    def by_user(self, values: np.ndarray) -> np.ndarray:
        """From (problem, listener, ...) to (problem, block, user, ...)."""
        return values.reshape(len(values), -1, self.floors.shape[1], *values.shape[2:])

    def share(self, rates: np.ndarray) -> np.ndarray:
        """The part of its floor that every user gets, up to 1, from the listeners' rates."""
        rates = self.by_user(rates).mean(axis=1)
        short = ~(rates >= self.floors - np.minimum(2e-7, 1e-6 * self.floors))
        return (rates / np.where(self.floors > 0, self.floors, 1)).min(-1, where=short, initial=1)

    def caring(self, merit: np.ndarray) -> Self:
        """With the care that follows a step to this merit."""
        return replace(self, care=np.where(merit >= SHORT, 1, np.maximum(self.care / 3, 1e-9)))

    def certifying(self, merit: np.ndarray) -> Self:
        """For the certificate, which charges for power only where the answer minimises it."""
        return replace(self, care=1.0 * (merit >= SHORT) * (self.objective == MIN_POWER))

    def least(self, rates: np.ndarray) -> np.ndarray:
        """The least rate over emphasis, from the listeners' rates."""
        means, counted = self.by_user(rates).mean(axis=1), self.emphasis > 0
        return (means / np.where(counted, self.emphasis, 1)).min(-1, where=counted, initial=1e100)

    def merit(self, rates: np.ndarray, power: np.ndarray) -> np.ndarray:
        """Positive, and higher is better."""
        if self.objective == SUM_RATE:
            value = np.vecdot(self.asked, rates)
        elif self.objective == PROPORTIONAL_FAIR:
            logs = np.log(np.maximum(self.by_user(rates).mean(axis=1), 1e-300))
            value = np.exp(np.vecdot(self.emphasis, logs) / np.maximum(self.emphasis.sum(-1), 1))
        elif self.objective == MAX_MIN:
            value = self.least(rates)
        else:
            value = 1 / (np.vecdot(self.power_costs, power) + 1e-100)
        share = self.share(rates)
        return np.where(share == 1, np.maximum(value, SHORT), SHORT * share)


def _over_largest(values: np.ndarray) -> np.ndarray:
    largest = values.max(axis=1, keepdims=True)
    return values / np.where(largest > 0, largest, 1)


def level_for(
    log_costs: np.ndarray, cap: float, target: np.ndarray, wanted: np.ndarray | None = None
) -> np.ndarray:
    """The least level that fills the streams to the rate `target`, plus `wanted` / level."""
    level = low = log_costs.min(axis=-1)
    high = low + 60
    if wanted is None:
        most = np.clip(high[..., None] - log_costs, 0, cap).sum(axis=-1)
        target, wanted = np.minimum(target, most * (1 - 1e-9)), 0 * low
    else:
        guess = np.log(wanted + TINY)
        low, high = np.maximum(np.minimum(low, guess - 8), -300), np.maximum(low, guess) + 8
    for _ in range(50):  # Newton's method on the logarithm, within bounds
        depths, asked = level[..., None] - log_costs, wanted * np.exp(-level)
        excess = np.clip(depths, 0, cap).sum(axis=-1) - target - asked
        low, high = np.where(excess >= 0, low, level), np.where(excess >= 0, level, high)
        step = excess / (((depths >= 0) & (depths < cap)).sum(axis=-1) + asked + TINY)
        if (done := (abs(step) < 1e-11) | (high - low < 1e-11)).all():
            break
        inside = (low < level - step) & (level - step < high)
        level = np.where(done, level, np.where(inside, level - step, (low + high) / 2))
    return np.exp(np.clip(level, -100, 200))

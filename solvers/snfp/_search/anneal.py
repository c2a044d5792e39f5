"""Simulated annealing over the sets of streams that could be on, rated in a `Sketch`.

A *move* switches a few streams off, and switches on those that promise most in their place. At
high SINR the nulls are so deep that a newcomer stands no chance against them. So the move first
raises the noise, where all streams compete and turn, and lowers it again round by round.
"""

import copy
import math
from collections.abc import Callable

import numpy as np

from snfp._method.task import Watch
from snfp._search.sketch import Sketch

# A move that loses this share of a stream's mean rate is taken with a chance of 1 / e.
_TEMPERATURE = 0.35
# The noise rises part of the way, in dB, to what a receiver typically hears. Cooling is in nats.
_LEAST_HEAT, _MOST_HEAT, _COOLING = 0.3, 0.95, 0.5
# A stream below this SINR, and below a tenth of the best, is switched off.
_FAINT = 0.3
_MOMENTUM, _MOST_ROUNDS = 0.7, 40
# A move ends on a round that gains this share, or if so many more like it would not reach the bar.
_CALM, _HOPE = 1.5e-3, 6
# Until this share of the walk is over, a set counts only if it beats the start. Most are the start.
_LEAVING = 0.3

Draw = Callable[[int], np.ndarray]


def anneal(
    here: Sketch, counts: np.ndarray, luck: np.ndarray, rounds: int, watch: Watch, into: np.ndarray
) -> None:
    """Write the best set met `into` beamformers. `counts` is the most streams of each user."""
    start, record, spent, drawn = here.wsr, 0.0, 0, 0

    def draw(count: int) -> np.ndarray:
        nonlocal drawn
        drawn += count
        return luck.take(np.arange(drawn - count, drawn), mode="wrap")

    while spent < rounds and not watch.expired():
        bar = here.wsr * (1 + _TEMPERATURE * math.log(1 - draw(1)[0]) / max(len(here.users), 1))
        trial = copy.copy(here)
        spent += _move(trial, counts, bar, draw)
        if trial.wsr > record * (1 + 1e-9) and (
            spent > _LEAVING * rounds or trial.wsr > start * (1 + 1e-9)
        ):
            record, into[...] = trial.wsr, 0
            columns = np.tril(trial.users == trial.users[:, None], -1).sum(axis=1)
            into[trial.users, :, columns] = trial.beams * np.sqrt(trial.powers)[:, None]
        if trial.wsr > bar:
            here = trial


def _move(sketch: Sketch, counts: np.ndarray, bar: float, draw: Draw) -> int:
    """Returns the rounds that it took."""
    heard = np.maximum(sketch.din, 1) * (1 + sketch.powers * sketch.quality)
    typical = np.log(heard).sum() / max(len(heard), 1)
    chances = draw(3)
    heat = (_LEAST_HEAT + (_MOST_HEAT - _LEAST_HEAT) * chances[0]) * typical
    drops = int(3 * chances[1] + 0.5)
    adds = int(drops + (2.5 + 0.15 * len(sketch.users)) * chances[2] - 0.3) or int(not drops)
    _exchange(sketch, counts, drops, adds, math.exp(heat), draw)
    cooling, last = max(_COOLING, heat / 16), 0.0
    for step in range(_MOST_ROUNDS):
        sketch.send(_MOMENTUM * (step > 1))
        heat = max(heat - cooling, 0)
        sketch.hear(math.exp(heat))
        if not heat:
            rise, last = sketch.wsr - last, sketch.wsr
            if last + _HOPE * rise < bar or rise <= _CALM * last:
                break
        if step:
            sinr = sketch.powers * sketch.quality
            sketch.worth *= sinr >= min(_FAINT, 0.1 * sinr.max(initial=0))
    return step + 4


def _exchange(
    sketch: Sketch, counts: np.ndarray, drops: int, adds: int, noise: float, draw: Draw
) -> None:
    """Drop streams at random. Every user with one to spare tries a pilot, and the best stay."""
    spare = np.flatnonzero(np.bincount(sketch.users, minlength=len(counts)) < counts)
    # Unequal powers part the users that share a channel, however many pairs there are.
    sketch.powers = sketch.powers * (1 - 0.7 * draw(len(sketch.users)))
    for _ in range(min(drops, len(sketch.users))):
        sketch.keep(np.arange(len(sketch.users)) != int(draw(1)[0] * len(sketch.users)))
    first, tx = sketch.beams.shape
    beams = (draw(2 * tx * len(spare)) - 0.5).view(complex).reshape(-1, tx)
    sketch.users, sketch.beams = np.append(sketch.users, spare), np.vstack([sketch.beams, beams])
    sketch.powers = np.append(sketch.powers, np.zeros(len(spare)))
    sketch.hear(noise)
    sketch.send(0, pilots=True)
    sketch.hear(noise)
    weights = sketch.weights[spare].sum(axis=1)
    powers = weights / (sketch.cost[first:] + sketch.multipliers[sketch.serving[spare]])
    promise = weights * np.log1p(powers * sketch.quality[first:]) * (1 + 2 * draw(len(spare)))
    chosen = np.argsort(-promise, kind="stable")[:adds]
    # They are priced as if all interference were gone, so that the others make room.
    sketch.worth[first + chosen] = weights[chosen]
    sketch.prices[first + chosen] = sketch.weights[spare[chosen]] / sketch.noises(
        noise, spare[chosen]
    )

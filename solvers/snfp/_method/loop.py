"""The one iteration loop: Algorithm 2 with momentum, for any transmit update.

With `adaptive` acceleration an iteration is *bold*: it starts from an extrapolated point, steps at
a fixed price of power and water-fills the result. If the WSR falls, the step is dropped and the
next is *plain*, the paper's own, which cannot lower it.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from snfp._interface.fields import Options
from snfp._machine.linalg import LostPrecisionError, choose, take
from snfp._method.curvature import curvature_at
from snfp._method.spaces import Point, Space
from snfp._method.updates import fixed_rank, update_for
from snfp._method.updates.step import State, Update
from snfp._method.waterfill import water_fill

# By the number of bold steps accepted in a row. The first moves power too far to be repeated;
# what remains after it is the slow turning of receivers and nulls, which rewards a value near 1.
_MOMENTUM = np.array([0, 0, 0.5, 0.98])
_CALM_ITERATIONS = 2


@dataclass(frozen=True)
class Trace:
    """Per problem: where it ended and why, its last ranks, and its WSR and clock all the way."""

    beams: np.ndarray
    ranks: np.ndarray
    stop: list[str]
    wsr: list[list[float]]
    times: list[list[float]]

    @classmethod
    def at(cls, start: Point, options: Options) -> Self:
        now = time.perf_counter()
        return cls(
            start.beams.copy(),
            np.full(start.beams.shape[:2], fixed_rank(options)),
            ["max_iterations"] * len(start.wsr),
            [[wsr] for wsr in start.wsr.tolist()],
            [[now] for _ in start.wsr],
        )

    def record(self, index: np.ndarray, wsr: np.ndarray, ranks: np.ndarray) -> None:
        now = time.perf_counter()
        self.ranks[index] = ranks
        for place, value in zip(index.tolist(), wsr.tolist(), strict=True):
            self.wsr[place].append(value)
            self.times[place].append(now)

    def finish(self, index: np.ndarray, beams: np.ndarray, reason: str) -> None:
        self.beams[index] = beams
        for place in index:
            self.stop[place] = reason

    def replace(self, mask: np.ndarray, part: "Trace") -> None:
        """Take the trace of `part` for the problems that `mask` selects."""
        for name, values in vars(part).items():
            for place, value in zip(np.flatnonzero(mask), values, strict=True):
                getattr(self, name)[place] = value


@dataclass
class _Running:
    """The problems that have not stopped.

    Attributes:
        index: Their places in the trace.
        best: Differs from `point` only under `nesterov`.
        previous: The beams before the last step.
        streak: Steps accepted in a row; -1 when the next must be plain.
        calm: Steps in a row that changed the WSR by less than the tolerance.
    """

    index: np.ndarray
    space: Space
    point: Point
    best: Point
    previous: np.ndarray
    streak: np.ndarray
    calm: np.ndarray
    state: State | None = None


def iterate(
    space: Space,
    start: Point,
    options: Options,
    expired: Callable[[], bool],
    settled: np.ndarray | bool = False,
) -> Trace:
    """`settled` problems continue a run that had converged, so one calm step confirms it."""
    update = update_for(options, space.network)
    trace = Trace.at(start, options)
    index = np.arange(len(start.wsr))
    streak = np.zeros_like(index)
    calm = np.where(settled, _CALM_ITERATIONS - 1, streak)
    running = _Running(index, space, start, start, start.beams, streak, calm)
    for iteration in range(options.max_iterations):
        if expired():
            trace.finish(running.index, running.best.beams, "time_limit")
            return trace
        bold = (running.streak >= 0) & (options.acceleration == "adaptive")
        momentum = _momentum(options.acceleration, iteration, running.streak)
        reached, ranks = _step(running, update, momentum, bold)
        _judge(running, reached, bold, options)
        trace.record(running.index, running.point.wsr, ranks)
        done = running.calm >= _CALM_ITERATIONS
        if done.any():
            trace.finish(running.index[done], running.point.beams[done], "converged")
            if done.all():
                return trace
            running = take(running, ~done)
    trace.finish(running.index, running.point.beams, "max_iterations")
    return trace


def _step(
    running: _Running, update: Update, momentum: np.ndarray, bold: np.ndarray
) -> tuple[Point, np.ndarray]:
    """Algorithm 2, lines 4 to 9: the receivers at Z, then the transmit update."""
    space, origin = running.space, running.point
    if momentum.any():
        change = momentum[:, None, None, None] * (origin.beams - running.previous)
        origin = space.evaluate(origin.beams + change)
    curvature = curvature_at(space, origin)
    state = running.state = running.state or State.first(curvature)
    state.fixed[...] = bold[:, None]
    state.multiplier = np.maximum(state.multiplier, state.fixed * 1e-4 * curvature.worth)
    step = update(curvature, state)
    beams, state.multiplier = step.beams(curvature), step.multiplier
    if bold.any():
        whitener = origin.receivers.whitener
        filled, level = water_fill(space, beams, curvature.prices, whitener, step.multiplier)
        beams = choose(bold, filled, beams)
        state.multiplier = choose(bold, np.maximum(level, step.multiplier / 10), step.multiplier)
    return space.evaluate(space.within_budget(beams)), step.rank


def _judge(running: _Running, reached: Point, bold: np.ndarray, options: Options) -> None:
    """Move to the point that a step reached, or stay."""
    current = running.point
    rise = reached.wsr - current.wsr
    fell = ~(rise >= -1e-10 * current.wsr)
    if options.acceleration == "nesterov":
        refused = np.isnan(rise)
    else:
        # A plain step can fall only by round-off. More than a trace of it means lost digits.
        lost = fell & ~bold
        if lost.any() and not running.space.careful:
            raise LostPrecisionError("a plain step lowered the WSR")
        refused = ~(rise >= 0) if options.acceleration == "adaptive" else lost
    running.previous, running.point = current.beams, choose(refused, current, reached)
    running.best = choose(running.point.wsr >= running.best.wsr, running.point, running.best)
    dropped = bold & fell
    running.streak = np.where(dropped, -1, running.streak + 1)
    small = (abs(rise) <= options.tolerance * current.wsr) | (refused & ~bold)
    calm = np.where(small, running.calm + 1, np.where(dropped, running.calm, 0))
    running.calm = calm * (options.tolerance > 0)


def _momentum(acceleration: str, iteration: int, streak: np.ndarray) -> np.ndarray:
    if acceleration == "adaptive":
        return _MOMENTUM.take(streak, mode="clip")
    nesterov = max((iteration - 2) / (iteration + 1), 0)  # section IV-D
    return np.full(streak.shape, nesterov if acceleration == "nesterov" else 0.0)

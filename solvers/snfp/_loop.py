"""The one iteration loop: Algorithm 2 with momentum, for any transmit update."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from snfp._curvature import curvature_at
from snfp._fields import Options
from snfp._linalg import LostPrecisionError, choose, take
from snfp._spaces import Point, Space
from snfp._updates import fixed_rank
from snfp._updates.step import State, Update
from snfp._waterfill import water_fill

MAX_MOMENTUM = 0.95
RAMP = 0.5
_CALM_ITERATIONS = 2


@dataclass
class _Progress:
    """The problems that are still running.

    Attributes:
        index: Their places in the chunk.
        previous: The beams before the last step.
        streak: Accelerated steps accepted in a row; -1 when the next step must be a plain one.
        calm: Steps in a row that changed the WSR by less than the tolerance.
    """

    index: np.ndarray
    space: Space
    point: Point
    best: Point
    previous: np.ndarray
    state: State | None
    streak: np.ndarray
    calm: np.ndarray


@dataclass(frozen=True)
class Trace:
    """How each problem of a chunk ended, and its WSR and clock after every iteration."""

    beams: np.ndarray
    ranks: np.ndarray
    stop: list[str]
    wsr: list[list[float]]
    times: list[list[float]]


def iterate(
    space: Space,
    start: Point,
    update: Update,
    options: Options,
    expired: Callable[[], bool],
    settled: np.ndarray,
) -> Trace:
    count = len(start.wsr)
    now = time.perf_counter()
    trace = Trace(
        start.beams.copy(),
        np.full(start.beams.shape[:2], fixed_rank(options)),
        ["max_iterations"] * count,
        [[wsr] for wsr in start.wsr.tolist()],
        [[now] for _ in range(count)],
    )
    streak, calm = np.zeros(count, int), settled * (_CALM_ITERATIONS - 1)
    running = _Progress(np.arange(count), space, start, start, start.beams, None, streak, calm)
    for iteration in range(options.max_iterations):
        if expired():
            _finish(trace, running.index, running.best.beams, "time_limit")
            return trace
        trace.ranks[running.index] = _advance(running, update, options, iteration)
        now = time.perf_counter()
        for index, wsr in zip(running.index.tolist(), running.point.wsr.tolist(), strict=True):
            trace.wsr[index].append(wsr)
            trace.times[index].append(now)
        done = running.calm >= _CALM_ITERATIONS
        if done.any():
            _finish(trace, running.index[done], running.point.beams[done], "converged")
            if done.all():
                return trace
            running = take(running, ~done)
    trace.beams[running.index] = running.point.beams
    return trace


def _advance(running: _Progress, update: Update, options: Options, iteration: int) -> np.ndarray:
    """One iteration: extrapolate, update the receivers, update the beamformers."""
    space, current = running.space, running.point
    adaptive = options.acceleration == "adaptive"
    bold = (running.streak >= 0) & adaptive
    momentum = _momentum(options.acceleration, iteration, running.streak)

    origin = current
    if momentum.any():
        change = momentum[:, None, None, None] * (current.beams - running.previous)
        origin = space.evaluate(current.beams + change)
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
    reached = space.evaluate(space.within_budget(beams))

    rise = reached.wsr - current.wsr
    plain = ~bold & (momentum == 0)
    fell = ~(rise >= 0)
    if curvature.resolution and (plain & ~(rise >= -1e-9 * current.wsr)).any():
        raise LostPrecisionError("a plain step lowered the WSR")
    # A plain step falls only by round-off. A bold one that falls is dropped for a plain one.
    refused = fell & (bold | (plain & (adaptive | (curvature.resolution == 0))))
    running.previous, running.point = current.beams, choose(refused, current, reached)
    running.best = choose(running.point.wsr >= running.best.wsr, running.point, running.best)
    running.streak = np.where(bold & fell, -1, running.streak + 1)
    small = (abs(rise) <= options.tolerance * current.wsr) & (options.tolerance > 0)
    running.calm = np.where(small, running.calm + 1, np.where(bold & fell, running.calm, 0))
    return step.rank


def _momentum(acceleration: str, iteration: int, streak: np.ndarray) -> np.ndarray:
    if acceleration == "adaptive":
        return np.clip(RAMP * (streak - 1), 0, MAX_MOMENTUM)
    nesterov = max((iteration - 2) / (iteration + 1), 0)  # equation 36
    return np.full(streak.shape, nesterov if acceleration == "nesterov" else 0.0)


def _finish(trace: Trace, index: np.ndarray, beams: np.ndarray, reason: str) -> None:
    trace.beams[index] = beams
    for place in index:
        trace.stop[place] = reason

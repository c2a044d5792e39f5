"""The one iteration loop: Algorithm 2 with momentum, for any transmit update.

With `adaptive` acceleration an iteration is *bold*: it starts from an extrapolated point, steps at
a fixed price of power and water-fills the result. If the WSR falls, the step is dropped and the
next is *plain*, the paper's own, which cannot lower it.
"""

from dataclasses import dataclass

import numpy as np

from snfp._interface.fields import Options
from snfp._machine.linalg import LostPrecisionError, choose, take
from snfp._method import limits
from snfp._method.curvature import Curvature, curvature_at
from snfp._method.spaces import Point, Space
from snfp._method.task import Watch
from snfp._method.trace import Trace
from snfp._method.updates import update_for
from snfp._method.updates.step import State, Step
from snfp._method.waterfill import water_fill

# By the number of bold steps accepted in a row. The first moves power too far to be repeated;
# what remains after it is the slow turning of receivers and nulls, which rewards a value near 1.
_MOMENTUM = np.array([0, 0, 0.5, 0.98])
# The antennas' prices follow one step behind, and cannot keep up with more than this.
_LIMITED_MOMENTUM = 0.8
_CALM_ITERATIONS = 2
# Under antenna limits a step is calm only if unspent power is worth at most this many tolerances.
_UNSPENT = 10


def iterate(
    space: Space, start: Point, options: Options, watch: Watch, settled: np.ndarray | bool
) -> Trace:
    """Algorithm 2. `settled` problems continue a run that had converged."""
    update = update_for(options, space.network)
    trace, run = Trace(start, watch), _Running.at(space, start, settled)
    for iteration in range(options.max_iterations):
        if watch.expired():
            return trace.finish(run.index, run.best.beams, "time_limit")
        bold = (run.streak >= 0) & (options.acceleration == "adaptive")

        origin = _extrapolate(run, options.acceleration, iteration)  # line 4: Z
        curvature = curvature_at(run.space, origin)  # L and Lambda, from Z's Y and Gamma
        state = _state_for(run, curvature, bold, options.acceleration == "adaptive")
        step = update(curvature, state)  # lines 7 to 9: K, B and V
        beams = _set_power(curvature, state, step, bold)
        reached = run.space.evaluate(beams)  # lines 5 and 6: Y and Gamma, and so the WSR
        _judge(run, reached, bold, options)  # line 10

        trace.record(run.index, run.point.wsr, step.rank)
        if (done := run.calm >= _CALM_ITERATIONS).any():
            trace.finish(run.index[done], run.point.beams[done], "converged")
            if done.all():
                return trace
            run = take(run, ~done)
    return trace.finish(run.index, run.point.beams, "max_iterations")


@dataclass
class _Running:
    """The problems that have not stopped.

    Attributes:
        index: Their places in the trace.
        best: Differs from `point` only under `nesterov`.
        previous: The beams before the last step.
        streak: Steps accepted in a row; -1 when the next must be plain.
        calm: Steps in a row that changed the WSR by less than the tolerance.
        stalled: Whether the last step that was not dropped changed it as little.
        state: Between iterations its multiplier leaves out the ridge, which moves.
    """

    index: np.ndarray
    space: Space
    point: Point
    best: Point
    previous: np.ndarray
    streak: np.ndarray
    calm: np.ndarray
    stalled: np.ndarray
    state: State | None = None

    @classmethod
    def at(cls, space: Space, start: Point, settled: np.ndarray | bool) -> "_Running":
        index = np.arange(len(start.wsr))
        calm = np.where(settled, _CALM_ITERATIONS - 1, 0 * index)
        return cls(index, space, start, start, start.beams, 0 * index, calm, index < 0)


def _extrapolate(run: _Running, acceleration: str, iteration: int) -> Point:
    if acceleration == "adaptive":
        momentum = _MOMENTUM.take(run.streak, mode="clip")
        if run.space.network.limits is not None:
            momentum = np.minimum(momentum, _LIMITED_MOMENTUM)
    else:
        nesterov = max((iteration - 2) / (iteration + 1), 0)  # section IV-D
        momentum = np.full(run.streak.shape, nesterov if acceleration == "nesterov" else 0.0)
    if not momentum.any():
        return run.point
    beams = run.point.beams
    return run.space.evaluate(beams + momentum[:, None, None, None] * (beams - run.previous))


def _state_for(run: _Running, curvature: Curvature, bold: np.ndarray, adaptive: bool) -> State:
    if run.state is None:
        run.state = State.first(curvature)
    else:
        run.state.multiplier = run.state.multiplier + curvature.ridge
    state = run.state
    state.fixed[...], state.hasty[...] = bold[:, None], adaptive & ~run.stalled[:, None]
    least = curvature.ridge + state.fixed * 1e-4 * curvature.worth
    state.multiplier = np.maximum(state.multiplier, least)
    return state


def _set_power(curvature: Curvature, state: State, step: Step, bold: np.ndarray) -> np.ndarray:
    """The step's beams, water-filled where it is bold, and within every limit."""
    space, beams, multiplier = curvature.space, step.beams(curvature), step.multiplier
    if bold.any():
        whitener = curvature.point.receivers.whitener
        filled, level = water_fill(
            space, beams, curvature.prices, whitener, multiplier, state.shares
        )
        beams, multiplier = choose(bold, filled, beams), choose(bold, level, multiplier)
        if space.network.limits is not None and state.shares is not None:
            loaded = limits.loads(space.network.limits, space.beamformers(beams))
            state.shares = choose(bold, limits.rebalance(state.shares, loaded), state.shares)
    state.multiplier = multiplier - curvature.ridge
    return space.within_budget(beams)


def _judge(run: _Running, reached: Point, bold: np.ndarray, options: Options) -> None:
    """Move to the point that a step reached, or stay."""
    current = run.point
    rise = reached.wsr - current.wsr
    fell = ~(rise >= -1e-10 * current.wsr)
    if options.acceleration == "nesterov":
        refused = np.isnan(rise)
    else:
        # A plain step can fall only by round-off. More than a trace of it means lost digits.
        lost = fell & ~bold
        if lost.any() and not run.space.careful:
            raise LostPrecisionError("a plain step lowered the WSR")
        refused = ~(rise >= 0) if options.acceleration == "adaptive" else lost
    run.previous, run.point = current.beams, choose(refused, current, reached)
    run.best = choose(run.point.wsr >= run.best.wsr, run.point, run.best)
    dropped = bold & fell
    run.streak = np.where(dropped, -1, run.streak + 1)
    small = (abs(rise) <= options.tolerance * current.wsr) | (refused & ~bold)
    run.stalled = small | (dropped & run.stalled)
    if small.any() and run.space.network.limits is not None:
        small = small & (_unspent(run) <= _UNSPENT * options.tolerance * current.wsr)
    calm = np.where(small, run.calm + 1, np.where(dropped, run.calm, 0))
    run.calm = calm * (options.tolerance > 0)


def _unspent(run: _Running) -> np.ndarray:
    """What it would gain to fill the limits that have a price. Steps stall while the shares lag."""
    network, curvature = run.space.network, curvature_at(run.space, run.point)
    assert network.limits is not None
    assert run.state is not None
    assert run.state.shares is not None
    loaded = limits.loads(network.limits, run.space.beamformers(run.point.beams))
    slope = np.maximum(curvature.stationary_multiplier - curvature.ridge * curvature.power, 0)
    return np.vecdot(slope, 1 - np.vecdot(run.state.shares, loaded))

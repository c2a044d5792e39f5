"""The one iteration loop: Algorithm 2 with momentum, for any transmit update.

With `adaptive` acceleration an iteration is *bold*: it starts from an extrapolated point, and lets
each user answer the others' prices. If the WSR falls, it goes only part of the way. If it falls
even so, the step is dropped. The next has no momentum, or else is *plain*, the paper's own, which
cannot lower it.

Under a goal, "the WSR" is its merit. The weights are then levels, which a rule sets before each
step, and a balance of the powers follows it; see `rule`.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from snfp._interface.fields import Options
from snfp._machine.linalg import LostPrecisionError, choose, take
from snfp._method.balance import balanced
from snfp._method.curvature import Curvature, curvature_at
from snfp._method.levels import retune
from snfp._method.pace import Pace
from snfp._method.spaces import Point, Space
from snfp._method.task import Start, Task, Watch
from snfp._method.trace import Trace
from snfp._method.updates import takes_priced_steps, update_for
from snfp._method.updates.priced import priced_step
from snfp._method.updates.step import State, Update, plain_accuracy
from snfp._method.waterfill import water_fill

# How often a bold step that overshoots is cut to a third.
_RETREATS = 2
# The relative change from which multipliers count as still moving.
_MOVING = 0.01
# The share of the tolerance that inexact multipliers may cost an adaptive step.
_SLACK = 0.1


def iterate(space: Space, start: Point, task: Task, watch: Watch, earlier: Start) -> Trace:
    """Algorithm 2. `earlier` says what is known from a run that this one continues."""
    options = task.options
    update, priced = update_for(options, space.network), takes_priced_steps(options, space)
    trace, run = Trace(start, space.network, watch), _Running.at(space, start, earlier, task)
    for iteration in range(options.max_iterations):
        if watch.expired():
            return _finish(trace, replace(run, point=run.best), run.index >= 0, "time_limit")
        bold = run.pace.bold(options)

        origin = _extrapolate(run, run.pace.momentum(options, iteration))  # line 4: Z
        if iteration:
            _retune(run, origin)
        curvature = curvature_at(run.space, origin)  # L and Lambda, from Z's Y and Gamma
        _prepare(run, curvature, bold, options)
        beams, ranks = _transmit(run, curvature, update, priced)  # lines 7 to 9: K, B and V
        reached = _land(run, curvature, beams)  # lines 5 and 6: Y and Gamma, and so the WSR
        _judge(run, curvature, reached, bold, options)  # line 10

        trace.record(run.index, run.point.wsr, ranks)
        if (done := run.pace.converged).any():
            _finish(trace, run, done, "converged")
            if done.all():
                return trace
            run = take(run, ~done)
    return _finish(trace, run, run.index >= 0, "max_iterations")


@dataclass
class _Running:
    """The problems that have not stopped.

    Attributes:
        index: Their places in the trace.
        best: Differs from `point` only under `nesterov`.
        previous: The beams before the last step.
        recalled: The antenna limits' multipliers in an earlier solve.
        state: Between iterations its multiplier leaves out the ridge, which moves.
        multiplier: The same, before the last step.
    """

    index: np.ndarray
    space: Space
    point: Point
    best: Point
    previous: np.ndarray
    pace: Pace
    tunes: bool
    recalled: np.ndarray | None
    state: State | None = None
    multiplier: np.ndarray | float = 0

    @classmethod
    def at(cls, space: Space, start: Point, earlier: Start, task: Task) -> "_Running":
        settled = False if earlier.settled is None else earlier.settled
        pace, index = (
            Pace.first(space.network, task.options, settled, task.tunes),
            np.arange(len(start.wsr)),
        )
        return cls(
            index, space, start, start, start.beams, pace, task.tunes, earlier.first_multipliers
        )


def _finish(trace: Trace, run: _Running, done: np.ndarray, reason: str) -> Trace:
    if run.tunes:
        ended = copy.copy(take(run, done))
        _retune(ended, ended.point)
        trace.keep_levels(ended.index, ended.space.network)
    if run.state is not None and run.state.limits is not None:
        trace.multipliers[run.index[done]] = run.state.limits.values[done]
    return trace.finish(run.index[done], run.point.beams[done], reason)


def _extrapolate(run: _Running, momentum: np.ndarray) -> Point:
    if not momentum.any():
        return run.point
    beams = run.point.beams
    return run.space.evaluate(beams + momentum[:, None, None, None] * (beams - run.previous))


def _retune(run: _Running, point: Point) -> None:
    if run.tunes and run.state is not None:
        limits = None if run.state.limits is None else run.state.limits.values
        run.space = retune(run.space, point, run.state.multiplier, limits)


def _prepare(run: _Running, curvature: Curvature, bold: np.ndarray, options: Options) -> None:
    if run.state is None:
        run.state = State.first(curvature)
        if run.state.limits is not None and run.recalled is not None:
            run.state.limits.recall(run.recalled)
    else:
        run.state.multiplier = run.state.multiplier + curvature.ridge
    state, network = run.state, run.space.network
    run.multiplier = state.multiplier - curvature.ridge
    state.fixed[...] = bold[:, None]
    least = curvature.ridge + state.fixed * 1e-4 * curvature.worth
    state.multiplier = np.maximum(state.multiplier, least)
    state.enough = plain_accuracy(curvature)
    if options.acceleration == "adaptive" and network.limits is not None:
        weighted = network.weights * network.rates(curvature.point.receivers)
        rates = network.cells.by_bs(weighted).sum(axis=-1)
        state.enough = max(_SLACK * options.tolerance, 1e-10) * rates


def _transmit(
    run: _Running, curvature: Curvature, update: Update, priced: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The next beams, within every limit, and the rank of each BS's step."""
    space, state = run.space, run.state
    assert state is not None
    bold = state.fixed[:, 0]
    if not priced or not bold.any():
        step = update(curvature, state)
    elif bold.all():
        step = priced_step(curvature, state)
    else:
        other = copy.deepcopy(state)
        step = choose(bold, priced_step(curvature, other), update(curvature, state))
        state.limits = state.limits and choose(bold, other.limits, state.limits)

    beams, multiplier = step.beams(curvature), step.multiplier
    if priced and state.limits is not None:  # settling the limits has set the powers
        beams = space.network.in_use(beams)
    elif bold.any():
        whitener = curvature.point.receivers.whitener
        limits = None if state.limits is None else state.limits.values
        filled, level = water_fill(space, beams, curvature.prices, whitener, multiplier, limits)
        beams, multiplier = choose(bold, filled, beams), choose(bold, level, multiplier)
    state.multiplier = multiplier - curvature.ridge
    return space.within_budget(beams), step.rank


def _land(run: _Running, curvature: Curvature, beams: np.ndarray) -> Point:
    """The point that beams lead to, once the powers have been set right for its interference."""
    space, state, rule = run.space, run.state, run.space.network.rule
    point = space.evaluate(beams)
    if rule is not None and rule.cap < np.inf:  # a stream loses below the cap, and gains none above
        assert state is not None
        limits = None if state.limits is None else state.limits.values
        multiplier, whitener = state.multiplier + curvature.ridge, point.receivers.whitener
        filled = water_fill(space, beams, curvature.prices, whitener, multiplier, limits, True)[0]
        point = space.evaluate(space.within_budget(filled))
    return balanced(space, point)


def _retreat(
    run: _Running, curvature: Curvature, reached: Point, bold: np.ndarray, tolerance: float
) -> tuple[Point, np.ndarray]:
    """Where a bold step overshot, a point on its way that gains, if any; and where those are."""
    current, retreated = run.point, np.zeros_like(bold)
    overshot = bold & (reached.merit < (1 - max(tolerance, 1e-10)) * current.merit)
    nearer = reached
    for _ in range(_RETREATS):
        if (trying := overshot & ~retreated).any():
            nearer = _land(run, curvature, current.beams + (nearer.beams - current.beams) / 3)
            gained = trying & (nearer.merit > current.merit)
            reached, retreated = choose(gained, nearer, reached), retreated | gained
    return reached, retreated


def _judge(
    run: _Running, curvature: Curvature, reached: Point, bold: np.ndarray, options: Options
) -> None:
    """Move to the point that a step reached, or stay."""
    current = run.point
    reached, retreated = _retreat(run, curvature, reached, bold, options.tolerance)
    rise = reached.merit - current.merit
    fell = ~(rise >= -1e-10 * current.merit)
    if options.acceleration == "nesterov":
        refused = np.isnan(rise)
    else:
        # A plain step can fall only by round-off. More than a trace of it means lost digits.
        lost = fell & ~bold & (not run.tunes)
        if lost.any() and not run.space.careful:
            raise LostPrecisionError("a plain step lowered the WSR")
        refused = ~(rise >= 0) if options.acceleration == "adaptive" else lost
    run.previous, run.point = current.beams, choose(refused, current, reached)
    run.best = choose(run.point.merit >= run.best.merit, run.point, run.best)
    run.pace.advance(options, rise, current.merit, refused, retreated)
    if (rule := run.space.network.rule) is not None and rule.holds_rates:
        assert run.state is not None
        moved = abs(run.state.multiplier - run.multiplier).sum(axis=-1)
        run.pace.wait(moved > _MOVING * (run.state.multiplier + curvature.ridge).sum(axis=-1))
        network = replace(run.space.network, rule=rule.caring(run.point.merit))
        run.space = replace(run.space, network=network)

"""One climb, and a search for a better optimum where one is likely.

Every decision is taken problem by problem, from that problem's own results.
"""

from functools import partial

import numpy as np

from snfp._climb.climbs import climb
from snfp._climb.sizes import plan_chunks
from snfp._interface.fields import Options
from snfp._method.bounds import BELOW_ONE_USER, BLOCKED, CONTESTED
from snfp._method.task import CONVERGED, DENSE_METHODS, Reached, Start, Task, Watch
from snfp._method.textbook import alone, subband_aims, textbook
from snfp._search import moves, plans
from snfp._search.leaders import Leaders
from snfp._search.twins import part_twins

# Whoever allows fewer iterations, and runs out of them, wants an answer soon and gets no search.
UNHURRIED = Options.max_iterations
# The bounds leave out what sharing a beamformer costs, and a subband's climbs are dear. So among
# many streams it takes this multiple of the alarm: a loss of 60%.
_SUBBAND_ALARM = 4


def best_of(task: Task, watch: Watch) -> Reached:
    """A cold solve."""
    best = climb(task, _first_start(task), watch)
    if has_room(task, best):
        leaders = Leaders(task, best, watch)
        if covers(task):
            part_twins(leaders, np.flatnonzero(_alarmed(task, best)))
        if covers(task) and (wanted := _wanted(task, best)).any():
            if moves.has_few_streams(task):
                plans.among_few(leaders, np.flatnonzero(wanted))
            else:
                plans.among_many(leaders, wanted)
        _close(leaders)
    return best


def carry_on(leaders: Leaders, moved: np.ndarray) -> None:
    """After a warm climb, for the problems that have `moved` since they were last searched.

    Where a few moves cannot keep up with a cold solve, the result must match one.
    """
    task = leaders.task
    wanted = moved & _wanted(task, leaders.best)
    checked = wanted & plans.needs_luck(leaders) if covers(task) else wanted
    if (wanted & ~checked).any():
        plans.among_many_again(leaders, np.flatnonzero(wanted & ~checked))
    if checked.any():
        cold = task.part(checked).with_options(restarts=0)
        leaders.admit(np.flatnonzero(checked), best_of(cold, leaders.watch))
    _close(leaders)


def effort(task: Task) -> tuple[float, float, float]:
    """How thorough a search these options ask for, in three ways. More is more in each."""
    options = task.options
    if not covers(task):
        return 0, 0, options.restarts
    return options.max_iterations, 1 / options.tolerance, options.restarts


def has_room(task: Task, reached: Reached) -> bool:
    return task.options.restarts > 0 or reached.alarms.max() > 1


def covers(task: Task) -> bool:
    """Whether the search looks after contested problems, under these options."""
    options = task.options
    return _chooses_start(task) and options.tolerance > 0 and options.method not in DENSE_METHODS


def _chooses_start(task: Task) -> bool:
    options = task.options
    return task.request.initial is None and options.start == "auto" and options.max_iterations > 0


def _first_start(task: Task) -> Start:
    if task.request.initial is not None:
        return Start(given=task.request.initial[task.firsts].astype(complex))
    if task.options.start != "auto":
        return Start(given=textbook(task, plan_chunks(task)[0]))
    return Start(aims=subband_aims(task) if task.blocks > 1 else None)


def _alarmed(task: Task, reached: Reached) -> np.ndarray:
    alarmed = (reached.alarms[:, CONTESTED] > 1) | (reached.alarms[:, BLOCKED] > 1)
    if task.options.max_iterations < UNHURRIED:
        alarmed &= reached.stop == CONVERGED
    return alarmed


def _wanted(task: Task, reached: Reached) -> np.ndarray:
    wanted = _alarmed(task, reached)
    if task.blocks > 1 and not moves.has_few_streams(task):
        wanted &= reached.alarms[:, CONTESTED] > _SUBBAND_ALARM
    return wanted


def _close(leaders: Leaders) -> None:
    """No result stays below that of one user served alone; and then the restarts."""
    task, best = leaders.task, leaders.best
    if _chooses_start(task) and best.alarms[:, BELOW_ONE_USER].max() > 1:
        # A bound is exact but for shared beamformers and antenna limits, so one user mostly does.
        for place, bound in enumerate(np.sort(best.alone)[:, ::-1].T):
            below = np.flatnonzero(bound > best.wsr * (1 + 1e-12))
            leaders.challenge(below, partial(_alone, place))
    for restart in range(task.options.restarts):
        mover = moves.shake if restart % 2 else moves.scatter
        leaders.move(mover, np.arange(len(task.firsts)), seed=2**40 + restart)


def _alone(place: int, task: Task, best: Reached, problems: np.ndarray) -> Start:
    return Start(given=alone(task, np.argsort(-best.alone[problems])[:, place]))

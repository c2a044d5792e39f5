"""Further starts for a goal whose levels move.

A walk rates sets of streams at fixed levels. It cannot see that a strong user should give up a
stream so that a weak one gains a little, since the levels would have to change with that.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from snfp._climb.climbs import climb
from snfp._interface.goal import PROPORTIONAL_FAIR
from snfp._method.task import Reached, Start, Task, Watch

# The share of the power at which a cooled climb begins. Rates to be held need more of it.
_COOL, _COOL_HOLDING = 0.01, 0.1
_COOL_ITERATIONS = 4
# The amplitude of the cold start that is added, to wake the users that the sum rate leaves dark.
_WAKE = 0.05


def cooled(task: Task, watch: Watch) -> Start:
    """A few steps at low power, where only the streams that matter most are switched on."""
    assert task.request.goal is not None
    share = _COOL_HOLDING if task.request.goal.holds_rates else _COOL
    brief = _briefly(task, _COOL_ITERATIONS)
    found = climb(replace(brief, turned_down=np.full(len(task.firsts), share)), Start(), watch)
    return Start(given=found.beamformers / np.sqrt(share))


def from_fairness(task: Task, watch: Watch) -> Start:
    """Where proportional fairness ends. It keeps streams that a capped sum rate drops early."""
    assert task.request.goal is not None
    request = replace(task.request, goal=replace(task.request.goal, objective=PROPORTIONAL_FAIR))
    fair = replace(task, request=request).with_options(certificate="off")
    return Start(given=climb(fair, Start(), watch).beamformers)


def from_sum_rate(task: Task, watch: Watch, solve: Callable[[Task, Watch], Reached]) -> Start:
    """Where `solve` ends for the plain sum rate, with the streams that its search has chosen."""
    plain = replace(task, request=replace(task.request, goal=None))
    found = solve(plain.with_options(restarts=0, certificate="off"), watch)
    cold = climb(_briefly(task, 0), Start(), watch)
    return Start(given=found.beamformers + _WAKE * cold.beamformers)


def _briefly(task: Task, iterations: int) -> Task:
    most = min(iterations, task.options.max_iterations)
    return task.with_options(max_iterations=most, certificate="off")

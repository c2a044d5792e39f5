"""The reply's fields that say how the beamformers serve the request's goal."""

from collections.abc import Iterator

import numpy as np

from snfp._interface.goal import FAIR, Goal
from snfp._interface.request import Request
from snfp._machine.linalg import take
from snfp._method.task import Reached, Task


def rated(task: Task, reached: Reached, goal: Goal) -> dict[str, np.ndarray]:
    """By problem."""
    goal = take(goal, task.firsts)
    rates = reached.rates.reshape(len(task.firsts), task.blocks, -1).mean(axis=1)
    return {
        "objective_value": goal.value(rates, reached.wsr, reached.power_used),
        "feasible": goal.missed(rates).sum(axis=-1) == 0,
    }


def shortfalls(request: Request, goal: Goal, feasible: np.ndarray) -> Iterator[str]:
    """The warnings about users that are left out, or left short."""
    lost = ~goal.reachable & (request.weights > 0)
    if goal.objective in FAIR and lost.any():
        yield (
            f"{lost.any(axis=0).sum()} user(s) are left out of the objective, since nothing can"
            " reach them: their channel from their BS is zero, or it has no power"
        )
    if not feasible.all():
        yield "min_rates are not met; the request is not proven infeasible"

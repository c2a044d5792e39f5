"""A climb by the compiled stages, which are the twin of `snfp._method.climb`."""

import math
import time
from typing import Any

import numpy as np

from snfp._climb.footprints import proof_bytes, workspace_bytes
from snfp._machine import engine
from snfp._method.setup import budgets, weighing
from snfp._method.task import STOPS, Proof, Reached, Start, Task, Watch, kept_rank

# The codes of c/job.h.
LOST = len(STOPS)
_METHODS = {"spectral_nfp": 0, "nfp": 0, "wmmse": 0, "wmmse_evd": 2, "wmmse_direct": 3}
_AUTO_RANK = 1
_ACCELERATIONS = {"adaptive": 0, "nesterov": 1, "none": 2}
_OBJECTIVES = {"sum_rate": 1, "proportional_fair": 2, "max_min": 3, "min_power": 4}
_PLAIN_GOAL: tuple[Any, ...] = 0, 1.0, math.inf, 0.0, False, False, False


def can_climb(task: Task) -> bool:
    return engine.takes(task.request.csi.shape[3]) and task.options.method in _METHODS


def climb(task: Task, start: Start, watch: Watch, into: Reached, threads: int) -> None:
    """Fill `into`. A problem that ran out of digits gets only its `stop`, which is `LOST`."""
    began = time.perf_counter()
    history = _run(task, start, watch, into, threads)
    if history is None:
        watch.check_room(watch.room + 1)
    wsr, times = history[0], (history[1] + (began - watch.began)) * 1000
    end = 0
    for problem, iterations in enumerate(into.iterations.tolist()):
        first, end = end, end + iterations + 1
        into.wsr_history[problem] = wsr[first:end]
        into.time_history_ms[problem] = times[first:end]


def prove(task: Task, watch: Watch, into: Proof) -> None:
    """The twin of `snfp._method.duality.prove`."""
    _run(task, Start(), watch, into, 1)


def _run(task: Task, start: Start, watch: Watch, into: Reached | Proof, threads: int) -> Any:
    request, options = task.request, task.options
    _, users, _, _, tx = request.csi.shape
    power, limits = budgets(task)
    arrays = {**vars(request), **vars(start), **vars(into)}
    arrays.update(firsts=task.firsts, power=power, limits=limits)
    if start.recalled is not None:
        arrays.update({f"old_{name}": array for name, array in vars(start.recalled).items()})
    goal, proves = _PLAIN_GOAL, isinstance(into, Proof)
    if request.goal is not None:
        arrays["first_levels"], rule = weighing(task, power, start.levels)
        assert rule is not None
        arrays.update(emphasis=rule.emphasis, floors=rule.floors, held=rule.held)
        arrays.update(power_costs=rule.power_costs)
        shape = rule.gap, rule.cap, rule.softness
        goal = _OBJECTIVES[rule.objective], *shape, task.tunes, start.levels is not None, proves
    auto = options.method == "spectral_nfp" and options.rank == "auto" and limits is None
    method = (
        task.blocks,
        _AUTO_RANK if auto else _METHODS[options.method],
        kept_rank(options, tx, task.blocks * users * request.streams),
        _ACCELERATIONS[options.acceleration],
        options.eigensolver == "subspace",
        task.uses_gram and not proves,
        task.prunes and not proves,
        options.certificate == "bound",
    )
    stopping = (options.max_iterations, options.tolerance, options.target_ratio)
    memory = np.empty(proof_bytes(task) if proves else workspace_bytes(task, threads), np.uint8)
    clock = (watch.deadline - time.perf_counter(), watch.cancelled, watch.room)
    return engine.compiled.climb(
        arrays, memory, method, goal, stopping, clock, threads, engine.vector_bits
    )

"""A climb by the compiled stages, which are the twin of `snfp._method.climb`."""

import time

import numpy as np

from snfp._climb.sizes import workspace_bytes
from snfp._machine import engine
from snfp._method.setup import budgets
from snfp._method.task import STOPS, Reached, Start, Task, Watch, kept_rank

# The codes of c/job.h.
LOST = len(STOPS)
_METHODS = {"spectral_nfp": 0, "nfp": 0, "wmmse": 0, "wmmse_evd": 2, "wmmse_direct": 3}
_AUTO_RANK = 1
_ACCELERATIONS = {"adaptive": 0, "nesterov": 1, "none": 2}


def can_climb(task: Task) -> bool:
    return engine.takes(task.request.csi.shape[3]) and task.options.method in _METHODS


def climb(task: Task, start: Start, watch: Watch, into: Reached, threads: int) -> None:
    """Fill `into`. A problem that ran out of digits gets only its `stop`, which is `LOST`."""
    request, options = task.request, task.options
    _, users, _, _, tx = request.csi.shape
    power, limits = budgets(task)
    arrays = {**vars(request), **vars(start), **vars(into)}
    arrays.update(firsts=task.firsts, power=power, limits=limits)
    if start.recalled is not None:
        arrays.update({f"old_{name}": array for name, array in vars(start.recalled).items()})
    auto = options.method == "spectral_nfp" and options.rank == "auto" and limits is None
    method = (
        task.blocks,
        _AUTO_RANK if auto else _METHODS[options.method],
        kept_rank(options, tx, task.blocks * users * request.streams),
        _ACCELERATIONS[options.acceleration],
        options.eigensolver == "subspace",
        task.uses_gram,
        task.prunes,
        options.certificate == "bound",
    )
    stopping = (options.max_iterations, options.tolerance, options.target_ratio)
    memory = np.empty(workspace_bytes(task, threads), np.uint8)
    began = time.perf_counter()
    clock = (watch.deadline - began, watch.cancelled, watch.room)
    history = engine.compiled.climb(
        arrays, memory, method, stopping, clock, threads, engine.vector_bits
    )
    if history is None:
        watch.check_room(watch.room + 1)
    wsr, times = history[0], (history[1] + (began - watch.began)) * 1000
    end = 0
    for problem, iterations in enumerate(into.iterations.tolist()):
        first, end = end, end + iterations + 1
        into.wsr_history[problem] = wsr[first:end]
        into.time_history_ms[problem] = times[first:end]

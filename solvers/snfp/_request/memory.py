"""How much memory a request needs."""

import numpy as np

from snfp._climb.sizes import (
    CHUNK_BYTES,
    COMPLEX_BYTES,
    MAX_THREADS,
    problem_bytes,
    result_bytes,
    threads_within,
    workspace_bytes,
)
from snfp._interface.request import Request
from snfp._machine import engine
from snfp._method.task import Task
from snfp._search.moves import results_held
from snfp._search.sizes import scouts_bytes, searched_at_once
from snfp._sessions.entry import entry_bytes

# What an entry of a problem's histories costs at most, on its way into an encoded reply.
HISTORY_BYTES = 256
# The estimate covers this many entries for each problem of the batch; more need room beyond it.
SHORT_HISTORY = 16


def working_bytes(request: Request) -> int:
    """An upper estimate of the memory that solving and replying take, beside the request's."""
    (batch, users, _, rx, tx), options = request.csi.shape, request.options
    task = Task(request, np.zeros(1, np.intp), min(options.subband, batch), options)
    count, each = -(-batch // task.blocks), problem_bytes(task)
    searched = min(searched_at_once(task), count)
    climbs = max(count, searched * results_held(task))
    if engine.takes(rx) and options.certificate != "full" and options.start == "auto":
        # Each thread has one workspace, and may have to solve one problem again with care.
        each = max(each, workspace_bytes(task, threads_within(task, MAX_THREADS)))
        at_once = min(min(climbs, MAX_THREADS) * each, max(each, MAX_THREADS * CHUNK_BYTES))
    else:
        at_once = min(climbs * each, max(each, MAX_THREADS * CHUNK_BYTES))
        at_once = max(at_once, workspace_bytes(task, MAX_THREADS))
    aims = 0 if task.blocks == 1 else 5 * COMPLEX_BYTES * batch * users * rx * tx
    scouts = searched * scouts_bytes(task)
    session = 0 if options.session is None else 5 * entry_bytes(request)
    converted = 0 if request.csi.dtype in ("F", "D") else COMPLEX_BYTES * request.csi.size
    results = batch * (4 * result_bytes(request) + SHORT_HISTORY * HISTORY_BYTES)
    return at_once + aims + scouts + results + session + converted

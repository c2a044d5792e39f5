"""How much memory a request needs."""

import numpy as np

from snfp._climb.compiled import can_climb
from snfp._climb.sizes import (
    COMPLEX_BYTES,
    MAX_THREADS,
    compiled_bytes,
    numpy_bytes,
    proof_bytes,
    result_bytes,
)
from snfp._interface.request import Request
from snfp._method.task import Task
from snfp._search.convex import is_convex
from snfp._search.sizes import scouts_bytes, searched_at_once
from snfp._sessions.entry import entry_bytes

# What an entry of a problem's histories costs at most, on its way into an encoded reply.
HISTORY_BYTES = 256
# The estimate covers this many entries for each problem of the batch; more need room beyond it.
SHORT_HISTORY = 16
_FIRST = np.zeros(1, np.intp)


def working_bytes(request: Request, threads: int = MAX_THREADS) -> int:
    """An upper estimate of the memory that solving and a binary reply take, beside the request's.

    It is for the path that should run. A fallback is checked when it is taken: see `allowance`.
    """
    (batch, users, _, rx, tx), options = request.csi.shape, request.options
    task = Task(request, _FIRST, min(options.subband, batch), options)
    threads = min(threads, MAX_THREADS)
    climbing = (compiled_bytes if can_climb(task) else numpy_bytes)(task, threads)
    if options.certificate == "full" or options.start != "auto":
        climbing = max(climbing, numpy_bytes(task, threads))
    if is_convex(task) and task.tunes:  # in NumPy it holds a few copies
        climbing = max(
            climbing, proof_bytes(task) * min(threads, batch) * (3 - 2 * can_climb(task))
        )
    aims = 0 if task.blocks == 1 else 5 * COMPLEX_BYTES * batch * users * rx * tx
    scouts = min(searched_at_once(task), -(-batch // task.blocks)) * scouts_bytes(task)
    session = 0 if options.session is None else 5 * entry_bytes(request)
    converted = 0 if request.csi.dtype in ("F", "D") else COMPLEX_BYTES * request.csi.size
    results = batch * (4 * result_bytes(request) + SHORT_HISTORY * HISTORY_BYTES)
    return climbing + aims + scouts + results + session + converted

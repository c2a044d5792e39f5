"""How much memory a request needs."""

from dataclasses import replace

import numpy as np

from snfp._climb.compiled import can_climb
from snfp._climb.footprints import COMPLEX_BYTES, problem_bytes, textbook_bytes
from snfp._climb.sizes import MAX_THREADS, compiled_bytes, numpy_bytes, proofs_bytes, reached_bytes
from snfp._interface.goal import MAX_MIN, MIN_POWER
from snfp._interface.request import Request
from snfp._method.task import CERTIFICATE_FIELDS, Task
from snfp._search.convex import is_convex
from snfp._search.sizes import search_bytes
from snfp._sessions.entry import entry_bytes

# What an entry of a problem's histories costs at most, on its way into an encoded reply.
HISTORY_BYTES = 256
# The estimate covers this many entries for each problem of the batch; more need room beyond it.
SHORT_HISTORY = 16
# What a listed number of the reply costs: in an array, in Python, and encoded.
_NUMBER_BYTES = 80
_THREAD_BYTES = 2**20  # the buffers of NumPy and BLAS, and small objects
_FIRST = np.zeros(1, np.intp)


def working_bytes(request: Request, threads: int = MAX_THREADS) -> int:
    """An upper estimate of the memory that solving and a binary reply take, beside the request's.

    It is for the path that should run. A fallback is checked when it is taken: see `allowance`.
    """
    batch, options, threads = len(request.csi), request.options, min(threads, MAX_THREADS)
    task = Task(request, _FIRST, min(options.subband, batch), options)
    # A time limit may have a third of the problems climbed again, which holds two results each.
    count = -(-batch // task.blocks)
    again = 2 * count * reached_bytes(task) // 3 if count > 1 else 0
    if _may_search(request):
        again = max(again, search_bytes(task, count, threads))
    session = 0 if options.session is None else 5 * entry_bytes(request)
    converted = 0 if request.csi.dtype in ("F", "D") else COMPLEX_BYTES * request.csi.size
    total = stage_bytes(request, threads) + again + _results_bytes(task, count)
    total += _reply_bytes(task) + session + converted
    return total + total // 10 + threads * _THREAD_BYTES  # the heap has gaps


def stage_bytes(request: Request, threads: int) -> int:
    """The part of the estimate that each stage of a solve uses in its turn."""
    batch, options, threads = len(request.csi), request.options, min(threads, MAX_THREADS)
    blocks = min(options.subband, batch)
    sizes = {blocks, batch % blocks or blocks}  # a shorter subband may take another path
    return max(_stage_bytes(Task(request, _FIRST, size, options), threads) for size in sizes)


def _may_search(request: Request) -> bool:
    options = request.options
    own_start = request.initial is None and options.start == "auto" and options.max_iterations > 0
    return own_start or options.restarts > 0 or options.session is not None


def _stage_bytes(task: Task, threads: int) -> int:
    """The start, the climbs, the proof and the level `full` take turns, so the largest counts."""
    options, count, stages = task.options, len(task.request.csi) // task.blocks, []
    if options.certificate == "full":
        stages.append(numpy_bytes(task.with_options(max_iterations=0), threads))
        task = task.with_options(certificate="off")
    stages.append((compiled_bytes if can_climb(task) else numpy_bytes)(task, threads))
    if options.start != "auto":  # which takes the problems in NumPy's chunks
        chunk = numpy_bytes(task, threads) // problem_bytes(task)
        stages.append(min(chunk, count) * textbook_bytes(task))
    elif task.blocks > 1:
        stages.append(count * textbook_bytes(task))
    if is_convex(task) and options.objective in (MAX_MIN, MIN_POWER):
        stages.append(proofs_bytes(replace(task, firsts=np.arange(count)), threads))
    return max(stages)


def _results_bytes(task: Task, count: int) -> int:
    """The results, and the copies of them or of a start that are held for the whole batch."""
    request, options, reached = task.request, task.options, reached_bytes(task)
    _, users, _, _, tx = request.csi.shape
    one_more = options.start != "auto" or options.decouple_streams
    copies = one_more if request.initial is None else 2
    more = copies * COMPLEX_BYTES * users * tx * request.streams
    if is_convex(task) and task.tunes:
        more = 3 * reached
    elif options.certificate == "full":
        more = max(more, reached)
    return count * (reached + more)


def _reply_bytes(task: Task) -> int:
    """What becomes of the results on their way into the reply."""
    request, options = task.request, task.options
    batch, users, bs, _, tx = request.csi.shape
    # A subband's beamformers are repeated for each block, and then joined with a shorter one's.
    repeats = (task.blocks > 1) + (batch % task.blocks > 0)
    entries = repeats * tx * request.streams + options.decouple_streams * 3 * request.streams**2
    numbers = users * (1 + options.decouple_streams * (request.streams + 2))
    numbers += 2 * users * (request.goal is not None)
    numbers += (bs + 2) * (2 + len(CERTIFICATE_FIELDS[options.certificate])) + 8
    histories = min(options.max_iterations + 1, SHORT_HISTORY) * HISTORY_BYTES
    return batch * (COMPLEX_BYTES * users * entries + numbers * _NUMBER_BYTES + histories)

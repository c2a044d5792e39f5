"""How much memory a request needs."""

from dataclasses import replace

import numpy as np

from snfp._climb.compiled import can_climb
from snfp._climb.footprints import COMPLEX_BYTES, problem_bytes, textbook_bytes
from snfp._climb.sizes import MAX_THREADS, compiled_bytes, numpy_bytes, proofs_bytes, reached_bytes
from snfp._interface.goal import MAX_MIN, MIN_POWER
from snfp._interface.request import Request
from snfp._method.task import CERTIFICATE_FIELDS, Task
from snfp._request.tasks import tasks_of
from snfp._search.convex import is_convex
from snfp._search.sizes import challengers_bytes, expects_walks, walks_bytes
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
    tasks, threads = _tasks(request), min(threads, MAX_THREADS)
    blocks, options = tasks[0].blocks, request.options
    whole, count = Task(request, _FIRST, blocks, options), -(-len(request.csi) // blocks)
    # A time limit may have a third of the problems climbed again, which holds two results each.
    again = 2 * count * reached_bytes(whole) // 3 if count > 1 else 0
    if _may_search(request):
        again = max(again, challengers_bytes(whole, count))
    session = 0 if options.session is None else 5 * entry_bytes(request)
    converted = 0 if request.csi.dtype in ("F", "D") else COMPLEX_BYTES * request.csi.size
    total = _most_stage_bytes(tasks, threads) + again + _results_bytes(whole, count)
    total += _reply_bytes(whole, joined=len(tasks) > 1) + session + converted
    return total + total // 10 + threads * _THREAD_BYTES  # the heap has gaps


def stage_bytes(request: Request, threads: int) -> int:
    """The part of the estimate that each stage of a solve uses in its turn."""
    return _most_stage_bytes(_tasks(request), min(threads, MAX_THREADS))


def _tasks(request: Request) -> list[Task]:
    """Those that will run, but without converting the channels."""
    if request.csi.dtype not in ("F", "D"):
        request = replace(request, csi=np.broadcast_to(0j, request.csi.shape))
    return tasks_of(request)


def _most_stage_bytes(tasks: list[Task], threads: int) -> int:
    """Of each kind of task, the longest takes most."""
    kinds = {}
    for task in sorted(tasks, key=lambda task: len(task.firsts)):
        part = task.request
        kinds[task.blocks, part.streams, part.antenna_power is None, part.csi_error is None] = task
    return max(_stage_bytes(task, threads) for task in kinds.values())


def _may_search(request: Request) -> bool:
    options = request.options
    own_start = request.initial is None and options.start == "auto" and options.max_iterations > 0
    return own_start or options.restarts > 0 or options.session is not None


def _stage_bytes(task: Task, threads: int) -> int:
    """Start, climbs, walks, proof and the level `full` take turns, so the largest counts."""
    options, count, stages = task.options, len(task.firsts), []
    if options.certificate == "full":
        if not task.limits:
            stages.append(numpy_bytes(task.with_options(max_iterations=0), threads))
        task = task.with_options(certificate="bound" if task.limits else "off")
    stages.append((compiled_bytes if can_climb(task) else numpy_bytes)(task, threads))
    if options.start != "auto":  # which takes the problems in NumPy's chunks
        chunk = numpy_bytes(task, threads) // problem_bytes(task)
        stages.append(min(chunk, count) * textbook_bytes(task))
    if _may_search(task.request) and expects_walks(task):
        stages.append(walks_bytes(task, count, threads))
    if is_convex(task) and options.objective in (MAX_MIN, MIN_POWER):
        stages.append(proofs_bytes(task, threads))
    return max(stages)


def _results_bytes(task: Task, count: int) -> int:
    """The results, and the copies of them or of a start that are held for the whole batch."""
    request, options, reached = task.request, task.options, reached_bytes(task)
    _, users, _, _, tx = request.csi.shape
    one_more = options.start != "auto" or options.decouple_streams
    copies = one_more if request.initial is None else 2
    more = copies * COMPLEX_BYTES * users * tx * request.streams
    floors = request.goal is not None and request.goal.min_rates.any()
    if is_convex(task) and (floors or options.objective == MAX_MIN):  # the proof's, and its climb
        more = 3 * reached
    elif options.certificate == "full":
        more = max(more, reached)
    return count * (reached + more)


def _reply_bytes(task: Task, joined: bool) -> int:
    """What becomes of the results on their way into the reply."""
    request, options = task.request, task.options
    batch, users, bs, _, tx = request.csi.shape
    # A subband's beamformers are repeated for each block, and several tasks' are then joined.
    repeats = (task.blocks > 1) + joined
    entries = repeats * tx * request.streams + options.decouple_streams * 3 * request.streams**2
    numbers = users * (1 + options.decouple_streams * (request.streams + 2))
    numbers += 2 * users * (request.goal is not None)
    numbers += (bs + 2) * (2 + len(CERTIFICATE_FIELDS[options.certificate])) + 8
    histories = min(options.max_iterations + 1, SHORT_HISTORY) * HISTORY_BYTES
    return batch * (COMPLEX_BYTES * users * entries + numbers * _NUMBER_BYTES + histories)

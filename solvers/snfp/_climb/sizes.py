"""How much memory a climb needs, and so how many problems to work on at once."""

import math

import numpy as np

from snfp._interface.request import Request
from snfp._machine.threads import granted
from snfp._method.duality import MOST_LIMITS
from snfp._method.multipliers import has_response
from snfp._method.task import Task

MAX_THREADS = 4
COMPLEX_BYTES = 16
# Large enough to spread Python's overhead over many problems, small enough to hold one a thread.
CHUNK_BYTES = 96 * 2**20
_LITTLE_BYTES = 8 * 2**20
# Threads pay for a batch of this many channel entries, and for a problem of this many.
_THREADED_BATCH, _THREADED_PROBLEM = 2**15, 2**17


def plan_chunks(task: Task) -> tuple[list[np.ndarray], bool]:
    """For NumPy: groups of problems that share their cells, and whether each thread may hold one.

    Chunks are within the bound, and as many for one thread as for another.
    """
    count, each, threads = len(task.firsts), problem_bytes(task), granted()
    most, size = _at_once(task, each, threads), count
    holders = threads if most >= threads else 1
    if count > most or count * each >= CHUNK_BYTES / 2:
        rounds = math.ceil(count / (most - most % holders))
        size = math.ceil(count / (holders * rounds))
    serving, groups = task.request.serving[task.firsts], [np.arange(count)]
    if (serving != serving[0]).any():
        labels = np.unique(serving, axis=0, return_inverse=True)[1].ravel()
        groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    chunks = [chunk for group in groups for chunk in np.array_split(group, -(-len(group) // size))]
    return chunks, holders == threads


def thread_plan(task: Task, threads: int) -> tuple[bool, int]:
    """For the compiled stages: whether threads take problems, and else how many share one."""
    count = len(task.firsts)
    if threads == 1 or count * task.blocks * task.request.csi[0].size < _THREADED_BATCH:
        return False, 1
    if count >= threads and _at_once(task, workspace_bytes(task, 1), threads) >= threads:
        return True, 1
    return False, threads_within(task, threads)


def _at_once(task: Task, each: int, threads: int) -> int:
    """How many problems of `each` bytes may be worked on at once.

    A search makes many of one. It may hold no more than the request's own problems would, or a
    little: whether it runs is not known when the memory is estimated.
    """
    own = -(-len(task.request.csi) // task.blocks)
    return max(min(own, threads * (CHUNK_BYTES // each)), _LITTLE_BYTES // each, 1)


def compiled_bytes(task: Task, threads: int) -> int:
    """The most that the compiled stages hold at once, for any task of this request and blocks."""
    one = workspace_bytes(task, 1)
    if threads == 1:
        return one
    side_by_side = threads * one if _at_once(task, one, threads) >= threads else 0
    return max(side_by_side, workspace_bytes(task, threads_within(task, threads)))


def numpy_bytes(task: Task, threads: int) -> int:
    """The same for NumPy."""
    each = problem_bytes(task)
    return each * _at_once(task, each, threads)


def threads_within(task: Task, threads: int) -> int:
    csi = task.request.csi
    return min(threads, csi.shape[2]) if task.blocks * csi[0].size >= _THREADED_PROBLEM else 1


def workspace_bytes(task: Task, threads: int) -> int:
    """What the compiled stages need: each BS's own arrays, and each thread's scratch."""
    _, users, bs, rx, tx = task.request.csi.shape
    streams, listeners, slots = task.request.streams, task.blocks * users, _slots(task.request)
    gram, columns, wide = task.uses_gram, slots * streams, slots * rx
    rows = listeners * rx + columns
    size, top = (listeners * rx, rows) if gram else (tx, tx)
    tracked = _tracked(task, size)
    own = rows * tx + gram * rows**2 + 4 * (rows + max(rows, tx)) * columns + size * tracked
    scratch = 3 * rows * top + gram * rows * tx + 6 * _square(task, size) ** 2
    scratch += (size + rows) * (24 * wide + 10 * tracked + 80) + (users * streams + rx) * rx
    responses, priced = _priced_entries(task)
    own, scratch = own + responses, scratch + priced
    entries = bs * (own + 3 * (listeners + tx) + 128) + threads * (scratch + 2048)
    entries += threads * _goal_entries(task)
    return COMPLEX_BYTES * (entries + 18 * listeners * (rx * rx + 1) + 1024)


def _goal_entries(task: Task) -> int:
    """What setting the levels and balancing the powers hold at once."""
    request = task.request
    if request.goal is None:
        return 0
    _, users, bs, _, _ = request.csi.shape
    columns, limits = users * request.streams, _limits(request)
    return (task.blocks * columns + 2 * users + 8 * request.streams + limits + 32) * columns + (
        bs * (4 * limits + 16) + 1024
    )


def proof_bytes(task: Task) -> int:
    """What a proof takes in the compiled stages: the set-up, two uplinks and Newton's method."""
    _, users, bs, _, tx = task.request.csi.shape
    slots, each, size = _slots(task.request), _limits(task.request), min(users, tx)
    changes = bs * each + 1 if bs * each <= MOST_LIMITS else 1
    own = (5 * users + 5 * slots) * (tx + slots) + 4 * (size + slots) ** 2 + 8 * (users + each)
    shared = 6 * users * (users + each + 8) + 4 * (users + size) * (tx + slots)
    newton = changes * (changes + users + each + 2 * size * slots)
    entries = bs * (own + 4 * users * slots + 256) + shared + newton + 4096
    return COMPLEX_BYTES * entries + workspace_bytes(task.with_options(rank=0), 1)


def _limits(request: Request) -> int:
    """Of a BS, with its budget."""
    return 1 if request.antenna_power is None else request.antenna_power.shape[-1] + 1


def _priced_entries(task: Task) -> tuple[int, int]:
    """What the priced step and the antenna limits add: to a BS's own arrays, and to its scratch."""
    request = task.request
    if task.blocks == 1 and request.antenna_power is None:
        return 0, 0
    _, users, _, _, tx = request.csi.shape
    slots, each = _slots(request), task.blocks * request.streams
    depth, owned = users * each, slots * each
    size = depth if task.uses_gram else tx
    # A factor for each user, or its columns whitened by the one that all share.
    scratch = 3 * slots * size**2 + each * size if 2 * each > size else 0
    scratch = max(scratch, owned * (5 * size + min(each, size))) + 2 * task.blocks * 17**2
    if request.antenna_power is None:
        return 0, scratch
    side = request.antenna_power.shape[-1] + 8
    response = has_response(tx, side - 8, depth, slots * request.streams) * side**2 // 2
    return response + 2 * side, scratch + 3 * min(depth, tx) * tx + 64 * tx


def problem_bytes(task: Task) -> int:
    """What one problem takes in NumPy."""
    return careful_bytes(task)


def careful_bytes(task: Task) -> int:
    """What one problem takes when it is solved with care."""
    _, users, bs, rx, tx = task.request.csi.shape
    listeners, slots = task.blocks * users, _slots(task.request)
    antennas, columns = listeners * rx, slots * task.request.streams
    wide = slots * rx  # the auto start works on all of a user's receive directions
    size = antennas if task.uses_gram else tx
    # Channels and their copies (a careful solve's singular vectors too), square matrices, beams.
    entries = 6 * antennas * tx + 6 * min(_square(task, size), tx) ** 2
    if task.uses_gram:
        entries = max(entries, 3 * antennas * tx + 5 * size**2)
    entries += (antennas + max(size, tx) + wide) * (10 * columns + 4 * wide)
    return COMPLEX_BYTES * (bs * entries + 16 * listeners * rx * rx + 4 * _goal_entries(task))


def result_bytes(request: Request) -> int:
    """Of one entry of the batch, at the end of a climb."""
    _, users, bs, rx, tx = request.csi.shape
    matrices = users * (tx * request.streams + 3 * rx * rx)
    return COMPLEX_BYTES * matrices + 60 * users + 100 * bs + 400


def _slots(request: Request) -> int:
    """The users of the largest cell."""
    if len(request.user_shape) == 2:
        return request.user_shape[1]
    serving = request.serving[:1] if request.serving.strides[0] == 0 else request.serving
    cells = serving + request.csi.shape[2] * np.arange(len(serving))[:, None]
    return int(np.bincount(cells.ravel()).max())


def _square(task: Task, size: int) -> int:
    """The side of the matrices that are factored. Antenna limits keep to the smaller space."""
    request, options = task.request, task.options
    if request.antenna_power is None or options.method == "nfp" or options.rank != "auto":
        return size
    return min(size, task.blocks * request.csi.shape[1] * request.csi.shape[3])


def _tracked(task: Task, size: int) -> int:
    """Eigenvectors that a BS may keep; those of rank `auto` come to under 250."""
    rank = task.options.rank
    return min(size, 250 if isinstance(rank, str) else rank + 3)

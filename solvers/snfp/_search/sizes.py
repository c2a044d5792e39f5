"""How much memory the search needs, and so how many problems it takes at once."""

from snfp._climb.footprints import COMPLEX_BYTES
from snfp._climb.sizes import MAX_THREADS, reached_bytes
from snfp._method.task import Task

_SEARCH_BYTES, _MOST_AT_ONCE = 4 * 2**20, 32


def search_bytes(task: Task, count: int, threads: int) -> int:
    """For a batch of `count` problems: some challengers, and a walk on each thread."""
    csi = COMPLEX_BYTES * task.blocks * task.request.csi[0].size
    walks = min(count, threads) * (walk_bytes(task) + 2 * csi)
    return min(count, searched_at_once(task)) * _challenger_bytes(task) + walks


def searched_at_once(task: Task) -> int:
    """Few enough to stop soon after a deadline, yet enough to fill the threads."""
    return min(max(_SEARCH_BYTES // _challenger_bytes(task), MAX_THREADS), _MOST_AT_ONCE)


def walk_bytes(task: Task) -> int:
    """The workspace of a compiled walk."""
    _, users, bs, rx, tx = task.request.csi.shape
    streams, rows = users * task.request.streams, task.blocks * users * rx
    tx = min(tx, rows)
    scratch = streams * (max(rows, task.blocks * bs * tx) + task.blocks * (rx + 1) + 3 * tx + 8)
    return COMPLEX_BYTES * (2 * rows * bs * tx + scratch + tx * (tx + 2) + bs + 256)


def _challenger_bytes(task: Task) -> int:
    return 4 * reached_bytes(task)

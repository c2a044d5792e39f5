"""How much memory the search needs, and so how many problems it takes at once."""

from snfp._climb.footprints import COMPLEX_BYTES
from snfp._climb.sizes import MAX_THREADS, reached_bytes
from snfp._machine import engine
from snfp._method.task import Task

_SEARCH_BYTES, _MOST_AT_ONCE = 4 * 2**20, 32


def challengers_bytes(task: Task, count: int) -> int:
    """For a batch of `count` problems: what the search holds beside a climb or the walks."""
    return min(count, searched_at_once(task)) * _challenger_bytes(task)


def walks_bytes(task: Task, count: int, threads: int) -> int:
    """For a walk on each thread, with the channels that it is given."""
    _, users, bs, rx, tx = task.request.csi.shape
    rows = task.blocks * users * rx
    entries = (1 + (task.request.csi_error is not None)) * bs * rows * tx
    if rows < tx:  # a basis for each BS, and then for each user
        entries += (3 * bs + 2 * users) * rows * tx
    workspace = walk_bytes(task) * (1 if engine.takes(rx) else 2)
    return min(count, threads) * (COMPLEX_BYTES * entries + workspace)


def expects_walks(task: Task) -> bool:
    """Whether the estimate allows for walks. Where they are seldom made, they ask when they are."""
    _, users, _, rx, tx = task.request.csi.shape
    return task.options.restarts > 0 or (task.blocks == 1 and users * rx >= tx)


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

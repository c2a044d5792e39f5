"""How much memory the search needs, and so how many problems it takes at once."""

from snfp._climb.sizes import MAX_THREADS, result_bytes
from snfp._method.task import Task
from snfp._search.moves import has_few_streams, results_held

_SEARCH_BYTES = 4 * 2**20


def searched_at_once(task: Task) -> int:
    """Problems whose scouts are few enough to stop soon after a deadline, yet fill the threads."""
    return max(_SEARCH_BYTES // scouts_bytes(task), 1 if has_few_streams(task) else MAX_THREADS)


def scouts_bytes(task: Task) -> int:
    """For one problem's scouts, with their aims, and the climb from the best of them."""
    return (results_held(task) + 4) * task.blocks * result_bytes(task.request)

"""Who uses which core.

The matrices here are too small for BLAS's own threads to pay, and NumPy's and SciPy's pools would
spin against each other. So BLAS is held to one thread during a solve, and spare cores take whole
BSs or whole chunks of a batch instead. The split never changes a result.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Handing work to another thread and waiting for it costs about as much as this many flops.
_HANDOVER_FLOPS = 2e7

_BLAS = ThreadpoolController().select(user_api="blas")
_pin = ExitStack()
_pin_lock = threading.Lock()
_solves = 0
_spare: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("spare", default=None)


def allowed_threads() -> int:
    """The threads that the caller grants BLAS, by OMP_NUM_THREADS or threadpoolctl."""
    return min((library.num_threads for library in _BLAS.lib_controllers), default=1)


@contextmanager
def cores(threads: int) -> Iterator[None]:
    """Hold BLAS to one thread, and let the functions below use `threads`."""
    global _solves
    with _pin_lock:
        if not _solves:
            _pin.enter_context(_BLAS.limit(limits=1))
        _solves += 1
    pool = ThreadPoolExecutor(max(threads - 1, 1))  # starts no thread until it is given work
    token = _spare.set((pool, threads) if threads > 1 else None)
    try:
        yield
    finally:
        _spare.reset(token)
        pool.shutdown()
        with _pin_lock:
            _solves -= 1
            if not _solves:
                _pin.close()


def granted() -> int:
    """The threads that the functions below may use here."""
    spare = _spare.get()
    return 1 if spare is None else spare[1]


def share_out(work: Callable[[Sequence[Item]], Result], items: Sequence[Item]) -> list[Result]:
    """Call `work` on consecutive parts of `items`, one part a thread."""
    spare = _spare.get()
    if spare is None or len(items) < 2:
        return [work(items)]
    pool, parts = spare[0], min(spare[1], len(items))
    edges = [len(items) * part // parts for part in range(parts + 1)]
    others = [pool.submit(work, items[edges[i] : edges[i + 1]]) for i in range(1, parts)]
    token = _spare.set(None)
    try:
        return [work(items[: edges[1]]), *(other.result() for other in others)]
    finally:
        _spare.reset(token)


def each(work: Callable[[int], None], count: int, flops: float) -> None:
    """Call `work` on every index below `count`; a call takes about `flops`."""

    def some(indices: Sequence[int]) -> None:
        for index in indices:
            work(index)

    if flops * count < _HANDOVER_FLOPS or flops < _HANDOVER_FLOPS / 20:
        some(range(count))
    else:
        share_out(some, range(count))


def product(left: np.ndarray, right: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """left @ right, for arrays that lead with (problem, bs); shared out by BS when it is large."""
    if _spare.get() is None or right.ndim < 4 or 8 * right.size * left.shape[-2] < _HANDOVER_FLOPS:
        return np.matmul(left, right, out=out, order="C")
    stack = right.shape[:-2]
    left = np.broadcast_to(left, (*stack, *left.shape[-2:]))
    result = np.empty((*stack, left.shape[-2], right.shape[-1]), complex) if out is None else out

    def some(stations: Sequence[int]) -> None:
        part = np.s_[:, stations[0] : stations[-1] + 1]
        np.matmul(left[part], right[part], out=result[part])

    share_out(some, range(stack[1]))
    return result

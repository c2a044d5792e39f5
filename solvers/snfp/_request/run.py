"""Solve a request: in process, or on behalf of the server."""

import contextlib
import inspect
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from snfp._climb import compiled
from snfp._climb.allowance import allowing
from snfp._climb.climbs import certify_fully
from snfp._climb.sizes import MAX_THREADS
from snfp._interface.doubts import doubts
from snfp._interface.fields import describe_fields
from snfp._interface.request import Request, parse
from snfp._interface.solution import Solution, Timing
from snfp._machine.heap import keep_heap
from snfp._machine.linalg import resized
from snfp._machine.threads import allowed_threads, cores
from snfp._method.task import Proof, Reached, Task, Watch
from snfp._request import memory, rating, reply
from snfp._request.tasks import tasks_of
from snfp._search import convex
from snfp._search.driver import best_of
from snfp._sessions import entry
from snfp._sessions.cache import Cache
from snfp._sessions.entry import Remembered
from snfp._sessions.follow import follow

_LOCAL_SESSIONS: Cache[Remembered] = Cache(max_bytes=256 * 2**20, idle_seconds=600)
# A compiled solve with fewer channel entries, and multiply-adds in any product, uses neither
# threads nor BLAS. Holding BLAS to one thread would cost it a tenth of its time.
_SMALL_CSI, _SMALL_PRODUCT = 2**14, 2**20


def solve(csi: ArrayLike, power: ArrayLike | None = None, **fields: Any) -> Solution:
    """Beamformers for a multicell MIMO downlink, by default of the highest WSR, in this process.

    Takes the same fields as a server, and raises `InvalidRequestError` for the same faults.
    Sessions are held in this process, for ten idle minutes and up to 256 MiB in all. A large solve
    or batch uses up to four threads, but never more than NumPy's BLAS is allowed.

    Fields:
    """
    request = parse({"csi": csi, "power": power, **fields})
    session, watch = request.options.session, _watch(request)
    remembered = None if session is None else _LOCAL_SESSIONS.get(session)
    solution, state = _solve(request, remembered, watch, None, [])
    if state is not None and not _LOCAL_SESSIONS.put(session, state, state.size):
        solution.warnings.append("the session's state is too large to keep")
    return solution


solve.__doc__ = inspect.cleandoc(solve.__doc__ or "") + describe_fields()


def run(
    request: Request,
    *,
    warm: bytes | None = None,
    cancelled: Callable[[], bool] | None = None,
    threads: int = 1,
    spare_bytes: int | None = None,
) -> tuple[Solution, bytes | None]:
    """The solution, and the session's new entry if the request names a session.

    `spare_bytes` is what a limit leaves beyond `working_bytes`. Long histories that need more
    raise `HistoryLimitError`, and a fallback that does raises `FallbackLimitError`.
    """
    watch, warnings, remembered = _watch(request, cancelled, spare_bytes), [], None
    if warm is not None and request.initial is None:
        try:
            remembered = entry.decode(warm, request)
        except entry.UnreadableEntryError as error:
            warnings.append(f"the session's entry {error}, so this solve started cold")

    def allowed() -> int:
        return (spare_bytes or 0) + memory.stage_bytes(request, threads)

    with allowing(None if spare_bytes is None else allowed):
        solution, state = _solve(request, remembered, watch, threads, warnings)
    return solution, None if state is None else entry.encode(state, request)


def _watch(
    request: Request, cancelled: Callable[[], bool] | None = None, spare_bytes: int | None = None
) -> Watch:
    began, limit_ms = time.perf_counter(), request.options.time_limit_ms
    deadline = math.inf if limit_ms is None else began + limit_ms / 1000
    if spare_bytes is None:
        return Watch(began, deadline, cancelled)
    spare = spare_bytes // memory.HISTORY_BYTES
    return Watch(began, deadline, cancelled, spare + len(request.csi) * memory.SHORT_HISTORY)


def _solve(
    request: Request,
    remembered: Remembered | None,
    watch: Watch,
    threads: int | None,
    warnings: list[str],
) -> tuple[Solution, Remembered | None]:
    keep_heap()
    if request.initial is not None or (remembered is not None and not remembered.fits(request)):
        remembered = None
    tasks, replies, states, snr = tasks_of(request), [], [], 0.0
    with _threads(tasks[0], threads):
        for task in tasks:
            share = watch if task is tasks[-1] else watch.share(_part_of_the_rest(task))
            full = task.options.certificate == "full"
            part = task.with_options(certificate="off") if full else task
            reached, proof, state = _reach(part, remembered, share)
            states += [] if state is None else [state.with_streams(request.streams)]
            if full:
                reached = certify_fully(task, reached, share)
            replies.append(reply.by_entry(task, reached, proof))
            if task.request.streams < request.streams:
                for name in replies[-1].keys() & {"beamformers", "sinr"}:
                    replies[-1][name] = resized(replies[-1][name], request.streams)
            snr = max(snr, *reached.snr.tolist())

    fields = replies[0]
    if len(replies) > 1:
        fields = {name: np.concatenate([part[name] for part in replies]) for name in fields}
    if request.batched:
        watch.check_room(int(fields["iterations"].sum()) + len(request.csi))
    fields["warm_start"] = np.full(len(request.csi), remembered is not None)
    if request.goal is not None:
        warnings += rating.shortfalls(request, request.goal, fields)
    solution = Solution(
        **reply.as_requested(fields, request),
        warnings=[*warnings, *doubts(request, snr)],
        timing=Timing(solve_ms=(time.perf_counter() - watch.began) * 1000),
    )
    return solution, Remembered.join(states) if states else None


def _reach(
    task: Task, remembered: Remembered | None, watch: Watch
) -> tuple[Reached, Proof | None, Remembered | None]:
    """The result, what is proven of it, and the session's new state."""
    proof, state = convex.first_proof(task, watch), None
    if task.options.session is not None:
        reached, state = follow(task, remembered, watch)
    elif proof is not None and (optimum := convex.optimum(task, proof, watch)) is not None:
        return optimum, proof, None
    else:
        reached = best_of(task, watch)
    if task.tunes:
        proof = convex.improve(task, reached, proof, watch)
    return reached, proof, state


def _part_of_the_rest(task: Task) -> float:
    return len(task.firsts) * task.blocks / (len(task.request.csi) - int(task.firsts[0]))


def _threads(task: Task, threads: int | None) -> contextlib.AbstractContextManager[None]:
    _, users, _, rx, tx = task.request.csi.shape
    antennas = task.blocks * users * rx
    small = (
        task.request.csi.size < _SMALL_CSI and antennas * max(antennas, tx) ** 2 < _SMALL_PRODUCT
    )
    if small and compiled.can_climb(task):
        return contextlib.nullcontext()
    return cores(min(threads or allowed_threads(), MAX_THREADS))

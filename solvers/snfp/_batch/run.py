"""Solve a request: in process, or on behalf of the server."""

import inspect
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from snfp._batch.chunk import Solved, solve_chunk
from snfp._batch.memory import MAX_THREADS, plan_chunks
from snfp._interface.doubts import doubts
from snfp._interface.fields import describe_fields
from snfp._interface.request import Request, parse
from snfp._interface.solution import Certificate, Solution, Timing
from snfp._machine.heap import keep_heap
from snfp._machine.threads import allowed_threads, cores, share_out
from snfp._sessions import entry as _session
from snfp._sessions.cache import Cache

_LOCAL_SESSIONS: Cache[bytes] = Cache(max_bytes=256 * 2**20, idle_seconds=600)


def solve(csi: ArrayLike, power: ArrayLike | None = None, **fields: Any) -> Solution:
    """Maximise the weighted sum rate of a multicell MIMO downlink, in this process.

    Takes the same fields as a server, and raises `InvalidRequestError` for the same faults.
    Sessions are held in this process, for ten idle minutes and up to 256 MiB in all. A large solve
    or batch uses up to four threads, but never more than NumPy's BLAS is allowed.

    Fields:
    """
    request = parse({"csi": csi, "power": power, **fields})
    session = request.options.session
    warm = None if session is None else _LOCAL_SESSIONS.get(session)
    solution, entry = run(request, warm=warm, threads=allowed_threads())
    if entry is not None and not _LOCAL_SESSIONS.put(session, entry, len(entry)):
        solution.warnings.append("the session's state is too large to keep")
    return solution


solve.__doc__ = inspect.cleandoc(solve.__doc__ or "") + describe_fields()


def run(
    request: Request,
    *,
    warm: bytes | None = None,
    cancelled: Callable[[], bool] | None = None,
    threads: int = 1,
) -> tuple[Solution, bytes | None]:
    """The solution, and the session's new entry if the request names a session."""
    keep_heap()
    began = time.perf_counter()
    warnings = []
    remembered = None
    if warm is not None and request.initial is None:
        try:
            remembered = _session.decode(warm, request)
        except _session.UnreadableEntryError as error:
            warnings.append(f"the session's entry {error}, so this solve started cold")

    limit_ms = request.options.time_limit_ms
    deadline = math.inf if limit_ms is None else began + limit_ms / 1000

    def work(chunks: Sequence[np.ndarray]) -> list[Solved]:
        solved = []
        for done, problems in enumerate(chunks):
            # Each chunk gets an equal share of the time left, so that the last is not starved.
            now = time.perf_counter()
            until = now + (deadline - now) / (len(chunks) - done)

            def expired(until: float = until) -> bool:
                return time.perf_counter() >= until or (cancelled is not None and cancelled())

            solved += solve_chunk(request, problems, remembered, expired)
        return solved

    threads = min(threads, MAX_THREADS)
    with cores(threads):
        size, side_by_side = plan_chunks(request, threads)
        chunks = _chunks(request, size)
        # A chunk that has the threads to itself shares out its BSs instead.
        shares = share_out(work, chunks) if side_by_side else [work(chunks)]
    parts = [part for share in shares for part in share]

    order = np.argsort(np.concatenate([part.problems for part in parts]))
    fields = _join([part.fields for part in parts], order)
    fields["warm_start"] = np.full(len(order), remembered is not None)
    fields["time_history_ms"] = [(np.array(t) - began) * 1000 for t in fields["time_history_ms"]]
    for name in {"beamformers", "rates", "sinr"} & fields.keys():
        fields[name] = fields[name].reshape(-1, *request.user_shape, *fields[name].shape[2:])
    certificate = _join([part.certificate for part in parts], order)
    if not request.batched:
        fields, certificate = _first(fields), _first(certificate)
    warnings += doubts(request, max(part.snr.max() for part in parts))
    entry = None
    if request.options.session is not None:
        state = [_session.arrays_of(part.remembered) for part in parts if part.remembered]
        entry = _session.encode(_join(state, order), request)
    solution = Solution(
        **fields,
        certificate=Certificate(**certificate) if certificate else None,
        timing=Timing(solve_ms=(time.perf_counter() - began) * 1000),
        warnings=warnings,
    )
    return solution, entry


def _chunks(request: Request, size: int) -> list[np.ndarray]:
    """The problems, in evenly sized groups that fit the working memory and share their cells."""
    serving = request.serving
    groups = [np.arange(len(serving))]
    if (serving != serving[0]).any():
        labels = np.unique(serving, axis=0, return_inverse=True)[1].ravel()
        groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [chunk for group in groups for chunk in np.array_split(group, -(-len(group) // size))]


def _join(parts: Sequence[dict[str, Any]], order: np.ndarray) -> dict[str, Any]:
    """The chunks' per-problem arrays and lists, end to end in the order of the batch."""
    joined = dict(parts[0])
    for name, first in joined.items() if len(parts) > 1 else ():
        if isinstance(first, list):
            items = [item for part in parts for item in part[name]]
            joined[name] = [items[index] for index in order]
        else:
            joined[name] = np.concatenate([part[name] for part in parts])[order]
    return joined


def _first(fields: dict[str, Any]) -> dict[str, Any]:
    firsts = {name: values[0] for name, values in fields.items()}
    return {n: v.item() if isinstance(v, np.generic) else v for n, v in firsts.items()}

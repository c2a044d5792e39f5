"""Solving pieces on this machine, in a process for each core."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing.connection import Connection
from typing import NamedTuple, Protocol

from threadpoolctl import threadpool_limits

import snfp
from snfp_client._datasets.crew import Crew
from snfp_client._datasets.journal import Record, encode
from snfp_client._datasets.pieces import Piece


class _Solve(Protocol):
    def __call__(self, pieces: Iterable[Piece]) -> Iterator[Record]: ...


class Solver(NamedTuple):
    version: str
    solve: _Solve  # yields in the order of the pieces


@contextmanager
def on_cores(cores: int, subbands: int) -> Iterator[Solver]:
    """Enter it before starting threads or taking locks, as the processes may be forks.

    Threads would not do: the search among small problems holds Python's lock for much of its
    time. They get the cores that there are no `subbands` for.
    """
    count = min(cores, subbands)
    if count == 1:
        with threadpool_limits(cores):
            yield Solver(snfp.__version__, lambda pieces: map(_solve, pieces))
        return
    with ExitStack() as stack:
        connections = [stack.enter_context(_worker(cores // count)) for _ in range(count)]
        crew = Crew()
        stack.callback(crew.dismiss)
        for connection in connections:
            crew.add(partial(_ask, connection))
        yield Solver(snfp.__version__, crew.solve)


def _solve(piece: Piece) -> Record:
    return encode(piece.solved_by(snfp.solve))


@contextmanager
def _worker(threads: int) -> Iterator[Connection]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.Process(target=_serve, args=[theirs, threads], daemon=True)
    with theirs:
        process.start()
    try:
        yield ours
    finally:
        process.kill()
        process.join()


def _ask(connection: Connection, piece: Piece) -> list[Record]:
    try:
        connection.send(piece)
        answer = connection.recv()
    except (EOFError, OSError):
        raise OSError(
            "a worker process died, perhaps for want of memory, which fewer --jobs would save"
        ) from None
    if isinstance(answer, Exception):
        raise answer
    return [answer]


def _serve(connection: Connection, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    threading.Thread(target=_follow_parent, daemon=True).start()
    threadpool_limits(threads)
    while True:
        try:
            piece = connection.recv()
            answer: Record | Exception = _solve(piece)
        except Exception as error:
            answer = error
        try:
            connection.send(answer)
        except OSError:  # the parent was killed
            return


def _follow_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)

"""Hands pieces to whoever is free, and their results back in order."""

import itertools
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field

from snfp_client._datasets.journal import Record
from snfp_client._datasets.pieces import Piece

Solve = Callable[[Piece], list[Record]]

_MOST_SPARE = 12  # pieces for the others to go on with, while the first in order is slow


class AwayError(Exception):
    """A member cannot solve for now. `wait` returns when it can, and raises if it never will."""

    def __init__(self, wait: Callable[[], None]) -> None:
        self.wait = wait


@dataclass(order=True)
class _Task:
    place: float
    piece: Piece | None = field(default=None, compare=False)  # None dismisses a member
    result: Future[list[Record]] = field(default_factory=Future, compare=False)


class Crew:
    """Each member is a thread that waits on a process or a server."""

    def __init__(self) -> None:
        self._tasks: queue.PriorityQueue[_Task] = queue.PriorityQueue()
        self._lock = threading.Lock()
        self._failure: Exception | None = None
        self.size = 0

    def add(self, solve: Solve) -> None:
        with self._lock:
            self.size += 1
        threading.Thread(target=self._work, args=[solve], daemon=True).start()

    def solve(self, pieces: Iterable[Piece]) -> Iterator[Record]:
        """Only a few more pieces than members are under way, which bounds the memory."""
        pending: deque[_Task] = deque()
        pieces = iter(pieces)
        while True:
            room = self.size + min(self.size, _MOST_SPARE) - len(pending)
            for piece in itertools.islice(pieces, max(room, 0)):
                pending.append(_Task(piece.start, piece))
                self._tasks.put(pending[-1])
            if self._failure and not (pending and pending[0].result.done()):
                raise self._failure
            if not pending:
                return
            try:
                pending[0].result.exception(timeout=0.5)
            except TimeoutError:
                continue
            yield from pending.popleft().result.result()

    def dismiss(self) -> None:
        self._tasks.put(_Task(-1))

    def _work(self, solve: Solve) -> None:
        while (task := self._tasks.get()).piece is not None:
            try:
                task.result.set_result(solve(task.piece))
            except AwayError as away:
                self._tasks.put(task)
                try:
                    away.wait()
                except Exception as error:
                    return self._leave(error)
            except Exception as error:
                task.result.set_exception(error)
        self._tasks.put(task)  # for the next member

    def _leave(self, error: Exception) -> None:
        with self._lock:
            if self.size == 1:
                self._failure = error
            self.size -= 1

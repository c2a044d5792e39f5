"""The worker pool: first come, first served; a worker that dies or will not stop is replaced."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any

from snfp_proto.arrays import Buffer
from snfp_proto.errors import Cause, Refusal, name_setting
from snfp_service.jobs import Job, Outcome
from snfp_service.link import LinkLostError
from snfp_service.process import SessionSource, WorkerProcess
from snfp_service.room import Room
from snfp_service.settings import Settings, available_cpus

log = logging.getLogger(__name__)

# A solve looks at its clock and its cancel flag once an iteration. When one iteration outlasts
# these, the process is killed.
_CANCEL_GRACE_S = 2.0
_OVERRUN_GRACE_S = 30.0
_PATIENCE_S = 0.1  # a request that has waited this long is checked before its turn
_WATCH_INTERVAL_S = 0.5


def shutting_down() -> Refusal:
    return Refusal(Cause.UNAVAILABLE, "the server is shutting down; try again")


class Pool:
    def __init__(self, settings: Settings, room: Room, on_replace: Callable[[], None]) -> None:
        self._settings = settings
        self._room = room
        self.max_threads = min(settings.workers, available_cpus())
        self._workers: set[WorkerProcess] = set()
        self._idle: list[WorkerProcess] = []
        self._waiting: deque[asyncio.Future[WorkerProcess | None]] = deque()
        self._tasks: set[asyncio.Task[Any]] = set()
        self._on_replace = on_replace
        self._abandoned = False

    @property
    def live(self) -> int:
        return len(self._workers)

    @property
    def busy(self) -> int:
        return len(self._workers) - len(self._idle)

    @property
    def queued(self) -> int:
        return len(self._waiting)

    async def start(self) -> None:
        starts = [self._spawn(self._add_worker()) for _ in range(self._settings.workers)]
        try:
            await asyncio.gather(*starts)
        except LinkLostError:
            raise OSError("a solver process failed to start") from None
        self._spawn(self._watch())

    def abandon(self) -> None:
        """Refuse whatever still waits or runs, so that its sender can go elsewhere."""
        self._abandoned = True
        for worker in self._workers:
            worker.kill()
        while self._waiting:
            self._waiting.popleft().set_result(None)

    async def close(self) -> None:
        self.abandon()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*(worker.close() for worker in self._workers))
        self._workers.clear()
        self._idle.clear()

    def check_room(self) -> None:
        """Refuse at once a request that would overfill the queue."""
        if not self._idle and len(self._waiting) >= self._settings.max_queue:
            raise Refusal(
                Cause.UNAVAILABLE,
                f"every worker is busy and {len(self._waiting)} requests wait, the most that"
                f" {name_setting('max_queue')} allows; try again",
            )

    async def run(
        self,
        job: Job,
        chunks: Sequence[Buffer],
        sessions: SessionSource,
        while_waiting: Callable[[], Awaitable[None]],
    ) -> Outcome:
        """Run a job on the next free worker. Cancelling this stops the solve."""
        worker = await self._acquire(while_waiting)
        try:
            await self._room.wait_for_readers()
            job.dispatched_at = time.monotonic()
            job.threads = min(1 + len(self._idle), self.max_threads)
            async with asyncio.timeout(job.max_solve_ms / 1e3 + _OVERRUN_GRACE_S):
                return await worker.run(job, chunks, sessions)
        except LinkLostError:
            if self._abandoned:
                raise shutting_down() from None
            detail = "the solver process died (out of memory?) and is being replaced; try again"
            raise Refusal(Cause.UNAVAILABLE, detail) from None
        except TimeoutError:
            detail = f"one step of this problem outlasts {name_setting('max_solve_ms')}"
            raise Refusal(Cause.TOO_LARGE, detail) from None
        finally:
            if worker.has_job or not worker.alive:
                self._spawn(self._recover(worker))
            else:
                self._release(worker)

    async def _acquire(self, while_waiting: Callable[[], Awaitable[None]]) -> WorkerProcess:
        if self._abandoned:
            raise shutting_down()
        self._replace_dead()
        if self._idle:
            return self._idle.pop()  # the last one used has the warmest caches
        self.check_room()
        turn: asyncio.Future[WorkerProcess | None] = asyncio.get_running_loop().create_future()
        self._waiting.append(turn)
        try:
            await asyncio.wait([turn], timeout=_PATIENCE_S)
            if not turn.done():
                await while_waiting()
                await asyncio.wait([turn])
        except BaseException:
            if not turn.done():
                self._waiting.remove(turn)
            elif (worker := turn.result()) is not None:
                self._release(worker)
            raise
        if (worker := turn.result()) is None:
            raise shutting_down()
        return worker

    def _release(self, worker: WorkerProcess) -> None:
        if self._waiting:
            self._waiting.popleft().set_result(worker)
        else:
            self._idle.append(worker)

    async def _recover(self, worker: WorkerProcess) -> None:
        """Take back a worker whose job was broken off."""
        with contextlib.suppress(LinkLostError, TimeoutError):
            async with asyncio.timeout(_CANCEL_GRACE_S):
                await worker.stop_job()
        if worker.alive and not worker.has_job:
            self._release(worker)
        elif not self._abandoned:
            self._replace(worker)

    async def _add_worker(self) -> None:
        worker = WorkerProcess(self._settings.max_body_bytes)
        try:
            await worker.connect()
        except BaseException:
            await worker.close()
            raise
        self._workers.add(worker)
        self._release(worker)

    def _replace(self, worker: WorkerProcess) -> None:
        """Kill a worker now; the watcher starts its successor."""
        log.warning("replacing a solver process", extra={"fields": {"pid": worker.pid}})
        self._on_replace()
        self._workers.discard(worker)
        worker.kill()
        self._spawn(worker.close())

    def _replace_dead(self) -> None:
        for worker in [worker for worker in self._idle if not worker.alive]:
            self._idle.remove(worker)
            self._replace(worker)

    async def _watch(self) -> None:
        while not self._abandoned:
            self._replace_dead()
            starts = [self._add_worker() for _ in range(self._settings.workers - self.live)]
            if any(await asyncio.gather(*starts, return_exceptions=True)):
                log.error("a solver process failed to start")
            await asyncio.sleep(_WATCH_INTERVAL_S)

    def _spawn(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

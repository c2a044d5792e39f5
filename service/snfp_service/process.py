"""The front's handle on one worker process."""

import asyncio
import os
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable, Sequence

from snfp_proto.arrays import Buffer
from snfp_proto.errors import Cause, Refusal
from snfp_service import link
from snfp_service.arena import Arena
from snfp_service.jobs import Job, Outcome

SessionSource = Callable[[str], Awaitable[tuple[bytes | None, list[str]]]]

# BLAS would start a thread per host core in every worker, whatever the container's quota.
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OPENBLAS_NUM", "OMP_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
}


class WorkerFaultError(Exception):
    """A bug in the worker; the message is its traceback."""


class WorkerProcess:
    def __init__(self, max_body_bytes: int) -> None:
        self._arena = Arena.create(max_body_bytes)
        self._socket, theirs = link.socket_pair()
        self._link = link.FrontEnd()
        self.has_job = False
        self._wants_session = False
        with theirs:
            descriptors = (theirs.fileno(), self._arena.descriptor)
            # A fresh interpreter, because a fork of a process that runs gRPC is not safe.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "snfp_service.worker", *map(str, descriptors)],
                pass_fds=descriptors,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                env={**os.environ, **_ONE_THREAD},
                start_new_session=True,
            )
        self.pid = self._process.pid

    async def connect(self) -> None:
        """Wait until the process is warm."""
        loop = asyncio.get_running_loop()
        await loop.create_unix_connection(lambda: self._link, sock=self._socket)
        await self._link.receive()

    async def run(self, job: Job, chunks: Sequence[Buffer], sessions: SessionSource) -> Outcome:
        """If this is cancelled while `has_job`, call `stop_job` before the next."""
        stored, warnings = None, list[str]()
        if job.likely_session is not None:
            stored, warnings = await sessions(job.likely_session)
        job.started_at = time.monotonic()
        self._arena.cancelled = False
        size = await self._arena.write(chunks)
        self._link.send({"job": vars(job), "size": size, "warnings": warnings}, stored)
        self.has_job = True
        message, reply, entry = await self._receive()
        if self._wants_session:
            self._send_session(*await sessions(message["read_session"]))
            message, reply, entry = await self._receive()
        if "refusal" in message:
            raise Refusal(Cause(message["refusal"]), message["detail"])
        if "fault" in message:
            raise WorkerFaultError(message["fault"])
        return Outcome(reply=[reply], entry=entry or None, **message)

    async def stop_job(self) -> None:
        """Have the solve stop at its next iteration, and discard the answer."""
        self._arena.cancelled = True
        while self.has_job:
            if self._wants_session:
                self._send_session(None, [])
            await self._receive()

    async def _receive(self) -> link.Frame:
        frame = await self._link.receive()
        self.has_job = self._wants_session = "read_session" in frame.message
        return frame

    def _send_session(self, stored: bytes | None, warnings: list[str]) -> None:
        self._link.send({"warnings": warnings}, stored)
        self._wants_session = False

    @property
    def alive(self) -> bool:
        return not self._link.is_lost

    def kill(self) -> None:
        self._process.kill()

    async def close(self) -> None:
        self.kill()
        (self._link.transport or self._socket).close()
        os.close(self._arena.descriptor)
        await asyncio.to_thread(self._process.communicate)

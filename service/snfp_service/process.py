"""The front's handle on one worker process."""

import asyncio
import os
import socket
import subprocess
import sys
from collections.abc import Awaitable, Callable, Sequence

from snfp_proto.arrays import Buffer
from snfp_proto.errors import Cause, Refusal
from snfp_service import link
from snfp_service.jobs import Job, Outcome

SessionSource = Callable[[str], Awaitable[tuple[bytes | None, list[str]]]]

# BLAS would start a thread per host core in every worker, whatever the container's quota.
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OPENBLAS_NUM", "OMP_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
}
_SOCKET_BYTES = 2**22


class WorkerDiedError(Exception):
    pass


class WorkerFaultError(Exception):
    """A bug in the worker; the message is its traceback."""


class WorkerProcess:
    def __init__(self, max_body_bytes: int) -> None:
        self.arena = link.Arena.create(max_body_bytes)
        self._socket, theirs = socket.socketpair()
        self._writer: asyncio.StreamWriter | None = None
        with theirs:
            for end in (self._socket, theirs):
                end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES)
            descriptors = (theirs.fileno(), self.arena.descriptor)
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
        self._reader, self._writer = await asyncio.open_unix_connection(
            sock=self._socket, limit=_SOCKET_BYTES
        )
        await self._receive()

    async def run(self, job: Job, chunks: Sequence[Buffer], sessions: SessionSource) -> Outcome:
        size = await self.arena.write(chunks)
        self._send(link.pack({**vars(job), "size": size}))
        message, reply, entry = await self._receive()
        if "read_session" in message:
            stored, warnings = await sessions(message["read_session"])
            self._send(link.pack({"warnings": warnings}, entry=stored))
            message, reply, entry = await self._receive()
        if "refusal" in message:
            raise Refusal(Cause(message["refusal"]), message["detail"])
        if "fault" in message:
            raise WorkerFaultError(message["fault"])
        return Outcome(reply=[reply], entry=entry or None, **message)

    def _send(self, frame: bytes) -> None:
        if self._writer is None or self._writer.is_closing():
            raise WorkerDiedError
        self._writer.write(frame)

    async def _receive(self) -> link.Frame:
        try:
            return await link.receive_async(self._reader)
        except (asyncio.IncompleteReadError, ConnectionError):
            raise WorkerDiedError from None

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        self._process.kill()

    async def close(self) -> None:
        self.kill()
        (self._writer or self._socket).close()
        os.close(self.arena.descriptor)
        await asyncio.to_thread(self._process.communicate)

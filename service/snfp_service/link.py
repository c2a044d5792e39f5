"""The socket between the front process and one worker, on which they take turns to send a frame.

A frame is a msgpack map and two binaries (a reply and a session entry), after their three sizes.
"""

import asyncio
import contextlib
import socket
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack

from snfp_proto.arrays import Buffer

_SIZES = struct.Struct("<QQQ")
_SOCKET_BYTES = 2**22
_BUFFER_BYTES = 2**18  # a smaller frame takes one system call; a larger binary is not copied


class LinkLostError(Exception):
    """The process at the other end is gone."""


class Frame(NamedTuple):
    message: dict[str, Any]
    reply: bytes
    entry: bytes


def socket_pair() -> tuple[socket.socket, socket.socket]:
    pair = socket.socketpair()
    for end in pair:
        with contextlib.suppress(OSError):  # macOS and the BSDs refuse a size over their limit
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES)
    return pair


def _pieces(message: dict[str, Any], reply: Sequence[Buffer], entry: bytes | None) -> list[Buffer]:
    head, entry = msgpack.packb(message, unicode_errors="backslashreplace"), entry or b""
    return [_SIZES.pack(len(head), sum(map(len, reply)), len(entry)) + head, *reply, entry]


class WorkerEnd:
    def __init__(self, descriptor: int) -> None:
        # Open for the life of the process.
        self._reader = open(descriptor, "rb", _BUFFER_BYTES, closefd=False)  # noqa: SIM115
        self._writer = open(descriptor, "wb", _BUFFER_BYTES, closefd=False)  # noqa: SIM115

    def send(
        self, message: dict[str, Any], reply: Sequence[Buffer] = (), entry: bytes | None = None
    ) -> None:
        self._writer.writelines(_pieces(message, reply, entry))
        self._writer.flush()

    def receive(self) -> Frame:
        head, reply, entry = map(self._read, _SIZES.unpack(self._read(_SIZES.size)))
        return Frame(msgpack.unpackb(head), reply, entry)

    def _read(self, size: int) -> bytes:
        if len(data := self._reader.read(size)) < size:
            raise LinkLostError
        return data


class FrontEnd(asyncio.Protocol):
    def __init__(self) -> None:
        self.transport: Any = None
        self.is_lost = False
        self._chunks: list[bytes] = []
        self._size = 0
        self._frame: Frame | None = None
        self._changed: asyncio.Future[None] | None = None

    def send(self, message: dict[str, Any], entry: bytes | None) -> None:
        if self.transport.is_closing():
            raise LinkLostError
        self.transport.write(b"".join(_pieces(message, (), entry)))

    async def receive(self) -> Frame:
        """Cancelling this loses no frame."""
        while self._frame is None:
            if self.is_lost:
                raise LinkLostError
            self._changed = asyncio.get_running_loop().create_future()
            await self._changed
        frame, self._frame = self._frame, None
        return frame

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport

    def connection_lost(self, error: Exception | None) -> None:
        self.is_lost = True
        self._wake()

    def data_received(self, data: bytes) -> None:
        if 0 < self._size < _SIZES.size:  # the sizes are read from the first chunk alone
            self._chunks[0] += data
        else:
            self._chunks.append(data)
        self._size += len(data)
        if self._size < _SIZES.size:
            return
        head, reply, entry = _SIZES.unpack_from(self._chunks[0])
        start = _SIZES.size + head
        if self._size == start + reply + entry:
            whole, self._chunks, self._size = b"".join(self._chunks), [], 0
            message = msgpack.unpackb(whole[_SIZES.size : start])
            self._frame = Frame(message, whole[start : start + reply], whole[start + reply :])
            self._wake()

    def _wake(self) -> None:
        if self._changed is not None and not self._changed.done():
            self._changed.set_result(None)

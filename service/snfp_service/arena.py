"""How a request's body reaches its worker."""

import asyncio
import mmap
import os
import tempfile
from collections.abc import Iterable

from snfp_proto.arrays import Buffer

_BODY_OFFSET = 64  # after the cancel flag
_SLICE_BYTES = 8 * 2**20


class Arena:
    """Memory that both processes map: a cancel flag and one request's body.

    It is an anonymous file, so a container's small /dev/shm does not bound it, and nothing is
    left behind by a crash. It is reused, since faulting in fresh pages costs more than the copy.
    """

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self._view = memoryview(mmap.mmap(descriptor, 0))

    @classmethod
    def create(cls, capacity: int) -> "Arena":
        if hasattr(os, "memfd_create"):
            descriptor = os.memfd_create("snfp-request")
        else:
            with tempfile.TemporaryFile() as file:
                descriptor = os.dup(file.fileno())
        os.ftruncate(descriptor, _BODY_OFFSET + capacity)
        return cls(descriptor)

    @property
    def cancelled(self) -> bool:
        return bool(self._view[0])

    @cancelled.setter
    def cancelled(self, value: bool) -> None:
        self._view[0] = value

    async def write(self, chunks: Iterable[Buffer]) -> int:
        """Copy a body in, letting the event loop run between slices. Returns its size."""
        position = paused_at = _BODY_OFFSET
        for chunk in chunks:
            for start in range(0, len(chunk), _SLICE_BYTES):
                piece = memoryview(chunk)[start : start + _SLICE_BYTES]
                self._view[position : position + len(piece)] = piece
                position += len(piece)
                if position - paused_at >= _SLICE_BYTES:
                    paused_at = position
                    await asyncio.sleep(0)
        return position - _BODY_OFFSET

    def body(self, size: int) -> memoryview:
        return self._view[_BODY_OFFSET : _BODY_OFFSET + size].toreadonly()

    def trim(self, size: int) -> None:
        """Free the pages beyond `size`."""
        os.ftruncate(self.descriptor, size)
        os.ftruncate(self.descriptor, len(self._view))

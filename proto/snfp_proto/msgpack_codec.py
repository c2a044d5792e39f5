"""msgpack bodies. The library reads and writes everything but the large binaries, which it would
copy: those are passed as views of the body, or of the array."""

import itertools
import struct
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np

from snfp_proto.arrays import SMALL_BODY_BYTES, Buffer, to_wire
from snfp_proto.errors import Cause, Refusal, TooManyValues

_MAP_MARKS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
_BIN32 = struct.Struct(">BI")
_BIN32_MARK = 0xC6
_MAX_KEYS = 256
_MAX_LIST = 2**20
_BYTES_PER_PLAIN_BYTE = 80  # one byte can be an empty list or map
_REASONS = {
    msgpack.OutOfData: "it ends early (truncated?)",
    struct.error: "it ends early (truncated?)",
    msgpack.StackError: "it is nested too deeply",
    msgpack.FormatError: "it has a byte that starts no value",
}


def decode(body: Buffer, max_memory: float = float("inf"), name: str = "body") -> Any:
    """The body's value. Keys of the outer two maps are text even if they came as binary."""
    if len(body) <= min(SMALL_BODY_BYTES, max_memory / _BYTES_PER_PLAIN_BYTE):
        fields = _ordinary_fields(body)
        if fields is not None:
            return fields
    reader = _Reader(memoryview(body), max_memory / _BYTES_PER_PLAIN_BYTE)
    try:
        value = reader.value(levels=2)
        if reader.position != len(body):
            raise ValueError(f"{len(body) - reader.position} bytes follow the first value")
    except (ValueError, TypeError, msgpack.UnpackException, struct.error) as error:
        reason = _REASONS.get(type(error)) or str(error)
        if body[:1] == b"{":
            reason = "it looks like JSON, which needs Content-Type: application/json"
        raise Refusal(Cause.UNDECODABLE, f"{name}: not valid msgpack: {reason}") from None
    return value


def encode(fields: Mapping[str, Any]) -> list[Buffer]:
    """The body in pieces, to be sent or joined in order."""
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    plain = {name: value for name, value in fields.items() if name not in arrays}
    packer = msgpack.Packer(buf_size=4096)
    pieces: list[Buffer] = []
    pending = bytearray(packer.pack_map_header(len(fields)))
    pending += memoryview(packer.pack(plain))[len(packer.pack_map_header(len(plain))) :]
    for name, value in arrays.items():
        wire = to_wire(value)
        data = wire.pop("data")
        # The map ends in a nil of one byte, which gives way to the data.
        pending += packer.pack(name) + packer.pack(wire | {"data": None})[:-1]
        pending += _BIN32.pack(_BIN32_MARK, len(data))
        if len(data) < 2**16:
            pending += data
        else:
            pieces += [pending, data]
            pending = bytearray()
    return [*pieces, pending] if pending else pieces


def _ordinary_fields(body: Buffer) -> dict[str, Any] | None:
    """A sound map with text keys, in one call of the library. `_Reader` judges all else."""
    try:
        fields = msgpack.unpackb(body, max_map_len=_MAX_KEYS)
    except (ValueError, TypeError, msgpack.UnpackException):
        return None
    if type(fields) is not dict:
        return None
    maps = [fields, *(value for value in fields.values() if type(value) is dict)]
    return fields if set(map(type, itertools.chain(*maps))) <= {str} else None


class _Source:
    """The body as a file for the unpacker, which may take only so many bytes of it."""

    def __init__(self, body: memoryview, allowance: float) -> None:
        self._body = body
        self._allowance = allowance
        self.position = 0

    def read(self, size: int) -> bytes:
        if self._allowance < 0:
            raise TooManyValues()
        chunk = bytes(self._body[self.position : self.position + size])
        self.position += len(chunk)
        self._allowance -= len(chunk)
        return chunk


class _Reader:
    """Walks the outer maps itself, and restarts the library's unpacker after each large binary."""

    def __init__(self, body: memoryview, max_plain_bytes: float) -> None:
        self._body = body
        self._source = _Source(body, max_plain_bytes)
        self._restart(0)

    def _restart(self, position: int) -> None:
        self._origin = self._source.position = position
        self._unpacker = msgpack.Unpacker(
            self._source,
            read_size=4096,
            max_buffer_size=2**31 - 1,
            max_array_len=min(len(self._body), _MAX_LIST),
            max_map_len=_MAX_KEYS,
        )

    @property
    def position(self) -> int:
        return self._origin + self._unpacker.tell()

    def value(self, levels: int) -> Any:
        position = self.position
        if position >= len(self._body):
            raise msgpack.OutOfData
        mark = self._body[position]
        if mark == _BIN32_MARK:
            start = position + _BIN32.size
            end = start + _BIN32.unpack_from(self._body, position)[1]
            if end > len(self._body):
                raise msgpack.OutOfData
            self._restart(end)
            return self._body[start:end]
        if mark in _MAP_MARKS and levels:
            size = self._unpacker.read_map_header()
            if size > _MAX_KEYS:
                raise ValueError(f"a map has {size} keys, expected at most {_MAX_KEYS}")
            return {self._key(): self.value(levels - 1) for _ in range(size)}
        return self._unpacker.unpack()

    def _key(self) -> str:
        key = self._unpacker.unpack()
        if not isinstance(key, str | bytes):
            raise ValueError(f"a key is of type {type(key).__name__}, expected a string")
        return key if isinstance(key, str) else key.decode()

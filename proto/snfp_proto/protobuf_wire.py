"""Just enough of protobuf's wire format to take a large `bytes` field past the library, which
copies it twice in each direction."""

from collections.abc import Iterator
from typing import NamedTuple

from google.protobuf.message import DecodeError

_VARINT, _FIXED64, _DELIMITED, _FIXED32 = 0, 1, 2, 5


class Record(NamedTuple):
    number: int
    whole: memoryview  # with its tag and length
    content: memoryview | None  # of a length-delimited field


def records(message: memoryview) -> Iterator[Record]:
    position = 0
    while position < len(message):
        start = position
        tag, position = _read_varint(message, position)
        kind, content = tag & 7, None
        if kind == _VARINT:
            position = _read_varint(message, position)[1]
        elif kind in (_FIXED64, _FIXED32):
            position += 8 if kind == _FIXED64 else 4
        elif kind == _DELIMITED:
            size, position = _read_varint(message, position)
            content = message[position : position + size]
            position += size
        else:
            raise DecodeError(f"wire type {kind} at byte {start}")
        if position > len(message):
            raise DecodeError("it ends early (truncated?)")
        yield Record(tag >> 3, message[start:position], content)


def header(number: int, size: int) -> bytes:
    """What precedes `size` bytes of a length-delimited field."""
    return _varint(number << 3 | _DELIMITED) + _varint(size)


def _read_varint(message: memoryview, position: int) -> tuple[int, int]:
    value = 0
    for index, byte in enumerate(message[position : position + 10]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, position + index + 1
    raise DecodeError("it ends early (truncated?)")


def _varint(value: int) -> bytes:
    encoded = bytearray()
    while value >= 0x80:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*encoded, value])

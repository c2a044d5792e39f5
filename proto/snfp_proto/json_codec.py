"""JSON bodies. A complex array is {"real": [...], "imag": [...]}."""

import itertools
import json
import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pydantic_core

from snfp_proto.arrays import Buffer
from snfp_proto.errors import Cause, Refusal, TooManyValues

# What the Python object behind each mark takes, at most, with its copy in an array.
_BYTES_PER_MARK = {b",": 64, b"[": 96, b":": 256, b"{": 96}
_NUMBER_BYTES = len("-1.2345678901234567e-100,")
_PIECE_NUMBERS = 2**12
_PIECE_BYTES = 400 * _PIECE_NUMBERS  # at worst, each is in lists of its own


def decode(body: Buffer, max_memory: float = float("inf")) -> Any:
    text = bytes(body)
    if sum(text.count(mark) * size for mark, size in _BYTES_PER_MARK.items()) > max_memory:
        raise TooManyValues()
    try:
        encoding = json.detect_encoding(text)  # Windows tools write a byte-order mark, or UTF-16
        if encoding != "utf-8":
            text = text.decode(encoding).encode()
        # NaN is let through, so that validation can say in which field it is.
        return pydantic_core.from_json(text, allow_inf_nan=True, cache_strings=False)
    except ValueError as error:
        raise Refusal(Cause.UNDECODABLE, f"body: not valid JSON: {error}") from None


def encode(fields: Mapping[str, Any]) -> list[Buffer]:
    """The body in pieces, to be sent or joined in order."""
    pieces: list[Buffer] = []
    plain = {}
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            pieces += [b"," if pieces else b"{", _text(name), b':{"real":', *_lists(value.real)]
            pieces += [b',"imag":', *_lists(value.imag), b"}"]
        else:
            plain[name] = value
    if not pieces:
        return [_text(plain)]
    return [*pieces, b"," if plain else b"", memoryview(_text(plain))[1:]]


def array_bytes(shape: Sequence[int]) -> int:
    """The most that `encode` holds for a complex array."""
    lists = sum(itertools.accumulate(shape[:-1], operator.mul))
    return 2 * (_NUMBER_BYTES * math.prod(shape) + 2 * lists) + _PIECE_BYTES


def _lists(array: np.ndarray) -> Iterator[Buffer]:
    """As nested lists. Python's would take five times the text, so few are made at a time."""
    if array.size <= _PIECE_NUMBERS:
        yield _text(array.tolist())
        return
    rows = _PIECE_NUMBERS // array[0].size
    for first in range(0, len(array), rows or 1):
        yield b"," if first else b"["
        if rows:
            yield memoryview(_text(array[first : first + rows].tolist()))[1:-1]
        else:
            yield from _lists(array[first])
    yield b"]"


def _text(value: Any) -> bytes:
    return pydantic_core.to_json(value, inf_nan_mode="null")

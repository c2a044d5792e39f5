"""JSON bodies. A complex array is {"real": [...], "imag": [...]}."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pydantic_core

from snfp_proto.arrays import Buffer
from snfp_proto.errors import Cause, Refusal, TooManyValues

# What the Python object behind each mark takes, at most, with its copy in an array.
_BYTES_PER_MARK = {b",": 64, b"[": 96, b":": 256, b"{": 96}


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


def encode(fields: Mapping[str, Any]) -> bytes:
    return pydantic_core.to_json(
        {
            name: {"real": value.real.tolist(), "imag": value.imag.tolist()}
            if isinstance(value, np.ndarray)
            else value
            for name, value in fields.items()
        },
        inf_nan_mode="null",
    )

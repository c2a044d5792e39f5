"""Array objects on the wire, to and from NumPy. Binary data is viewed in place, not copied."""

import functools
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from snfp import InvalidRequestError
from snfp._internal import ARRAYS, brief, from_text, refuse_unknown

Buffer = bytes | bytearray | memoryview

# Checked before NumPy sees the string: it would also read objects, records and text.
_DTYPE = re.compile(
    r"complex(64|128)|float(16|32|64)|u?int(8|16|32|64)|bool"
    r"|[<>=|]?(c8|c16|f[248]|[iu][1248]|b1)"
)
# A body up to this size is left whole to the libraries: their copies cost less than avoiding them.
SMALL_BODY_BYTES = 2**17
_MAX_AXES = 8
_MAX_LINK_AXES = 3


def from_wire(name: str, value: Any) -> Any:
    """The value of field `name`, with an array object or nested list made an array."""
    if isinstance(value, list):
        if name == "csi" and _holds_objects(value, _MAX_LINK_AXES):
            return [from_wire(name, item) for item in value]  # a matrix per user or link
        return _from_lists(name, value)
    if isinstance(value, Buffer):
        raise InvalidRequestError(f"{name}: got bare bytes, expected dtype, shape and data")
    if not isinstance(value, dict):
        return value
    try:
        if "nd" in value:  # msgpack-numpy's map; its scalars have no shape
            return from_bytes(value.get("type"), value.get("shape", []), value.get("data"))
        if "real" in value or "imag" in value:
            return _from_parts(value)
        refuse_unknown(value, ("dtype", "shape", "data", "order", "real", "imag"))
        return from_bytes(*(value.get(key) for key in ("dtype", "shape", "data", "order")))
    except InvalidRequestError as error:
        raise InvalidRequestError(f"{name}: {error}") from None


def from_bytes(dtype: Any, shape: Any, data: Any, order: Any = None) -> np.ndarray:
    kind = _little_endian(dtype) if isinstance(dtype, str) and len(dtype) < 16 else None
    if kind is None:
        raise InvalidRequestError(
            f"got dtype {brief(dtype)}, expected a numeric one such as complex64, complex128,"
            " float32 or float64"
        )
    if order not in (None, "", "C", "F"):
        raise InvalidRequestError(f"got order {brief(order)}, expected 'C' or 'F'")
    if not isinstance(data, Buffer):
        raise InvalidRequestError(
            f"got data of type {type(data).__name__}, expected binary;"
            ' in JSON an array is {"real": [...], "imag": [...]}'
        )
    axes = _read_shape(shape)
    expected = math.prod(axes) * kind.itemsize
    if len(data) != expected:
        raise InvalidRequestError(
            f"got {len(data)} bytes of data, expected {expected} for {dtype} of shape {axes}"
        )
    array = np.frombuffer(data, kind).reshape(axes, order=order or "C")
    return array if kind.isnative else array.astype(kind.newbyteorder("="))


def to_wire(array: np.ndarray) -> dict[str, Any]:
    """The array object, in C order, and in the array's own precision where the wire has it."""
    single = array.dtype.char in "efF"
    narrow, wide = ("<c8", "<c16") if array.dtype.kind == "c" else ("<f4", "<f8")
    dtype = np.dtype(narrow if single else wide)
    data = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8).data
    return {"dtype": dtype.name, "shape": list(array.shape), "data": data}


@functools.lru_cache(maxsize=64)
def _little_endian(dtype: str) -> np.dtype | None:
    """The dtype of that name, little-endian unless it says otherwise; None if it is not numeric."""
    if not _DTYPE.fullmatch(dtype):
        return None
    return np.dtype(dtype if dtype[0] == ">" else np.dtype(dtype).newbyteorder("<"))


def _holds_objects(value: Any, levels: int) -> bool:
    if not (levels and isinstance(value, list) and value):
        return False
    return all(isinstance(item, dict) or _holds_objects(item, levels - 1) for item in value)


def _read_shape(shape: Any) -> tuple[int, ...]:
    # MATLAB writes a one-element list as a number, and every integer as a float.
    axes = shape if isinstance(shape, list) else [shape]
    if len(axes) <= _MAX_AXES:
        sizes = [int(n) for n in axes if type(n) in (int, float) and 0 <= n < 2**31]
        if sizes == axes and math.prod(filter(None, sizes)) < 2**48:
            return tuple(sizes)
    raise InvalidRequestError(
        f"got shape {brief(shape)}, expected a list of at most {_MAX_AXES} axis lengths"
    )


def _from_parts(value: Mapping[str, Any]) -> np.ndarray:
    refuse_unknown(value, ("real", "imag"))
    real = _from_lists("real", value.get("real"))
    if value.get("imag") is None:
        return real
    imag = _from_lists("imag", value["imag"])
    if imag.shape != real.shape:
        raise InvalidRequestError(f"imag: got shape {imag.shape}, expected real's {real.shape}")
    array = real.astype(complex)
    array.imag = imag
    return array


def _from_lists(name: str, value: Any) -> np.ndarray:
    """Walk the lists level by level: left to NumPy, one long string would widen every entry."""
    shape: list[int] = []
    level = [value]
    while (kinds := set(map(type, level))) == {list} and len(shape) < _MAX_AXES:
        lengths = set(map(len, level))
        if len(lengths) > 1:
            raise InvalidRequestError(
                f"{name}: got lists of {min(lengths)} and {max(lengths)} entries on axis"
                f" {len(shape)}, expected a rectangular array of numbers"
            )
        shape.append(lengths.pop())
        level = [item for row in level for item in row]
    if str in kinds:
        like = name if name in ARRAYS else "weights"  # a part of a complex array has no unit
        level = [from_text(name, item, like) if type(item) is str else item for item in level]
        kinds = set(map(type, level))
    if not kinds <= {int, float, bool, complex}:
        stray = next(item for item in level if not isinstance(item, int | float | complex))
        came = "null (which is how JSON writes NaN)" if stray is None else brief(stray)
        raise InvalidRequestError(f"{name}: got {came}, expected a rectangular array of numbers")
    try:
        return np.array(level, dtype=complex if complex in kinds else float).reshape(shape)
    except OverflowError:
        raise InvalidRequestError(f"{name}: got a huge integer, expected finite numbers") from None

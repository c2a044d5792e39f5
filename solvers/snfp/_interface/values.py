"""From whatever a caller holds to an array of finite numbers."""

import cmath
from typing import Any

import numpy as np

from snfp._interface import text
from snfp._interface.errors import InvalidRequestError, brief
from snfp._interface.fields import ARRAYS

_BLAS_ENTRIES = 8192  # above about this many, BLAS wakes its threads for a dot product


def numeric_array(name: str, value: Any, like: str | None = None) -> np.ndarray:
    """A NumPy array of numbers of the kind declared for the field `name`, or else `like`."""
    array = value if type(value) is np.ndarray else as_array(name, value)
    is_complex = ARRAYS[like or name].kind == "complex"
    if array.dtype.kind in ("iufc" if is_complex else "biuf"):
        return array
    if array.dtype.kind == "U":
        entries = [from_text(name, entry, like) for entry in array.ravel().tolist()]
        return np.array(entries).reshape(array.shape)
    came = brief(value) if array.ndim == 0 else f"an array of dtype {array.dtype}"
    raise InvalidRequestError(
        f"{name}: got {came}, expected {'real or complex' if is_complex else 'real'} numbers"
    )


def as_array(name: str, value: Any) -> np.ndarray:
    try:
        return np.asarray(value)
    except (ValueError, TypeError, OverflowError, RuntimeError) as error:
        # A tensor's own reason says what to do, such as to move it off the GPU.
        reason = "" if "inhomogeneous" in str(error) else f" ({error})"
        raise InvalidRequestError(
            f"{name}: got {brief(value)}, expected a rectangular array of numbers{reason}"
        ) from None


def from_text(name: str, entry: str, like: str | None = None) -> float | complex:
    """One entry of an array field that came as text, with a unit if the field takes any."""
    declared = ARRAYS[like or name]
    try:
        if declared.kind != "complex":
            return text.linear(entry, declared.units)
        number = text.complex_number(entry)
    except ValueError:
        units = f", linear or in {', '.join(declared.units)}" if declared.units else ""
        raise InvalidRequestError(f"{name}: got {brief(entry)}, expected a number{units}") from None
    return number if number.imag else number.real


def check_finite(name: str, array: np.ndarray) -> None:
    # A finite sum proves every entry finite, in one pass and with no temporary.
    if array.size <= _BLAS_ENTRIES:
        total = np.vdot(array, array)
    else:
        with np.errstate(all="ignore"):
            total = array.sum()
    if cmath.isfinite(total):
        return
    finite = np.isfinite(array)
    if not finite.all():
        index = tuple(int(i) for i in np.unravel_index(finite.argmin(), array.shape))
        came = "NaN" if np.isnan(array[index]) else "infinity"
        place = f" at index {index}" if index else ""
        raise InvalidRequestError(f"{name}: got {came}{place}, expected finite numbers")

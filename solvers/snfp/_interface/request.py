"""Validation: from the fields a user sent to arrays of one known layout."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from snfp._interface.errors import InvalidRequestError, brief, refuse_unknown
from snfp._interface.fields import ARRAYS, FIELD_NAMES, RULES, Options


@dataclass(frozen=True)
class Request:
    """A valid request. Every array has a batch axis and at most one user axis."""

    csi: np.ndarray  # (batch, user, bs, rx, tx), a view of what came where possible
    serving: np.ndarray  # (batch, user)
    power: np.ndarray  # (batch, bs)
    noise: np.ndarray  # (batch, user)
    weights: np.ndarray  # (batch, user)
    initial: np.ndarray | None  # (batch, user, tx, streams)
    streams: int
    options: Options
    batched: bool  # whether the user's arrays have the batch axis
    user_shape: tuple[int, ...]  # the user's own user axes: (cell, user) or (user,)


def parse(fields: Mapping[str, Any]) -> Request:
    """Validate a request's fields; None stands for a field left out."""
    refuse_unknown(fields, FIELD_NAMES)
    given = {name: value for name, value in fields.items() if value is not None}
    for name, declared in ARRAYS.items():
        if declared.required and name not in given:
            raise InvalidRequestError(f"{name}: missing. {declared.doc}")
    options = Options(**{n: RULES[n].check(n, v) for n, v in given.items() if n in RULES})
    arrays = {name: numeric_array(name, value) for name, value in given.items() if name in ARRAYS}
    for name, array in arrays.items():
        check_finite(name, array)

    csi = arrays["csi"]
    batch_shape, user_shape = _split_axes(csi.shape, "serving" in arrays)
    bs, rx, tx = csi.shape[-3:]
    csi = csi.reshape(-1, int(np.prod(user_shape)), bs, rx, tx)
    batch, users = csi.shape[:2]

    def spread(name: str, shape: tuple[int, ...], each: str) -> np.ndarray:
        array = arrays.get(name, np.ones(())).astype(float)
        return _spread(name, array, batch_shape, shape, each)

    power = spread("power", (bs,), "BS")
    noise = spread("noise", user_shape, "user")
    weights = spread("weights", user_shape, "user")
    _require("power", power, power >= 0, "0 or more: power is linear, not dBm")
    _require("noise", noise, noise > 0, "more than 0: noise is a linear variance, not dBm")
    _require("weights", weights, weights >= 0, "0 or more")
    _require("weights", weights, weights <= 1e100, "at most 1e100")

    if "serving" in arrays:
        serving = _serving(arrays["serving"], batch_shape, users, bs)
    else:
        serving = np.broadcast_to(np.arange(users) // user_shape[1], (batch, users))

    initial = arrays.get("initial")
    streams = _streams(options.streams, initial, rx, tx)
    if initial is not None:
        _check_shape("initial", initial, batch_shape, (*user_shape, tx, streams))
        initial = np.broadcast_to(
            initial.reshape(-1, users, tx, streams), (batch, users, tx, streams)
        )
    return Request(
        csi,
        serving,
        power,
        noise,
        weights,
        initial,
        streams,
        options,
        bool(batch_shape),
        user_shape,
    )


def numeric_array(name: str, value: Any, like: str | None = None) -> np.ndarray:
    """A NumPy array of numbers of the kind declared for the field `name`, or else `like`."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, OverflowError):
        raise InvalidRequestError(
            f"{name}: got {brief(value)}, expected a rectangular array of numbers"
        ) from None
    is_complex = ARRAYS[like or name].kind == "complex"
    if array.dtype.kind not in ("iufc" if is_complex else "biuf"):
        came = brief(value) if array.ndim == 0 else f"an array of dtype {array.dtype}"
        raise InvalidRequestError(
            f"{name}: got {came}, expected {'real or complex' if is_complex else 'real'} numbers"
        )
    return array


def check_finite(name: str, array: np.ndarray) -> None:
    # A finite sum proves every entry finite, in one pass and with no temporary.
    with np.errstate(all="ignore"):
        if np.isfinite(array.sum()):
            return
    finite = np.isfinite(array)
    if not finite.all():
        index = tuple(int(i) for i in np.unravel_index(finite.argmin(), array.shape))
        came = "NaN" if np.isnan(array[index]) else "infinity"
        place = f" at index {index}" if index else ""
        raise InvalidRequestError(f"{name}: got {came}{place}, expected finite numbers")


def _split_axes(shape: tuple[int, ...], serving: bool) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The batch axis (or none) and the user axes of a CSI shape."""
    axes, layout = (4, "(user, bs, rx, tx)") if serving else (5, "(cell, user, bs, rx, tx)")
    came = f"csi: got shape {shape}, expected"
    if len(shape) not in (axes, axes + 1):
        hint = "since `serving` is given" if serving else "or (user, bs, rx, tx) with `serving`"
        raise InvalidRequestError(f"{came} {layout} after an optional batch axis, {hint}")
    if 0 in shape:
        raise InvalidRequestError(f"{came} no empty axis in {layout}")
    if not serving and shape[-5] != shape[-3]:
        raise InvalidRequestError(
            f"{came} as many cells ({shape[-5]}) as BSs ({shape[-3]}) in {layout};"
            " give `serving` for (user, bs, rx, tx)"
        )
    return shape[:-axes], shape[-axes:-3]


def _spread(
    name: str, array: np.ndarray, batch_shape: tuple[int, ...], shape: tuple[int, ...], each: str
) -> np.ndarray:
    """A per-BS or per-user field as (batch, count)."""
    batch, count = int(np.prod(batch_shape)), int(np.prod(shape))
    per_problem = (*batch_shape, *(1 for _ in shape))
    if array.shape in ((), (1,), shape, (count,)):
        return np.broadcast_to(array.reshape(1, -1), (batch, count))
    if array.shape in ((*batch_shape, *shape), per_problem):
        return np.broadcast_to(array.reshape(batch, -1), (batch, count))
    expected = f"a number, or one per {each} with shape {shape}"
    if batch_shape:
        expected += f" or {(*batch_shape, *shape)}, or one per problem with shape {per_problem}"
    raise InvalidRequestError(f"{name}: got shape {array.shape}, expected {expected}")


def _check_shape(
    name: str, array: np.ndarray, batch_shape: tuple[int, ...], shape: tuple[int, ...]
) -> None:
    if array.shape not in (shape, (*batch_shape, *shape)):
        expected = f"{shape} or {(*batch_shape, *shape)}" if batch_shape else f"{shape}"
        raise InvalidRequestError(f"{name}: got shape {array.shape}, expected {expected}")


def _require(name: str, array: np.ndarray, valid: np.ndarray, expected: str) -> None:
    if not valid.all():
        raise InvalidRequestError(f"{name}: got {array[~valid][0]:g}, expected {expected}")


def _serving(array: np.ndarray, batch_shape: tuple[int, ...], users: int, bs: int) -> np.ndarray:
    array = np.atleast_1d(array).astype(float)
    _check_shape("serving", array, batch_shape, (users,))
    valid = (array == np.floor(array)) & (array >= 0) & (array < bs)
    _require("serving", array, valid, f"a BS index from 0 to {bs - 1}")
    return np.broadcast_to(array.astype(np.intp), (int(np.prod(batch_shape)), users))


def _streams(asked: int | None, initial: np.ndarray | None, rx: int, tx: int) -> int:
    if asked is None:
        if initial is not None and initial.ndim and 1 <= initial.shape[-1] <= rx:
            return int(initial.shape[-1])
        return min(rx, tx)
    if asked > rx:
        raise InvalidRequestError(
            f"streams: got {asked}, expected at most the {rx} receive antennas of a user"
        )
    return asked

"""Validation: from the fields a user sent to arrays of one known layout."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from snfp._interface import shapes
from snfp._interface.channel import arranged, as_channel, cells_doubt, has_cell_axis, parts_doubt
from snfp._interface.errors import InvalidRequestError, brief, refuse_unknown
from snfp._interface.fields import (
    ARRAYS,
    FIELD_NAMES,
    RULES,
    Options,
)
from snfp._interface.goal import Goal, goal_of
from snfp._interface.serving import cell_order, order_doubt, strongest
from snfp._interface.shapes import Sizes
from snfp._interface.values import check_finite, numeric_array

_SUM_POWER_METHODS = ("wmmse_evd", "wmmse_direct")
_LEAST_NOISE = math.ulp(0)
# Each real field's least value, what to say of one below it, and its greatest.
_RANGES = {
    "power": (0, "0 or more: power is linear, not dBm, unless it is text like '-10dBm'", math.inf),
    "noise": (
        _LEAST_NOISE,
        "more than 0: noise is a linear variance, not dBm, unless it is text like '-90dBm'",
        math.inf,
    ),
    "weights": (0, "0 or more", 1e100),
    "min_rates": (0, "0 or more, in bit/s/Hz", 1e100),
    "csi_error": (0, "0 or more: it is a linear share, so -20 dB is 0.01 or '-20dB'", 1e6),
    "antenna_power": (0, "0 or more: it is linear, unless it is text like '-10dBm'", math.inf),
}


@dataclass(frozen=True)
class Request:
    """A valid request. Every array has a batch axis and at most one user axis."""

    csi: np.ndarray  # (batch, user, bs, rx, tx), a view of what came where possible
    serving: np.ndarray  # (batch, user)
    power: np.ndarray  # (batch, bs)
    noise: np.ndarray  # (batch, user)
    weights: np.ndarray  # (batch, user)
    initial: np.ndarray | None  # (batch, user, tx, streams)
    streams: int  # the most that any user has
    options: Options
    batched: bool  # whether the user's arrays have the batch axis
    user_shape: tuple[int, ...]  # the user's own user axes: (cell, user) or (user,)
    user_streams: np.ndarray | None = None  # (batch, user); None if all users have `streams`
    csi_error: np.ndarray | None = None  # (batch, user, bs); None if all zero
    antenna_power: np.ndarray | None = None  # (batch, bs, n groups); None if none can bind
    notes: tuple[str, ...] = ()  # warnings about `csi` in the form that it came in
    chose_serving: bool = False  # whether `serving` was left to the solver, which then returns it
    goal: Goal | None = None  # None for the plain weighted sum rate
    gave_tolerance: bool = True  # if not, a large problem may get a looser one than `options` has


def parse(fields: Mapping[str, Any]) -> Request:
    """Validate a request's fields; None stands for a field left out."""
    scalars, arrays = sort_fields(fields)
    for name in ("csi", "power"):
        if name not in arrays:
            raise InvalidRequestError(f"{name}: missing. {ARRAYS[name].doc}")
    choose = scalars.pop("serving", None) is not None
    has_serving = choose or "serving" in arrays
    came, axes = as_channel(arrays["csi"], scalars.get("axes"), has_serving)
    check_finite("csi", came)
    if choose and has_cell_axis(came, axes):  # which then only shapes the user's arrays
        has_serving = False
    csi, names, batch_shape, user_shape, in_order = arranged(came, axes, has_serving)
    notes = [parts_doubt(came, names, named=axes is not None)]
    if choose and axes is None:
        notes.append(cells_doubt(came))
    csi = csi.reshape(-1, math.prod(user_shape), *csi.shape[-3:])
    if scalars.get("conjugate") and csi.dtype.kind == "c":
        csi = csi.conj()
    batch, users, bs, rx, tx = csi.shape
    sizes = Sizes(batch, users, bs, rx, tx, batch_shape, user_shape)

    power = _real("power", arrays["power"], sizes, shapes.per_bs, bs)
    noise = _real("noise", arrays.get("noise", 1.0), sizes, shapes.per_user, users)
    weights = _real("weights", arrays.get("weights", 1.0), sizes, shapes.per_user, users)
    if choose:
        serving = strongest(csi, power, scalars.get("subband", 1))
    elif has_serving:
        serving = _serving(arrays["serving"], sizes)
    else:
        serving = cell_order(batch, users, bs)

    counts = user_streams = initial = csi_error = antenna_power = None
    if "streams" in arrays:
        counts = _stream_counts(arrays["streams"], sizes)
        scalars["streams"], user_streams, weights = _with_idle_users(counts, weights)
    if "initial" in arrays:
        initial = _finite("initial", arrays["initial"])
    options = Options(**scalars)
    streams = _widest(options.streams, initial, sizes)
    if initial is not None:
        shapes.exactly("initial", initial, sizes, (*user_shape, tx, streams))
        shape = (users, tx, streams)
        initial = np.broadcast_to(initial.reshape(-1, *shape), (batch, *shape))
    if "csi_error" in arrays:
        errors = _in_range("csi_error", arrays["csi_error"])
        spread = shapes.per_link("csi_error", errors, sizes)
        csi_error = spread if errors.any() else None
    if "antenna_power" in arrays:
        limits = _antenna_power(arrays["antenna_power"], sizes, options.method)
        antenna_power = limits if (limits < power[..., None]).any() else None
    if options.subband > 1:
        _check_subbands(options.subband, power=power, serving=serving, streams=counts)
    min_rates = _min_rates(arrays["min_rates"], sizes, counts) if "min_rates" in arrays else None
    if in_order and bs > 1 and (doubt := order_doubt(csi, power, weights)):
        notes.append(f"{doubt}; give each user's BS in `serving`, or serving='strongest'")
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
        user_streams,
        csi_error,
        antenna_power,
        tuple(filter(None, notes)),
        choose,
        goal_of(options, min_rates, weights, csi, serving, power, antenna_power),
        "tolerance" in scalars,
    )


def sort_fields(fields: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The scalar fields, checked and as plain values, and the array fields as they came."""
    scalars, arrays = {}, {}
    for name, value in fields.items():
        rule = RULES.get(name)
        if rule is None and name not in ARRAYS:
            refuse_unknown([name], FIELD_NAMES)
        if value is None:
            continue
        if rule is None:
            if ARRAYS[name].words and (word := _word(name, value)):
                scalars[name] = word
            else:
                arrays[name] = value
        elif name in ARRAYS and not isinstance(value, int | float | str | dict):
            array = numeric_array(name, value)
            if array.size == 1 and (array.ndim == 0 or array.item() != 0):  # [0] is an idle user
                scalars[name] = rule.check(name, array)
            else:
                arrays[name] = array
        elif name == "axes" and isinstance(value, list | tuple):
            scalars[name] = rule.check(name, ",".join(map(str, value)))
        else:
            scalars[name] = rule.check(name, value)
    return scalars, arrays


def _word(name: str, value: Any) -> str | None:
    """The word that stands in place of an array, unless the value is numbers."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.size == 1:
        value = value.item()
    if not isinstance(value, str) or not value.strip()[:1].isalpha():
        return None
    word, words = value.strip().lower(), ARRAYS[name].words
    if word not in words:
        raise InvalidRequestError(
            f"{name}: got {brief(value)}, expected numbers or {' or '.join(map(repr, words))}"
        )
    return word


def _finite(name: str, value: Any) -> np.ndarray:
    array = numeric_array(name, value)
    check_finite(name, array)
    return array


def _real(
    name: str,
    value: Any,
    sizes: Sizes,
    spread: Callable[[str, np.ndarray, Sizes], np.ndarray],
    count: int,
) -> np.ndarray:
    """A per-BS or per-user field as (batch, count). A valid plain number needs no array."""
    if isinstance(value, float | int) and _RANGES[name][0] <= value < 1e18:
        return shapes.filled(value, (sizes.batch, count))
    return spread(name, _in_range(name, value), sizes)


def _in_range(name: str, value: Any) -> np.ndarray:
    least, if_below, most = _RANGES[name]
    array = numeric_array(name, value).astype(float)
    if array.size == 1:
        low = high = array.item()
    else:
        low, high = array.min(initial=least), array.max(initial=least)
    if not (least <= low and high <= most and high < math.inf):
        check_finite(name, array)
        _require(name, array, array >= least, if_below)
        _require(name, array, array <= most, f"at most {most:g}")
    return array


def _require(name: str, array: np.ndarray, valid: np.ndarray, expected: str) -> None:
    if not valid.all():
        raise InvalidRequestError(f"{name}: got {array[~valid][0]:g}, expected {expected}")


def _whole(name: str, array: np.ndarray, least: int, most: int, noun: str) -> np.ndarray:
    valid = (array >= least) & (array <= most)
    if array.dtype.kind == "f":
        valid &= array == np.floor(array)
    _require(name, array, valid, f"{noun} from {least} to {most}")
    return array.astype(np.intp)


def _serving(value: Any, sizes: Sizes) -> np.ndarray:
    array, users = _finite("serving", value), sizes.users
    if array.size == users and array.shape in ((), (1, users), (users, 1)):
        array = array.reshape(users)
    shapes.exactly("serving", array, sizes, (users,))
    array = _whole("serving", array, 0, sizes.bs - 1, "a BS index")
    return shapes.shared(array, sizes.batch) if array.ndim == 1 else array


def _stream_counts(array: np.ndarray, sizes: Sizes) -> np.ndarray:
    check_finite("streams", array)
    counts = _whole("streams", array, 0, sizes.rx, "a count, at most rx, so")
    spread = shapes.per_user("streams", counts, sizes)
    return spread.astype(np.intp, copy=False)


def _with_idle_users(
    counts: np.ndarray, weights: np.ndarray
) -> tuple[int | None, np.ndarray | None, np.ndarray]:
    """The widest count, each user's unless all have that, and the weights.

    A user of no streams is one of weight 0, with as few streams as any other of its problem.
    """
    widest, least = int(counts.max()), counts.min()
    if least == 0:
        fewest = counts.min(axis=-1, keepdims=True, where=counts > 0, initial=widest)
        counts, weights = np.maximum(counts, fewest), weights * (counts > 0)
        least = fewest.min()
    return widest or None, None if least == widest else counts, weights


def _min_rates(value: Any, sizes: Sizes, counts: np.ndarray | None) -> np.ndarray | None:
    rates = _real("min_rates", value, sizes, shapes.per_user, sizes.users)
    if counts is not None:
        _require("min_rates", rates, (rates == 0) | (counts > 0), "0 for a user of 0 streams")
    return rates if rates.any() else None


def _widest(asked: int | None, initial: np.ndarray | None, sizes: Sizes) -> int:
    if asked is None:
        if initial is not None and initial.ndim and 1 <= initial.shape[-1] <= sizes.rx:
            return int(initial.shape[-1])
        return min(sizes.rx, sizes.tx)
    if asked > sizes.rx:
        raise InvalidRequestError(
            f"streams: got {asked}, expected at most the {sizes.rx} receive antennas of a user"
        )
    return asked


def _antenna_power(value: Any, sizes: Sizes, method: str) -> np.ndarray:
    if method in _SUM_POWER_METHODS:
        raise InvalidRequestError(
            f"antenna_power: method {method!r} is the paper's baseline for one budget per BS,"
            " and cannot keep to antenna limits; 'wmmse' is the same update with them"
        )
    return shapes.per_antenna_group("antenna_power", _in_range("antenna_power", value), sizes)


def _check_subbands(subband: int, **fields: np.ndarray | None) -> None:
    """A subband has one set of beamformers, so its problems must agree on what shapes them."""
    for name, rows in fields.items():
        if rows is None or len(rows) == 1 or rows.strides[0] == 0:
            continue
        firsts = np.arange(len(rows)) // subband * subband
        differs = (rows != rows[firsts]).any(axis=1)
        if differs.any():
            problem = int(differs.argmax())
            raise InvalidRequestError(
                f"{name}: differs between problems {firsts[problem]} and {problem}, expected it"
                f" equal within each subband of {subband}, whose problems share their beamformers"
            )

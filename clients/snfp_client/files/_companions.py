"""The arrays saved beside a channel, shaped to match it."""

import math
from typing import Any

import numpy as np

from snfp._internal import RULES
from snfp_client.files._fields import flag
from snfp_client.files._layout import Layout


def shaped(name: str, array: np.ndarray, layout: Layout, matlab: bool) -> Any:
    """A saved field as a solve takes it."""
    if array.dtype.kind == "U" and name == "serving":
        return array.item()
    if name in ("subband", "conjugate"):
        return RULES[name].check(name, array)
    if name == "streams" and (array == array.flat[0]).all() and (array.any() or array.size == 1):
        return RULES[name].check(name, array.flat[0])
    if name == "initial":
        return _initial_beamformers(array, layout)
    if name == "antenna_power":  # MATLAB has no number but the 1 x 1 matrix
        return array.reshape(()) if matlab and array.size == 1 else array
    if name == "csi_error" and array.size > math.prod(layout.user_shape):
        return array  # per link or per problem, in the request's own order
    return _per_item(name, array, layout, matlab)


def _per_item(name: str, array: np.ndarray, layout: Layout, matlab: bool) -> np.ndarray:
    """`power` per BS, or another field per user, in the shape that a solve takes.

    Axes of size one say nothing, and the rest may follow the request's order or the channel's.
    """
    each, shape = ("BS", (layout.bs,)) if name == "power" else ("user", layout.user_shape)
    count, batch = math.prod(shape), math.prod(layout.batch_shape)
    if array.size == 1:
        return array.reshape((1,) if name == "serving" else ())
    if array.shape in ((count,), (1, count)):
        return array.reshape(shape)
    if not matlab and array.shape == (*layout.batch_shape, *[1] * len(shape)):
        return array

    groups = [{"bs" if name == "power" else "user": count}]
    if name != "power" and layout.bs > 1 and (len(shape) == 2 or layout.in_cell_order):
        groups.append({"cell": layout.bs, "user": count // layout.bs})
    if layout.batch_shape:
        groups += [{"batch": batch, **group} for group in (*groups, {})]
    readings: dict[str, np.ndarray] = {}
    for sizes in groups:
        for order in (list(sizes), sorted(sizes, key=lambda axis: _position(axis, layout))):
            if _squeezed([sizes[axis] for axis in order]) == _squeezed(array.shape):
                named = array.reshape([sizes[axis] for axis in order])
                rows = named.transpose([order.index(axis) for axis in sizes])
                rows = rows.reshape(sizes.get("batch", 1), -1)
                readings[f"({', '.join(order)})"] = np.broadcast_to(rows, (batch, count))

    found = f"{name} has shape {array.shape}"
    if not readings:
        problems = f" in each of {batch} problems" if layout.batch_shape else ""
        raise ValueError(
            f"{found}, but the channel, read as ({', '.join(layout.axes)}), has {count} {each}s"
            f"{problems}; check --axes, or give {flag(name)}"
        )
    first, *others = readings.values()
    if not all(np.array_equal(first, other, equal_nan=True) for other in others):
        raise ValueError(f"{found}, which could be {' or '.join(readings)}; give {flag(name)}")
    if (first == first[0]).all():
        return first[0].reshape(shape).copy()
    return first.reshape(*layout.batch_shape, *shape).copy()


def _position(axis: str, layout: Layout) -> int:
    if axis == "cell" and axis not in layout.axes:
        axis = "user"
    return layout.axes.index(axis) if axis in layout.axes else len(layout.axes)


def _squeezed(shape: tuple[int, ...] | list[int]) -> list[int]:
    return [size for size in shape if size != 1]


def serving_from_zero(
    serving: np.ndarray, bs: int, base: int | None, matlab: bool
) -> tuple[np.ndarray, str | None]:
    """BS indices counted from 0, and a warning if the values leave their base open."""
    serving = serving.astype(float)
    low, high = serving.min(), serving.max()
    found = f"serving runs from {low:g} to {high:g} for {bs} BSs"
    warning = None
    if base is None:
        base = int(matlab and low > 0)
        if base and high < bs:
            warning = f"{found}: counted from 1, as in MATLAB; --serving-base 0 or 1 settles it"
    if not np.isin(serving - base, np.arange(bs)).all():
        fits_other = np.isin(serving - (1 - base), np.arange(bs)).all()
        hint = f"give --serving-base {1 - base}" if fits_other else "check --axes"
        raise ValueError(f"{found}, expected whole numbers from {base} to {bs - 1 + base}; {hint}")
    return (serving - base).astype(int), warning


def _initial_beamformers(array: np.ndarray, layout: Layout) -> np.ndarray:
    """Restore the trailing axes of size one that MATLAB drops."""
    single = (*layout.user_shape, layout.csi.shape[-1])
    for leading in (single, (*layout.batch_shape, *single)):
        padded = (*array.shape, *[1] * (len(leading) + 1 - array.ndim))
        if padded[:-1] == leading:
            return array.reshape(padded)
    raise ValueError(
        f"initial has shape {array.shape}, expected {single} and then the streams;"
        " --start auto ignores it"
    )

"""A request's `csi`, as an array or a list of matrices, and with or without `axes`."""

from typing import Any

import numpy as np

from snfp._interface import layout, matrices
from snfp._interface.errors import InvalidRequestError
from snfp._interface.layout import Layout, LayoutError
from snfp._interface.orders import likely_orders
from snfp._interface.values import numeric_array

TOY_ENTRIES = 16  # a real channel this small was typed in


def as_channel(csi: Any, axes: str | None, has_serving: bool) -> tuple[np.ndarray, str | None]:
    """`csi` as one array, and its axes unless they are the request's own."""
    cells = None
    if isinstance(csi, list | tuple):
        cells = _cells(csi)
    elif isinstance(csi, np.ndarray) and csi.dtype == object and csi.ndim:
        cells = _cell_array(csi, axes, has_serving)
    if cells is None:
        return numeric_array("csi", csi), axes
    implied: tuple[str, ...] = ()
    if all(entry.ndim == 2 for entry in cells.flat):
        implied = (*matrices.LINK_AXES[cells.ndim], "rx", "tx")
    if axes is None and cells.ndim + cells.flat[0].ndim > 4 - has_serving:
        # Lists that add up to the request's own layout are in it.
        count = cells.ndim + cells.flat[0].ndim
        named, implied = layout.own_axes((1,) * count, has_serving) or (), ()
    else:
        named = implied if axes is None else layout.parse_axes(axes)
    try:
        array, _ = matrices.stack(cells, named, lambda index: "".join(f"[{i}]" for i in index))
    except LayoutError as error:
        raise InvalidRequestError(f"csi: {error}") from None
    return array, axes if axes is not None else ",".join(implied) or None


def arranged(array: np.ndarray, axes: str | None, has_serving: bool) -> Layout:
    if axes is not None:
        try:
            return layout.arrange(array, layout.parse_axes(axes), has_serving)
        except LayoutError as error:
            raise InvalidRequestError(f"csi: {error}") from None
    shape = array.shape
    own = layout.own_axes(shape, has_serving)
    if own is None or not array.size:
        raise InvalidRequestError(f"csi: got shape {shape}, expected {_wanted(array, has_serving)}")
    batched = own[0] == "batch"
    return Layout(array, own, shape[:batched], shape[batched:-3], False)


def has_cell_axis(array: np.ndarray, axes: str | None) -> bool:
    """Whether a channel has one that cannot be taken for a batch axis."""
    return array.ndim == 6 if axes is None else "cell" in layout.parse_axes(axes)


def cells_doubt(array: np.ndarray) -> str | None:
    """A warning if the batch of a channel that comes with `serving` may be meant as cells."""
    if array.ndim != 5 or not 1 < array.shape[0] == array.shape[2]:
        return None
    return (
        f"csi has shape {array.shape}, which with `serving` is a batch of {len(array)} problems;"
        " settle it with `axes`: 'cell,user,bs,rx,tx' for one network, or 'batch,user,bs,rx,tx'"
    )


def _wanted(array: np.ndarray, has_serving: bool) -> str:
    shape = array.shape
    count, own = (4, "(user, bs, rx, tx)") if has_serving else (5, "(cell, user, bs, rx, tx)")
    if not array.size:
        return f"no empty axis in {own}"
    if len(shape) in (count, count + 1):
        wanted = f"as many cells ({shape[-5]}) as BSs ({shape[-3]}) in {own}"
    else:
        wanted = f"{own} after an optional batch axis"
    wanted += (
        ", since `serving` is given" if has_serving else ", or (user, bs, rx, tx) with `serving`"
    )
    orders = [f"axes='{axes}' ({network})" for axes, network in likely_orders(array, has_serving)]
    return f"{wanted}. Name any other order with `axes`" + (
        f"; likeliest first: {'; '.join(orders)}" if orders else ""
    )


def _cell_array(objects: np.ndarray, axes: str | None, has_serving: bool) -> np.ndarray | None:
    """Matrices in an object array, which is how `scipy.io.loadmat` returns a cell array."""
    cells = _cells(objects.tolist())
    if cells is None:
        return None
    if axes is not None:
        return matrices.unwrapped(cells, layout.parse_axes(axes))
    # H{k} makes a row, and one user cannot fill several cells.
    return cells[0] if cells.ndim == 2 and len(cells) == 1 and not has_serving else cells


def _cells(nested: list[Any] | tuple[Any, ...]) -> np.ndarray | None:
    """Equally long lists that end in arrays, as an object array; None for anything else."""
    shape: list[int] = []
    level: list[Any] = [nested]
    while level and all(isinstance(item, list | tuple) for item in level):
        lengths = set(map(len, level))
        if len(lengths) > 1 or len(shape) == len(matrices.LINK_AXES):
            return None
        shape.append(lengths.pop())
        level = [item for row in level for item in row]
    if not level or not all(getattr(item, "ndim", 0) for item in level):
        return None
    entries = (numeric_array("csi", item) for item in level)
    return np.fromiter(entries, object, len(level)).reshape(shape)


def parts_doubt(array: np.ndarray, axes: tuple[str, ...], named: bool) -> str | None:
    """A warning if a real channel, as it came, has an axis that may hold the two parts.

    Where the caller `named` the axes, only a reading that is odd in itself is doubted.
    """
    if array.dtype.kind == "c" or "complex" in axes or array.size <= TOY_ENTRIES:
        return None
    sizes = dict(zip(axes, array.shape, strict=False))
    odd = ("batch", "tx") if sizes.get("rx", 1) > 2 else ("batch",)
    pairs = [
        axis
        for axis, size in zip(axes, array.shape, strict=False)
        if size == 2 and (not named or axis in odd)
    ]
    if not pairs or array.min() >= 0 or array.max() <= 0:  # parts have both signs
        return None
    return (
        f"csi is real, with shape {array.shape} read as ({', '.join(axes)}); if an axis of length 2"
        " holds the real and imaginary parts, name it `complex` in `axes`"
    )

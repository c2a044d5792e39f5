"""The axes of a channel in a file: what MATLAB, cell arrays and text imply about them."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from snfp._internal import layout, likely_orders, matrices, parts_doubt
from snfp_client.files._channel import Channel, is_deepmimo, leaf
from snfp_client.files._tree import Container, Variable

Layout = layout.Layout
Axes = tuple[str, ...]

_USERS = re.compile(r"users?|ues?", re.I)
_BSS = re.compile(r"bss?|base_?stations?|cells?|aps?", re.I)


@dataclass
class Remarks:
    """What was done to read a file, for the summary; and what may have been misread."""

    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def arrange(
    channel: Channel,
    container: Container,
    axes: Axes | None,
    serving: Any,
    remarks: Remarks,
) -> Layout:
    """`serving` is None if users fill the cells in order. Errors read on from the name."""
    array, named = channel.value.array, axes is not None
    has_serving = serving is not None
    if not array.size:
        raise ValueError(f"is empty, with shape {array.shape}")
    if channel.value.levels:
        axes = axes or _cell_axes(channel.value, has_serving and np.size(serving) == 1)
        array = _stacked(array, axes, remarks)
    elif axes is None:
        # A short shape could be many layouts. Only the name `csi` says that it is the request's.
        axes = _own_axes(array, has_serving, container.matlab and leaf(channel.name) == "csi")
    elif container.table:
        array = _paired_columns(array, axes, remarks)

    shape = array.shape
    if container.matlab:
        array = array.reshape(*shape, *[1] * (len(axes) - array.ndim))
    arranged = layout.arrange(array, axes, has_serving, "--")
    csi = np.ascontiguousarray(arranged.csi)
    if (named or channel.value.levels) and csi.dtype.kind != "c" and 2 in csi.shape:
        # Only here are the file's own axes known, so the solver must not doubt them again.
        doubt = parts_doubt(array, axes, named=True)
        remarks.warnings += [doubt.replace("`axes`", "--axes")] if doubt else []
        csi = csi.astype(np.result_type(csi, np.complex64))
    if not named:
        remarks.warnings += _implied_doubt(channel, container.matlab, shape, arranged)
    return arranged._replace(csi=csi)


def _implied_doubt(
    channel: Channel, matlab: bool, shape: tuple[int, ...], arranged: Layout
) -> list[str]:
    axes, (rx, tx) = arranged.axes, arranged.csi.shape[-2:]
    read_as = f"{channel.name!r} of shape {shape} was read as ({', '.join(axes)})"
    if is_deepmimo(channel.name) and axes[-1] == "tx" and rx > 1:
        return [
            f"{read_as}; if it is from DeepMIMO v1, whose matrices are tx x subcarrier, give"
            f" --axes {','.join(axes[:-2])},tx,batch"
        ]
    if len(shape) < len(axes) or (rx > tx and (matlab or leaf(channel.name) != "csi")):
        swapped = ",".join({"rx": "tx", "tx": "rx"}.get(axis, axis) for axis in axes)
        return [
            f"{read_as}, which gives users {rx} antenna(s) and BSs only {tx}; --axes settles it:"
            f" if the two are swapped, give --axes {swapped}"
        ]
    return []


def _own_axes(array: np.ndarray, has_serving: bool, may_be_cut: bool) -> Axes:
    """The solve request's own layout, if the array fits it. `may_be_cut`: by MATLAB, at the end."""
    shape, single = array.shape, layout.AXES[1 + has_serving : 6]
    axes = layout.own_axes(shape, has_serving)
    if axes is None and may_be_cut:
        axes = layout.own_axes((*shape, *[1] * max(len(single) - len(shape), 1)), has_serving)
    if axes is not None:
        return axes
    condition = "as `serving` is given" if has_serving else "with as many cells as BSs"
    orders = likely_orders(array, has_serving)
    width = max((len(order) for order, _ in orders), default=0)
    raise ValueError(
        f"has shape {shape}, which is not ([batch,] {', '.join(single)}) {condition};"
        " name its axes with --axes"
        + ". Likeliest first:" * bool(orders)
        + "".join(f"\n  --axes {order:<{width}}  {network}" for order, network in orders)
    )


def _cell_axes(value: Variable, single_user: bool) -> Axes:
    """The axes of H{user, bs}, user(k).H or dataset{bs}.user{u}.channel once stacked."""
    cells, levels = value.array, value.levels
    outer: Axes | None = None
    if len(levels) == 1 and not _BSS.fullmatch(levels[0]):
        outer = matrices.LINK_AXES.get(cells.ndim)
        if cells.ndim == 2 and cells.shape[0] == 1 and not single_user:
            outer = ("bs", "user")  # H{k} makes a row, and one user cannot fill several cells
    elif len(levels) == cells.ndim <= 3:
        if _USERS.fullmatch(levels[-1]) and (cells.ndim == 3 or not levels[0].startswith("cell")):
            outer = ("batch", "bs", "user")[-cells.ndim :]
        elif _BSS.fullmatch(levels[-1]):
            outer = ("batch", "user", "bs")[-cells.ndim :]
    if outer is None:
        raise ValueError(
            f"holds matrices in an array of shape {cells.shape}; name its axes and then its"
            " matrices' with --axes, such as user,bs,rx,tx or bs,user,rx,tx"
        )
    return (*outer, "rx", "tx", *["batch"] * (max(entry.ndim for entry in cells.flat) - 2))


def _stacked(cells: np.ndarray, axes: Axes, remarks: Remarks) -> np.ndarray:
    cells = matrices.unwrapped(cells, axes)
    array, padded = matrices.stack(
        cells, axes, lambda index: "{" + ",".join(str(i + 1) for i in index) + "}"
    )
    if padded:
        remarks.steps.append(f"unequal antennas are padded with zeros ({', '.join(padded)})")
    return array


def _paired_columns(table: np.ndarray, axes: Axes, remarks: Remarks) -> np.ndarray:
    """Text has two axes, so `complex` as a third splits the columns: alternate, or in halves."""
    if table.dtype.kind == "c" or table.shape[1] % 2:
        return table
    if len(axes) == 3 and "complex" in axes[1:]:
        return table.reshape(len(table), *((-1, 2) if axes[2] == "complex" else (2, -1)))
    if len(axes) == 2 and "complex" not in axes and table.min() < 0 < table.max():
        remarks.warnings.append(
            "the table holds only real numbers; if its columns are real and imaginary parts in"
            f" turn, give --axes {','.join(axes)},complex"
        )
    return table

"""The axes of a channel in a file: what MATLAB, cell arrays and text imply about them."""

import re
from typing import Any

import numpy as np

from snfp._internal import layout, likely_orders, matrices, parts_doubt
from snfp_client.files import _titles
from snfp_client.files._channel import Channel, is_deepmimo, leaf
from snfp_client.files._tree import Axes, Container, Remarks, Variable

Layout = layout.Layout

_USERS = re.compile(r"users?|ues?", re.I)
_BSS = re.compile(r"bss?|base_?stations?|cells?|aps?", re.I)
_RECEIVERS = re.compile(r"user|mobile|terminal|receiver|client|device|\b(ue|ut|ms|rx|sta|link)s?\b")
_MOMENTS = re.compile(r"packet|pkt|frame|drop|snapshot|sample|trace|slot|trial|reali[sz]ation")
_GAINS = re.compile(r"gain|pow|beta|loss|lsf|snr|rsrp|rssi|squared|\b(g|pl|sq)\b")
_AMPLITUDES = re.compile(r"amp|abs|mag|sqrt|\b(h|csi)\b")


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
        remarks.warnings += _batch_doubt(channel, container, arranged)
    remarks.warnings += _gains_doubt(channel.name, container.titles, arranged.csi)
    return arranged._replace(csi=csi)


def has_cells(channel: Channel, axes: Axes | None) -> bool:
    """Whether the channel has a cell axis, when read without `serving`."""
    array = channel.value.array
    if axes is not None:
        return "cell" in axes
    if channel.value.levels:
        return len(channel.value.levels) == 1 and array.ndim == 3
    return layout.own_axes(array.shape, has_serving=False) is not None


def _batch_doubt(channel: Channel, container: Container, arranged: Layout) -> list[str]:
    """A list of matrices is taken for users, but a capture's packets are stored so too."""
    value, tx = channel.value, arranged.csi.shape[-1]
    if len(value.levels) != 1 or value.array.squeeze().ndim != 1 or arranged.bs > 1:
        return []
    name, count = " ".join(_titles.words(value.levels[0])), value.array.size
    is_odd = container.is_gathered(channel.name) or _MOMENTS.search(name) or count > 8 * tx
    if _RECEIVERS.search(name) or not is_odd:
        return []
    inner = ",".join(arranged.axes[value.array.ndim :])
    return [
        f"the {count} entries of {value.levels[0]!r} were read as users, but may be a batch, such"
        f" as packets or drops; --axes batch,{inner} or --axes user,{inner} settles it"
    ]


def _gains_doubt(name: str, titles: str, csi: np.ndarray) -> list[str]:
    """Power control and cell-free code keep |h|^2, one number a link."""
    if csi.dtype.kind == "c" or not csi.min() >= 0 or ((csi == 0) | (csi == 1)).all():
        return []
    words = " ".join(_titles.words(titles or name.rpartition("/")[2]))
    is_per_link = csi.shape[-3] > 1 and csi.shape[-2:] == (1, 1)
    if not (_GAINS.search(words) or (is_per_link and not _AMPLITUDES.search(words))):
        return []
    return [
        f"{name!r} is real and never negative, so it may hold power gains, but is taken for"
        " amplitudes; if they are gains, save their square roots, and name those H"
    ]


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

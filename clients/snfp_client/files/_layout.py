"""From a channel array in any axis order to the layout that a solve takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

AXES = ("batch", "cell", "user", "bs", "rx", "tx")
_EXAMPLES = {
    2: "user,tx",
    3: "rx,tx,user or tx,user,batch",
    4: "user,bs,rx,tx or user,rx,tx,batch",
    5: "rx,tx,batch,user,bs or batch,user,bs,rx,tx",
    7: "batch,user,rx,bs,tx,batch,batch",
}


@dataclass(frozen=True)
class Layout:
    """A channel as a solve takes it, and the file's own axes."""

    csi: np.ndarray
    axes: tuple[str, ...]
    batch_shape: tuple[int, ...]
    user_shape: tuple[int, ...]  # (cell, user) where the file has a cell axis, else (user,)
    in_cell_order: bool  # one user axis and no `serving`: equal cells, one after another

    @property
    def bs(self) -> int:
        return int(self.csi.shape[-3])


def parse_axes(axes: str | Sequence[str]) -> tuple[str, ...]:
    words = axes.replace(",", " ").strip("()[] ").split() if isinstance(axes, str) else axes
    names = tuple(str(word).lower() for word in words)
    for name in names:
        if name not in AXES:
            raise ValueError(f"--axes: got {name!r}, expected names among {', '.join(AXES)}")
        if name != "batch" and names.count(name) > 1:
            raise ValueError(f"--axes: got {name!r} twice; only batch may repeat")
    return names


def stack_cells(cells: np.ndarray) -> np.ndarray:
    """A MATLAB cell array of matrices as one array, with the cell array's axes first."""
    shape = cells.flat[0].shape
    for index in np.ndindex(cells.shape):
        if cells[index].shape != shape or not cells[index].size:
            place = ",".join(str(i + 1) for i in index)
            raise ValueError(
                f"has an entry {{{place}}} of shape {cells[index].shape}; expected matrices of one"
                f" shape{f', {shape}' if all(shape) else ''}, with zeros for an absent link"
            )
    return np.stack(list(cells.flat)).reshape(*cells.shape, *shape)


def cell_array_axes(cells: np.ndarray, has_serving: bool, single_user: bool) -> tuple[str, ...]:
    """The axes of H{user, bs} or H{cell, user, bs} once stacked."""
    outer = {2: ("user", "bs"), 3: ("cell", "user", "bs")}.get(cells.ndim)
    if cells.ndim == 2 and cells.shape[0] == 1 and not (has_serving and single_user):
        outer = ("bs", "user")  # H{k} makes a row, and one user cannot fill several cells
    if outer is None:
        raise ValueError(
            f"is a cell array of shape {cells.shape}; name its axes and then its matrices'"
            " with --axes"
        )
    return (*outer, "rx", "tx", *["batch"] * (cells.flat[0].ndim - 2))


def default_axes(shape: tuple[int, ...], has_serving: bool, may_be_cut: bool) -> tuple[str, ...]:
    """The solve request's own layout, if `shape` fits it. `may_be_cut`: by MATLAB, at the end."""
    single = AXES[2:] if has_serving else AXES[1:]
    readings = [axes for axes in (single, ("batch", *single)) if len(axes) == len(shape)]
    if may_be_cut:
        readings += [axes for axes in (single, ("batch", *single)) if len(axes) > len(shape)][:1]
    for axes in readings:
        sizes = dict(zip(axes, shape, strict=False))
        if has_serving or sizes.get("cell", 1) == sizes.get("bs", 1):
            return axes
    condition = "as `serving` is given" if has_serving else "with as many cells as BSs"
    example = f", for example --axes {_EXAMPLES[len(shape)]}" if len(shape) in _EXAMPLES else ""
    raise ValueError(
        f"has shape {shape}, which is not ([batch,] {', '.join(single)}) {condition};"
        f" name its axes with --axes{example}"
    )


def arrange(array: np.ndarray, axes: tuple[str, ...], has_serving: bool, matlab: bool) -> Layout:
    """Reorder `array`. Several batch axes merge into one, the last varying fastest."""
    shape = array.shape
    if math.prod(shape[len(axes) :]) != 1 or (len(shape) < len(axes) and not matlab):
        raise ValueError(
            f"has {len(shape)} axes, shape {shape}, but --axes names {len(axes)}: {','.join(axes)}"
        )
    array = array.reshape((*shape, *[1] * len(axes))[: len(axes)])
    order = sorted(range(len(axes)), key=lambda axis: AXES.index(axes[axis]))
    batch, cells, users, bs, rx, tx = (
        math.prod(size for size, axis in zip(array.shape, axes, strict=True) if axis == name)
        for name in AXES
    )
    read_as = f"has shape {shape} as ({', '.join(axes)})"
    if has_serving:
        if cells > 1:
            raise ValueError(f"{read_as}, but with `serving` there is no cell axis; check --axes")
        user_shape: tuple[int, ...] = (users,)
    elif "cell" in axes:
        if cells != bs:
            raise ValueError(f"{read_as}: {cells} cells but {bs} BSs; check --axes")
        user_shape = (cells, users)
    elif users % bs:
        raise ValueError(
            f"{read_as}: {users} users do not fill {bs} cells equally; give each user's BS with"
            " --serving, or check --axes"
        )
    else:
        user_shape = (users,)
    batch_shape = (batch,) if "batch" in axes else ()
    csi = np.ascontiguousarray(array.transpose(order))
    csi = csi.reshape(*batch_shape, *user_shape, bs, rx, tx)
    return Layout(csi, axes, batch_shape, user_shape, not has_serving and "cell" not in axes)

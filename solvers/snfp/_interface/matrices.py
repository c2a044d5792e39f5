"""A channel held as one matrix per user or link: a list in Python, a cell array in MATLAB."""

import math
from collections.abc import Callable

import numpy as np

from snfp._interface.layout import LayoutError

LINK_AXES = {1: ("user",), 2: ("user", "bs"), 3: ("cell", "user", "bs")}
_OWNERS = {"rx": ("cell", "user"), "tx": ("bs",)}  # who decides the length of an antenna axis
_MOST_PADDING = 64


def unwrapped(cells: np.ndarray, axes: tuple[str, ...]) -> np.ndarray:
    """A MATLAB row or column of cells as one axis, if `axes` names it as one."""
    if cells.ndim != 2 or 1 not in cells.shape or axes[1:2] not in (("rx",), ("tx",)):
        return cells
    rest = max(math.prod(entry.shape[len(axes) - 2 :]) for entry in cells.flat)
    return cells.ravel() if rest > 1 or cells.shape[1] > 1 else cells


def stack(
    cells: np.ndarray, axes: tuple[str, ...], place: Callable[[tuple[int, ...]], str]
) -> tuple[np.ndarray, list[str]]:
    """An object array of matrices as one array, its own axes first; and what was padded.

    Users or BSs with fewer antennas than others get antennas that hear nothing. `axes` names the
    result's axes, and `place` writes an index as the caller would.
    """
    width = max(entry.ndim for entry in cells.flat)
    shapes = np.array([(*e.shape, *[1] * (width - e.ndim)) for e in cells.flat], int)
    shapes = shapes.reshape(*cells.shape, width)
    outer, inner = axes[: cells.ndim], axes[cells.ndim :]
    padded = []
    for axis in range(width):
        name, lengths = inner[axis] if axis < len(inner) else "", shapes[..., axis]
        owners = _OWNERS.get(name, ())
        others = tuple(i for i in range(cells.ndim) if i >= len(outer) or outer[i] not in owners)
        odd = (lengths != lengths.max(axis=others, keepdims=True)) | (lengths == 0)
        if odd.any():
            index = tuple(np.argwhere(odd)[0].tolist())
            raise LayoutError(
                f"has an entry {place(index)} of shape {cells[index].shape}; expected matrices"
                " whose rx differs only by user and whose tx only by BS, with zeros for an absent"
                " link"
            )
        if lengths.min() < lengths.max():
            padded.append(f"{name} {lengths.min()} to {lengths.max()}")
    largest = shapes.reshape(cells.size, width).max(axis=0).tolist()
    if cells.size * math.prod(largest) > _MOST_PADDING * shapes.prod(axis=-1).sum():
        raise LayoutError(f"has matrices too unequal to pad: {', '.join(padded)}")
    dtype = np.result_type(*{entry.dtype for entry in cells.flat})
    stacked = np.zeros((*cells.shape, *largest), dtype)
    for index in np.ndindex(cells.shape):
        stacked[(*index, *map(slice, shapes[index]))] = cells[index].reshape(shapes[index])
    return stacked, padded

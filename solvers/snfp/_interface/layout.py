"""From a channel array in any axis order to the layout that a solve takes.

Requests and files both come through here. A `LayoutError` reads on from the array's name, and
`dashes` spells the fields that it names as flags.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from snfp._interface.errors import InvalidRequestError, brief

AXES = ("batch", "cell", "user", "bs", "rx", "tx", "complex")


class LayoutError(InvalidRequestError):
    """The array does not fit its axes."""


class Layout(NamedTuple):
    """A channel as a solve takes it, and the axes that it came with."""

    csi: np.ndarray  # (*batch_shape, *user_shape, bs, rx, tx)
    axes: tuple[str, ...]
    batch_shape: tuple[int, ...]
    user_shape: tuple[int, ...]  # (cell, user) where there is a cell axis, else (user,)
    in_cell_order: bool  # one user axis and no `serving`: equal cells, one after another

    @property
    def bs(self) -> int:
        return int(self.csi.shape[-3])


def parse_axes(axes: str | Sequence[str], dashes: str = "") -> tuple[str, ...]:
    return _names(axes if isinstance(axes, str) else ",".join(map(str, axes)), dashes)


@functools.lru_cache(maxsize=32)
def _names(text: str, dashes: str) -> tuple[str, ...]:
    names = tuple(text.lower().replace(",", " ").strip("()[] ").split())
    for name in names or ("",):
        if name not in AXES:
            raise InvalidRequestError(
                f"{dashes}axes: got {brief(name)}, expected names among {', '.join(AXES)}"
            )
        if name != "batch" and names.count(name) > 1:
            raise InvalidRequestError(f"{dashes}axes: got {name!r} twice; only batch may repeat")
    return names


def own_axes(shape: tuple[int, ...], has_serving: bool) -> tuple[str, ...] | None:
    """The axes of a request that names none, if `shape` fits them."""
    single = AXES[2:6] if has_serving else AXES[1:6]
    if len(shape) - len(single) not in (0, 1) or not (has_serving or shape[-5] == shape[-3]):
        return None
    return single if len(shape) == len(single) else ("batch", *single)


def sizes_of(shape: Sequence[int], axes: Sequence[str]) -> dict[str, int]:
    """The length of every axis: 1 if it is left out, and the product of the batch axes."""
    sizes = dict.fromkeys(AXES, 1)
    for axis, size in zip(axes, shape, strict=True):
        sizes[axis] *= size
    return sizes


def misfit(
    sizes: dict[str, int], axes: Sequence[str], has_serving: bool, dashes: str = ""
) -> str | None:
    """Why axes of these lengths make no network, if they do not."""
    cells, users, bs = sizes["cell"], sizes["user"], sizes["bs"]
    check = f"check {dashes}axes"
    if "complex" in axes and sizes["complex"] != 2:
        return f"the complex axis has length {sizes['complex']}, expected 2; {check}"
    if has_serving:
        return f"with `serving` there is no cell axis; {check}" if cells > 1 else None
    if "cell" in axes:
        return f"{cells} cells but {bs} BSs; {check}" if cells != bs else None
    if users % bs:
        return (
            f"{users} users do not fill {bs} cells equally; give each user's BS with"
            f" {dashes}serving, or {check}"
        )
    return None


def arrange(
    array: np.ndarray, axes: tuple[str, ...], has_serving: bool, dashes: str = ""
) -> Layout:
    """Reorder `array`, as a view where possible. Batch axes merge, the last varying fastest."""
    shape = array.shape
    if not array.size:
        raise LayoutError(f"is empty, with shape {shape}")
    if len(shape) < len(axes) or math.prod(shape[len(axes) :]) != 1:
        raise LayoutError(
            f"has {len(shape)} axes, shape {shape}, but {dashes}axes names {len(axes)}:"
            f" {','.join(axes)}"
        )
    sizes = sizes_of(shape[: len(axes)], axes)
    problem = misfit(sizes, axes, has_serving, dashes)
    if "complex" in axes and array.dtype.kind == "c":
        problem = f"it is complex already; leave complex out of {dashes}axes"
    if problem:
        raise LayoutError(f"has shape {shape} as ({', '.join(axes)}): {problem}")

    order = sorted(range(len(axes)), key=lambda axis: AXES.index(axes[axis]))
    csi = array.reshape(shape[: len(axes)]).transpose(order)
    if "complex" in axes:
        csi = _joined_pairs(csi)
    by_cell = "cell" in axes and not has_serving
    user_shape = (sizes["cell"], sizes["user"]) if by_cell else (sizes["user"],)
    batch_shape = (sizes["batch"],) if "batch" in axes else ()
    csi = csi.reshape(*batch_shape, *user_shape, sizes["bs"], sizes["rx"], sizes["tx"])
    return Layout(csi, axes, batch_shape, user_shape, not (has_serving or by_cell))


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """real + j imag, in the precision that they need."""
    joined = np.empty(real.shape, np.result_type(real, imag, np.complex64))
    joined.real, joined.imag = real, imag
    return joined


def _joined_pairs(pairs: np.ndarray) -> np.ndarray:
    if pairs.dtype in (np.float32, np.float64) and pairs.strides[-1] == pairs.itemsize:
        return pairs.view(np.result_type(pairs, np.complex64))[..., 0]
    return join_parts(pairs[..., 0], pairs[..., 1])

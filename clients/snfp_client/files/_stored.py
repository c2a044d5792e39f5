"""Arrays that stay in their .npy or HDF5 file, and are read a few rows at a time."""

import math
import mmap
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from snfp_client.files._tree import Container

Box = tuple[slice, ...]

_MAPPED_BYTES = 16 * 2**20  # of a .npy file at once: what is mapped counts as memory in use


@dataclass(frozen=True, eq=False)
class Stored:
    """An array of numbers, with its axes as its author saw them."""

    shape: tuple[int, ...]
    itemsize: int
    read: Callable[[Box], np.ndarray]

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.itemsize

    def whole(self) -> np.ndarray:
        return self.read((slice(None),) * len(self.shape))


def stored(container: Container, node: Any, path: Path) -> Stored | None:
    """A node of the file at `path`, if its format lets it be read in parts."""
    import h5py

    if isinstance(node, h5py.Dataset):
        is_numbers = node.dtype.kind in "biufcV" and not node.attrs.get("MATLAB_empty")
        if not (is_numbers and node.shape and node.size):
            return None
        order = slice(None, None, -1 if container.matlab else 1)
        file, reference = node.file, node.ref  # an open dataset would keep its cache of chunks
        return Stored(
            node.shape[order],
            node.dtype.itemsize,
            lambda box: container.read(_Selected(file[reference], box[order])),
        )
    if not callable(node):  # a group or a broken link
        return None
    try:
        array = np.lib.format.open_memmap(path, "r")
    except ValueError:  # no .npy, or one that the whole reader will find fault with
        return None
    return Stored(
        array.shape, array.itemsize, lambda box: container.read(lambda: _copied(array, box))
    )


def identity(node: Any) -> Hashable:
    """The same however often a node is opened, and with no hold on it."""
    import h5py

    if not isinstance(node, h5py.Dataset):
        return id(node) if callable(node) else None
    return node.file.filename, h5py.h5o.get_info(node.id).addr


@dataclass(frozen=True)
class _Selected:
    """A dataset that passes a box of itself off as the whole, to be read with the usual checks."""

    dataset: Any
    box: Box

    def __getattr__(self, name: str) -> Any:
        return getattr(self.dataset, name)

    def __getitem__(self, _: object) -> Any:
        return self.dataset[self.box]


def _copied(mapped: np.memmap, box: Box) -> np.ndarray:
    def copy(source: np.ndarray, target: np.ndarray) -> None:
        spans = np.multiply(source.strides, np.subtract(source.shape, 1))
        if spans.sum() > _MAPPED_BYTES:
            halves = (np.array_split(array, 2, spans.argmax()) for array in (source, target))
            for pair in zip(*halves, strict=True):
                copy(*pair)
            return
        target[...] = source
        if isinstance(mapped.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            mapped.base.madvise(mmap.MADV_DONTNEED)

    source = np.asarray(mapped)[box]
    copy(source, result := np.empty_like(source))
    return result


class Rows:
    """An array's entries by problem. Several batch axes count as one, the last varying fastest.

    After its first window it reads `ahead` problems at once, since a few would often cost a
    compressed chunk each, or a pass over the whole file.
    """

    def __init__(self, array: Stored, axes: Sequence[int], ahead: int) -> None:
        self._array, self._axes, self._ahead = array, list(axes), ahead
        self._lengths = [array.shape[axis] for axis in axes]
        self._first, self._held = 0, np.empty(0)

    def window(self, problems: np.ndarray) -> np.ndarray:
        """The array as if it had just these problems, which ascend, along its first batch axis."""
        start, stop = int(problems[0]), int(problems[-1]) + 1
        if start < self._first or stop > self._first + len(self._held):
            ahead = self._ahead if self._held.size else 0
            end = min(max(stop, start + ahead), math.prod(self._lengths))
            self._first, self._held = start, np.empty(0)
            blocks = list(map(self._read, _boxes(start, end, self._lengths)))
            self._held = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        count = len(self._axes)
        rows = np.expand_dims(self._held[problems - self._first], tuple(range(1, count)))
        return np.moveaxis(rows, range(count), self._axes)

    def _read(self, ranges: Box) -> np.ndarray:
        chosen = dict(zip(self._axes, ranges, strict=True))
        box = tuple(chosen.get(axis, slice(None)) for axis in range(len(self._array.shape)))
        block = np.moveaxis(self._array.read(box), self._axes, range(len(self._axes)))
        return block.reshape(-1, *block.shape[len(self._axes) :])


def _boxes(start: int, stop: int, lengths: list[int]) -> Iterator[Box]:
    """The boxes that hold the entries `start` to `stop` of an array, in order."""
    inner = math.prod(lengths[1:])
    while start < stop:
        row, offset = divmod(start, inner)
        if not offset and (rows := (stop - start) // inner):
            yield (slice(row, row + rows), *[slice(None)] * len(lengths[1:]))
            start += rows * inner
        else:
            end = min(inner, offset + stop - start)
            yield from ((slice(row, row + 1), *box) for box in _boxes(offset, end, lengths[1:]))
            start += end - offset

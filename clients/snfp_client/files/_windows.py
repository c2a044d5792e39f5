"""A long batch in a .npy, HDF5 or v7.3 file, read a window of problems at a time.

The usual reader is shown the file as if it held only the window, so there is one set of rules
for what a file means.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from snfp._internal import layout as layouts
from snfp_client.files import _fields, _hdf5
from snfp_client.files._channel import Channel, find_channel, is_deepmimo, leaf
from snfp_client.files._containers import open_container
from snfp_client.files._layout import Axes, _own_axes
from snfp_client.files._problem import Problem, _assemble, keeps_cells, load_problem
from snfp_client.files._stored import Rows, Stored, stored
from snfp_client.files._tree import Container, Variable

WHOLE_BYTES = 16 * 2**20  # a channel up to this size is better read whole
AHEAD_BYTES = 32 * 2**20
_CORNER_ENTRIES = 2**16


@dataclass(frozen=True)
class Reading:
    """The arguments of `load_problem`. A value in `given` may be `Stored`."""

    path: Path
    var: str | None
    imag: str | None
    axes: str | None
    serving_base: int | None
    given: Mapping[str, Any]

    def load(self) -> Problem:
        choices = (self.var, self.imag, self.axes, self.serving_base)
        return load_problem(self.path, *choices, self.loaded())

    def loaded(self) -> dict[str, Any]:
        """The fields that are given, whole."""
        given = {name: value for name, value in self.given.items() if value is not None}
        return {name: v.whole() if isinstance(v, Stored) else v for name, v in given.items()}


@contextmanager
def open_windows(reading: Reading) -> Iterator["Windows | None"]:
    """None where the channel is short or no batch, or has to be read whole."""
    with reading.path.open("rb") as file:
        in_parts = file.read(6) == b"\x93NUMPY" or _hdf5.is_hdf5(reading.path)
    named = None if reading.axes is None else layouts.parse_axes(reading.axes, "--")
    with ExitStack() as stack:
        windows = None
        if in_parts:
            with _naming(reading.path):
                container = stack.enter_context(open_container(reading.path))
                windows = _plan(_View(container, reading.path), reading, named)
        yield windows


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


class _View:
    """A file whose stored arrays are cut down as they are read."""

    def __init__(self, container: Container, path: Path) -> None:
        self._file, self._path = container, path
        self._shown = replace(container, read=self._read)
        self._stored: dict[Any, Stored | None] = {}
        self._shapes: dict[tuple[int, ...], tuple[int, ...]] = {}

    def array(self, name: str) -> Stored | None:
        node, levels = self._file._find(name)
        return None if levels or self._file.expand(node) is not None else self._array(node)

    @contextmanager
    def cut_by(self, cut: Callable[[Stored], np.ndarray]) -> Iterator[Container]:
        """Errors are given the true shapes back."""
        self._cut = cut
        try:
            yield self._shown
        except ValueError as error:
            raise ValueError(self.with_true_shapes(str(error))) from error
        finally:
            self._shown._loaded.clear()

    def with_true_shapes(self, message: str) -> str:
        for shown, true in self._shapes.items():
            message = message.replace(str(shown), str(true))
        return message

    def _array(self, node: Any) -> Stored | None:
        if node not in self._stored:
            self._stored[node] = stored(self._file, node, self._path)
        return self._stored[node]

    def _read(self, node: Any) -> np.ndarray:
        if (array := self._array(node)) is None:
            return self._file.read(node)
        values = self._cut(array)
        self._shapes[values.shape] = array.shape if values.size else values.shape
        return values


def _corner(array: Stored) -> np.ndarray:
    """Enough of an array to tell whether it is the channel."""
    shape = list(array.shape)
    while math.prod(shape) > _CORNER_ENTRIES and max(shape) > 2:
        shape[shape.index(max(shape))] = (max(shape) + 1) // 2
    return array.read(tuple(map(slice, shape)))


def _plan(view: _View, reading: Reading, axes: Axes | None) -> "Windows | None":
    with view.cut_by(_corner) as corners:
        channel = find_channel(corners, reading.var, reading.imag, _fields.FIELDS)
        found = [view.array(name) for name in (channel.name, channel.imag) if name is not None]
        parts = [part for part in found if part is not None]
        if len(parts) < len(found) or parts[0].shape != parts[-1].shape:
            return None
        if sum(part.nbytes for part in parts) <= WHOLE_BYTES or is_deepmimo(channel.name):
            return None
        serving = None
        if reading.given.get("serving") is None:
            serving = _fields.load_field(corners, channel, "serving", [])
        has_serving = serving is not None or reading.given.get("serving") is not None
        named, shape = axes, parts[0].shape
        if axes is None and (saved := _fields.saved_axes(corners, channel)):
            try:
                axes = layouts.parse_axes(saved)
            except ValueError:  # a variable of this name may be anything
                axes = None

    # What is wrong with the axes is found here, where no data has to be read for it.
    outline = np.broadcast_to(np.zeros((), channel.value.array.dtype), shape)
    rule = reading.given.get("serving") if serving is None else serving.array
    if keeps_cells(corners, channel._replace(value=Variable(outline)), axes, rule):
        has_serving = False
    try:
        if axes is None:
            axes = _own_axes(outline, has_serving, corners.matlab and leaf(channel.name) == "csi")
        dropped = [1] * (len(axes) - len(shape)) * corners.matlab
        outline = outline.reshape(*shape, *dropped)
        if outline.ndim < len(axes) or math.prod(shape[len(axes) :]) > 1:
            layouts.arrange(outline, axes, has_serving, "--")
    except ValueError as error:
        raise ValueError(f"{channel.name!r} {error}") from error
    sizes = layouts.sizes_of(outline.shape[: len(axes)], axes)
    if sizes["batch"] == 1:
        return None
    windows = Windows(view, reading, channel, parts, axes, named, sizes)
    if serving is not None and corners.matlab and reading.serving_base is None:
        windows.settle_serving_base(serving.name)
    return windows


class Windows:
    """An open batch of `length` problems."""

    def __init__(
        self,
        view: _View,
        reading: Reading,
        channel: Channel,
        parts: list[Stored],
        axes: Axes,
        named: Axes | None,
        sizes: dict[str, int],
    ) -> None:
        self.length = sizes["batch"]
        self._view, self._reading, self._axes, self._named = view, reading, axes, named
        self._names, self._serving_base = (channel.name, channel.imag), reading.serving_base
        # A window as long as one of these could be taken for that axis.
        self._taken = {1, 2, sizes["cell"] * sizes["user"], sizes["user"] // sizes["bs"]}
        self._taken |= {size for axis, size in sizes.items() if axis != "batch"}
        self._ahead = AHEAD_BYTES * self.length // sum(part.nbytes for part in parts)
        batch = [i for i, axis in enumerate(axes[: len(parts[0].shape)]) if axis == "batch"]
        self._rows = {part: Rows(part, batch, self._ahead) for part in parts}
        self._parts = parts
        self._shared: dict[Stored, np.ndarray] = {}

    @property
    def is_distinct(self) -> bool:
        """Whether an axis of the batch's length, in any variable, must be the batch axis."""
        return self.length > max(self._taken)

    def window(self, start: int, stop: int, given: Mapping[str, Any] | None = None) -> Problem:
        """These problems, the last perhaps repeated. `given` replaces the reading's."""
        count = stop - start
        while count in self._taken:
            count += 1
        problems = np.minimum(np.arange(start, start + count), stop - 1)
        if given is None:
            given = {
                name: self._cut(value, problems) if isinstance(value, Stored) else value
                for name, value in self._reading.given.items()
                if value is not None
            }
        try:
            with self._view.cut_by(lambda array: self._cut(array, problems)) as shown:
                channel = find_channel(shown, *self._names, _fields.FIELDS)
                choices = (self._named, self._serving_base, dict(given))
                problem = _assemble(shown, channel, *choices, self.length)
        except ValueError as error:
            raise ValueError(f"{self._reading.path}: {self._reworded(error, count)}") from error
        return replace(problem, warnings=[self._reworded(text, count) for text in problem.warnings])

    def without_channel(self) -> Problem:
        """All the problems, with zeros for the channel: pages never written take no memory."""
        axes = tuple(axis for axis in self._axes if axis != "complex")
        shape = (*self._parts[0].shape, *[1] * len(self._axes))
        lengths = [size for axis, size in zip(self._axes, shape, strict=False) if axis != "complex"]
        order = sorted(range(len(axes)), key=lambda axis: layouts.AXES.index(axes[axis]))
        zeros = np.zeros([lengths[axis] for axis in order], np.complex64)
        channel = Channel(*self._names, Variable(zeros.transpose(np.argsort(order))))
        with _naming(self._reading.path), self._view.cut_by(Stored.whole) as shown:
            return _assemble(shown, channel, axes, self._serving_base, self._reading.loaded())

    def settle_serving_base(self, name: str) -> None:
        """In a .mat, one 0 anywhere in `serving` has all of it counted from 0."""
        array = self._view.array(name)
        if array is None or self.length not in array.shape:
            return
        step = max(self._ahead, 1)
        rows = Rows(array, [array.shape.index(self.length)], step)
        for start in range(0, self.length, step):
            if rows.window(np.arange(start, min(start + step, self.length))).min() <= 0:
                self._serving_base = 0
                return

    def _cut(self, array: Stored, problems: np.ndarray) -> np.ndarray:
        if array not in self._rows and self.length in array.shape:
            self._rows[array] = Rows(array, [array.shape.index(self.length)], self._ahead)
        if array in self._rows:
            return self._rows[array].window(problems)
        if array not in self._shared:
            self._shared[array] = array.whole()
        return self._shared[array]

    def _reworded(self, message: object, count: int) -> str:
        text = self._view.with_true_shapes(str(message))
        return text.replace(f" {count} problems", f" {self.length} problems")

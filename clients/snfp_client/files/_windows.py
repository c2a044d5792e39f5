"""A long batch in a .npy, HDF5 or v7.3 file, read a window of problems at a time.

The usual reader is shown the file as if it held only the window, so there is one set of rules
for what a file means.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from snfp._internal import layout as layouts
from snfp._internal import matrices
from snfp_client.files import _fields, _hdf5
from snfp_client.files._channel import Channel, find_channel, is_deepmimo, leaf
from snfp_client.files._containers import open_container
from snfp_client.files._layout import _cell_axes, _own_axes
from snfp_client.files._problem import Problem, _assemble, _is_strongest, keeps_cells, load_problem
from snfp_client.files._stored import Rows, Stored
from snfp_client.files._tree import Axes, Container, Variable
from snfp_client.files._view import View, corner

WHOLE_BYTES = 16 * 2**20  # a channel up to this size is better read whole
AHEAD_BYTES = 32 * 2**20
_SAMPLE = 32  # the first window is this many times shorter than what is read ahead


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
                windows = _open(View(container, reading.path), reading, named)
        yield windows


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


class _Batch(NamedTuple):
    """Where a file has its problems."""

    names: tuple[str, str | None]  # of the channel, and of its imaginary part
    axes: Axes
    shape: tuple[int, ...]  # along those axes
    arrays: list[Stored]  # the channel's parts, or the matrices in its cells
    outer: int  # the axes that are the cells' own


def _open(view: View, reading: Reading, named: Axes | None) -> "Windows | None":
    with view.cut_by(corner) as corners:
        channel = find_channel(corners, reading.var, reading.imag, _fields.FIELDS)
    outlines = [view.outline(name) for name in (channel.name, channel.imag) if name is not None]
    value, arrays = outlines[0][0], [array for _, found in outlines for array in found]
    shapes = {tuple(entry.shape for entry in part.entries) for part, _ in outlines}
    if len(shapes) > 1 or len(arrays) < len(outlines) * len(value.entries):
        return None
    if sum(array.nbytes for array in arrays) <= WHOLE_BYTES or is_deepmimo(channel.name):
        return None

    with view.cut_by(corner) as corners:
        serving, found = reading.given.get("serving"), None
        if serving is None and (found := _fields.load_field(corners, channel, "serving", [])):
            serving = found.array
        if not value.levels:  # hints at the axes depend on whether it is real
            value = Variable(np.broadcast_to(channel.value.array.flat[0], value.array.shape))
        outline = channel._replace(value=value)
        axes = named
        with suppress(ValueError):  # a variable of this name may be anything
            axes = axes or layouts.parse_axes(_fields.saved_axes(corners, channel) or "")
    try:
        batch = _locate(outline, arrays, axes or _implied_axes(outline, corners, serving), corners)
    except ValueError as error:
        raise ValueError(f"{channel.name!r} {error}") from error
    if batch is None:
        return None

    windows = Windows(view, reading, named, batch)
    if found and corners.matlab and reading.serving_base is None:
        windows.settle_serving_base(found.name)
    return windows


def _implied_axes(outline: Channel, container: Container, serving: Any) -> Axes:
    """Those that the reader will take, which have to be known before anything can be cut."""
    if _is_strongest(serving):
        serving = None if keeps_cells(container, outline, None, serving) else ()
    if outline.value.levels:
        return _cell_axes(outline.value, serving is not None and np.size(serving) == 1)
    may_be_cut = container.matlab and leaf(outline.name) == "csi"
    return _own_axes(outline.value.array, serving is not None, may_be_cut)


def _locate(outline: Channel, arrays: list[Stored], axes: Axes, file: Container) -> _Batch | None:
    value = outline.value
    cells = matrices.unwrapped(value.array, axes).shape if value.levels else ()
    width = max(len(axes) - len(cells), *(len(array.shape) for array in arrays))
    shapes = np.array([(*array.shape, *[1] * (width - len(array.shape))) for array in arrays])
    shape = (*cells, *shapes.max(axis=0).tolist())
    too_few = not (file.matlab or value.levels) and value.array.ndim < len(axes)
    if too_few or math.prod(shape[len(axes) :]) > 1:
        came = np.broadcast_to(0, shape) if value.levels else value.array
        layouts.arrange(came, axes, True, "--")  # which refuses it, with no data read
    batch = [place for place, axis in enumerate(axes) if axis == "batch" and shape[place] > 1]
    if (
        not batch
        or batch[0] < len(cells)
        or np.ptp(shapes, 0)[np.subtract(batch, len(cells))].any()
    ):
        return None
    return _Batch((outline.name, outline.imag), axes, shape[: len(axes)], arrays, len(cells))


class Windows:
    """An open batch of `length` problems."""

    def __init__(self, view: View, reading: Reading, named: Axes | None, batch: _Batch) -> None:
        sizes = layouts.sizes_of(batch.shape, batch.axes)
        self.length = sizes.pop("batch")
        self._view, self._reading, self._named, self._batch = view, reading, named, batch
        self._serving_base = reading.serving_base
        # A window as long as one of these could be taken for that axis.
        users = sizes["cell"] * sizes["user"]
        self._taken = {1, 2, users, users // sizes["bs"], *sizes.values()}
        self._ahead = max(AHEAD_BYTES * self.length // sum(a.nbytes for a in batch.arrays), 1)
        places = [
            place - batch.outer
            for place, (axis, size) in enumerate(zip(batch.axes, batch.shape, strict=True))
            if axis == "batch" and size > 1
        ]
        self._rows = {array: Rows(array, places, self._ahead) for array in batch.arrays}
        self._shared: dict[Stored, np.ndarray] = {}

    @property
    def is_distinct(self) -> bool:
        """Whether an axis of the batch's length, in any variable, must be the batch axis."""
        return self.length > max(self._taken)

    def sample(self, given: Mapping[str, Any] | None = None) -> Problem:
        """The first problems: enough for the reader's doubts about the file."""
        return self.window(0, min(self._ahead // _SAMPLE + 1, self.length), given)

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
                channel = find_channel(shown, *self._batch.names, _fields.FIELDS)
                problem = self._assemble(shown, channel, self._named, dict(given))
        except ValueError as error:
            raise ValueError(f"{self._reading.path}: {self._reworded(error, count)}") from error
        return replace(problem, warnings=[self._reworded(text, count) for text in problem.warnings])

    def without_channel(self) -> Problem:
        """All the problems, with zeros for the channel: pages never written take no memory."""
        kept = [place for place, axis in enumerate(self._batch.axes) if axis != "complex"]
        axes = tuple(self._batch.axes[place] for place in kept)
        order = np.argsort([layouts.AXES.index(axis) for axis in axes], kind="stable")
        zeros = np.zeros(np.take(self._batch.shape, kept)[order], np.complex64)
        channel = Channel(*self._batch.names, Variable(zeros.transpose(order.argsort())))
        with _naming(self._reading.path), self._view.cut_by(Stored.whole) as shown:
            return self._assemble(shown, channel, axes, self._reading.loaded())

    def settle_serving_base(self, name: str) -> None:
        """In a .mat, one 0 anywhere in `serving` has all of it counted from 0."""
        for array in self._view.outline(name)[1]:
            if self.length not in array.shape:
                continue
            rows = Rows(array, [array.shape.index(self.length)], self._ahead)
            for start in range(0, self.length, self._ahead):
                values = rows.window(np.arange(start, min(start + self._ahead, self.length)))
                if values.dtype.kind in "biuf" and values.min() <= 0:
                    self._serving_base = 0
                    return

    def _assemble(
        self, shown: Container, channel: Channel, axes: Axes | None, given: dict[str, Any]
    ) -> Problem:
        problem = _assemble(shown, channel, axes, self._serving_base, given, self.length)
        if problem.faults:
            raise ValueError(problem.faults[0])
        return problem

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
        return text.replace(f"each of {count} problems", f"each of {self.length} problems")

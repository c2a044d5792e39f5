"""A file as its reader would see it if its long arrays were short."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from snfp_client.files._stored import Stored, identity, stored
from snfp_client.files._tree import Container, Variable

_CORNER_ENTRIES = 2**10


class View:
    """Whatever is `Stored` is cut down as it is read."""

    def __init__(self, container: Container, path: Path) -> None:
        self._file, self._path = container, path
        self._shown = replace(container, read=self._read)
        self._stored: dict[Any, Stored | None] = {}
        self._shapes: dict[tuple[int, ...], tuple[int, ...]] = {}
        self._cut: Callable[[Stored], np.ndarray] = Stored.whole

    @contextmanager
    def cut_by(self, cut: Callable[[Stored], np.ndarray]) -> Iterator[Container]:
        self._cut, self._shapes = cut, {}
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

    def outline(self, name: str) -> tuple[Variable, list[Stored]]:
        """A variable's shapes, filled with one zero, and those of its arrays that are stored."""
        arrays = []

        def zeros(array: Stored) -> np.ndarray:
            arrays.append(array)
            return np.broadcast_to(np.float32(), array.shape)

        with self.cut_by(zeros) as shown:
            return shown.load(name), arrays

    def _read(self, node: Any) -> np.ndarray:
        if (key := identity(node)) not in self._stored:
            self._stored[key] = stored(self._file, node, self._path)
        if (array := self._stored[key]) is None:
            return self._file.read(node)
        values = self._cut(array)
        self._shapes[values.shape] = array.shape
        return values


def corner(array: Stored) -> np.ndarray:
    """Enough of an array to tell whether it is the channel."""
    shape = list(array.shape)
    while math.prod(shape) > _CORNER_ENTRIES and max(shape) > 2:
        shape[shape.index(max(shape))] = (max(shape) + 1) // 2
    return array.read(tuple(map(slice, shape)))

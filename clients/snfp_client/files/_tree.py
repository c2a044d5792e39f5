"""A file's variables as a tree of groups, structs and cells, and the names that lead into it."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from snfp._internal import layout

# What a node holds: named members, an object array of entries, or None for an array.
Members = dict[str, Any] | np.ndarray | None
Axes = tuple[str, ...]

_COMPLEX_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
_STEP = re.compile(r"(.*?)((?:[{(][\d, ]+[})])*)", re.DOTALL)
_DEEPEST = 32
_KEPT = 4  # variables held once read, since the search for the channel goes back to them


@dataclass
class Remarks:
    """What was done to read a file, for the summary; and what may have been misread."""

    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Variable:
    """Numbers or text; or from cells and struct arrays, an object array of such arrays."""

    array: np.ndarray
    levels: tuple[str, ...] = ()  # the names of the cells and struct arrays, outermost first

    @property
    def entries(self) -> list[np.ndarray]:
        return list(self.array.flat) if self.levels else [self.array]

    @property
    def kinds(self) -> set[str]:
        return {entry.dtype.kind for entry in self.entries}


@dataclass
class Container:
    """An open file. Members of groups and structs are named `outer/inner`, and entries `name{2}`.

    A member of a struct array, or of the structs in a cell array, is gathered over all of them.
    """

    root: dict[str, Any]
    read: Callable[[Any], np.ndarray]
    expand: Callable[[Any], Members] = lambda _: None
    matlab: bool = False  # whether trailing axes of size one may be missing, and indices start at 1
    axes: Axes | None = None  # of a table, whose headings have a say in them
    titles: str = ""  # the words that all its columns' headings have
    remarks: Remarks = field(default_factory=Remarks)
    _loaded: dict[str, Variable] = field(default_factory=dict)

    @cached_property
    def names(self) -> list[str]:
        with failing_as("is a damaged file"):
            return list(self._walk(self.root, "", 0))

    @cached_property
    def _groups(self) -> dict[str, dict[str, list[str]]]:
        groups: dict[str, dict[str, list[str]]] = {}
        for name in self.names:
            group, _, key = name.rpartition("/")
            groups.setdefault(group, {}).setdefault(key.lower(), []).append(name)
        return groups

    def names_in(self, group: str) -> dict[str, list[str]]:
        """The direct members of a group, by their own names in lower case; "" is the file."""
        if group in self._groups or not group:
            return self._groups.get(group, {})
        members: dict[str, list[str]] = {}
        for key in self._first_struct(self._find(group)[0]) or ():
            members.setdefault(key.lower(), []).append(f"{group}/{key}")
        return members

    def has(self, name: str) -> bool:
        """Whether `name` leads to arrays."""
        try:
            return self._first_struct(self._find(name)[0]) is None
        except KeyError:
            return False

    def is_gathered(self, name: str) -> bool:
        """Whether `name` is a member of several structs."""
        return bool(self._find(name)[1])

    def load(self, name: str) -> Variable:
        if name not in self._loaded:
            if len(self._loaded) == _KEPT:
                del self._loaded[next(iter(self._loaded))]
            with failing_as(f"cannot read variable {name!r}"):
                self._loaded[name] = self._gather(*self._find(name), name.rpartition("/")[2])
        return self._loaded[name]

    def _members(self, node: Any) -> Members:
        if isinstance(node, _Gathered):
            return node.entries
        return node if isinstance(node, dict) else self.expand(node)

    def _first_struct(self, node: Any) -> dict[str, Any] | None:
        for _ in range(_DEEPEST):
            members = self._members(node)
            if not isinstance(members, np.ndarray):
                return members
            node = members.flat[0]
        return None

    def _walk(self, members: dict[str, Any], prefix: str, depth: int) -> Iterator[str]:
        for key, node in members.items():
            inner = self._first_struct(node)
            if inner is None:
                yield prefix + key
            elif depth < _DEEPEST:
                yield from self._walk(inner, f"{prefix}{key}/", depth + 1)

    def _find(self, name: str) -> tuple[Any, tuple[str, ...]]:
        """The node, and the names of the levels that it was gathered over."""
        if name in self.root:
            return self.root[name], ()
        node: Any = self.root
        levels: list[str] = []
        owner = ""
        for step in name.split("/"):
            before = _depth(node)
            node = self._member(node, step, name)
            levels += [owner] * (_depth(node) - before)
            owner = step
        return node, tuple(levels)

    def _member(self, node: Any, step: str, name: str) -> Any:
        members = self._members(node)
        if isinstance(members, np.ndarray):
            return _Gathered(each(lambda entry: self._member(entry, step, name), members))
        if members is None:
            raise KeyError(step)
        if step in members:
            return members[step]
        match = _STEP.fullmatch(step)
        assert match is not None
        node = members[match[1]]
        for index in re.findall(r"[\d, ]+", match[2]):
            node = self._entry(node, [int(i) - 1 for i in index.replace(",", " ").split()], name)
        return node

    def _entry(self, node: Any, index: list[int], name: str) -> Any:
        """One entry, counted from 1 and down the columns as in MATLAB."""
        entries = self._members(node)
        if isinstance(entries, dict) and index == [0]:
            return node
        if not isinstance(entries, np.ndarray):
            raise ValueError(f"{name!r} picks an entry of what is not a cell or struct array")
        shape = entries.shape
        entries = entries.ravel("F") if len(index) == 1 else entries
        if len(index) != entries.ndim or not all(
            0 <= i < size for i, size in zip(index, entries.shape, strict=True)
        ):
            raise ValueError(f"{name!r} is outside an array of shape {shape}, counted from 1")
        return entries[tuple(index)]

    def _gather(self, node: Any, levels: tuple[str, ...], own: str) -> Variable:
        """Nested levels become one object array, in which a row or a column is one axis."""
        nodes, shapes = [node], list[tuple[int, ...]]()
        while len(shapes) < _DEEPEST:
            inner = [self._members(item) for item in nodes]
            if all(members is None for members in inner):
                break
            arrays = [members for members in inner if isinstance(members, np.ndarray)]
            if len(arrays) < len(inner) or len({members.shape for members in arrays}) > 1:
                raise ValueError("its entries differ in kind or in length, expected numbers")
            shapes.append(arrays[0].shape)
            nodes = [item for members in arrays for item in members.flat]
        if not shapes:
            return Variable(self.read(node))
        if len(shapes) > 1:
            shapes = [tuple(size for size in shape if size > 1) or (1,) for shape in shapes]
        cells = np.fromiter(map(self.read, nodes), object, len(nodes))
        levels += (own,) * (len(shapes) - len(levels))
        return Variable(cells.reshape(sum(shapes, ())), levels)


@dataclass(frozen=True)
class _Gathered:
    entries: np.ndarray


def _depth(node: Any) -> int:
    return 1 + _depth(node.entries.flat[0]) if isinstance(node, _Gathered) else 0


def each(convert: Callable[[Any], Any], entries: np.ndarray) -> np.ndarray:
    return np.fromiter(map(convert, entries.flat), object, entries.size).reshape(entries.shape)


def numbers_or_text(value: Any) -> np.ndarray:
    array = np.asarray(value)
    parts = {name.lower(): name for name in array.dtype.names or ()}
    for real, imag in _COMPLEX_PARTS:
        if parts.keys() == {real, imag}:
            return layout.join_parts(array[parts[real]], array[parts[imag]])
    if array.dtype.kind not in "biufcSU":
        raise ValueError("it holds objects or records, expected numbers")
    return np.char.decode(array, errors="replace") if array.dtype.kind == "S" else array


@contextmanager
def failing_as(what: str) -> Iterator[None]:
    # On damaged bytes the parsers raise anything from zlib.error to IndexError.
    try:
        yield
    except Exception as error:
        raise ValueError(f"{what}: {str(error) or type(error).__name__}") from error

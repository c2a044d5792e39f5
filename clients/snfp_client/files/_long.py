"""Long tables, whose rows say in index columns where their entries belong."""

import math
from typing import NamedTuple

import numpy as np

from snfp._internal import brief
from snfp_client.files import _cells, _titles
from snfp_client.files._cells import Row
from snfp_client.files._tree import Axes


class Index(NamedTuple):
    column: int
    title: str
    axis: str | None
    labels: list[str]  # its distinct values: numbers in rising order, and text as it came
    places: np.ndarray  # each row's, among those


def indices(rows: list[Row], titles: dict[int, str], one_entry: bool) -> list[Index]:
    """Those of the columns that tell the rows apart. Beside `one_entry`, any title will do."""
    every = [_index(rows, column, title) for column, title in titles.items()]
    named = [index for index in every if index.axis]
    others = [
        index
        for index in every
        if one_entry
        and not index.axis
        and len(index.labels) < len(rows)
        and all(_cells.is_whole(label) or _cells.is_label(label) for label in index.labels)
    ]
    if not one_entry and any(len(index.labels) == len(rows) for index in named):
        return []
    chosen: list[Index] = []
    # A column that numbers the rows themselves is the last resort, unless they are the users.
    named.sort(key=lambda index: len(index.labels) == len(rows) and index.axis != "user")
    for index in named + others:
        if _distinct([*chosen, index]) > _distinct(chosen):
            chosen.append(index)
    if len(chosen) > 1 and len(chosen[-1].labels) == len(rows):
        chosen = chosen[-1:]
    return sorted(chosen, key=lambda index: index.column)


def _index(rows: list[Row], column: int, title: str) -> Index:
    cells = [row.cells[column] for row in rows]
    numbers = {cell: _cells.number(cell) for cell in cells}
    keys: dict[str, float] = {cell: n.real for cell, n in numbers.items() if n is not None}
    if len(keys) < len(numbers):
        keys = {cell: place for place, cell in enumerate(numbers)}
    _, firsts, places = np.unique([keys[c] for c in cells], return_index=True, return_inverse=True)
    return Index(column, title, _titles.axis(title), [cells[first] for first in firsts], places)


def _distinct(chosen: list[Index]) -> int:
    return len(set(zip(*(index.places.tolist() for index in chosen), strict=True))) or 1


def is_grid(chosen: list[Index]) -> bool:
    """Whether every combination of the indices has one row."""
    return math.prod(len(i.labels) for i in chosen) == len(chosen[0].places) == _distinct(chosen)


def spread(values: np.ndarray, rows: list[Row], chosen: list[Index]) -> np.ndarray:
    """An axis for each index, and then one for the columns of `values` if there are several."""
    shape = [len(index.labels) for index in chosen]
    if not is_grid(chosen):
        raise ValueError(_gap(rows, chosen, shape))
    array = np.empty((*shape, values.shape[1]), values.dtype)
    array[tuple(index.places for index in chosen)] = values
    return array if values.shape[1] > 1 else array[..., 0]


def _gap(rows: list[Row], chosen: list[Index], shape: list[int]) -> str:
    def entry(place: tuple[int, ...]) -> str:
        return ", ".join(f"{i.title} {i.labels[p]}" for i, p in zip(chosen, place, strict=True))

    lines: dict[tuple[int, ...], int] = {}
    for row, place in zip(
        rows, zip(*(i.places.tolist() for i in chosen), strict=True), strict=True
    ):
        if place in lines:
            return (
                f"lines {lines[place]} and {row.line} are both for {brief(entry(place))}; a table"
                " of one entry a row needs a column for each axis, such as user,tx,re,im"
            )
        lines[place] = row.line
    absent = next(place for place in np.ndindex(*shape) if place not in lines)
    return f"has no row for {brief(entry(absent))}; write 0 for an absent entry"


def axes_of(chosen: list[Index], wide: bool, given: Axes | None) -> Axes:
    """The axes of what `spread` makes. Titles place the `given` names, and the rest go in order."""
    known = [index.axis for index in chosen]
    if "bs" not in known and "cell" not in (given or ()):
        known = ["bs" if axis == "cell" else axis for axis in known]
    if wide:
        known.append(None if given or "tx" in known else "tx")
    spare = [name for name in given or known if name]
    axes = []
    for name in known:
        axes.append(name if name in spare else None)
        if name in spare:
            spare.remove(name)
    axes = [axis or (spare.pop(0) if spare else None) for axis in axes]
    named = [axis for axis in axes if axis]
    if len(named) < len(axes) or any(named.count(a) > 1 for a in named if a != "batch"):
        titles = ", ".join(brief(index.title) for index in chosen) + " and its other columns" * wide
        raise ValueError(
            f"is a long table with {len(axes)} axes, along {titles}; name each with --axes"
        )
    return (*named, *spare)

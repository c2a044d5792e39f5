"""A channel as text: which columns hold it, and along which axes."""

import json
import re
from typing import BinaryIO

import numpy as np

from snfp._internal import brief
from snfp_client.files import _cells, _long, _parts, _sheet, _titles
from snfp_client.files._sheet import Sheet, naming
from snfp_client.files._tree import Axes, Container, Remarks

_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_LETTERS = "abcdefghijklmnopqrstuvwxyz"
_INDEX_NAMES = ("row", "col", "column", *"ijklmnu")


def read(file: BinaryIO, axes: Axes | None) -> Container | None:
    """The one array in a text file; None if it is not text, or has no row of numbers."""
    head = file.read(4096)
    encoding = json.detect_encoding(head)  # by a byte-order mark, or the zeros of UTF-16
    if _BINARY.search(head.decode(encoding, "replace")):
        return None
    remarks = Remarks()
    sheet = _sheet.read((head + file.read()).decode(encoding, "replace"), remarks)
    if sheet is None:
        return None
    if not any(sheet.titles.values()):
        _refuse_unheaded_indices(sheet)
    numeric, texts = _numbers_and_text(sheet, remarks)
    values, columns = _entries(sheet, numeric, remarks)
    if values.dtype.kind == "c" and axes is not None:  # the parts are joined already
        axes = tuple(axis for axis in axes if axis != "complex")

    others = {
        c: sheet.titles[c] for c in sorted({*numeric, *texts} - {*columns}) if sheet.titles[c]
    }
    indices = _indices(sheet, others, values.shape[1] > 1, axes)
    if indices:
        array = _long.spread(values, sheet.rows, indices)
        axes = _long.axes_of(indices, values.shape[1] > 1, axes)
        array = array.reshape(*array.shape, *[1] * (len(axes) - array.ndim))
        remarks.steps.append(f"{naming([i.title for i in indices])} read as indices")
    else:
        array = values if axes is None else _paired_columns(values, axes, remarks)
    used = {*columns, *(index.column for index in indices)}
    remarks.steps += [f"column {c + 1} holds text, and is skipped" for c in texts if c not in used]
    if unused := [sheet.titles[column] for column in numeric if column not in used]:
        remarks.warnings.append(
            f"{naming(unused)} left out as no part of the channel; to read a column as an antenna,"
            " head it like the others"
        )
    shared = set.intersection(*(set(_titles.words(sheet.titles[column])) for column in columns))
    described = " ".join(sorted(word for word in shared if not word.isdigit()))
    return Container({"table": array}, np.asarray, axes=axes, titles=described, remarks=remarks)


def _refuse_unheaded_indices(sheet: Sheet) -> None:
    whole = [all(map(_cells.is_whole, sheet.cells(column))) for column in sheet.titles]
    leading = whole.index(False) if False in whole else 0
    if len(whole) - leading <= 2 <= leading:
        indices = _long.indices(sheet.rows, dict(list(sheet.titles.items())[:leading]), True)
        if len(indices) > 1 and _long.is_grid(indices):
            raise ValueError(
                f"seems to hold one entry a row, after {leading} columns of indices; add a heading"
                " that names the columns, such as user,tx,re,im"
            )


def _numbers_and_text(sheet: Sheet, remarks: Remarks) -> tuple[list[int], list[int]]:
    """The columns of each kind, but for one that only numbers the rows."""
    columns, titles = list(sheet.titles), sheet.titles
    first = titles[columns[0]]
    counts = _cells.counts(sheet.cells(columns[0])) and not _titles.axis(first)
    if len(columns) > 1 and counts and not _sheet.all_whole(sheet.rows):
        if first or not any(titles.values()):
            column = f"the first column, {brief(first)}," if first else "the first column"
            remarks.warnings.append(f"{column} seems to number the rows, {_sheet.UNLESS_DATA}")
        del columns[0]
    families = _titles.families(titles.values())

    def is_text(column: int) -> bool:
        title, cells = titles[column], sheet.cells(column)
        if _titles.axis(title) or _titles.is_other_data(title):  # such as dates
            return any(_cells.number(cell) is None for cell in cells)
        is_apart = column in (columns[0], columns[-1]) or title
        is_antenna = _titles.family(title) in families
        return bool(is_apart) and not is_antenna and all(map(_cells.is_label, cells))

    texts = [column for column in columns if is_text(column)]
    texts = texts if len(texts) < len(columns) else []
    return [column for column in columns if column not in texts], texts


def _entries(sheet: Sheet, numeric: list[int], remarks: Remarks) -> tuple[np.ndarray, list[int]]:
    """The channel's entries, row by row, and the columns that they came from."""
    titles = {column: sheet.titles[column] for column in numeric}
    written = [column for column in numeric if any(map(_cells.is_complex, sheet.cells(column)))]
    if not written and not _is_lettered(titles) and (parts := _parts.find(titles)):
        columns = parts.first + parts.second
        return _parts.join(_cells.matrix(sheet.rows, columns), parts, titles, remarks), columns
    columns = (
        _beside_complex(sheet, titles, written, remarks)
        if written
        else _real(sheet, titles, remarks)
    )
    return _cells.matrix(sheet.rows, columns), columns


def _is_beside(sheet: Sheet, column: int) -> bool:
    """Whether a column of real numbers is headed like an index, or like other data."""
    title = sheet.titles[column]
    if _titles.axis(title) == "batch" or _titles.is_other_data(title):
        return True
    is_index = _titles.axis(title) or title.lower() in _INDEX_NAMES
    numbers = map(_cells.number, sheet.cells(column))
    return bool(is_index) and all(n is not None and n.real.is_integer() for n in numbers)


def _is_lettered(titles: dict[int, str]) -> bool:
    """Whether the columns are a, b, c and so on, which says nothing about any of them."""
    firsts = [title.lower() for title in titles.values()][: len(_LETTERS)]
    return len(firsts) > 1 and firsts == list(_LETTERS[: len(firsts)])


def _beside_complex(
    sheet: Sheet, titles: dict[int, str], written: list[int], remarks: Remarks
) -> list[int]:
    """The complex columns, and the real ones that are headed like them: a phase reference is."""
    families = {_titles.family(titles[column]) for column in written}
    numbered = families - {None}
    is_lettered, is_numbered = _is_lettered(titles), len(written) > 1 and None not in families
    columns, doubtful = [], []
    for column, title in titles.items():
        family, cells = _titles.family(title), sheet.cells(column)
        is_alike = family in numbered or is_lettered
        is_id = len(set(cells)) > 1 and all(map(_cells.is_whole, cells))
        if column in written or is_alike:
            columns.append(column)
        elif not (title and (is_numbered or is_id or _is_beside(sheet, column))):
            columns.append(column)
            if title or (len(cells) > 2 and len(set(cells)) > 1):
                doubtful.append(title or str(column + 1))
    if doubtful:
        remarks.warnings.append(
            f"{naming(doubtful)} real beside complex ones, and read as part of the channel; a"
            " heading such as id,x,y,h1,h2 settles it"
        )
    return columns


def _real(sheet: Sheet, titles: dict[int, str], remarks: Remarks) -> list[int]:
    """Of columns that are all real, those that are not headed like something else."""
    if _is_lettered(titles):
        return list(titles)
    columns = [column for column in titles if not _is_beside(sheet, column)]
    columns = columns or [c for c in titles if not _titles.axis(titles[c])] or list(titles)
    _parts.find({column: titles[column] for column in columns})  # refuses a part on its own
    families = _titles.families(titles[column] for column in columns)
    odd = [titles[column] for column in columns if _titles.family(titles[column]) not in families]
    if families and odd:
        remarks.warnings.append(
            f"{naming(odd)} read as part of the channel, though headed unlike the rest; remove"
            " what is no antenna"
        )
    return columns


def _indices(
    sheet: Sheet, others: dict[int, str], wide: bool, axes: Axes | None
) -> list[_long.Index]:
    """The index columns, if the table is a long one and not a matrix with labelled rows."""
    indices = _long.indices(sheet.rows, others, one_entry=not wide)
    if not wide:
        is_plain = len(indices) == 1 and not _long.is_grid(indices) and indices[0].axis != "user"
        return [] if is_plain else indices
    if len(indices) < 2 or (not _long.is_grid(indices) if axes is None else len(axes) < 3):
        return []
    return [] if axes is not None and "complex" in axes else indices


def _paired_columns(table: np.ndarray, axes: Axes, remarks: Remarks) -> np.ndarray:
    """A matrix has two axes, so `complex` as a third splits the columns: in turn, or in halves."""
    if table.dtype.kind == "c" or table.shape[1] % 2:
        return table
    if len(axes) == 3 and "complex" in axes[1:]:
        return table.reshape(len(table), *((-1, 2) if axes[2] == "complex" else (2, -1)))
    if len(axes) == 2 and "complex" not in axes and table.min() < 0 < table.max():
        advice = f"real and imaginary parts in turn, give --axes {','.join(axes)},complex"
        if table.size >= 12 and table[:, ::2].min() >= 0:
            advice = "magnitudes and phases in turn, add a heading such as mag1,phase1,mag2,phase2"
        remarks.warnings.append(f"the table holds only real numbers; if its columns are {advice}")
    return table

"""A matrix as text, as NumPy, pandas, MATLAB and spreadsheets write it."""

import csv
import json
import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from snfp._internal import brief, layout, text
from snfp_client.files._tree import Container

_DELIMITERS = ";\t|,"
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_MISSING = r"#[A-Z/0]+[!?]|#?[Nn]/[Aa]|NA\b"  # a spreadsheet's mark for a value that it lacks
_COMMENT = re.compile(rf"(?!{_MISSING})[#%]")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
_DECIMAL = re.compile(r"\W*\d+[.,]\d")
_PARTS = [
    re.compile(rf"(?<![a-z]){word}(?![a-z])", re.I) for word in ("re(al)?", "im(ag(inary)?)?")
]


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read(file: BinaryIO) -> Container | None:
    """The one matrix in a text file; None if it is not text, or has no row of numbers."""
    head = file.read(4096)
    encoding = json.detect_encoding(head)  # by a byte-order mark, or the zeros of UTF-16
    if _BINARY.search(head.decode(encoding, "replace")):
        return None
    rows = list(_rows((head + file.read()).decode(encoding, "replace")))
    start = next((index for index, row in enumerate(rows) if _is_data(row.cells)), None)
    if start is None:
        return None
    steps, warnings = [], []
    unless = "and is skipped; if it is data, write its numbers with decimal points"
    cells = rows[start].cells
    if not start and _counts([cell for cell in cells if cell]) and not _all_whole(rows[1:]):
        if cells[0]:  # pandas leaves the corner empty, which settles it
            warnings.append(f"line {rows[0].line} seems to number the columns, {unless}")
        start = 1
    warnings += [
        f"line {row.line} is skipped as a heading, but starts with {brief(row.cells[0])};"
        " if it is data, write its numbers like 1.5-2e-3j"
        for row in rows[:start]
        if 2 * sum(bool(_DECIMAL.match(cell)) for cell in row.cells) >= len(cells)
    ]
    heading, rows = rows[start - 1].cells if start else [], rows[start:]

    columns = _columns(rows)
    first = [row.cells[columns[0]] for row in rows]
    if len(columns) > 1 and _counts(first) and not _all_whole(rows):
        if not heading or heading[0]:
            warnings.append(f"the first column seems to number the rows, {unless}")
        columns = columns[1:]
    for end, word in ((0, "first"), (-1, "last")):
        if len(columns) > 1 and all(_is_label(row.cells[columns[end]]) for row in rows):
            steps.append(f"the {word} column holds text, and is skipped")
            del columns[end]
    matrix = _matrix(rows, columns)

    titles = [heading[column] if column < len(heading) else "" for column in columns]
    if matrix.dtype == float and all(any(p.search(title) for p in _PARTS) for title in titles):
        steps.append("the columns of real and imaginary parts are joined")
        matrix = _joined(matrix, titles)
    return Container({"table": matrix}, np.asarray, table=True, steps=steps, warnings=warnings)


def _joined(matrix: np.ndarray, titles: list[str]) -> np.ndarray:
    """Columns headed like re1, im1, re2, im2, paired by the rest of their titles."""
    real, imag = (
        sorted((part.sub("", title), i) for i, title in enumerate(titles) if part.search(title))
        for part in _PARTS
    )
    if [stem for stem, _ in real] != [stem for stem, _ in imag]:
        raise ValueError(f"has columns {brief(titles)}, expected an imaginary part for each real")
    pairs = np.array(sorted((i, j) for (_, i), (_, j) in zip(real, imag, strict=True)))
    return layout.join_parts(matrix[:, pairs[:, 0]], matrix[:, pairs[:, 1]])


def _rows(content: str) -> Iterator[_Row]:
    lines = {
        number: line.strip(" \x1a\ufeff\N{NO-BREAK SPACE}")
        for number, line in enumerate(content.splitlines(), 1)
    }
    lines = {
        n: line for n, line in lines.items() if re.search(r"\w", line) and not _COMMENT.match(line)
    }
    # Quoted cells, and marks that only end a line, say nothing about the delimiter.
    bare = [re.sub(r'"[^"]*"', "0", line).rstrip(_DELIMITERS) for line in lines.values()]
    bare = [line for line in bare if re.search(r"\d", line)]
    last = bare[len(bare) // 2 :]  # titles come first
    delimiter = next((d for d in _DELIMITERS if last and all(d in line for line in last)), None)
    for number, line in lines.items():
        line = line.rstrip(_DELIMITERS)
        if delimiter is None:  # MATLAB displays 1 + 2i, whose spaces part nothing
            cells = re.sub(r"\s+([+-])\s+", r"\1", line).replace('"', "").split()
        else:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise ValueError(f"line {number}: {error}") from None
        yield _Row(number, [cell.strip() for cell in cells])


def _number(cell: str) -> complex | None:
    if cell.startswith("(") and not cell.lower().endswith(("i)", "j)")):
        return None  # a spreadsheet's way to write a negative number
    try:
        return text.complex_number(cell.replace(",", "."))
    except ValueError:
        return None


def _is_label(cell: str) -> bool:
    return cell[0].isalpha() and _number(cell) is None and not re.match(_MISSING, cell)


def _is_data(cells: list[str]) -> bool:
    """Whether a row is mostly numbers. One that is damaged must not pass for a heading."""
    filled = [cell for cell in cells if cell]
    numeric = [cell for cell in filled if _number(cell) is not None and cell not in "ijIJ"]
    return bool(numeric) and 2 * len(numeric) >= len(filled)


def _counts(cells: list[str]) -> bool:
    runs = ([str(n + base) for n in range(len(cells))] for base in (0, 1))
    return len(cells) > 1 and cells in runs


def _all_whole(rows: list[_Row]) -> bool:
    return all(re.fullmatch(r"[+-]?\d*", cell) for row in rows for cell in row.cells)


def _columns(rows: list[_Row]) -> list[int]:
    """The columns that hold anything, once every row is seen to fill them."""
    columns = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
    for row in rows:
        filled = sum(map(bool, row.cells))
        if filled != len(columns):
            raise ValueError(
                f"line {row.line} has {filled} value(s), starting {brief(row.cells[0])}, expected"
                f" {len(columns)} as in the longest; write 0 for an absent entry"
            )
    return columns


def _matrix(rows: list[_Row], columns: list[int]) -> np.ndarray:
    cells = [(row.line, row.cells[column]) for row in rows for column in columns]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    if commas and (
        any("." in cell for _, cell in cells) or all(_THOUSANDS.fullmatch(c) for _, c in commas)
    ):
        line, cell = commas[0]
        raise ValueError(
            f"line {line} has {brief(cell)}, whose comma may mark decimals or thousands;"
            " write all numbers with a decimal point and no grouping"
        )
    values = [_number(cell) for _, cell in cells]
    if None in values:
        line, cell = cells[values.index(None)]
        raise ValueError(f"line {line} has {brief(cell)}, expected a number such as 1.5-2e-3j")
    matrix = np.array(values, complex).reshape(len(rows), -1)
    is_complex = any(re.search(r"[ij]\)?$", cell, re.I) for _, cell in cells)
    return matrix if is_complex else matrix.real.copy()

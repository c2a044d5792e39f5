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
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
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
    notes = []
    cells = [cell for cell in rows[start].cells if cell]
    if len(rows) > start + 1 and _counts(cells) and not _all_whole(rows[start + 1 :]):
        notes.append(f"line {rows[start].line} numbers the columns, and is skipped")
        start += 1
    heading, rows = rows[start - 1].cells if start else [], rows[start:]

    columns = _columns(rows)
    first = [row.cells[columns[0]] for row in rows]
    numbered = _counts(first) and not _all_whole(rows)
    if len(columns) > 1 and (numbered or all(_number(cell) is None for cell in first)):
        notes.append("the first column labels the rows, and is skipped")
        columns = columns[1:]
    matrix = _matrix(rows, columns)

    titles = [heading[column] if column < len(heading) else "" for column in columns]
    real, imag = ([i for i, title in enumerate(titles) if part.search(title)] for part in _PARTS)
    if matrix.dtype == float and len(real) == len(imag) and len({*real, *imag}) == len(titles):
        notes.append("the columns of real and imaginary parts are joined")
        matrix = layout.join_parts(matrix[:, real], matrix[:, imag])
    return Container({"table": matrix}, np.asarray, table=True, notes=notes)


def _rows(content: str) -> Iterator[_Row]:
    lines = {
        number: line.strip(" \x1a\ufeff\N{NO-BREAK SPACE}")
        for number, line in enumerate(content.splitlines(), 1)
    }
    lines = {n: line for n, line in lines.items() if re.search(r"\w", line) and line[0] not in "#%"}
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
    try:
        return text.complex_number(cell.replace(",", "."))
    except ValueError:
        return None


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

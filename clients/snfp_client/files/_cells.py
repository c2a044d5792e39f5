"""Text as rows of cells, and cells as numbers, however programs and spreadsheets write them."""

import csv
import re
from typing import NamedTuple

import numpy as np

from snfp._internal import brief, text

_DELIMITERS = ";\t|,"
_MISSING = r"#[A-Z/0]+[!?]|#?[Nn]/[Aa]|NA\b"  # a spreadsheet's mark for a value that it lacks
_COMMENT = re.compile(rf"(?!{_MISSING})[#%]+\s*")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|nan|inf)"
_PAIR = re.compile(rf"(?<!\w)\(\s*([+-]?{_REAL})\s*,\s*([+-]?{_REAL})\s*\)", re.I)
# Fortran's 1D-3, Julia's 1f-3 and Mathematica's 1*^-3.
_EXPONENT = re.compile(r"(?<=[\d.])(?:[dDf]|\*\^)(?=[+-]?\d)")
_JULIA_UNIT = re.compile(r"(?<=[\d.])\s*\*?im(?=\)?\Z)", re.I)


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False
    is_delimited: bool = False  # by more than spaces, so that a cell can be empty

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def split(content: str) -> list[Row]:
    """The lines that hold anything."""
    lines = {
        number: line.strip(" \x1a\ufeff\N{NO-BREAK SPACE}")
        for number, line in enumerate(content.splitlines(), 1)
        if re.search(r"\w", line)
    }
    comments = {
        n: line[mark.end() :] for n, line in lines.items() if (mark := _COMMENT.match(line))
    }
    lines = {number: line for number, line in lines.items() if number not in comments}
    if _has_pairs(list(lines.values())):
        lines = {number: _PAIR.sub(r"(\1+\2j)", line) for number, line in lines.items()}
        lines = {number: line.replace("++", "+") for number, line in lines.items()}
    # Quoted cells, and marks that only end a line, say nothing about the delimiter.
    bare = [re.sub(r'"[^"]*"', "0", line).rstrip(_DELIMITERS) for line in lines.values()]
    bare = [line for line in bare if re.search(r"\d", line)]
    last = bare[len(bare) // 2 :]  # titles come first
    delimiter = next((d for d in _DELIMITERS if last and all(d in line for line in last)), None)
    return [
        Row(number, _cells(number, line, delimiter), number in comments, delimiter is not None)
        for number, line in sorted((lines | comments).items())
    ]


def _has_pairs(lines: list[str]) -> bool:
    """Whether numbers are written (re,im), as C++ and Fortran do.

    Headings may look so too, and so does a spreadsheet's negative number with a decimal comma.
    """
    last = "\n".join(lines[len(lines) // 2 :])
    pairs = _PAIR.findall(last)
    if all(real.isdigit() and imag.isdigit() for real, imag in pairs):
        return bool(pairs) and not re.search(r"\d,\d", _PAIR.sub("", last))
    return True


def _cells(number: int, line: str, delimiter: str | None) -> list[str]:
    line = line.rstrip(_DELIMITERS)
    if delimiter is None:  # MATLAB displays 1 + 2i, whose spaces part nothing
        return re.sub(r"\s+([+-])\s+", r"\1", line).replace('"', "").split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"line {number}: {error}") from None
    return [cell.strip() for cell in cells]


def number(cell: str) -> complex | None:
    if cell.startswith("(") and not cell.lower().endswith(("i)", "j)", "im)")):
        return None  # a spreadsheet's way to write a negative number
    try:
        return complex(cell)  # the usual case, in a tenth of the time
    except ValueError:
        pass
    try:
        return text.complex_number(_JULIA_UNIT.sub("j", _EXPONENT.sub("e", cell.replace(",", "."))))
    except ValueError:
        return None


def is_complex(cell: str) -> bool:
    return cell.rstrip(")").lower().endswith(("i", "j", "im")) and number(cell) is not None


def is_whole(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?\d*", cell))


def is_label(cell: str) -> bool:
    return cell[:1].isalpha() and number(cell) is None and not re.match(_MISSING, cell)


def counts(cells: list[str]) -> bool:
    """Whether they are 0, 1, 2 or 1, 2, 3 and so on."""
    runs = ([str(n + base) for n in range(len(cells))] for base in (0, 1))
    return len(cells) > 1 and cells in runs


def matrix(rows: list[Row], columns: list[int]) -> np.ndarray:
    """Complex if any entry is written so."""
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
    values = [number(cell) for _, cell in cells]
    if None in values:
        line, cell = cells[values.index(None)]
        raise ValueError(f"line {line} has {brief(cell)}, expected a number such as 1.5-2e-3j")
    array = np.array(values, complex).reshape(len(rows), -1)
    return array if any(is_complex(cell) for _, cell in cells) else array.real.copy()

"""The rows of a table: which is its heading, which are data, and which only sum those up."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from snfp._internal import brief
from snfp_client.files import _cells, _parts, _titles
from snfp_client.files._cells import Row
from snfp_client.files._tree import Remarks

UNLESS_DATA = "and is skipped; if it is data, write its numbers with decimal points"
_DECIMAL = re.compile(r"\W*\d+[.,]\d")
_DIGIT = re.compile(r"\d")
_SUM_TOLERANCE = 2e-3  # of a column's spread: what three digits may lose


class Sheet(NamedTuple):
    rows: list[Row]
    titles: dict[int, str]  # of each column that has values; all empty without a heading

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]


def read(content: str, remarks: Remarks) -> Sheet | None:
    """None if no row is of numbers."""
    lines = _cells.split(content)
    rows = [row for row in lines if not row.is_comment]
    start = next((index for index, row in enumerate(rows) if _is_data(row.cells)), None)
    if start is None:
        return None
    width = len(rows[start].cells)
    damaged = [
        row for row in rows[:start] if 2 * sum(bool(_DECIMAL.match(c)) for c in row.cells) >= width
    ]
    remarks.warnings += [
        f"line {row.line} is skipped as a heading, but starts with {brief(row.cells[0])};"
        " if it is data, write its numbers like 1.5-2e-3j"
        for row in damaged
    ]
    start += _numbers_the_columns(rows, start, remarks)
    above = [row for row in lines if row.line < rows[start].line and row not in damaged]
    rows = _without_summaries(rows[start:], remarks)
    columns = _filled_columns(rows)
    heading = _heading(above, rows, columns)
    if empty := [title for c, title in enumerate(heading.cells) if title and c not in columns]:
        remarks.warnings.append(
            f"{naming(empty)} left out, for having a heading and no values; write 0 for absent"
            " entries"
        )
    return Sheet(rows, {column: heading.cell(column) for column in columns})


def naming(titles: list[str]) -> str:
    listed = ", ".join(map(brief, titles[:12])) + f" and {len(titles) - 12} more" * (
        len(titles) > 12
    )
    return f"the columns {listed} are" if len(titles) > 1 else f"the column {listed} is"


def all_whole(rows: list[Row]) -> bool:
    return all(_cells.is_whole(cell) for row in rows for cell in row.cells)


def _is_data(cells: list[str]) -> bool:
    """Whether a row is mostly numbers. One that is damaged must not pass for a heading."""
    filled = [cell for cell in cells if cell]
    numeric = [cell for cell in filled if _cells.number(cell) is not None and cell not in "ijIJ"]
    return bool(numeric) and 2 * len(numeric) >= len(filled)


def _numbers_the_columns(rows: list[Row], start: int, remarks: Remarks) -> bool:
    """Whether the first row of numbers is a heading such as 0,1,2 or user,0,1,2."""
    cells, below = rows[start].cells, rows[start + 1 :]
    names = [cell for cell in cells if _cells.is_label(cell)]
    if not _cells.counts([cell for cell in cells if cell and cell not in names]):
        return False
    if names:
        return bool(below) and any(_titles.axis(n) or _titles.is_other_data(n) for n in names)
    if start or all_whole(below):
        return False
    if cells[0]:  # pandas leaves the corner empty, which settles it
        remarks.warnings.append(f"line {rows[0].line} seems to number the columns, {UNLESS_DATA}")
    return True


def _without_summaries(rows: list[Row], remarks: Remarks) -> list[Row]:
    skipped = [row for row in rows if _titles.is_summary(_label(row))]
    if skipped:  # alone, these could be names
        skipped += [row for row in rows if _label(row).lower() in ("min", "max", "count")]
    if len(skipped) == len(rows):
        return rows
    lines = {row.line for row in skipped}
    rows = [row for row in rows if row.line not in lines]
    if len(rows) > 2 and _sums_up(rows):
        *firsts, last = (row.cells[0] for row in rows)
        if all(_DIGIT.search(cell) for cell in firsts) and not _DIGIT.search(last):
            skipped.append(rows.pop())
        elif not all_whole(rows):
            remarks.warnings.append(
                f"line {rows[-1].line} is read as data, but is the sum or mean of the rows above"
                " it; if it is a row of totals, remove it or label it Total"
            )
    for row in skipped:
        label = f", {brief(_label(row))}," if _label(row) else ""
        remarks.warnings.append(f"line {row.line}{label} is skipped as a row of totals")
    return rows


def _label(row: Row) -> str:
    return next(filter(_cells.is_label, row.cells[:2] + row.cells[-1:]), "")


def _sums_up(rows: list[Row]) -> bool:
    """Whether the last row is the sum, or the mean, of the others in most of its columns."""
    matches, count = np.zeros(2), 0
    for column in range(len(rows[-1].cells)):
        numbers = [_cells.number(row.cell(column)) for row in rows]
        if None in numbers:
            continue
        values = np.array(numbers, complex)
        above, last = values[:-1], values[-1]
        if abs(values).max() < 1e300 and (spread := abs(above - above.mean()).max()):
            errors = abs(last - np.array([above.sum(), above.mean()]))
            matches += errors <= _SUM_TOLERANCE * np.array([np.sqrt(len(above)), 1]) * spread
            count += 1
    return bool(matches.max() >= max(2, 0.6 * count))


def _filled_columns(rows: list[Row]) -> list[int]:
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


def _heading(above: list[Row], rows: list[Row], columns: list[int]) -> Row:
    """The line above the data, if it has a title for each column and is not just a sentence."""
    none = Row(0, [])
    above = [row for row in above if not row.is_comment] or above
    if not above:
        return none
    heading = above[-1]
    if len(above) > 1 and _titles.is_units(heading.cells):
        names = enumerate(above[-2].cells)
        heading = heading._replace(cells=[f"{t} {heading.cell(c)}".strip() for c, t in names])
    first, width = [row.cell(0) for row in rows], columns[-1] + 1
    numeric = [column for column in columns if not _cells.is_label(rows[0].cells[column])]
    has_row_names = _cells.counts(first) or all(map(_cells.is_label, first))
    is_shifted = width - 1 in numeric or _titles.family(heading.cell(0)) is not None
    if has_row_names and len(heading.cells) == width - 1 and is_shifted:
        heading = heading._replace(cells=["", *heading.cells])  # R gives them no title
    titles = heading.cells
    if len(titles) <= max(numeric, default=0) or (heading.is_comment and len(titles) != width):
        return none
    if heading.is_delimited and not heading.is_comment:
        return heading
    known = sum(bool(_titles.axis(title)) or _titles.is_other_data(title) for title in titles)
    return heading if _is_about_entries(titles) or len(titles) == width < 2 * known else none


def _is_about_entries(titles: list[str]) -> bool:
    with suppress(ValueError):
        return bool(_titles.families(titles) - {""} or _parts.find(dict(enumerate(titles))))
    return False

"""Reading a CSV file as spreadsheets and people write them. What could mean two things is refused."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.base.files import read_text

MAX_BYTES = 64 * 2**20

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_NUMERIC = re.compile(rf"{_NUMBER.pattern}|[-+]?(nan|inf)|#?n/a", re.IGNORECASE)  # or a number that is missing
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_WORDS = {"true": "1", "false": "0"}
_HEADING = re.compile(r"(.+?)(?:\s*\[([^\]]*[^\]\d, ][^\]]*)\]|\s+\((.+)\))?", re.DOTALL)  # u[1] has no unit

Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class Column:
    name: str
    unit: str | None
    values: Array | list[str]


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[Column]
    lines: list[int]  # of each row


def read_table(path: Path) -> Table:
    """A row of names, then rows of values. A name may carry a unit: `speed [m/s]` or `speed (m/s)`.

    The separator is found from the text. Title rows, empty rows, `#` comments and decimal commas are understood.
    """
    rows = list(_rows(path))
    first = next((i for i in range(1, len(rows)) if _starts_the_values(rows, i)), None)
    if first is None:
        raise InputError(f"{path}: expected a row of at least two column names, and rows of numbers under it")
    (line, headings), body = rows[first - 1], [row for row in rows[first:] if not row[1][0].startswith("#")]
    if _has_units_above(rows, first):
        (line, names), units = rows[first - 2], [unit.strip("[]()") for unit in headings]
        headings = [f"{name} [{unit}]" if unit else name for name, unit in zip_longest(names, units, fillvalue="")]
    headings = [headings[0].lstrip("# "), *headings[1:]]
    for number, cells in body:
        if len(cells) > len(headings):
            hint = " With decimal commas, separate the columns by semicolons." if len(cells) > 2 else ""
            raise InputError(f"{path}:{number}: {len(cells)} values under {len(headings)} names.{hint}")
        cells += [""] * (len(headings) - len(cells))
    _check_decimal_mark(path, body)

    columns: list[Column] = []
    for place, heading in enumerate(headings):
        if match := _HEADING.fullmatch(heading):  # a column with no name is a row number, or a margin
            if any(column.name == match[1] for column in columns):
                raise InputError(f"{path}:{line}: two columns are both named '{match[1]}'")
            unit = match[2] or match[3]
            columns.append(Column(match[1], unit if unit != "-" else None, _values(path, match[1], body, place)))
    if len(columns) < 2:
        raise InputError(f"{path}:{line}: expected at least two named columns")
    return Table(path, columns, [number for number, _ in body])


def _rows(path: Path) -> Iterator[Row]:
    text = read_text(path, MAX_BYTES).translate({0xA0: " ", 0x2212: "-", 0x200B: None, 0xFEFF: None, 0x1A: None})
    lines = [re.sub(r'"[^"]*"', "", line) for line in text.split("\n", 500)[:500] if line.strip() and line[0] != "#"]
    # A comma comes last, since it may be a decimal one.
    separator = next((mark for mark in ";\t|," if 2 * sum(mark in line for line in lines) > len(lines)), " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num}: not valid CSV: {error}") from error


def _starts_the_values(rows: list[Row], i: int) -> bool:
    """A row with a number in it, under a row of names. A title has fewer cells than that, or a number too."""
    cells, above = rows[i][1], rows[i - 1 - _has_units_above(rows, i)][1]
    named = len(above) >= max(2, len(rows[-1][1]) - 1) and not any(map(_NUMERIC.fullmatch, above))
    return named and any(map(_NUMERIC.fullmatch, cells)) and not cells[0].startswith("#")


def _has_units_above(rows: list[Row], i: int) -> bool:
    cells = rows[i - 1][1]
    bracketed = all(re.fullmatch(r"(\[.*\]|\(.*\)|-)?", cell) for cell in cells)
    return i > 1 and len(cells) <= len(rows[i - 2][1]) and (bracketed or cells[0] in ("s", "ms", "sec"))


def _check_decimal_mark(path: Path, body: list[Row]) -> None:
    numbers = [(line, cell) for line, cells in body for cell in cells if _NUMBER.fullmatch(cell)]
    commas = [(line, cell) for line, cell in numbers if "," in cell]
    point = next(((line, cell) for line, cell in numbers if "." in cell), None)
    if commas and point:
        raise InputError(
            f"{path}:{commas[0][0]}: '{commas[0][1]}' has a comma, but '{point[1]}' on line {point[0]} has a point. "
            "Use one decimal mark, and no thousands separator."
        )
    if commas and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise InputError(
            f"{path}:{commas[0][0]}: the comma in '{commas[0][1]}' could mark decimals or thousands. "
            "Write decimal points, and no thousands separator."
        )


def _values(path: Path, name: str, body: list[Row], place: int) -> Array | list[str]:
    cells = [_WORDS.get(row[place].lower(), row[place]) for _, row in body]
    numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
    if not any(numeric):
        return [row[place] for _, row in body]
    values = np.array(
        [float(cell.replace(",", ".")) if ok else np.nan for cell, ok in zip(cells, numeric, strict=True)]
    )
    for row in np.flatnonzero(~np.isfinite(values)):
        found = repr(cells[row]) if cells[row] else "an empty cell"
        raise InputError(f"{path}:{body[row][0]}: {name}: expected a number, found {found}")
    return values

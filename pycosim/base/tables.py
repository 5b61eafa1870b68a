"""Reading a CSV file as spreadsheets and people write them. Ambiguous content is refused."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from pycosim.base import booleans
from pycosim.base.arrays import Array
from pycosim.base.errors import InputError, suggestion
from pycosim.base.files import read_text

MAX_BYTES = 64 * 2**20
_MAX_HEADER_ROWS = 1000  # the column names must be within this many rows
_CHUNK = 5000  # rows that are held as text at one time

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_NUMERIC = re.compile(rf"{_NUMBER.pattern}|[-+]?(nan|inf)|#?n/a", re.IGNORECASE)  # or a number that is missing
_MISSING = re.compile(
    r"[-+]?(nan(\(ind\))?|inf(inity)?)|#?n/?a|null|none|#(div/0|value|ref|num|null|name)[!?]|-*|\?", re.IGNORECASE
)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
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
    lines: list[int]  # each row's line number in the file


class Sheet:
    """A row of names, then rows of values. A name may carry a unit: `speed [m/s]` or `speed (m/s)`.

    The separator is found from the text. Title rows, empty rows, `#` comments and decimal commas are understood.
    The values can be read once, by `table` or by `numbers`.
    """

    def __init__(self, path: Path, max_bytes: int = MAX_BYTES) -> None:
        rest = _rows(path, max_bytes)
        rows = list(islice(rest, _MAX_HEADER_ROWS))
        first = next((i for i in range(1, len(rows)) if _is_first_data_row(rows, i)), None)
        if first is None:
            raise InputError(f"{path}: expected a row of at least two column names, and rows of numbers under it")
        line, headings = rows[first - 1]
        if _has_units_above(rows, first):
            (line, names), units = rows[first - 2], [unit.strip("[]()") for unit in headings]
            headings = [f"{name} [{unit}]" if unit else name for name, unit in zip_longest(names, units, fillvalue="")]
        self.path, self.line, self._headings = path, line, [headings[0].lstrip("# "), *headings[1:]]
        self._body = (row for row in chain(rows[first:], rest) if not _is_comment(row[1]))
        # A column with no name holds row numbers, or is empty.
        matches = {place: match for place, text in enumerate(self._headings) if (match := _HEADING.fullmatch(text))}
        self._names = {place: match[1] for place, match in matches.items()}
        self._units = {place: unit for place, m in matches.items() if (unit := m[2] or m[3]) != "-"}

    def __contains__(self, name: str) -> bool:
        return name in self._names.values() or name in self._headings

    def place(self, name: str) -> int:
        """The index of the column with this name or whole heading. Case matters only to tell two columns apart."""
        places = [place for place, own in self._names.items() if name in (own, self._headings[place])]
        places = places or [place for place, own in self._names.items() if own.casefold() == name.casefold()]
        if not places:
            hint = suggestion(name, self._names.values())
            raise InputError(f"{self.path}:{self.line}: there is no column '{name}'. {hint}")
        if len(places) > 1:
            raise InputError(f"{self.path}:{self.line}: two columns are both named '{name}'")
        return places[0]

    def table(self) -> Table:
        """Every column, as numbers or as text. No number may be missing."""
        body = [self._padded(row) for row in self._body]
        marks = _DecimalMarks(self.path)
        marks.see((line, cell) for line, cells in body for cell in cells)
        marks.check()
        columns = [
            Column(name, self._units.get(place), _values(self.path, name, body, self.place(name)))
            for place, name in self._names.items()
        ]
        if len(columns) < 2:
            raise InputError(f"{self.path}:{self.line}: expected at least two named columns")
        return Table(self.path, columns, [number for number, _ in body])

    def numbers(self, names: Sequence[str]) -> Table:
        """These columns of a recording, with NaN for a value that is missing. The others may hold anything."""
        places, marks, rows = [self.place(name) for name in names], _DecimalMarks(self.path), self._recording_rows()
        parts, lines = [np.empty((len(names), 0))], list[int]()
        while chunk := list(islice(rows, _CHUNK)):
            numbers = [line for line, _ in chunk]
            texts = ([cells[place] for _, cells in chunk] for place in places)
            parts.append(np.array([self._parsed(*column, numbers, marks) for column in zip(names, texts, strict=True)]))
            lines += numbers
        marks.check()
        values = np.hstack(parts)
        values[np.isinf(values)] = np.nan
        columns = zip(names, map(self._units.get, places), values, strict=True)
        return Table(self.path, [Column(*column) for column in columns], lines)

    def _padded(self, row: Row) -> Row:
        (line, cells), width = row, len(self._headings)
        if len(cells) > width:
            hint = " With decimal commas, separate the columns by semicolons." if len(cells) > 2 else ""
            raise InputError(f"{self.path}:{line}: {len(cells)} values under {width} names.{hint}")
        return line, cells + [""] * (width - len(cells))

    def _recording_rows(self) -> Iterator[Row]:
        """Skip the headings that a restarted logger repeats, and a last number that a power loss may have cut."""
        held = None
        for row in self._body:
            if row[1] != self._headings:
                if held:
                    yield self._padded(held)
                held = row
        if held:
            line, cells = held
            yield self._padded((line, cells[:-1] if len(cells) < len(self._headings) else cells))

    def _parsed(self, name: str, cells: list[str], lines: list[int], marks: "_DecimalMarks") -> Array:
        try:
            values = np.array([cell or "nan" for cell in cells], dtype=float)
        except ValueError:
            marks.see(zip(lines, cells, strict=True))
        else:  # ten times as fast, and by far the usual case
            marks.see(islice(((line, cell) for line, cell in zip(lines, cells, strict=True) if "." in cell), 1))
            return values
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if (number := _number(cell)) is not None:
                values[row] = number
            elif not _MISSING.fullmatch(cell):
                raise InputError(
                    f"{self.path}:{lines[row]}: {name}: expected a number or an empty cell, found {cell[:60]!r}"
                )
        return values


def read_table(path: Path) -> Table:
    return Sheet(path).table()


def _rows(path: Path, max_bytes: int) -> Iterator[Row]:
    text = read_text(path, max_bytes).translate({0xA0: " ", 0x2212: "-", 0x200B: None, 0xFEFF: None, 0x1A: None})
    lines = [re.sub(r'"[^"]*"', "", line) for line in islice(_lines(text), 500) if line.strip() and line[0] != "#"]
    # The comma is tried last, since it may be a decimal mark.
    separator = next((mark for mark in ";\t|," if 2 * sum(mark in line for line in lines) > len(lines)), " ")
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            cells = list(map(str.strip, cells))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num}: not valid CSV: {error}") from error


def _lines(text: str) -> Iterator[str]:
    """Iterate over the lines. StringIO would first copy the text, at four bytes a character."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _is_first_data_row(rows: list[Row], i: int) -> bool:
    """Whether row `i` has a number and is under the column names. A title has fewer cells, or has a number."""
    cells, above = rows[i][1], rows[i - 1 - _has_units_above(rows, i)][1]
    named = len(above) >= max(2, len(rows[-1][1]) - 1) and not any(map(_NUMERIC.fullmatch, above))
    return named and any(map(_NUMERIC.fullmatch, cells)) and not _is_comment(cells)


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's error value, such as #N/A, also begins with # but is not a comment."""
    return cells[0].startswith("#") and not _MISSING.fullmatch(cells[0])


def _has_units_above(rows: list[Row], i: int) -> bool:
    cells = rows[i - 1][1]
    bracketed = all(re.fullmatch(r"(\[.*\]|\(.*\)|-)?", cell) for cell in cells)
    return i > 1 and len(cells) <= len(rows[i - 2][1]) and (bracketed or cells[0] in ("s", "ms", "sec"))


@dataclass
class _DecimalMarks:
    """The first number with a comma and the first with a point, each with its line."""

    path: Path
    comma: tuple[int, str] | None = None
    point: tuple[int, str] | None = None
    maybe_thousands: bool = True

    def see(self, cells: Iterable[tuple[int, str]]) -> None:
        for line, cell in cells:
            if "," in cell and _NUMBER.fullmatch(cell):
                self.comma = self.comma or (line, cell)
                self.maybe_thousands = self.maybe_thousands and bool(_MAYBE_THOUSANDS.fullmatch(cell))
            elif not self.point and "." in cell and _NUMBER.fullmatch(cell):
                self.point = line, cell

    def check(self) -> None:
        path, comma, point = self.path, self.comma, self.point
        if comma and point:
            raise InputError(
                f"{path}:{comma[0]}: '{comma[1]}' has a comma, but '{point[1]}' on line {point[0]} has a point. "
                "Use one decimal mark, and no thousands separator."
            )
        if comma and self.maybe_thousands:
            raise InputError(
                f"{path}:{comma[0]}: the comma in '{comma[1]}' could mark decimals or thousands. "
                "Write decimal points, and no thousands separator."
            )


def _number(cell: str) -> float | None:
    is_number = _NUMBER.fullmatch(cell) or booleans.boolean(cell) is not None
    return booleans.number(cell.replace(",", ".")) if is_number else None


def _values(path: Path, name: str, body: list[Row], place: int) -> Array | list[str]:
    cells = [row[place] for _, row in body]
    numbers = list(map(_number, cells))
    if all(number is None for number in numbers):
        return cells
    values = np.array(numbers, dtype=float)
    for row in np.flatnonzero(~np.isfinite(values)):
        found = repr(cells[row]) if cells[row] else "an empty cell"
        raise InputError(f"{path}:{body[row][0]}: {name}: expected a number, found {found}")
    return values

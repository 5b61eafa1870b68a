"""Reading a CSV file as spreadsheets and people write them. Ambiguous content is refused."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.cells import elements, has_loose_vectors, is_vector, rejoined, without_vectors
from pycosim.base.dates import COMPACT, DATE, moment, read_moments
from pycosim.base.errors import InputError, suggestion
from pycosim.base.files import read_text
from pycosim.base.headings import has_a_plain_unit, name_and_unit, seconds_in, suggests_time, time_place
from pycosim.base.log import log
from pycosim.base.numerals import GROUPED, NUMBER, Marks, number

MAX_BYTES = 64 * 2**20
_MAX_HEADER_ROWS = 1000  # the column names must be within this many rows
_CHUNK = 5000  # rows that are held as text at one time

_NUMERIC = re.compile(rf"{NUMBER.pattern}|[-+]?(nan|inf)|#?n/a", re.IGNORECASE)  # or a number that is missing
_MISSING = re.compile(
    r"[-+]?(nan(\(ind\))?|inf(inity)?)|#?n/?a|null|none|#(div/0|value|ref|num|null|name)[!?]|-*|\?", re.IGNORECASE
)
_ALMOST_A_NUMBER = re.compile(r"\([0-9][0-9., ]*\)|[-+]?[0-9][0-9.,' ]*(-|%| [a-zA-Z°/]{1,5})?")
_LOOKALIKES = str.maketrans("\xa0\u2009\u202f\u2212\uff08\uff09", "   -()", "\u200b\ufeff\x1a")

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
    """A row of names, then rows of values. A name may carry a unit: `speed [m/s]`, `x(m)` or `t/ms`.

    The separator is found from the text. Title rows, empty rows, `#` comments, decimal commas and thousands
    separators are understood. The values can be read once, by `table` or by `numbers`.
    """

    def __init__(self, path: Path, max_bytes: int = MAX_BYTES, whole: Collection[str] = ()) -> None:
        """A heading such as `x(m)` that is among `whole` is taken as a name with no unit."""
        text = read_text(path, max_bytes).translate(_LOOKALIKES)
        self._separator = _separator(text)
        rest = _rows(path, text, self._separator)
        if has_loose_vectors(text, self._separator):
            rest = ((line, rejoined(cells, self._separator)) for line, cells in rest)
        rows = list(islice(rest, _MAX_HEADER_ROWS))
        tries = ((i, is_value) for is_value in (_is_numeric, _is_like_a_value) for i in range(1, len(rows)))
        first = next((i for i, is_value in tries if _is_first_data_row(rows, i, is_value)), None)
        if first is None:
            raise InputError(f"{path}: expected a row of at least two column names, and rows of numbers under it")
        line, headings = rows[first - 1]
        if _has_units_above(rows, first):
            (line, names), units = rows[first - 2], [unit.strip("[]()") for unit in headings]
            pairs = zip_longest(names, units, fillvalue="")
            headings = [name if unit in ("", name_and_unit(name)[1]) else f"{name} [{unit}]" for name, unit in pairs]
        elif self._separator == " ":
            headings = _with_units_joined(headings)
        self.path, self.line, self._headings = path, line, [headings[0].lstrip("# "), *headings[1:]]
        self._body = (row for row in chain(rows[first:], rest) if not _is_comment(row[1]))
        # A column with no name holds row numbers, or is empty.
        split = {place: name_and_unit(heading) for place, heading in enumerate(self._headings) if heading}
        split |= {p: (h, None) for p, h in enumerate(self._headings) if h in whole and not has_a_plain_unit(h) and h}
        uses = Counter(name for name, _ in split.values())  # x(m) and x(ft) are told apart by their whole headings
        self._names = {place: name if uses[name] == 1 else self._headings[place] for place, (name, _) in split.items()}
        self._units = {place: unit for place, (_, unit) in split.items()}
        self._written = list(self._headings)  # without the columns that `split` adds
        self._vectors: list[tuple[int, int]] = []  # the place and the size of each column that is split

    def __contains__(self, name: str) -> bool:
        return name in self._names.values() or name in self._headings

    def has(self, name: str) -> bool:
        """Whether `place` finds this name, in any case."""
        return name in self or any(own.casefold() == name.casefold() for own in self._names.values())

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

    def split(self, name: str, size: int) -> None:
        """Give `numbers` the columns `name[1]` to `name[size]`, from one whose cells each hold a whole vector."""
        place = self.place(name)
        self._vectors.append((place, size))
        for i in range(size):
            self._names[len(self._headings)], self._units[len(self._headings)] = f"{name}[{i + 1}]", self._units[place]
            self._headings.append(f"{name}[{i + 1}]")

    def table(self) -> Table:
        """Every column, as numbers or as text. No number may be missing."""
        body = [self._padded(row) for row in self._body]
        marks = Marks.of(self.path, (cell for _, cells in body for cell in cells), self._separator)
        marks.see((line, cell) for line, cells in body for cell in cells)
        marks.check()
        clock, columns = time_place(list(self._names.values())), []
        for position, (place, name) in enumerate(self._names.items()):
            is_dates = position == clock and self._holds_compact_dates(place, body)
            values = [cells[place] for _, cells in body] if is_dates else _values(marks, name, body, self.place(name))
            columns.append(Column(name, self._units.get(place), values))
        if len(columns) < 2:
            raise InputError(f"{self.path}:{self.line}: expected at least two named columns")
        return Table(self.path, columns, [line for line, _ in body])

    def numbers(self, names: Sequence[str], time: str | None = None) -> Table:
        """These columns of a recording, with NaN for a value that is missing. The others may hold anything.

        The column `time` may hold dates or clock times, which become seconds.
        """
        places, rows = [self.place(name) for name in names], self._recording_rows()
        chunk = list(islice(rows, _CHUNK))
        sample = chunk[:: len(chunk) // 200 + 1]
        marks = Marks.of(self.path, (cells[place] for _, cells in sample for place in places), self._separator)
        clock = self.place(time) if time else None
        if clock is not None and not self._holds_moments(clock, sample):
            clock = None
        parts, lines, moments = [np.empty((len(names), 0))], list[int](), list[str]()
        while chunk:
            numbers = [line for line, _ in chunk]
            texts = ([cells[place] if place != clock else "" for _, cells in chunk] for place in places)
            parts.append(np.array([self._parsed(*column, numbers, marks) for column in zip(names, texts, strict=True)]))
            lines += numbers
            if clock is not None:
                moments += ("" if _MISSING.fullmatch(cells[clock]) else cells[clock] for _, cells in chunk)
            chunk = list(islice(rows, _CHUNK))
        marks.check()
        values = np.hstack(parts)
        values[np.isinf(values)] = np.nan
        units = ["s" if place == clock else self._units.get(place) for place in places]
        if clock is not None:
            where = [f"{self.path}:{line}: {time}" for line in lines]
            values[places.index(clock)] = read_moments(moments, self._headings[clock], where)
        columns = zip(names, units, values, strict=True)
        return Table(self.path, [Column(*column) for column in columns], lines)

    def _holds_compact_dates(self, place: int, rows: list[Row]) -> bool:
        """As a number, 20260403100000 would pass for a Unix time in ms."""
        has_a_unit = seconds_in(self._units.get(place) or "") is not None
        filled = [cells[place] for _, cells in rows if cells[place]]
        return bool(filled) and not has_a_unit and all(map(COMPACT.fullmatch, filled))

    def _holds_moments(self, place: int, rows: list[Row]) -> bool:
        texts = (cells[place] for _, cells in rows if not NUMBER.fullmatch(cells[place]))
        return any(map(moment, texts)) or self._holds_compact_dates(place, rows)

    def _padded(self, row: Row) -> Row:
        (line, cells), width = row, len(self._written)
        if len(cells) > width:
            hint = (
                " With decimal commas or thousands separators, separate the columns by semicolons."
                if len(cells) > 2
                else ""
            )
            raise InputError(f"{self.path}:{line}: {len(cells)} values under {width} names.{hint}")
        return line, cells + [""] * (width - len(cells))

    def _recording_rows(self) -> Iterator[Row]:
        """Skip the headings that a restarted logger repeats, and a last number that a power loss may have cut."""
        held = None
        for row in self._body:
            if row[1] != self._written:
                if held:
                    yield self._with_elements(self._padded(held))
                held = row
        if held:
            line, cells = held
            cut = len(cells) < len(self._written) or cells[-1].count("[") > cells[-1].count("]")
            yield self._with_elements(self._padded((line, cells[:-1] if cut else cells)))

    def _with_elements(self, row: Row) -> Row:
        line, cells = row
        for place, size in self._vectors:
            found = [""] * size if _MISSING.fullmatch(cells[place].strip("[]()")) else elements(cells[place], size)
            if found is None:
                problem = f"expected {size} numbers in one cell, found {cells[place][:60]!r}"
                raise InputError(f"{self.path}:{line}: {self._names[place]}: {problem}")
            cells += found
        return line, cells

    def _parsed(self, name: str, cells: list[str], lines: list[int], marks: Marks) -> Array:
        try:
            if marks.thousands == ".":
                raise ValueError  # NumPy would read 1.500 as one and a half
            values = np.array([cell or "nan" for cell in cells], dtype=float)
        except ValueError:
            marks.see(zip(lines, cells, strict=True))
        else:  # ten times as fast, and by far the usual case
            marks.see(islice(((line, cell) for line, cell in zip(lines, cells, strict=True) if "." in cell), 1))
            return values
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if (value := number(marks.ungrouped(cell))) is not None:
                values[row] = value
            elif not _MISSING.fullmatch(cell):
                raise InputError(
                    f"{self.path}:{lines[row]}: {name}: expected a number or an empty cell, found {cell[:60]!r}"
                )
        return values


def read_table(path: Path, whole: Collection[str] = ()) -> Table:
    return Sheet(path, whole=whole).table()


def _separator(text: str) -> str:
    lines = [re.sub(r'"[^"]*"', "", line) for line in islice(_lines(text), 500) if line.strip() and line[0] != "#"]
    lines = [without_vectors(line) for line in lines]
    # The comma is tried last, since it may be a decimal mark.
    return next((mark for mark in ";\t|," if 2 * sum(mark in line for line in lines) > len(lines)), " ")


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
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


def _is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell) or GROUPED.fullmatch(cell) or is_vector(cell))


def _is_like_a_value(cell: str) -> bool:
    return bool(moment(cell) or _ALMOST_A_NUMBER.fullmatch(cell))


def _is_first_data_row(rows: list[Row], i: int, is_value: Callable[[str], bool]) -> bool:
    """Whether row `i` has a value and is under the column names. A title has fewer cells, or has a value."""
    cells, above = rows[i][1], rows[i - 1 - _has_units_above(rows, i)][1]
    named = len(above) >= max(2, len(rows[-1][1]) - 1) and not any(map(is_value, above))
    return named and any(map(is_value, cells)) and not _is_comment(cells)


def _with_units_joined(cells: list[str]) -> list[str]:
    """Where spaces separate the columns, `time (ms)` has been cut in two."""
    headings = cells[:1]
    for cell in cells[1:]:
        if cell[:1] + cell[-1:] in ("()", "[]"):
            headings[-1] += f" {cell}"
        else:
            headings.append(cell)
    return headings


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's error value, such as #N/A, also begins with # but is not a comment."""
    return cells[0].startswith("#") and not _MISSING.fullmatch(cells[0])


def _has_units_above(rows: list[Row], i: int) -> bool:
    cells = rows[i - 1][1]
    bracketed = all(re.fullmatch(r"(\[.*\]|\(.*\)|-)?", cell) for cell in cells)
    names = rows[i - 2][1]
    if i < 2 or len(cells) > len(names):
        return False
    under_time = (unit for name, unit in zip(names, cells, strict=False) if suggests_time(name) and " " not in name)
    times = any((seconds_in(unit) and not suggests_time(unit)) or "mm:ss" in unit.lower() for unit in under_time)
    return bracketed or cells[0] in ("s", "ms", "sec") or (times and not any(map(_is_numeric, names)))


def _values(marks: Marks, name: str, body: list[Row], place: int) -> Array | list[str]:
    cells = [row[place] for _, row in body]
    numbers = [number(marks.ungrouped(cell)) for cell in cells]
    if all(value is None for value in numbers):
        if all(_ALMOST_A_NUMBER.fullmatch(cell) and not DATE.fullmatch(cell) for cell in cells):
            advice = "For a number, write a leading minus, no thousands separator, and the unit in the heading"
            log.warning("%s:%d: %s: '%s' is read as text. %s", marks.path, body[0][0], name, cells[0], advice)
        return cells
    values = np.array(numbers, dtype=float)
    for row in np.flatnonzero(~np.isfinite(values)):
        found = repr(cells[row]) if cells[row] else "an empty cell"
        raise InputError(f"{marks.path}:{body[row][0]}: {name}: expected a number, found {found}")
    if (doubt := marks.doubtful_point(cells)) is not None:
        problem = f"the point in '{cells[doubt]}' is taken to mark decimals. If it marks thousands, leave it out"
        log.warning("%s:%d: %s: %s", marks.path, body[doubt][0], name, problem)
    return values

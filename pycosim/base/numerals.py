"""Numbers as a table's cells write them, with either decimal mark and with thousands separators."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from pycosim.base import booleans
from pycosim.base.errors import InputError

NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?P<mark>[,. '’])[0-9]{3}((?P=mark)[0-9]{3})*((?!(?P=mark))[.,][0-9]+)?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[,.][0-9]{3}")  # its mark may be for decimals or for thousands


def number(cell: str) -> float | None:
    """The value of a cell that has no thousands separator. None if it is not a number, true or false."""
    is_number = NUMBER.fullmatch(cell) or booleans.boolean(cell) is not None
    return booleans.number(cell.replace(",", ".")) if is_number else None


@dataclass
class Marks:
    """What commas and points mean in one file. It must be the same in every cell."""

    path: Path
    thousands: str = ""  # the mark that the file shows to be a thousands separator
    has_decimal_points: bool = False  # whether a cell such as 0.5 shows that
    comma: tuple[int, str] | None = None  # the first number with a decimal comma, and its line
    point: tuple[int, str] | None = None
    maybe_thousands: bool = True

    @classmethod
    def of(cls, path: Path, cells: Iterable[str], separator: str) -> "Marks":
        """`1,500` has a thousands separator if a cell such as `1,000.5` shows that, or `0.5` between commas does."""
        decimal, grouping = set[str](), set[str]()
        for cell in cells:
            if NUMBER.fullmatch(cell):
                if not _EITHER.fullmatch(cell):
                    decimal.add("," if "," in cell else "." if "." in cell else "")
            elif match := GROUPED.fullmatch(cell):
                grouping.add(match["mark"])
        if separator == "," and "." in decimal:
            grouping.add(",")
        found = (grouping & {",", "."}) - decimal
        return cls(path, found.pop() if len(found) == 1 else "", "." in decimal or "," in grouping)

    def ungrouped(self, cell: str) -> str:
        """The cell without its thousands separators. One that contradicts the rest of the file is left as it is."""
        if match := GROUPED.fullmatch(cell):
            mark = match["mark"]
            if mark == self.thousands or mark not in ",." or ("," in cell and "." in cell):
                return cell.replace(mark, "")
        return cell

    def doubtful_point(self, cells: Sequence[str]) -> int | None:
        """The row of a number such as 1.200 among whole numbers, unless the file shows what its point means."""
        if self.thousands or self.has_decimal_points or all("." in cell for cell in cells):
            return None
        return next((row for row, cell in enumerate(cells) if "." in cell and _EITHER.fullmatch(cell)), None)

    def see(self, cells: Iterable[tuple[int, str]]) -> None:
        """Take note of cells, each with its line."""
        for line, cell in cells:
            if "," in cell and NUMBER.fullmatch(plain := self.ungrouped(cell)) and "," in plain:
                self.comma = self.comma or (line, cell)
                self.maybe_thousands = self.maybe_thousands and bool(_EITHER.fullmatch(cell))
            elif not self.point and "." in cell and NUMBER.fullmatch(plain := self.ungrouped(cell)) and "." in plain:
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

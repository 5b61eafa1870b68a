"""A column of dates or clock times, as seconds."""

import functools
import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError

DAY = 86400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
DATE = re.compile(r"([0-9]{1,4})[-/. ]([0-9]{1,2}|[a-z]{3})[-/. ]([0-9]{1,4})", re.IGNORECASE)
MOMENT = re.compile(
    rf"((?P<date>{DATE.pattern})(T|,? +|_))?"
    r"(?P<first>[0-9]{1,4}):(?P<second>[0-5][0-9])(:(?P<third>[0-5][0-9]|60))?(?P<fraction>[.,][0-9]+)?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[-+][0-9]{2}(:?[0-9]{2})?)?",
    re.IGNORECASE,
)

_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
#: 20260403T100000. With nothing between the date and the time, it looks like a number.
COMPACT = re.compile(
    r"((?:19|20)[0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])[-T_ ]?([0-2][0-9])([0-5][0-9])([0-5][0-9])((?:[.,][0-9]+)?Z?)"
)
# Other spellings, each with its rewriting as a `MOMENT`.
_SPELLINGS = (
    (COMPACT, r"\1-\2-\3 \4:\5:\6\7"),
    (re.compile(rf"(?i){_MONTH} ([0-9]{{1,2}}),? ([0-9]{{4}})(.*)"), r"\2-\g<month>-\3\4"),  # April 3, 2026 10:00
    (re.compile(rf"(?i)([0-9]{{1,2}})\.? {_MONTH} ([0-9]{{4}})(.*)"), r"\1-\g<month>-\3\4"),  # 3 April 2026 10:00
    (re.compile(r"0 days (.*)"), r"\1"),  # a pandas Timedelta
)


def moment(cell: str) -> re.Match[str] | None:
    """The parts of a clock time, with or without a date. None if the cell is something else."""
    rewritten = (match.expand(standard) for spelling, standard in _SPELLINGS if (match := spelling.fullmatch(cell)))
    return MOMENT.fullmatch(cell) or MOMENT.fullmatch(next(rewritten, ""))


def read_moments(cells: Sequence[str], heading: str, places: Sequence[str]) -> Array:
    """Seconds since 1970 if the cells have dates, else since the first midnight. NaN for an empty cell.

    `places` has the start of a message for each cell. A date without a zone is taken as UTC.
    """
    seconds, dates, wraps = np.full(len(cells), np.nan), dict[int, str](), True
    for row, cell in enumerate(cells):
        if not cell:
            continue
        match = moment(f"{cell} 0:00" if DATE.fullmatch(cell) else cell)  # a spreadsheet omits midnight
        if not match:
            raise InputError(f"{places[row]}: expected a time such as 2026-04-03 10:00:00.5, found {cell[:60]!r}")
        try:
            seconds[row] = _time_of_day(match, heading.lower())
        except ValueError as error:
            raise InputError(f"{places[row]}: {error}") from error
        wraps = wraps and seconds[row] < DAY
        if match["date"]:
            dates[row] = match["date"]
    rows = np.flatnonzero(np.isfinite(seconds)).tolist()
    if not dates:
        if wraps:  # from the last hour of a day to the first of the next
            seconds[rows[1:]] += DAY * np.cumsum(np.diff(seconds[rows]) < 3600 - DAY)
        return seconds
    for row in (row for row in rows if row not in dates):
        raise InputError(f"{places[row]}: '{cells[row]}' has no date, and other rows have one")
    seconds[rows] += DAY * _days(dates, places)
    return seconds


def _time_of_day(match: re.Match[str], heading: str) -> float:
    first, second, third = int(match["first"]), int(match["second"]), int(match["third"] or 0)
    fraction = float((match["fraction"] or "0").replace(",", "."))
    if not (match["third"] or match["date"] or match["half"]):
        if match["fraction"] or re.search("(mm?|min):s", heading):
            return 60 * first + second + fraction
        if not re.search("h:m", heading):
            raise ValueError(f"'{match[0]}' could be hours or minutes. Add [hh:mm] or [mm:ss] to the heading.")
    if match["half"]:
        first = first % 12 + 12 * (match["half"].upper() == "PM")
    zone = (match["zone"] or "Z").replace(":", "")
    ahead = 3600 * int(zone[:3]) + 60 * int(zone[0] + (zone[3:] or "0")) if zone[0] in "+-" else 0
    return 3600 * first + 60 * second + third + fraction - ahead


def _days(dates: dict[int, str], places: Sequence[str]) -> Array:
    """Since 1970. Whether the day or the month comes first matters only if the two give different intervals."""
    readings = [np.array([_day(text, day_first) for text in dates.values()]) for day_first in (True, False)]
    valid, rows = [days for days in readings if np.isfinite(days).all()], list(dates)
    if not valid:
        row = rows[max(int(np.isnan(days).argmax()) for days in readings)]
        raise InputError(f"{places[row]}: '{dates[row]}' is not a date. Write it as year-month-day.")
    for step in np.flatnonzero(np.diff(valid[0]) != np.diff(valid[-1])):
        row = rows[step + 1]
        raise InputError(f"{places[row]}: in '{dates[row]}' the day or the month could be first. Write year-month-day.")
    return valid[0]


@functools.lru_cache(maxsize=64)
def _day(text: str, day_first: bool) -> float:
    first, month, last = re.split("[-/. ]", text.lower())
    year, day = (first, last) if len(first) == 4 else (last, first)
    if not (day_first or len(first) == 4 or "." in text or month.isalpha()):
        day, month = month, day
    try:
        number = _MONTHS.index(month) + 1 if month.isalpha() else int(month)
        return (date(int(year) + 2000 * (len(year) < 3), number, int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return np.nan

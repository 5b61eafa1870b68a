"""The time column of a table or a log: its unit, and where its rows lie in a run."""

import re
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.dates import DATE, DAY, MOMENT, read_moments
from pycosim.base.errors import InputError
from pycosim.base.headings import seconds_in, seconds_named, suggests_time, time_place, words_in
from pycosim.base.log import log
from pycosim.base.tables import Column, Table

UNIX_TIME = 1e8  # s, which is 1973. No run is this long
_FAR_FUTURE = 1000 * UNIX_TIME
HOUR = 3600.0
_SPREADSHEET_1970 = 25569  # a spreadsheet counts days from 1900
_TOO_LONG, _TOO_SHORT = 30, 1000  # ratios of a table's span to the run's, beyond which its unit is in doubt


def stated_unit(column: Column) -> float | None:
    """The unit in s that a time column's heading gives, if any. ValueError if it is not one of time."""
    if column.unit is None or column.unit.lower() in ("unix", "epoch", "utc", "unix time", "posix"):
        return seconds_named(column.name)
    if (seconds := seconds_in(column.unit)) is None:
        raise ValueError(f"'{column.unit}' is not a unit of time, such as s or ms")
    return seconds


def unix_unit(stamps: Array) -> float:
    """The stamps' unit in s. The size of a Unix time between 1973 and 5138 shows whether it is in ms, µs or ns."""
    size = np.nanmedian(np.abs(stamps))
    return next((unit for unit in (1e-9, 1e-6, 1e-3) if size * unit >= UNIX_TIME), 1.0)


def could_be_days(stamps: Array) -> bool:
    """Whether these numbers look like a spreadsheet's dates, between 1970 and 2100."""
    return bool(_SPREADSHEET_1970 < np.nanmedian(stamps) < 73_000)


@dataclass(frozen=True)
class Timeline:
    """The times of a table's rows."""

    about: str  # the file and the column, to begin a message
    seconds: Array
    unit_is_known: bool
    is_clock_time: bool = False

    def counts_from_first_row(self, start: float, duration: float) -> bool:
        """Dates, Unix times and times of day do, unless the run's `start` is on their clock."""
        first, last = self.seconds[[0, -1]]
        if first >= UNIX_TIME:
            return start < UNIX_TIME
        return self.is_clock_time and first >= HOUR and not (first < start + duration and start <= last)

    def in_run(self, start: float, duration: float) -> Array:
        """The times on the run's clock. It warns if they do not fit the run."""
        times = self.seconds
        if self.counts_from_first_row(start, duration):
            times = start + np.round(times - times[0], 6)  # a float holds a Unix time to a quarter of a µs
        first, last, end = times[0], times[-1], start + duration
        if first >= end:
            problem = f"its first row, at {first:g} s, is after the run's end, and is held throughout"
        elif first < last <= start:
            problem = f"its last row, at {last:g} s, is not after the run's start, and is held throughout"
        elif self.seconds[0] > _FAR_FUTURE:
            problem = "in the unit of its heading, its times are thousands of years away. Is that unit right?"
        elif not self.unit_is_known and (last - end > _TOO_LONG * duration or 0 < last - first < duration / _TOO_SHORT):
            problem = f"its rows go from {first:g} to {last:g} s, and the run from {start:g} to {end:g} s"
        else:
            return times
        other = "[d] for a spreadsheet's dates" if could_be_days(times) else "[ms]"
        advice = "" if self.unit_is_known else f". Its heading has no unit: add one, such as [s] or {other}"
        log.warning("%s: %s%s", self.about, problem, advice)
        return times


def split_time_column(table: Table) -> tuple[Timeline, list[Column]]:
    """The time, and the other columns."""
    clock = table.columns[time_place([column.name for column in table.columns])]
    about = f"{table.path}: the time, '{clock.name}'"
    if isinstance(clock.values, list):
        places = [f"{table.path}:{line}: the time, '{clock.name}'" for line in table.lines]
        seconds = read_moments(_with_dates(clock.values, table), f"{clock.name} {clock.unit}", places)
        for row in np.flatnonzero(np.isnan(seconds)):
            raise InputError(f"{places[row]}: expected a time, found an empty cell")
        timeline = Timeline(about, seconds, unit_is_known=True, is_clock_time=True)
    else:
        timeline = _from_numbers(about, clock, clock.values)
    for row in np.flatnonzero(np.diff(timeline.seconds) < 0) + 1:
        now, before = (x if isinstance(x, str) else f"{x:.15g}" for x in (clock.values[row], clock.values[row - 1]))
        raise InputError(
            f"{table.path}:{table.lines[row]}: the time, '{clock.name}', goes backwards: {now} after {before}"
        )
    return timeline, [column for column in table.columns if column is not clock]


def _from_numbers(about: str, clock: Column, stamps: Array) -> Timeline:
    try:
        unit = stated_unit(clock)
    except ValueError as error:
        raise InputError(f"{about}: {error}") from error
    if unit is None:
        counts = any(
            re.fullmatch(r"(tick|step|frame|sample|count|index|cycle)s?|\d+\D+", w) for w in words_in(clock.name)
        )
        if counts or "(" in clock.name or not suggests_time(clock.name):
            log.warning("%s: this column is taken as the time in s. If that is right, name it `time [s]`", about)
        return Timeline(about, stamps * unix_unit(stamps), unit_is_known=False)
    if unit == DAY and could_be_days(stamps):
        stamps = stamps - _SPREADSHEET_1970
    return Timeline(about, stamps * unit, unit_is_known=True)


def _with_dates(cells: list[str], table: Table) -> list[str]:
    """Join a column of dates to one of clock times, whichever of the two was taken as the time."""
    texts = [column.values for column in table.columns if isinstance(column.values, list)]
    dates = [text for text in texts if all(map(DATE.fullmatch, text))]
    clocks = [text for text in texts if all((match := MOMENT.fullmatch(x)) and not match["date"] for x in text)]
    if len(dates) == len(clocks) == 1 and (cells is dates[0] or cells is clocks[0]):
        return [f"{day} {time}" for day, time in zip(dates[0], clocks[0], strict=True)]
    return cells

"""A table of values against time, as a slave."""

import re
from pathlib import Path
from typing import Literal

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.base.log import log
from pycosim.base.tables import Column, Table
from pycosim.cosim import text
from pycosim.cosim.slave import Port, Setup, Signals, Slave

Interpolation = Literal["linear", "hold"]

_SECONDS = {None: 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_UNITS = "|".join(filter(None, _SECONDS))
# Names of the time column, the most certain first. A capital T is more often a temperature.
_TIME = (
    "(?i:time)|t",
    rf"(?i)time[_ ]?({_UNITS})",
    rf"(?i)time_?stamp([_ ]?({_UNITS}))?",
    "(?i)time_.*",
    rf"t_({_UNITS})",
    "T",
)
_SUFFIX = re.compile(rf"(?i)(?:(?<=[_ ])|(?<=time)|(?<=stamp))({_UNITS})$")  # as in time_ms and timeMs


def split_time_column(table: Table) -> tuple[Array, list[Column]]:
    """The rows' times in seconds, and the other columns. The time is the column named so, or else the first."""
    named = (column for pattern in _TIME for column in table.columns if re.fullmatch(pattern, column.name))
    clock = next(named, table.columns[0])
    suffix = _SUFFIX.search(clock.name)
    unit = clock.unit or (suffix[0].lower() if suffix else None)
    if isinstance(clock.values, list) or unit not in _SECONDS:
        raise InputError(f"{table.path}: the column '{clock.name}' is the time. Expected numbers, in s or ms.")
    for row in np.flatnonzero(np.diff(clock.values) < 0) + 1:
        steps = f"{clock.values[row]:g} after {clock.values[row - 1]:g}"
        raise InputError(f"{table.path}:{table.lines[row]}: the time, '{clock.name}', goes backwards: {steps}")
    return clock.values * _SECONDS[unit], [column for column in table.columns if column is not clock]


def warn_if_unreached(path: Path, first: float, duration: float) -> None:
    if first >= duration:
        log.warning("%s: its first row, at %g s, is after the run's end, and is held throughout", path, first)


class TableSlave(Slave):
    """Each column but the time is an output. Two rows with one time make a jump. End values are held."""

    def __init__(self, table: Table, interpolation: Interpolation) -> None:
        self._path, (self._times, columns) = table.path, split_time_column(table)
        self.outputs = [
            Port(c.name, unit=c.unit, kind="text" if isinstance(c.values, list) else "real") for c in columns
        ]
        self._rows = np.column_stack(
            [list(map(text.encode, c.values)) if isinstance(c.values, list) else c.values for c in columns]
        )
        self._interpolated = np.array([interpolation == "linear" and port.kind == "real" for port in self.outputs])

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        # A row that is meant for a tick may lie a rounding error after it.
        self._slack = 1e-9 * setup.step + 1e-15 * abs(setup.start_time)
        warn_if_unreached(self._path, self._times[0], setup.start_time + setup.duration)

    def output(self, time: float, u: Signals, y: Signals) -> None:
        times, rows = self._times, self._rows
        after = int(times.searchsorted(time + self._slack, side="right"))
        y.array[:] = rows[max(after - 1, 0)]
        if 0 < after < len(times):
            share = max(time - times[after - 1], 0) / (times[after] - times[after - 1])
            y.array += share * self._interpolated * (rows[after] - rows[after - 1])

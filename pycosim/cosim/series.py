"""Reading named columns against time from a table, converted to given units."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError, listing
from pycosim.base.log import log
from pycosim.base.tables import Column, Table, read_table
from pycosim.base.timeline import split_time_column
from pycosim.cosim import units


def read_series(
    path: Path, duration: float, required: Mapping[str, str], optional: Mapping[str, str], steps: bool
) -> Array:
    """Rows of the time, then each `required` column, then the `optional` ones that are there. Each maps to its unit.

    Other columns are ignored. With `steps`, two rows may share a time.
    """
    table = read_table(path)
    timeline, columns = split_time_column(table)
    if not steps and len(repeated := np.flatnonzero(np.diff(timeline.seconds) == 0)):
        raise InputError(f"{path}:{table.lines[repeated[0] + 1]}: this row has the same time as the one before it")
    by_name = {column.name.lower(): column for column in columns}
    if missing := [name for name in required if name not in by_name]:
        found = listing(column.name for column in table.columns)
        lacking = "time" if table.columns[0].name.lower() == missing[0] else missing[0]  # column 1 is read as time
        raise InputError(f"{path}: expected the columns time, {', '.join(required)}; {lacking} is not among {found}")
    if others := [column.name for name, column in by_name.items() if name not in {*required, *optional}]:
        log.warning("%s: only time, %s are read, and not %s", path, ", ".join([*required, *optional]), listing(others))
    series = [timeline.in_run(0.0, duration)]
    for name, unit in {**required, **optional}.items():
        if column := by_name.get(name):
            series.append(in_unit(table, column, unit))
    return np.column_stack(series)


def in_unit(table: Table, column: Column, unit: str) -> Array:
    """A column's numbers, converted to `unit`. If the heading names no unit, they are taken to be in it already."""
    if isinstance(column.values, list):
        where = f"{table.path}:{table.lines[0]}: {column.name.lower()}"
        raise InputError(f"{where}: expected numbers, found {column.values[0]!r}")
    try:
        scale, offset = units.conversion(column.unit or unit, unit)
    except ValueError as error:
        raise InputError(f"{table.path}: the column {column.name}: {error}") from error
    return scale * column.values + offset

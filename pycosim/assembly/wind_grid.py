"""Reading a table of the wind at the points of a grid."""

import itertools
import math
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError, listing
from pycosim.base.log import log
from pycosim.base.tables import Table, read_table
from pycosim.cosim.series import in_unit

POSITION, VELOCITY = ("x", "y", "z"), ("u", "v", "w")


def read_grid(path: Path) -> tuple[Array, Array]:
    """Rows of positions, and of the velocities there. A column that is left out is 0."""
    table = read_table(path)
    columns, names = {column.name.lower(): column for column in table.columns}, [c.name for c in table.columns]
    if len(columns) < len(names) or not (columns.keys() & POSITION and columns.keys() & VELOCITY):
        raise InputError(
            f"{path}: expected a position in some of the columns x, y, z, and the wind along those axes in some of "
            f"u, v, w, each once; found {listing(names)}"
        )
    if others := [column.name for name, column in columns.items() if name not in (*POSITION, *VELOCITY)]:
        log.warning("%s: only x, y, z, u, v, w are read, and not %s", path, listing(others))

    def vectors(parts: tuple[str, ...], unit: str) -> Array:
        zeros = np.zeros(len(table.lines))
        return np.column_stack([in_unit(table, columns[part], unit) if part in columns else zeros for part in parts])

    points = vectors(POSITION, "m")
    _require_a_grid(table, points, [name in columns for name in POSITION])
    return points, vectors(VELOCITY, "m/s")


def _require_a_grid(table: Table, points: Array, given: list[bool]) -> None:
    lines: dict[tuple[float, ...], int] = {}
    for line, point in zip(table.lines, map(tuple, points.tolist()), strict=True):
        if lines.setdefault(point, line) != line:
            raise InputError(f"{table.path}:{line}: this row has the same position as that on line {lines[point]}")
    axes = [np.unique(column).tolist() for column in points.T]
    if math.prod(map(len, axes)) > len(lines):
        missing = next(point for point in itertools.product(*axes) if point not in lines)
        place = ", ".join(f"{POSITION[axis]} = {missing[axis]:.10g} m" for axis in range(3) if given[axis])
        raise InputError(f"{table.path}: expected a row for every point of a grid, and there is none at {place}")

"""A table of values against time, as a slave."""

from typing import Literal

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel
from pycosim.base.log import log
from pycosim.base.tables import Table
from pycosim.base.timeline import split_time_column
from pycosim.cosim import text
from pycosim.cosim.compiled import CompiledSlave, Kernels, assign, count_up_to
from pycosim.cosim.slave import Port, Setup

Interpolation = Literal["linear", "hold"]


@inner_kernel
def _look_up(time: float, u: Array, y: Array, memory: tuple[Array, Array, Array, float]) -> None:
    times, rows, interpolated, slack = memory
    after = count_up_to(times, time + slack)
    assign(y, rows[max(after - 1, 0)])
    if 0 < after < len(times):
        share = max(time - times[after - 1], 0) / (times[after] - times[after - 1])
        for i in range(len(y)):
            if interpolated[i]:
                y[i] += share * (rows[after, i] - rows[after - 1, i])


class TableSlave(CompiledSlave):
    """Each column but the time is an output. Two rows with one time make a jump. End values are held."""

    kernels = Kernels(_look_up)

    def __init__(self, table: Table, interpolation: Interpolation) -> None:
        self._timeline, columns = split_time_column(table)
        self.outputs = [
            Port(c.name, unit=c.unit, kind="text" if isinstance(c.values, list) else "real") for c in columns
        ]
        self._rows = np.column_stack(
            [list(map(text.encode, c.values)) if isinstance(c.values, list) else c.values for c in columns]
        )
        self._interpolated = np.array([interpolation == "linear" and port.kind == "real" for port in self.outputs])

    def prepare(self, setup: Setup) -> tuple[Array, Array, Array, float]:
        timeline, run = self._timeline, (setup.start_time, setup.duration)
        times = timeline.in_run(*run)
        if timeline.counts_from_first_row(*run):  # so two tables of one recording could lose their alignment
            advice = f"To keep the table's own clock, set `start_time: {timeline.seconds[0]:.15g}`"
            log.warning("%s: its first row is taken as the run's start. %s", timeline.about, advice)
        # Rounding may put a row's time slightly after the tick that it is meant for.
        slack = 1e-9 * setup.step + 1e-15 * abs(setup.start_time)
        return times.astype(float), self._rows.astype(float), self._interpolated.astype(float), slack

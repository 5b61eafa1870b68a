"""The numbers that summarise a flight. docs/results.md defines them.

Requirements, schemas, tables, a batch's columns and its comparison with a baseline all follow from `METRICS`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Literal

import numpy as np

from pycosim.methods.quantities import Nominal, Tally

Window = Literal["whole", "transient", "steady"]
Tallies = Mapping[str, Mapping[Window, Tally]]  # by the quantity's name

last, largest = attrgetter("last"), attrgetter("most")


def mean(tally: Tally) -> float:
    return tally.total / tally.count


def rms(tally: Tally) -> float:
    return math.sqrt(tally.squares / tally.count)


@dataclass(frozen=True)
class Metric:
    name: str
    unit: str
    quantity: str
    window: Window
    reduce: Callable[[Tally], float]
    in_run_table: bool = True
    in_batch_table: bool = False
    regression_floor: float | None = None  # if given, getting worse by more than this and 5% is a regression
    more_is_better: bool = False

    @property
    def of_the_error(self) -> bool:
        return self.quantity in ("error", "unsettled")

    def applies(self, tallies: Tallies) -> bool:
        return self.quantity in tallies

    def value(self, tallies: Tallies, nominal: Nominal) -> float | None:
        """None if the flight has no sample in the window."""
        tally = tallies[self.quantity][self.window]
        return self.reduce(tally) if tally.count else None


class _GainNorm(Metric):
    """The Frobenius norm of the gains at the largest scales that were flown."""

    def value(self, tallies: Tallies, nominal: Nominal) -> float:
        scales = (self.reduce(tallies[name][self.window]) for name in ("trans_scale", "rot_scale"))
        return float(np.linalg.norm(nominal.controller.gains.scaled(*scales).diagonal))


class _Online(Metric):
    """A metric that applies only if its quantity changed. The online gate stays constant while refining the GP."""

    def applies(self, tallies: Tallies) -> bool:
        if not (super().applies(tallies) and tallies["online_points"]["whole"].last > 0):
            return False
        return tallies[self.quantity]["whole"].least < tallies[self.quantity]["whole"].most


_EVERY = (
    Metric("final_error", "m", "error", "whole", last, in_batch_table=True, regression_floor=0.001),
    Metric("peak_error", "m", "error", "whole", largest, in_run_table=False),
    Metric("max_error_steady", "m", "error", "steady", largest, in_batch_table=True, regression_floor=0.001),
    Metric("rms_error_steady", "m", "error", "steady", rms, in_batch_table=True, regression_floor=0.001),
    Metric("settling_time", "s", "unsettled", "whole", largest),
    Metric("estimation_error_steady", "m", "estimation_error", "steady", rms),
    Metric("thrust_rate_transient", "N/s", "thrust_rate", "transient", rms),
    Metric("thrust_rate_steady", "N/s", "thrust_rate", "steady", rms, in_batch_table=True, regression_floor=1e-6),
    Metric("torque_rate_transient", "N·m/s", "torque_rate", "transient", rms),
    Metric("torque_rate_steady", "N·m/s", "torque_rate", "steady", rms, in_batch_table=True, regression_floor=1e-6),
    Metric("command_rate_steady", "rad/s²", "command_rate", "steady", rms, in_batch_table=True),
    Metric("thrust_effort_transient", "N", "thrust_effort", "transient", rms, in_run_table=False),
    Metric("thrust_effort_steady", "N", "thrust_effort", "steady", rms, in_run_table=False),
    Metric("torque_effort_transient", "N·m", "torque_effort", "transient", rms, in_run_table=False),
    Metric("torque_effort_steady", "N·m", "torque_effort", "steady", rms, in_run_table=False),
    Metric("trans_scale", "", "trans_scale", "whole", largest),
    Metric("rot_scale", "", "rot_scale", "whole", largest),
    _GainNorm("gain_norm", "", "aggressiveness", "whole", largest, in_run_table=False),
    Metric("aggressiveness", "", "aggressiveness", "whole", largest, regression_floor=1e-6),
    Metric("sensitivity", "", "sensitivity", "whole", largest),
    Metric("saturated_fraction", "", "saturated", "whole", mean),
    Metric("clipped_fraction", "", "clipped", "whole", mean),
    Metric("gate_mean_steady", "", "gate", "steady", mean, more_is_better=True),
    Metric("rho_mean_steady", "", "rho", "steady", mean, in_run_table=False),
    _Online("online_points", "", "online_points", "whole", lambda tally: int(tally.last)),
    _Online("online_gate_mean_steady", "", "online_gate", "steady", mean, more_is_better=True),
)
METRICS = {metric.name: metric for metric in _EVERY}

"""The quantities that are computed from a flight's signals as it flies. Metrics and plots are made of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.flight.aggressiveness import aggressiveness, sensitivity
from pycosim.flight.controller import Controller
from pycosim.flight.signals import DISTURBANCE, REFERENCE, SCALES, STATE

RATE_WINDOW = 0.2  # s over which the plot of a rate is its RMS


class Nominal(NamedTuple):
    """What a quantity may depend on beside the signals."""

    controller: Controller
    tolerance: float
    clipped: Callable[[Array], Array]  # the oracle's method of that name


class Plot(NamedTuple):
    title: str
    label: str
    axis: Literal["from zero", "share", "rate"] = "from zero"  # a rate is smoothed, and its axis is logarithmic


@dataclass(frozen=True)
class Quantity:
    """A flight has a quantity if pycosim's own slaves give all the signals in `reads`. A tuple lists alternatives."""

    name: str
    reads: list[str | tuple[str, ...]]
    compute: Callable[..., Array] = lambda nominal, time, signal: signal
    per_step: bool = False  # it has a value for each step between two samples, and not for each sample
    interval: float = 0.0  # s between its samples, if it costs too much to take them all
    plot: Plot | None = None
    if_absent: str = "the flight lacks its signals"


@dataclass
class Tally:
    """Running totals of one quantity's samples."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    least: float = math.inf
    most: float = -math.inf
    last: float = math.nan

    def add(self, values: Array) -> None:
        if len(values):
            self.count, self.last = self.count + len(values), float(values[-1])
            self.total, self.squares = self.total + float(values.sum()), self.squares + float(np.vdot(values, values))
            self.least, self.most = min(self.least, float(values.min())), max(self.most, float(values.max()))


def _size(values: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", values, values)) if values.ndim > 1 else np.abs(values)


def _magnitude(nominal: Nominal, time: Array, vector: Array) -> Array:
    return _size(vector)


def _distance(nominal: Nominal, time: Array, a: Array, b: Array) -> Array:
    return _size(a - b)


def _rate(nominal: Nominal, time: Array, values: Array) -> Array:
    return _size(np.diff(values, axis=0)) / np.diff(time)


def _rate_per_rotor(nominal: Nominal, time: Array, speeds: Array) -> Array:
    return _rate(nominal, time, speeds) / math.sqrt(speeds.shape[1])


def _clipped(nominal: Nominal, time: Array, force: Array, moment: Array) -> Array:
    return nominal.clipped(np.hstack([force, moment]))


def _time_if_beyond_tolerance(nominal: Nominal, time: Array, p: Array, wanted: Array) -> Array:
    return np.where(_size(p - wanted) > nominal.tolerance, time, 0.0)


def _aggressiveness(nominal: Nominal, time: Array, *scales_and_attitude: Array) -> Array:
    return aggressiveness(nominal.controller.gains, *scales_and_attitude)


def _sensitivity(nominal: Nominal, time: Array, *inputs: Array) -> Array:
    rows = np.column_stack(inputs)
    return sensitivity(nominal.controller, rows) if len(rows) and np.isfinite(rows).all() else np.empty(0)


# A user's controller may have other ports. Then its command is read at the allocator, and its scales at the scheduler.
_THRUST, _TORQUE = (("controller." + name, "allocator." + name) for name in ("thrust", "torque"))
_TRANS, _ROT = (("controller." + name, "scheduler." + name) for name in ("trans_scale", "rot_scale"))
_AT_THE_TRUE_STATE: list[str | tuple[str, ...]] = [
    f"{slave}.{port.name}"
    for slave, ports in (("state", STATE), ("reference", REFERENCE), ("controller", DISTURBANCE + SCALES))
    for port in ports
]
_NO_GP, _NO_ONLINE_GP = "the variant has no GP", "the variant has no online GP"
_NO_ORACLE = "the variant has none of pycosim's oracles"
_OWN_CONTROLLER = "the variant has a controller of your own"

_EVERY = (
    Quantity("error", ["state.p", "reference.p"], _distance, plot=Plot("Position error", "‖p − p_d‖ (m)")),
    Quantity("unsettled", ["state.p", "reference.p"], _time_if_beyond_tolerance),
    Quantity("estimation_error", ["estimator.p", "state.p"], _distance, if_absent="the variant has no sensors"),
    Quantity(
        "thrust_rate",
        [_THRUST],
        _rate,
        per_step=True,
        plot=Plot(f"Rate of the thrust command, RMS over {RATE_WINDOW:g} s", "|dT/dt| (N/s)", "rate"),
    ),
    Quantity(
        "torque_rate",
        [_TORQUE],
        _rate,
        per_step=True,
        plot=Plot(f"Rate of the torque command, RMS over {RATE_WINDOW:g} s", "‖dτ/dt‖ (N·m/s)", "rate"),
    ),
    Quantity("command_rate", ["allocator.speed"], _rate_per_rotor, per_step=True),
    Quantity("thrust_effort", [_THRUST], lambda nominal, _, thrust: thrust - nominal.controller.airframe.weight),
    Quantity("torque_effort", [_TORQUE], _magnitude),
    Quantity("saturated", ["allocator.saturated"], lambda _, time, saturated: saturated[:-1], per_step=True),
    Quantity("clipped", ["oracle.force", "oracle.moment"], _clipped, per_step=True, if_absent=_NO_ORACLE),
    Quantity("gate", ["oracle.gate"], plot=Plot("The GP's gate", "gate", "share"), if_absent=_NO_GP),
    Quantity("gate_swings", ["oracle.gate"], lambda _, time, gate: np.diff(gate > 0.5), per_step=True),
    Quantity("rho", ["oracle.rho"], plot=Plot("The GP's uncertainty", "ρ = ‖σ‖"), if_absent=_NO_GP),
    Quantity("online_gate", ["oracle.online_gate"], plot=Plot("online gate", "gate"), if_absent=_NO_ONLINE_GP),
    Quantity("online_points", ["oracle.online_points"], if_absent=_NO_ONLINE_GP),
    Quantity("withdrawal", ["oracle.withdrawn"], lambda _, time, withdrawn: np.where(withdrawn, time, math.inf)),
    Quantity("trans_scale", [_TRANS], plot=Plot("The gains in flight", "trans_scale")),
    Quantity("rot_scale", [_ROT]),
    Quantity("aggressiveness", [_TRANS[0], _ROT[0], "state.q"], _aggressiveness, if_absent=_OWN_CONTROLLER),
    Quantity("sensitivity", _AT_THE_TRUE_STATE, _sensitivity, interval=0.05, if_absent=_OWN_CONTROLLER),
    Quantity("wind", ["wind.velocity"], _magnitude, plot=Plot("Wind speed", "m/s")),
)
QUANTITIES = {quantity.name: quantity for quantity in _EVERY}

"""From the wanted thrust and torque to the command that the airframe takes."""

import math
from typing import Literal

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.cosim import Port, Signals, Slave
from pycosim.flight.airframe import Airframe
from pycosim.flight.frames import INTO_OURS, Body
from pycosim.flight.signals import WRENCH

CommandKind = Literal["speed", "thrust", "throttle", "wrench"]

_UNITS: dict[CommandKind, list[str | None]] = {
    "speed": ["rad/s"],
    "thrust": ["N"],
    "throttle": [None],
    "wrench": ["N", "N.m", "N.m", "N.m"],
}


def command_map(airframe: Airframe, kind: CommandKind, span: tuple[float, float], body: Body) -> Array:
    """The matrix M of command = M (speeds, thrusts, 1). A throttle's `span` maps linearly onto the speed range."""
    n = airframe.rotor_count
    matrix = np.zeros((4 if kind == "wrench" else n, 2 * n + 1))
    if kind == "wrench":
        matrix[:, n:-1] = np.vstack([airframe.mixer[0], INTO_OURS[body].T @ airframe.mixer[1:]])
    elif kind == "thrust":
        matrix[:, n:-1] = np.eye(n)
    else:
        low, high = airframe.speed_range
        start, end = span if kind == "throttle" else (low, high)
        slope = (end - start) / (high - low)
        matrix[:, :n], matrix[:, -1] = slope * np.eye(n), start - slope * low
    return matrix


def command_ports(kind: CommandKind, size: int) -> list[Port]:
    return [Port(f"command[{i + 1}]", unit=_UNITS[kind][i % len(_UNITS[kind])]) for i in range(size)]


class Allocator(Slave):
    """Inverts the mixer and clips each rotor to its range. `saturated` is 1 when a rotor was clipped."""

    inputs = WRENCH

    def __init__(self, airframe: Airframe, kind: CommandKind, command: Array) -> None:
        speeds = Port("speed", airframe.rotor_count, "rad/s")
        self.outputs = (speeds, *command_ports(kind, len(command)), Port("saturated", kind="integer"))
        self._arguments = (airframe.unmixer, command, airframe.thrust_coefficient, *airframe.thrust_range)

    def output(self, time: float, u: Signals, y: Signals) -> None:
        _allocate(u.array, y.array, *self._arguments)


@kernel
def _allocate(
    wrench: Array, y: Array, unmixer: Array, command: Array, coefficient: float, low: float, high: float
) -> None:
    n = len(unmixer)
    y[-1] = 0.0
    for i in range(len(command)):
        y[n + i] = command[i, -1]
    for rotor in range(n):
        thrust = 0.0
        for j in range(4):
            thrust += unmixer[rotor, j] * wrench[j]
        if thrust < low or thrust > high:
            thrust, y[-1] = low if thrust < low else high, 1.0
        y[rotor] = math.sqrt(thrust / coefficient)
        for i in range(len(command)):
            y[n + i] += command[i, rotor] * y[rotor] + command[i, n + rotor] * thrust

"""From the wanted thrust and torque to the command that the airframe takes."""

import math

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.cosim import Port, Signals, Slave
from pycosim.flight.airframe import Airframe
from pycosim.flight.signals import WRENCH


class Allocator(Slave):
    """Inverts the mixer and clips each rotor to its range. `saturated` is 1 when a rotor was clipped.

    The airframe's command is the matrix `command` times (speeds, thrusts, 1), and has these `ports`.
    """

    inputs = WRENCH

    def __init__(self, airframe: Airframe, ports: list[Port], command: Array) -> None:
        speeds = Port("speed", airframe.rotor_count, "rad/s")
        self.outputs = (speeds, *ports, Port("saturated", kind="integer"))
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

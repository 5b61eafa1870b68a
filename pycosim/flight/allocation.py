"""From the wanted thrust and torque to the command that the airframe takes."""

import math

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel, kernel
from pycosim.cosim import Port, Setup
from pycosim.cosim.compiled import CompiledSlave, Kernels
from pycosim.flight.airframe import Airframe
from pycosim.flight.signals import WRENCH

_TINY = 1e-30  # N. It keeps a division finite, in single precision too


_Memory = tuple[Array, Array, float, float, float, Array]  # the last arguments of `allocate`


@inner_kernel
def _output(time: float, u: Array, y: Array, memory: _Memory) -> None:
    allocate(u, y, *memory)


class Allocator(CompiledSlave):
    """Inverts the mixer. If a rotor would leave its range, `saturated` is 1 and yaw is reduced first.

    If thrust, roll and pitch alone are still too much, each rotor is clipped to its range.
    The airframe's command is the matrix `command` times (speeds, thrusts, 1), and has these `ports`. If it is a
    curve, each row of `bends` has a speed, and how much the slope of a rotor's command changes there.
    """

    inputs = WRENCH
    kernels = Kernels(_output)

    def __init__(self, airframe: Airframe, ports: list[Port], command: Array, bends: Array | None = None) -> None:
        speeds = Port("speed", airframe.rotor_count, "rad/s")
        self.outputs = (speeds, *ports, Port("saturated", kind="integer"))
        bends = np.zeros((0, 2)) if bends is None else bends
        self._arguments = (airframe.unmixer, command, airframe.thrust_coefficient, *airframe.thrust_range, bends)

    def prepare(self, setup: Setup) -> _Memory:
        return self._arguments


@kernel
def allocate(
    wrench: Array, y: Array, unmixer: Array, command: Array, coefficient: float, low: float, high: float, bends: Array
) -> None:
    """`wrench` and `y` are the `Allocator`'s inputs and outputs. Its running time does not depend on their values."""
    n, share, beyond = len(unmixer), 1.0, 0.0
    for rotor in range(n):
        base, yaw = _parts(wrench, unmixer, rotor)
        asked = base + yaw
        beyond = max(beyond, max(asked - high, low - asked))
        too_much = max(asked - max(base, high), min(base, low) - asked)  # how far yaw takes it out, or further out
        share = min(share, 1.0 - too_much / max(abs(yaw), _TINY))
    share = max(share, 0.0)

    for i in range(len(command)):
        y[n + i] = command[i, 2 * n]
    for rotor in range(n):
        base, yaw = _parts(wrench, unmixer, rotor)
        thrust = min(max(base + share * yaw, low), high)
        y[rotor] = math.sqrt(thrust / coefficient)
        for i in range(len(command)):
            y[n + i] += command[i, rotor] * y[rotor] + command[i, n + rotor] * thrust
        for k in range(len(bends)):
            y[n + rotor] += bends[k, 1] * max(y[rotor] - bends[k, 0], 0.0)
    y[n + len(command)] = beyond > 0.0


@kernel
def _parts(wrench: Array, unmixer: Array, rotor: int) -> tuple[float, float]:
    """What thrust, roll and pitch ask of a rotor, and what yaw adds."""
    base = unmixer[rotor, 0] * wrench[0] + unmixer[rotor, 1] * wrench[1] + unmixer[rotor, 2] * wrench[2]
    return base, unmixer[rotor, 3] * wrench[3]

"""Converting between an accelerometer's reading and the change of the velocity over one step."""

from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel
from pycosim.cosim import Port, Setup
from pycosim.cosim.compiled import CompiledSlave, Kernels
from pycosim.flight.signals import STATE, STATE_SIZE, unpack_state
from pycosim.flight.vectors import DOWN, Mat, Vec, compose, put, rotation, transpose, vec

#: The specific force along the body's axes, less its bias, as the mean over the step that has just ended.
ACCELEROMETER = Port("accelerometer", 3, "m/s2")


@inner_kernel
def _half_a_step_ago(state: Array, dt: float) -> Mat:
    _, _, R, omega = unpack_state(state)
    return compose(R, rotation(1.0, -dt / 4 * omega))


@inner_kernel
def velocity_change(state: Array, reading: Vec, dt: float, g: float) -> Vec:
    return dt * (_half_a_step_ago(state, dt) @ reading + g * DOWN)


class _Memory(NamedTuple):
    before: Array  # v − v_correction at the last tick
    rate: Array  # 1 / dt, but 0 at the first tick, which has no step before it
    dt: float
    gravity: float


@inner_kernel
def _output(time: float, u: Array, y: Array, m: _Memory) -> None:
    acceleration = m.rate[0] * (vec(u, 3) - vec(u, STATE_SIZE) - vec(m.before, 0))
    put(y, 0, transpose(_half_a_step_ago(u, m.dt)) @ (acceleration - m.gravity * DOWN))


@inner_kernel
def _step(time: float, dt: float, u: Array, y: Array, m: _Memory) -> None:
    put(m.before, 0, vec(u, 3) - vec(u, STATE_SIZE))
    m.rate[0] = 1 / dt


class ImpliedAccelerometer(CompiledSlave):
    """The reading that explains the sensed velocity, for an exported flight computer.

    With sensors it is the IMU's reading less the estimated bias. It also works in a flight without sensors.
    """

    inputs = (*STATE, Port("v_correction", 3, start=0.0))
    outputs = (ACCELEROMETER,)
    kernels = Kernels(_output, _step)

    def __init__(self, gravity: float) -> None:
        self._gravity = gravity

    def prepare(self, setup: Setup) -> _Memory:
        return _Memory(np.zeros(3), np.zeros(1), setup.step, self._gravity)

"""Labels: the measured change of momentum, minus what the nominal model expects from the commands."""

import math
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import inner_kernel
from pycosim.cosim import Port, Setup
from pycosim.cosim.compiled import CompiledSlave, Kernels, assign
from pycosim.flight.accelerometer import ACCELEROMETER, velocity_change
from pycosim.flight.airframe import Airframe, lagged
from pycosim.flight.signals import DISTURBANCE, STATE, STATE_SIZE, renamed, size_of, unpack_state
from pycosim.flight.vectors import DOWN, cross, mat, put, vec

WINDOW = 0.02  # s
SETTLING = 5  # labels are valid after this many rotor lags, when the unknown initial speed no longer matters

#: A label, with the time and the state in the middle of its window.
LABEL = (Port("time", unit="s"), *STATE, *DISTURBANCE, Port("valid", kind="integer"))
LABEL_SIZE = size_of(LABEL)


def steps_in(window: float, dt: float) -> int:
    """The steps over which a label is averaged. Their number is even, so that a sample lies in the middle."""
    return 2 * max(1, round(window / dt / 2))


class _Memory(NamedTuple):
    tick: Indices
    label: Array
    history: Array
    wrenches: Array  # a ring buffer, which delays the nominal rotors' wrench
    speeds: Array
    mixer: Array
    inertia: Array
    mass: float
    gravity: float
    lag: float
    first_valid: int  # tick


@inner_kernel
def _output(time: float, u: Array, y: Array, m: _Memory) -> None:
    assign(y, m.label)


@inner_kernel
def _step(time: float, dt: float, u: Array, y: Array, m: _Memory) -> None:
    tick, label = m.tick[0], m.label
    wrench = m.wrenches[tick % len(m.wrenches)]
    _label(u, wrench, m.history, tick, dt, m.mass, m.gravity, m.inertia, label)
    label[0] -= (len(m.wrenches) - 1) * dt
    label[-1] = tick >= m.first_valid
    _nominal_rotors(u[STATE_SIZE + 3 :], m.speeds, m.mixer, m.lag, dt, wrench)
    m.tick[0] += 1


class Labeller(CompiledSlave):
    """Gives at each tick the mean residual over the last `window`, one tick late.

    It reads only the state and the commanded speeds. The mean of the differences is the difference over the whole
    window, so noise and an airframe's own sampling matter little. `delay` is the number of ticks by which the state
    is measured late; the commands are delayed alike. `v_correction` is what an estimator has added to v.
    """

    outputs = LABEL
    feedthrough = False
    kernels = Kernels(_output, _step)

    def __init__(self, airframe: Airframe, window: float = WINDOW, delay: int = 0) -> None:
        self.airframe, self._window, self._delay = airframe, window, delay
        speeds = Port("speed", airframe.rotor_count, "rad/s")
        self.inputs = (*renamed(STATE, "measured_{}"), Port("v_correction", 3, start=0.0), speeds)

    def prepare(self, setup: Setup) -> _Memory:
        airframe, dt = self.airframe, setup.step
        steps = steps_in(self._window, dt)
        return _Memory(
            tick=np.zeros(1, np.intp),
            label=np.zeros(LABEL_SIZE),
            history=np.zeros((steps + 1, STATE_SIZE + 9)),
            wrenches=np.zeros((self._delay + 1, 4)),
            speeds=airframe.hover_speeds,
            mixer=airframe.mixer * airframe.thrust_coefficient,
            inertia=airframe.inertia,
            mass=airframe.mass,
            gravity=airframe.gravity,
            lag=airframe.lag,
            first_valid=steps + self._delay + math.ceil(SETTLING * airframe.lag / dt),
        )


@inner_kernel
def _step_with_accelerometer(time: float, dt: float, u: Array, y: Array, m: _Memory) -> None:
    """Replace the last tick's velocity, so that the change since then is the one that was measured."""
    x, before = u[3:], m.history[(m.tick[0] - 1) % len(m.history)]
    put(before, 3, vec(x, 3) - velocity_change(x, vec(u, 0), dt, m.gravity))
    _step(time, dt, x, y, m)


class OnboardLabeller(CompiledSlave):
    """A `Labeller` for firmware, which has an accelerometer and no `v_correction`. That input stays at 0."""

    outputs = LABEL
    feedthrough = False
    kernels = Kernels(_output, _step_with_accelerometer)

    def __init__(self, labeller: Labeller) -> None:
        self._labeller, self.inputs = labeller, (ACCELEROMETER, *labeller.inputs)

    def prepare(self, setup: Setup) -> _Memory:
        return self._labeller.prepare(setup)


@inner_kernel
def _nominal_rotors(commands: Array, speeds: Array, mixer: Array, lag: float, dt: float, wrench: Array) -> None:
    """Advance the speeds by a step, and give their mean wrench over it. `mixer` takes squared speeds."""
    wrench[0] = wrench[1] = wrench[2] = wrench[3] = 0.0
    for rotor, command in enumerate(commands):
        speeds[rotor], square = lagged(speeds[rotor], command, lag, dt)
        for row in range(4):
            wrench[row] += mixer[row, rotor] * square


@inner_kernel
def _label(
    x: Array, wrench: Array, history: Array, tick: int, dt: float, m: float, g: float, inertia: Array, label: Array
) -> None:
    """Rearrange the equations of motion over the step that has just ended. `history` is a ring buffer of such steps."""
    size, J = len(history), mat(inertia)
    _, v, R, omega = unpack_state(x)
    before, correction = history[(tick - 1) % size], vec(x, STATE_SIZE)
    _, v0, R0, omega0 = unpack_state(before if tick else x)
    force = m / dt * (v - v0 - (correction - vec(before, STATE_SIZE + 6))) - m * g * DOWN + wrench[0] / 2 * (R.z + R0.z)
    gyroscopic = 0.5 * (cross(omega, J @ omega) + cross(omega0, J @ omega0))
    moment = 1 / dt * (J @ (omega - omega0)) + gyroscopic - vec(wrench, 1)
    row, middle = history[tick % size], tick - size // 2
    put(row, STATE_SIZE, force)
    put(row, STATE_SIZE + 3, moment)
    put(row, STATE_SIZE + 6, correction)
    label[0] = middle * dt
    for i in range(STATE_SIZE):
        row[i] = x[i]
        label[1 + i] = history[middle % size, i]
    for i in range(STATE_SIZE, STATE_SIZE + 6):
        total = 0.0
        for step in range(size):
            total += history[step, i]
        label[1 + i] = (total - history[(tick + 1) % size, i]) / (size - 1)

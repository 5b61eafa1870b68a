"""An IMU and a position fix. They read the true state, so they serve any airframe."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel, kernel
from pycosim.base.pointers import Struct, struct
from pycosim.cosim import Port, Setup, Signals
from pycosim.cosim.compiled import CompiledSlave, Kernels, assign
from pycosim.flight.signals import STATE, STATE_SIZE, renamed, size_of, unpack_state
from pycosim.flight.vectors import DOWN, put, transpose, vec

#: `samples` is a counter, so that a reader can tell a new sample from a held one.
IMU = (Port("specific_force", 3, "m/s2"), Port("rate", 3, "rad/s"), Port("samples", kind="integer"))
FIX = (Port("p", 3, "m"), Port("heading", unit="rad"), Port("samples", kind="integer"))

BLOCK = 1000  # samples whose errors are drawn at once


@dataclass(frozen=True, eq=False)
class Quality:
    """A sensor's timing and errors. The arrays have an element for each of its channels."""

    rate: float  # Hz, at most the flight's. A sample is taken at the first tick on or after its time
    delay: int  # ticks
    noise: Array  # the standard deviation of each sample
    offset: Array  # a fixed bias
    bias: Array  # the standard deviation of a random bias, drawn for each flight
    drift: Array  # the standard deviation of the bias's random walk after a second


@struct
class _Count(Struct):
    tick: int
    samples: int
    due: bool
    last_taken: int  # the tick of the last sample


class _Memory(NamedTuple):
    so_far: _Count
    is_inertial: bool
    line: Array  # the delay line: a ring buffer of the coming outputs
    errors: Array  # of the next samples
    before: Array  # the state at the last sample
    per_tick: float
    dt: float
    gravity: float


@inner_kernel
def _output(time: float, u: Array, y: Array, m: _Memory) -> None:
    line, count = m.line, m.so_far
    if count.due:  # only this tick uses the slot, so a second call of `output` does no harm
        sample, errors = line[count.tick % len(line)], m.errors[count.samples % BLOCK]
        if m.is_inertial:
            _inertial(u, m.before, (count.tick - count.last_taken) * m.dt, m.gravity, sample)
        else:
            put(sample, 0, vec(u, 0))
            sample[3] = heading_of(u)
        for i in range(len(errors)):
            sample[i] += errors[i]
        sample[-1] = count.samples
    assign(y, line[max(count.tick + 1 - len(line), 0) % len(line)])


@inner_kernel
def _step(time: float, dt: float, u: Array, y: Array, m: _Memory) -> bool:
    line, count, taken = m.line, m.so_far, m.so_far.due != 0
    if taken:
        assign(m.before, u)
        count.samples, count.last_taken = count.samples + 1, count.tick
    count.tick += 1
    count.due = count.tick * m.per_tick >= count.samples - 1e-6
    if not count.due:
        assign(line[count.tick % len(line)], line[(count.tick - 1) % len(line)])
    return taken and count.samples % BLOCK == 0


class _Sensor(CompiledSlave):
    """Samples, corrupts, holds and delays what it measures. Until the delay has passed it gives sample 0."""

    inputs = renamed(STATE, "true_{}")
    kernels = Kernels(_output, _step)

    def __init__(self, quality: Quality, stream: int, gravity: float = 0.0) -> None:
        self._quality, self._stream, self._gravity = quality, stream, gravity

    def prepare(self, setup: Setup) -> _Memory:
        quality, channels = self._quality, size_of(self.outputs) - 1
        self._random = np.random.default_rng([setup.seed, self._stream, *type(self).__name__.encode()])
        self._bias = quality.offset + quality.bias * self._random.standard_normal(channels)
        arrays = np.zeros((quality.delay + 1, channels + 1)), self._drawn(), np.zeros(STATE_SIZE)
        timing = quality.rate * setup.step, setup.step
        return _Memory(_Count(due=True), isinstance(self, Imu), *arrays, *timing, self._gravity)

    def attend(self, method: int, time: float, dt: float, u: Signals, y: Signals) -> None:
        self.memory.errors[:] = self._drawn()

    def _drawn(self) -> Array:
        quality, (white, walk) = self._quality, self._random.standard_normal((2, BLOCK, len(self._bias)))
        biases = self._bias + np.cumsum(quality.drift / math.sqrt(quality.rate) * walk, axis=0)
        self._bias = biases[-1]
        return biases + quality.noise * white


class Imu(_Sensor):
    """At the body's origin. Its accelerometer integrates: it gives the mean since its last sample."""

    outputs = IMU

    def __init__(self, quality: Quality, gravity: float, stream: int) -> None:
        super().__init__(quality, stream, gravity)


class Fix(_Sensor):
    """The position and the heading, as motion capture gives them, or a GNSS receiver and a compass."""

    outputs = FIX


@inner_kernel
def _inertial(state: Array, before: Array, span: float, g: float, sample: Array) -> None:
    _, v, R, omega = unpack_state(state)
    _, v0, R0, _ = unpack_state(before if span else state)  # before the start, the vehicle did not accelerate
    specific = (1 / span if span else 0.0) * (v - v0) - g * DOWN
    put(sample, 0, 0.5 * (transpose(R) @ specific + transpose(R0) @ specific))
    put(sample, 3, omega)


@kernel
def heading_of(state: Array) -> float:
    """The bearing of the nose, which is what a fix measures and the estimator predicts."""
    _, _, R, _ = unpack_state(state)
    return math.atan2(R.x.y, R.x.x)

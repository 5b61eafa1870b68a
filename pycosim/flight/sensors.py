"""An IMU and a position fix. They read the true state, so they serve any airframe."""

import math
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.cosim import Port, Setup, Signals, Slave
from pycosim.flight.signals import STATE, STATE_SIZE, renamed, unpack_state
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


class _Sensor(Slave):
    """Samples, corrupts, holds and delays what `_measure` gives. Until the delay has passed it gives sample 0."""

    inputs = renamed(STATE, "true_{}")

    def __init__(self, quality: Quality, stream: int) -> None:
        self._quality, self._stream = quality, stream

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        self._random = np.random.default_rng([setup.seed, self._stream, *type(self).__name__.encode()])
        self._bias = self._quality.offset + self._quality.bias * self._random.standard_normal(len(y.array) - 1)
        self._line = np.zeros((self._quality.delay + 1, len(y.array)))
        self._per_tick, self._dt = self._quality.rate * setup.step, setup.step
        self._tick, self._samples, self._due = 0, 0, True
        self._draw()

    def _draw(self) -> None:
        quality, (white, walk) = self._quality, self._random.standard_normal((2, BLOCK, len(self._bias)))
        biases = self._bias + np.cumsum(quality.drift / math.sqrt(quality.rate) * walk, axis=0)
        self._errors, self._bias = biases + quality.noise * white, biases[-1]

    def _measure(self, state: Array, error: Array, sample: Array) -> None:
        raise NotImplementedError

    def _taken(self, state: Array) -> None:
        """Called once for each sample, with the state at which it was taken."""

    def output(self, time: float, u: Signals, y: Signals) -> None:
        line, tick = self._line, self._tick
        if self._due:  # only this tick uses the slot, so a second call of `output` does no harm
            sample = line[tick % len(line)]
            self._measure(u.array, self._errors[self._samples % BLOCK], sample)
            sample[-1] = self._samples
        y.array[:] = line[max(tick + 1 - len(line), 0) % len(line)]

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        if self._due:
            self._taken(u.array)
            self._samples += 1
            if self._samples % BLOCK == 0:
                self._draw()
        line, self._tick = self._line, self._tick + 1
        self._due = self._tick * self._per_tick >= self._samples - 1e-6
        if not self._due:
            line[self._tick % len(line)] = line[(self._tick - 1) % len(line)]


class Imu(_Sensor):
    """At the body's origin. Its accelerometer integrates: it gives the mean since its last sample."""

    outputs = IMU

    def __init__(self, quality: Quality, gravity: float, stream: int) -> None:
        super().__init__(quality, stream)
        self._gravity, self._before, self._since = gravity, np.zeros(STATE_SIZE), 0

    def _measure(self, state: Array, error: Array, sample: Array) -> None:
        _inertial(state, self._before, (self._tick - self._since) * self._dt, self._gravity, error, sample)

    def _taken(self, state: Array) -> None:
        self._before[:], self._since = state, self._tick


class Fix(_Sensor):
    """The position and the heading, as motion capture gives them, or a GNSS receiver and a compass."""

    outputs = FIX

    def _measure(self, state: Array, error: Array, sample: Array) -> None:
        _position_and_heading(state, error, sample)


@kernel
def _inertial(state: Array, before: Array, span: float, g: float, error: Array, sample: Array) -> None:
    _, v, R, omega = unpack_state(state)
    _, v0, R0, _ = unpack_state(before if span else state)  # before the start, the vehicle did not accelerate
    specific = (1 / span if span else 0.0) * (v - v0) - g * DOWN
    put(sample, 0, 0.5 * (transpose(R) @ specific + transpose(R0) @ specific))
    put(sample, 3, omega)
    sample[:6] += error


@kernel
def heading_of(state: Array) -> float:
    """The bearing of the nose, which is what a fix measures and the estimator predicts."""
    _, _, R, _ = unpack_state(state)
    return math.atan2(R.x.y, R.x.x)


@kernel
def _position_and_heading(state: Array, error: Array, sample: Array) -> None:
    put(sample, 0, vec(state, 0))
    sample[3] = heading_of(state)
    sample[:4] += error

"""The velocity of the air: a mean, gusts, turbulence, a table and a field, added together."""

import math
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import inner_kernel, kernel
from pycosim.cosim import Port, Setup, Signals
from pycosim.cosim.compiled import CompiledSlave, Kernels, assign
from pycosim.flight.vectors import put, vec
from pycosim.flight.wind_field import Field, velocity_at

FOOT = 0.3048  # m
BLOCK = 2000  # ticks that are computed at once


@dataclass(frozen=True, eq=False)
class Gust:
    """A gust of the shape 1 − cos, whose peak is `velocity`."""

    start: float
    duration: float
    velocity: Array

    def at(self, times: Array) -> Array:
        share = np.clip((times - self.start) / self.duration, 0, 1)
        return np.outer(np.sin(np.pi * share) ** 2, self.velocity)


@dataclass(frozen=True, eq=False)
class Dryden:
    """A frozen field that passes at `airspeed`, with the spectra of MIL-F-8785C: along, across and vertical."""

    sigma: Array
    length: Array
    airspeed: float

    @classmethod
    def at_low_altitude(cls, wind_speed: float, altitude: float, airspeed: float) -> "Dryden":
        """The standard's figures from 10 to 1000 ft, for a wind of this speed at 20 ft."""
        ratio = 0.177 + 0.000823 * altitude / FOOT
        exponents = np.array([1.0, 1.0, 0.0])
        return cls(0.1 * wind_speed / ratio ** (0.4 * exponents), altitude / ratio ** (1.2 * exponents), airspeed)


class _Turbulence:
    """Each axis is two equal lags in series on white noise, stepped exactly, and stationary from the first tick.

    The first lag has the longitudinal spectrum. √3 × the first + (1 − √3) × the second has that of the other two axes.
    """

    _STATIONARY = np.array([[1.0, 0.5], [0.5, 0.5]])

    def __init__(self, dryden: Dryden, dt: float, random: np.random.Generator) -> None:
        steps, across = dt * dryden.airspeed / dryden.length, np.array([3**0.5, 1 - 3**0.5]) / 2**0.5
        self._transitions = np.array([math.exp(-h) * np.array([[1, 0], [h, 1]]) for h in steps])
        self._kicks = np.array([_root(self._STATIONARY - F @ self._STATIONARY @ F.T) for F in self._transitions])
        self._mix, self._random = dryden.sigma[:, None] * np.array([[1, 0], across, across]), random
        self._state = random.standard_normal((3, 2)) @ _root(self._STATIONARY).T

    def next(self, ticks: int) -> Array:
        kicks = np.einsum("aij,taj->tai", self._kicks, self._random.standard_normal((ticks, 3, 2)))
        return _filtered(self._state, self._transitions, kicks, self._mix)


def _root(covariance: Array) -> Array:
    """The Cholesky factor of a matrix that, after rounding, may not be quite positive definite."""
    (a, b), (_, c) = covariance
    return np.array([[a**0.5, 0], [b / a**0.5, max(c - b * b / a, 0) ** 0.5]]) if a > 0 else np.zeros((2, 2))


@kernel
def _filtered(state: Array, transitions: Array, kicks: Array, mix: Array) -> Array:
    out = np.empty((len(kicks), 3))
    for tick in range(len(kicks)):
        for axis in range(3):
            first, second, F = state[axis, 0], state[axis, 1], transitions[axis]
            out[tick, axis] = mix[axis, 0] * first + mix[axis, 1] * second
            for i in range(2):
                state[axis, i] = F[i, 0] * first + F[i, 1] * second + kicks[tick, axis, i]
    return out


_Memory = tuple[Array, Indices, Field]  # the block, the tick, and the field


@inner_kernel
def _output(time: float, u: Array, y: Array, memory: _Memory) -> None:
    block, tick, field = memory
    assign(y, block[tick[0] % BLOCK])
    if len(u):
        put(y, 0, vec(y, 0) + velocity_at(field, vec(u, 0)))


@inner_kernel
def _step(time: float, dt: float, u: Array, y: Array, memory: _Memory) -> bool:
    _, tick, _ = memory
    tick[0] += 1
    return bool(tick[0] % BLOCK == 0)


class Wind(CompiledSlave):
    """`table` has rows of a time and a velocity. `stream` gives flights with one seed different turbulence.

    With a `field` it has an input, the vehicle's true position.
    """

    outputs = (Port("velocity", 3, "m/s"),)
    kernels = Kernels(_output, _step)

    def __init__(
        self,
        mean: Array,
        gusts: list[Gust],
        dryden: Dryden | None,
        table: Array | None,
        stream: int,
        field: Field | None = None,
    ) -> None:
        self.inputs = (Port("p", 3, "m"),) if field else ()
        self._field = field or Field.of([], np.zeros((1, 3)), np.zeros((1, 3)))
        self._mean, self._gusts = np.array(mean, dtype=float), gusts
        self._dryden, self._table, self._stream = dryden, table, stream
        bearing = math.atan2(mean[1], mean[0])
        cosine, sine = math.cos(bearing), math.sin(bearing)
        self._axes = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])

    def prepare(self, setup: Setup) -> _Memory:
        random = np.random.default_rng([setup.seed, self._stream, *b"wind"])
        self._turbulence = self._dryden and _Turbulence(self._dryden, setup.step, random)
        return self._computed(0, setup.step), np.zeros(1, np.intp), self._field

    def _computed(self, first: int, dt: float) -> Array:
        times = (first + np.arange(BLOCK, dtype=float)) * dt
        block = np.tile(self._mean, (BLOCK, 1))
        for gust in self._gusts:
            block += gust.at(times)
        if self._turbulence:
            block += self._turbulence.next(BLOCK) @ self._axes
        if self._table is not None:
            block += np.column_stack([np.interp(times, self._table[:, 0], column) for column in self._table.T[1:]])
        return block

    def attend(self, method: int, time: float, dt: float, u: Signals, y: Signals) -> None:
        block, tick, _ = self.memory
        block[:] = self._computed(tick[0], dt)

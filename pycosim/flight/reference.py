"""The path to follow, with its derivatives up to snap."""

import math
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import inner_kernel, kernel
from pycosim.cosim import Setup
from pycosim.cosim.compiled import CompiledSlave, Kernels, count_up_to
from pycosim.flight.signals import REFERENCE, REFERENCE_SIZE

YAW = 3  # its place among the axes


class Curve(NamedTuple):
    """Polynomials between `breaks`, on some of x, y, z and the yaw. Beyond its ends it stands still."""

    first_axis: int
    breaks: Array
    coefficients: Array  # piece × axis × power, of the time since the piece began


class _Memory(NamedTuple):
    center: Array
    waves: Array
    shapes: Indices  # of each curve: its first axis, and the shape of its coefficients
    breaks: Array  # of each curve, padded as the coefficients are
    coefficients: Array


@inner_kernel
def _output(time: float, u: Array, y: Array, m: _Memory) -> None:
    _waves(time, m.center, m.waves, y)
    for curve in range(len(m.shapes)):
        _add_curve(time, m.shapes[curve], m.breaks[curve], m.coefficients[curve], y)


class Reference(CompiledSlave):
    """On each of x, y, z and the yaw: a centre, plus waves amplitude · sin(frequency · t + phase), plus curves."""

    outputs = REFERENCE
    kernels = Kernels(_output)

    def __init__(self, center: Array, waves: Array, curves: tuple[Curve, ...] = ()) -> None:
        """`waves[i]` has three rows: the amplitudes, the frequencies and the phases."""
        self._center, self._waves = np.array(center, dtype=float), np.array(waves, dtype=float).reshape(-1, 3, 4)
        self._curves = curves

    @classmethod
    def along(cls, *curves: Curve) -> "Reference":
        return cls(np.zeros(4), np.zeros((3, 4)), curves)

    @property
    def has_heading(self) -> bool:
        return any(curve.first_axis + curve.coefficients.shape[1] > YAW for curve in self._curves)

    def facing(self, heading: float, amplitude: float = 0.0, frequency: float = 0.0) -> "Reference":
        """The same path, with its yaw swinging about `heading`."""
        turned = Reference(self._center, self._waves, self._curves)
        turned._center[YAW], turned._waves[0, :2, YAW] = heading, (amplitude, frequency)
        return turned

    def plus(self, waves: Array | None = None, curve: Curve | None = None) -> "Reference":
        every = self._waves if waves is None else np.concatenate([self._waves, waves])
        return Reference(self._center, every, self._curves if curve is None else (*self._curves, curve))

    def prepare(self, setup: Setup | None = None) -> _Memory:
        shapes = np.array([[c.first_axis, *c.coefficients.shape] for c in self._curves], np.intp).reshape(-1, 4)
        _, pieces, axes, powers = shapes.max(axis=0, initial=0)
        breaks, coefficients = np.zeros((len(shapes), pieces + 1)), np.zeros((len(shapes), pieces, axes, powers))
        for i, curve in enumerate(self._curves):
            breaks[i, : len(curve.breaks)] = curve.breaks
            coefficients[i][tuple(map(slice, curve.coefficients.shape))] = curve.coefficients
        return _Memory(self._center, self._waves, shapes, breaks, coefficients)

    def sample(self, times: Array) -> Array:
        """The outputs at each time."""
        rows = np.empty((len(times), REFERENCE_SIZE))
        _sample(np.ascontiguousarray(times, float), rows, self.prepare())
        return rows


def excitation(size: float, random: np.random.Generator) -> Array:
    """Waves that stray about `size` metres and radians from a path, so that training also covers states near it.

    They also decorrelate the state from the time. On the path alone, either could explain a periodic disturbance.
    """
    bands = np.array([[0.4], [0.9], [2.0]])  # rad/s; each band spans an octave. As with errors, slow waves are larger
    frequencies = bands * 2 ** random.uniform(size=(3, 4))
    amplitudes = size * np.repeat([[0.8], [0.5], [0.2]], 4, axis=1)
    return np.stack([amplitudes, frequencies, np.pi * random.integers(2, size=(3, 4))], axis=1)


@kernel
def _sample(times: Array, rows: Array, memory: _Memory) -> None:
    for i, time in enumerate(times):
        _output(time, rows[i], rows[i], memory)


@inner_kernel
def _places(axis: int) -> tuple[int, int, int]:
    """Where an axis's value is in `REFERENCE`, how far apart its derivatives are, and how many values it has."""
    return (axis, 3, 5) if axis < 3 else (15, 1, 3)


@inner_kernel
def _waves(time: float, center: Array, waves: Array, y: Array) -> None:
    for i in range(len(y)):
        y[i] = 0.0
    for axis in range(4):
        first, stride, orders = _places(axis)
        y[first] = center[axis]
        for i in range(len(waves)):
            amplitude, w, phase = waves[i, 0, axis], waves[i, 1, axis], waves[i, 2, axis]
            if amplitude == 0:
                continue
            sine, cosine = amplitude * math.sin(w * time + phase), amplitude * math.cos(w * time + phase)
            for order in range(orders):
                y[first + stride * order] += sine
                sine, cosine = w * cosine, -w * sine


@inner_kernel
def _add_curve(time: float, shape: Indices, breaks: Array, coefficients: Array, y: Array) -> None:
    first_axis, breaks = shape[0], breaks[: shape[1] + 1]
    within = min(max(time, breaks[0]), breaks[-1])
    piece = min(count_up_to(breaks, within), len(breaks) - 1) - 1
    for axis in range(shape[2]):
        first, stride, orders = _places(first_axis + axis)
        for order in range(orders if abs(within - time) < 1e-9 else 1):
            value = 0.0
            for power in range(shape[3] - 1, order - 1, -1):
                factor = 1.0
                for k in range(order):
                    factor *= power - k
                value = value * (within - breaks[piece]) + factor * coefficients[piece, axis, power]
            y[first + stride * order] += value

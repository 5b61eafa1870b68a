"""The path to follow, with its derivatives up to snap."""

import math

import numpy as np

from pycosim.base.arrays import Array
from pycosim.cosim import Signals, Slave
from pycosim.flight.signals import REFERENCE
from pycosim.flight.vectors import kernel


class Lissajous(Slave):
    """A centre, plus waves amplitude · sin(frequency · t + phase), on each of x, y, z and the yaw."""

    outputs = REFERENCE

    def __init__(self, center: Array, waves: Array) -> None:
        """`waves[i]` has three rows: the amplitudes, the frequencies and the phases."""
        self._center, self._waves = np.array(center, dtype=float), np.array(waves, dtype=float)

    def output(self, time: float, u: Signals, y: Signals) -> None:
        _lissajous(time, self._center, self._waves, y.array)


def excitation(size: float, random: np.random.Generator) -> Array:
    """Waves that stray about `size` metres and radians from a path, so that training sees the tube around it.

    They also part the state from the time. On the path alone, either could explain a periodic disturbance.
    """
    bands = np.array([[0.4], [0.9], [2.0]])  # rad/s, each up to double; slower waves are larger, as errors are
    frequencies = bands * 2 ** random.uniform(size=(3, 4))
    amplitudes = size * np.repeat([[0.8], [0.5], [0.2]], 4, axis=1)
    return np.stack([amplitudes, frequencies, np.pi * random.integers(2, size=(3, 4))], axis=1)


@kernel
def _lissajous(time: float, center: Array, waves: Array, y: Array) -> None:
    y[:] = 0.0
    for axis in range(4):
        first, stride, orders = (axis, 3, 5) if axis < 3 else (15, 1, 3)
        y[first] = center[axis]
        for i in range(len(waves)):
            amplitude, w, phase = waves[i, 0, axis], waves[i, 1, axis], waves[i, 2, axis]
            sine, cosine = amplitude * math.sin(w * time + phase), amplitude * math.cos(w * time + phase)
            for order in range(orders):
                y[first + stride * order] += sine
                sine, cosine = w * cosine, -w * sine

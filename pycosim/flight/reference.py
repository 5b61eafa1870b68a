"""The path to follow, with its derivatives up to snap."""

import math

import numpy as np

from pycosim.base.arrays import Array
from pycosim.cosim import Signals, Slave
from pycosim.flight.signals import REFERENCE
from pycosim.flight.vectors import kernel


class Lissajous(Slave):
    """center + amplitude · sin(frequency · t + phase) on each axis, at a fixed heading."""

    outputs = REFERENCE

    def __init__(self, shape: Array, yaw: float) -> None:
        """The rows of `shape` are the center, the amplitude, the frequency and the phase."""
        self._shape, self._yaw = np.ascontiguousarray(shape, dtype=float), yaw

    def output(self, time: float, u: Signals, y: Signals) -> None:
        _lissajous(time, self._shape, self._yaw, y.array)


@kernel
def _lissajous(time: float, shape: Array, yaw: float, y: Array) -> None:
    for axis in range(3):
        center, amplitude, w, phase = shape[0, axis], shape[1, axis], shape[2, axis], shape[3, axis]
        sine, cosine = amplitude * math.sin(w * time + phase), amplitude * math.cos(w * time + phase)
        for order, value in enumerate((center + sine, w * cosine, -(w**2) * sine, -(w**3) * cosine, w**4 * sine)):
            y[3 * order + axis] = value
    y[15], y[16], y[17] = yaw, 0.0, 0.0

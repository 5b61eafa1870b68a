"""A disturbance observer in the manner of incremental nonlinear dynamic inversion (INDI). It needs no training."""

import math

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.cosim import Setup, Signals, Slave
from pycosim.flight.airframe import Airframe
from pycosim.flight.signals import DISTURBANCE, STATE_SIZE, renamed
from pycosim.learning.conditioning import clip_limits, clipped
from pycosim.learning.labels import LABEL


class Observer(Slave):
    """The latest label, through a second-order Butterworth filter.

    A label is the measured acceleration minus the one that the rotors' model expects at the same instant. So both pass
    through one filter, which is the synchronisation that INDI needs.
    """

    inputs = renamed(LABEL, "label_{}")
    outputs = DISTURBANCE

    def __init__(self, airframe: Airframe, clip: float, cutoff: float) -> None:
        self._limits, self._cutoff = clip_limits(airframe, clip), cutoff

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        k = math.tan(math.pi * self._cutoff * setup.step)  # the bilinear transform, exact at the cutoff
        root = math.sqrt(2) * k
        self._filter = np.array([k**2, 2 * (k**2 - 1), 1 - root + k**2]) / (1 + root + k**2)
        self._memory = np.zeros((2, 6))

    def output(self, time: float, u: Signals, y: Signals) -> None:
        _estimate(u.array, self._filter, self._memory, self._limits, y.array)

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        _advance(u.array, self._filter, self._memory)


@kernel
def _estimate(label: Array, coefficients: Array, memory: Array, limits: Array, y: Array) -> None:
    for j in range(6):
        y[j] = coefficients[0] * label[-1] * label[1 + STATE_SIZE + j] + memory[0, j]
    clipped(y, limits)


@kernel
def _advance(label: Array, coefficients: Array, memory: Array) -> None:
    for j in range(6):
        driven = coefficients[0] * label[-1] * label[1 + STATE_SIZE + j]
        filtered = driven + memory[0, j]
        memory[0, j] = 2 * driven - coefficients[1] * filtered + memory[1, j]
        memory[1, j] = driven - coefficients[2] * filtered

"""A disturbance observer in the manner of incremental nonlinear dynamic inversion (INDI). It needs no training."""

import math
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel
from pycosim.cosim import Setup
from pycosim.cosim.compiled import CompiledSlave, Kernels
from pycosim.flight.airframe import Airframe
from pycosim.flight.signals import DISTURBANCE, STATE_SIZE, renamed
from pycosim.learning.conditioning import clip_limits, clipped
from pycosim.learning.labels import LABEL


class _Memory(NamedTuple):
    coefficients: Array
    state: Array
    limits: Array


@inner_kernel
def _output(time: float, label: Array, y: Array, m: _Memory) -> None:
    for j in range(6):
        y[j] = m.coefficients[0] * label[-1] * label[1 + STATE_SIZE + j] + m.state[0, j]
    clipped(y, m.limits)


@inner_kernel
def _step(time: float, dt: float, label: Array, y: Array, m: _Memory) -> None:
    for j in range(6):
        driven = m.coefficients[0] * label[-1] * label[1 + STATE_SIZE + j]
        filtered = driven + m.state[0, j]
        m.state[0, j] = 2 * driven - m.coefficients[1] * filtered + m.state[1, j]
        m.state[1, j] = driven - m.coefficients[2] * filtered


class Observer(CompiledSlave):
    """The latest label, through a second-order Butterworth filter.

    A label is the measured acceleration minus the one that the rotors' model expects at the same instant. So both pass
    through one filter, which is the synchronisation that INDI needs.
    """

    inputs = renamed(LABEL, "label_{}")
    outputs = DISTURBANCE
    kernels = Kernels(_output, _step)

    def __init__(self, airframe: Airframe, clip: float, cutoff: float) -> None:
        self._limits, self._cutoff = clip_limits(airframe, clip), cutoff

    def prepare(self, setup: Setup) -> _Memory:
        k = math.tan(math.pi * self._cutoff * setup.step)  # the bilinear transform, exact at the cutoff
        root = math.sqrt(2) * k
        coefficients = np.array([k**2, 2 * (k**2 - 1), 1 - root + k**2]) / (1 + root + k**2)
        return _Memory(coefficients, np.zeros((2, 6)), self._limits)

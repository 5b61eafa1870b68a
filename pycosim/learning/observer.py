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


class Butterworth(NamedTuple):
    """A second-order low-pass filter for each of a disturbance's six elements.

    It is a state-variable filter: two trapezoidal integrators in a loop. A direct form has the same response, but in
    single precision it loses its steady gain if the cutoff is far below the rate.
    """

    k: float  # each integrator's gain over half a step
    state: Array  # of the first integrator, and of the second

    @classmethod
    def at_rest(cls, cutoff: float, dt: float) -> "Butterworth":
        return cls(math.tan(math.pi * cutoff * dt), np.zeros((2, 6)))  # the bilinear transform, exact at the cutoff


@inner_kernel
def _first_integral(f: Butterworth, j: int, value: float) -> float:
    return (f.state[0, j] + f.k * (value - f.state[1, j])) * (1 / (1 + f.k * (f.k + math.sqrt(2))))


@inner_kernel
def filter_output(f: Butterworth, j: int, value: float) -> float:
    return f.state[1, j] + f.k * _first_integral(f, j, value)


@inner_kernel
def filter_step(f: Butterworth, j: int, value: float) -> None:
    first = _first_integral(f, j, value)
    f.state[0, j] = 2 * first - f.state[0, j]
    f.state[1, j] += 2 * f.k * first


class _Memory(NamedTuple):
    butterworth: Butterworth
    limits: Array


@inner_kernel
def _output(time: float, label: Array, y: Array, m: _Memory) -> None:
    for j in range(6):
        y[j] = filter_output(m.butterworth, j, label[-1] * label[1 + STATE_SIZE + j])
    clipped(y, m.limits)


@inner_kernel
def _step(time: float, dt: float, label: Array, y: Array, m: _Memory) -> None:
    for j in range(6):
        filter_step(m.butterworth, j, label[-1] * label[1 + STATE_SIZE + j])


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
        return _Memory(Butterworth.at_rest(self._cutoff, setup.step), self._limits)

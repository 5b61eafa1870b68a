"""The geometric controller with integral action on the position."""

import math
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel
from pycosim.cosim import Port, Setup
from pycosim.cosim.compiled import Kernels, assign
from pycosim.flight.airframe import Airframe
from pycosim.flight.controller import ESTIMATE, INPUT_SIZE, KP, TRANS_SCALE, Controller, control_law
from pycosim.flight.gains import Gains
from pycosim.flight.signals import STATE_SIZE, WRENCH
from pycosim.flight.vectors import dot, each, put, vec

LIMIT = 0.7  # of the weight
MAX_PULL = 0.2  # of the weight: the limit on the integrated feedback, which prevents windup after a distant start


class _Memory(NamedTuple):
    constants: Array
    integral: Array
    inputs: Array  # with the integral added to the estimated force
    integral_time: float
    weight: float


@inner_kernel
def _output(time: float, u: Array, y: Array, m: _Memory) -> None:
    assign(m.inputs, u)
    put(m.inputs, ESTIMATE, vec(u, ESTIMATE) + vec(m.integral, 0))
    control_law(m.inputs, m.constants, y)
    put(y, 4, vec(m.integral, 0))


@inner_kernel
def _step(time: float, dt: float, u: Array, y: Array, m: _Memory) -> None:
    pull = u[TRANS_SCALE] * each(vec(m.constants, KP), vec(u, 0) - vec(u, STATE_SIZE))
    share = dt / m.integral_time * min(1.0, MAX_PULL * m.weight / math.sqrt(dot(pull, pull)))
    total = vec(m.integral, 0) + share * pull
    put(m.integral, 0, min(1.0, LIMIT * m.weight / math.sqrt(dot(total, total))) * total)


class IntegralController(Controller):
    """Adds to F the term ∫ Kp e_p dt / `integral_time`.

    Some laws integrate Kv e_v too. That would only raise Kp, in a way that the measures of aggressiveness miss.
    """

    outputs = (*WRENCH, Port("integral", 3, "N"))
    kernels = Kernels(_output, _step)

    def __init__(
        self, airframe: Airframe, gains: Gains, rate_feedforward: bool, limit_demand: bool, integral_time: float
    ) -> None:
        super().__init__(airframe, gains, rate_feedforward, limit_demand)
        self._integral_time = integral_time

    def prepare(self, setup: Setup) -> _Memory:
        return _Memory(self.constants, np.zeros(3), np.zeros(INPUT_SIZE), self._integral_time, self.airframe.weight)

"""The geometric controller with integral action on the position."""

import math

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.cosim import Port, Setup, Signals
from pycosim.flight.airframe import Airframe
from pycosim.flight.controller import ESTIMATE, KP, TRANS_SCALE, Controller, control_law
from pycosim.flight.gains import Gains
from pycosim.flight.signals import STATE_SIZE, WRENCH
from pycosim.flight.vectors import dot, each, put, vec

LIMIT = 0.7  # of the weight
MAX_PULL = 0.2  # of the weight: the most feedback that is integrated, so that a far start does not wind it up


class IntegralController(Controller):
    """Adds to F the term ∫ Kp e_p dt / `integral_time`.

    Some laws integrate Kv e_v too. That would only raise Kp, in a way that the measures of aggressiveness miss.
    """

    outputs = (*WRENCH, Port("integral", 3, "N"))

    def __init__(
        self, airframe: Airframe, gains: Gains, rate_feedforward: bool, limit_demand: bool, integral_time: float
    ) -> None:
        super().__init__(airframe, gains, rate_feedforward, limit_demand)
        self._integral_time = integral_time

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        self._integral, self._inputs = np.zeros(3), np.empty_like(u.array)

    def output(self, time: float, u: Signals, y: Signals) -> None:
        _with_integral(u.array, self._integral, self._inputs, self.constants, y.array)

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        _accumulate(u.array, self._integral, self.constants, dt / self._integral_time, self.airframe.weight)


@kernel
def _with_integral(u: Array, integral: Array, inputs: Array, constants: Array, y: Array) -> None:
    inputs[:] = u
    put(inputs, ESTIMATE, vec(u, ESTIMATE) + vec(integral, 0))
    control_law(inputs, constants, y)
    put(y, 4, vec(integral, 0))


@kernel
def _accumulate(u: Array, integral: Array, constants: Array, share: float, weight: float) -> None:
    pull = u[TRANS_SCALE] * each(vec(constants, KP), vec(u, 0) - vec(u, STATE_SIZE))
    total = vec(integral, 0) + share * min(1.0, MAX_PULL * weight / math.sqrt(dot(pull, pull))) * pull
    put(integral, 0, min(1.0, LIMIT * weight / math.sqrt(dot(total, total))) * total)

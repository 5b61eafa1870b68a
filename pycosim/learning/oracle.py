"""The oracle slave, which turns a GP's prediction into the compensation that the controller applies."""

import math
from collections.abc import Mapping

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.cosim import Port, Setup, Signals, Slave
from pycosim.flight.airframe import Airframe
from pycosim.flight.signals import DISTURBANCE, STATE, unpack_state
from pycosim.flight.vectors import each, put, vec
from pycosim.learning.conditioning import HANDOVER, Conditioning, clip_limits, clipped_and_filtered, eased
from pycosim.learning.posterior import Posterior
from pycosim.learning.training import Learned

RHO, GATE = 18, 19  # their places among an `Oracle`'s outputs


class Oracle(Slave):
    """The offline GP's mean, gated, clipped and filtered. `mean` and `sigma` are its raw prediction; `rho` is ‖σ‖."""

    inputs: tuple[Port, ...] = STATE
    outputs: tuple[Port, ...] = (*DISTURBANCE, Port("mean", 6), Port("sigma", 6), Port("rho"), Port("gate"))

    def __init__(
        self, learned: Learned, parameters: Mapping[str, float], airframe: Airframe, conditioning: Conditioning
    ) -> None:
        self.posterior, self.conditioning = learned.posterior, conditioning
        self.features, self.scale = learned.features.reader(parameters), learned.features.scale(parameters)
        self._along_body = learned.features.force_axes == "body"
        self._previous: tuple[Posterior, float] | None = None  # a model that is being handed over from, and since when
        self._typical = airframe.weight * np.repeat([1, airframe.arm], 3)
        self._limits = clip_limits(airframe, conditioning.clip)

    def assess(self, times: Array, states: Array) -> tuple[Array, Array, Array]:
        """The offline mean, its σ, and the gated and clipped mean, at each time and state. This needs no run."""
        predictions, estimates, nothing = np.empty((len(times), 2, 6)), np.empty((len(times), 6)), np.zeros(6)
        for time, state, prediction, estimate in zip(times, states, predictions, estimates, strict=True):
            _, gate = self._predict(z := self.features(time, state), state, prediction)
            _condition(
                gate,
                prediction,
                nothing + self._handover(time, z, state, gate * prediction[0]),
                self._limits,
                nothing,
                1.0,
                estimate,
            )
        return predictions[:, 0], predictions[:, 1], estimates

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        self._smoothing = self.conditioning.smoothing(setup.step)
        self._filtered, self._correction = np.zeros(6), np.zeros(6)
        self._blend = 1.0  # the filter starts at the first prediction: a rise from zero would jerk the rotors
        self._prediction = y.array[6:RHO].reshape(2, 6)

    def _predict(
        self, z: Array, state: Array, prediction: Array, posterior: Posterior | None = None
    ) -> tuple[float, float]:
        """Fill in the offline mean and σ, and return ρ and the gate."""
        (posterior or self.posterior).query(z, prediction)
        if self._along_body:
            _into_world(state, prediction)
        rho, uncertainty = _rescale(prediction, self.scale, self._typical)
        return rho, self.conditioning.gate(uncertainty)

    def _handover(self, time: float, z: Array, state: Array, gated: Array) -> Array | float:
        """What is left of the difference from the previous model."""
        if self._previous is None or time >= self._previous[1] + HANDOVER:
            return 0.0
        (posterior, since), prediction = self._previous, np.empty((2, 6))
        _, gate = self._predict(z, state, prediction, posterior)
        return (1 - eased((time - since) / HANDOVER)) * (gate * prediction[0] - gated)

    def _correct(self, time: float, z: Array, state: Array, y: Array) -> None:
        """Where a subclass sets `_correction`."""

    def output(self, time: float, u: Signals, y: Signals) -> None:
        z, out = self.features(time, u.array), y.array
        out[RHO], out[GATE] = _, gate = self._predict(z, u.array, self._prediction)
        self._correct(time, z, u.array, out)
        _condition(gate, self._prediction, self._correction, self._limits, self._filtered, self._blend, out)

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        self._filtered[:], self._blend = y.array[:6], self._smoothing


@kernel
def _into_world(state: Array, prediction: Array) -> None:
    """Turn a force whose errors along the body's axes are independent."""
    _, _, R, _ = unpack_state(state)
    x, y, z = prediction[1, 0] * R.x, prediction[1, 1] * R.y, prediction[1, 2] * R.z
    put(prediction[0], 0, R @ vec(prediction[0], 0))
    for axis, variance in enumerate(each(x, x) + each(y, y) + each(z, z)):
        prediction[1, axis] = math.sqrt(variance)


@kernel
def _rescale(prediction: Array, scale: float, typical: Array) -> tuple[float, float]:
    """Undo `scale_by`, and return the norm of σ: as it is, and over the vehicle's typical force and moment."""
    plain, relative = 0.0, 0.0
    for j in range(6):
        prediction[0, j] *= scale
        prediction[1, j] *= abs(scale)
        plain += prediction[1, j] ** 2
        relative += (prediction[1, j] / typical[j]) ** 2
    return math.sqrt(plain), math.sqrt(relative)


@kernel
def _condition(
    gate: float, prediction: Array, correction: Array, limits: Array, filtered: Array, blend: float, out: Array
) -> None:
    for j in range(6):
        out[j] = gate * prediction[0, j] + correction[j]
    clipped_and_filtered(out, limits, filtered, blend)

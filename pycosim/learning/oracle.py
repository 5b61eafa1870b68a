"""The oracle slave, which turns a GP's prediction into the compensation that the controller applies."""

import math
from collections.abc import Mapping

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.cosim import Port, Setup, Signals, Slave
from pycosim.flight.airframe import Airframe
from pycosim.flight.scheduler import HANDOVER, eased
from pycosim.flight.signals import DISTURBANCE, STATE, offset_of, unpack_state
from pycosim.flight.vectors import each, put, vec
from pycosim.learning.conditioning import Conditioning, clip_limits, clipped_and_filtered, smoothing
from pycosim.learning.features import Features
from pycosim.learning.posterior import Posterior

_OUTPUTS = (*DISTURBANCE, Port("mean", 6), Port("sigma", 6), Port("rho"), Port("gate"))
MEAN, RHO, GATE = (offset_of(name, _OUTPUTS) for name in ("mean", "rho", "gate"))


class Oracle(Slave):
    """The offline GP's mean, gated, clipped and filtered. `mean` and `sigma` are its raw prediction; `rho` is ‖σ‖."""

    inputs: tuple[Port, ...] = STATE
    outputs: tuple[Port, ...] = _OUTPUTS

    def __init__(
        self,
        posterior: Posterior,
        features: Features,
        parameters: Mapping[str, float],
        airframe: Airframe,
        conditioning: Conditioning,
    ) -> None:
        self.posterior, self.conditioning = posterior, conditioning
        self.features, self.scale = features.reader(parameters), features.scale(parameters)
        self._along_body = features.force_axes == "body"
        self._previous: tuple[Posterior, float] | None = None  # the model being replaced, and when the hand-over began
        self._typical = airframe.weight * np.repeat([1, airframe.arm], 3)
        self._limits = clip_limits(airframe, conditioning.clip)

    def assess(self, times: Array, states: Array) -> tuple[Array, Array, Array]:
        """The offline mean, its σ, and the gated and clipped mean, at each time and state. It needs no simulation."""
        predictions, estimates, nothing = np.empty((len(times), 2, 6)), np.empty((len(times), 6)), np.zeros(6)
        for time, state, prediction, estimate in zip(times, states, predictions, estimates, strict=True):
            _, gate = self._predict(z := self.features(time, state), state, prediction)
            correction = nothing + self._handover(time, z, state, gate * prediction[0])
            _condition(gate, prediction, correction, self._limits, nothing, 1.0, estimate)
        return predictions[:, 0], predictions[:, 1], estimates

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        self._smoothing = smoothing(self.conditioning.cutoff, setup.step)
        self._filtered, self._correction = np.zeros(6), np.zeros(6)
        self._blend = 1.0  # the filter starts at the first prediction: a rise from zero would jerk the rotors
        self._prediction = y.array[MEAN:RHO].reshape(2, 6)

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
        """The previous model's estimate minus the present one's, faded out over the hand-over."""
        if self._previous is None or time >= self._previous[1] + HANDOVER:
            return 0.0
        (posterior, since), prediction = self._previous, np.empty((2, 6))
        _, gate = self._predict(z, state, prediction, posterior)
        return (1 - eased((time - since) / HANDOVER)) * (gate * prediction[0] - gated)

    def _correct(self, time: float, z: Array, state: Array, y: Array) -> None:
        """A subclass may set `_correction` here, which is added to the gated mean."""

    def output(self, time: float, u: Signals, y: Signals) -> None:
        z, out = self.features(time, u.array), y.array
        out[RHO], out[GATE] = _, gate = self._predict(z, u.array, self._prediction)
        self._correct(time, z, u.array, out)
        _condition(gate, self._prediction, self._correction, self._limits, self._filtered, self._blend, out)

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        self._filtered[:], self._blend = y.array[:6], self._smoothing


@kernel
def _into_world(state: Array, prediction: Array) -> None:
    """Rotate the predicted force and its σ into the world frame. Its errors along the body's axes are independent."""
    _, _, R, _ = unpack_state(state)
    x, y, z = prediction[1, 0] * R.x, prediction[1, 1] * R.y, prediction[1, 2] * R.z
    put(prediction[0], 0, R @ vec(prediction[0], 0))
    for axis, variance in enumerate(each(x, x) + each(y, y) + each(z, z)):
        prediction[1, axis] = math.sqrt(variance)


@kernel
def _rescale(prediction: Array, scale: float, typical: Array) -> tuple[float, float]:
    """Undo `scale_by`, and return the norm of σ: absolute, and relative to the typical force and moment."""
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

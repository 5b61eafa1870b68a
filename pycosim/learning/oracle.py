"""The oracle slaves, which turn a GP's prediction into the compensation that the controller applies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array
from pycosim.cosim import Port, Setup, Signals, Slave
from pycosim.flight.airframe import Airframe
from pycosim.flight.signals import DISTURBANCE, STATE, STATE_SIZE, renamed
from pycosim.flight.vectors import kernel
from pycosim.learning.features import Features
from pycosim.learning.labels import LABEL
from pycosim.learning.online import OnlineGP
from pycosim.learning.posterior import Posterior


@dataclass(frozen=True)
class Gate:
    """A sigmoid that is ½ where the uncertainty is `threshold`, and falls over a few `width`s around it."""

    threshold: float
    width: float

    def __call__(self, uncertainty: float) -> float:
        return 0.5 + 0.5 * math.tanh((self.threshold - uncertainty) / (2 * self.width))


@dataclass(frozen=True)
class Conditioning:
    """What stands between a prediction and the controller. Nothing here has a unit that depends on the vehicle."""

    gate: Gate  # on the norm of σ, as a share of the weight; a moment counts as a force at the rotors' arm
    clip: float  # a share of the weight for the force, and of the torque available at hover for each moment
    cutoff: float  # Hz, of a first-order low-pass filter


@dataclass(frozen=True)
class OnlineLearning:
    budget: int
    interval: float | None  # s between points; by default the budget lasts for the whole flight
    lengthscale: float  # in each feature's typical changes
    noise_ratio: float  # the labels' noise over the residual's prior size
    gate: Gate  # on the online GP's σ, as a share of its prior's


class Oracle(Slave):
    """The offline GP's mean, gated, clipped and filtered. `mean` and `sigma` are its raw prediction; `rho` is ‖σ‖."""

    inputs: tuple[Port, ...] = STATE
    outputs: tuple[Port, ...] = (*DISTURBANCE, Port("mean", 6), Port("sigma", 6), Port("rho"), Port("gate"))

    def __init__(
        self,
        posterior: Posterior,
        features: Features,
        parameters: Mapping[str, float],
        airframe: Airframe,
        conditioning: Conditioning,
    ) -> None:
        self._posterior, self._conditioning = posterior, conditioning
        self._features, self._scale = features.reader(parameters), features.scale(parameters)
        self._typical = airframe.weight * np.repeat([1, airframe.arm], 3)
        self._limits = conditioning.clip * np.array([airframe.weight, *airframe.torque_authority])

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        self._smoothing = -math.expm1(-math.tau * self._conditioning.cutoff * setup.step)
        self._filtered, self._correction = np.zeros(6), np.zeros(6)
        self._blend = 1.0  # the filter starts at the first prediction: a rise from zero would jerk the rotors
        self._prediction = y.array[6:18].reshape(2, 6)

    def _predict(self, z: Array, prediction: Array) -> tuple[float, float]:
        """Fill in the offline mean and σ, and return ρ and the gate."""
        self._posterior.query(z, prediction)
        rho, uncertainty = _rescale(prediction, self._scale, self._typical)
        return rho, self._conditioning.gate(uncertainty)

    def _correct(self, time: float, z: Array, y: Array) -> None:
        """Where a subclass sets `_correction`."""

    def output(self, time: float, u: Signals, y: Signals) -> None:
        z, out = self._features(time, u.array), y.array
        out[18], out[19] = _, gate = self._predict(z, self._prediction)
        self._correct(time, z, out)
        _condition(gate, self._prediction, self._correction, self._limits, self._filtered, self._blend, out)

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        self._filtered[:], self._blend = y.array[:6], self._smoothing


class OnlineOracle(Oracle):
    """Adds a residual GP, which learns in flight what the gated offline GP leaves, and has a gate of its own."""

    inputs = (*STATE, *renamed(LABEL, "label_{}"))
    outputs = (*Oracle.outputs, Port("online_gate"), Port("online_points", kind="integer"))

    def __init__(
        self,
        posterior: Posterior,
        features: Features,
        parameters: Mapping[str, float],
        airframe: Airframe,
        conditioning: Conditioning,
        learning: OnlineLearning,
        label_noise: Array,
    ) -> None:
        super().__init__(posterior, features, parameters, airframe, conditioning)
        self._learning, self._label_noise = learning, label_noise
        self._lengthscales = learning.lengthscale * features.spread(posterior.model.inputs)

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        super().initialize(setup, u, y)
        learning = self._learning
        self._residual = OnlineGP(self._lengthscales, learning.noise_ratio, learning.budget)
        self._random = np.random.default_rng([setup.seed, *b"online"])
        self._duration, self._due, self._added, self._interval = setup.duration, 0.0, 0.0, setup.step

    def _correct(self, time: float, z: Array, y: Array) -> None:
        # A new point takes until the next is due to count fully. A jump at each would show in the torque's rate.
        fade = min(1.0, (time - self._added) / self._interval)
        gate = self._learning.gate(self._residual.query(z, self._correction, fade))
        self._correction *= gate
        y[20], y[21] = gate, self._residual.size

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        super().step(time, dt, u, y)
        residual, label = self._residual, u.array[STATE_SIZE:]
        if residual.size < residual.budget and time >= self._due - dt / 2 and label[-1]:
            if residual.size == 0:
                self._due = time
                self._interval = max(dt, self._learning.interval or (self._duration - time) / residual.budget)
            z, prediction = self._features(label[0], label[1:]), np.empty((2, 6))
            _, gate = self._predict(z, prediction)
            measured = label[1 + STATE_SIZE : -1] + self._label_noise * self._random.standard_normal(6)
            residual.add(z, measured - gate * prediction[0])
            self._added, self._due = time, self._due + self._interval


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
    share = min(1.0, limits[0] / math.sqrt(out[0] ** 2 + out[1] ** 2 + out[2] ** 2))  # the force keeps its direction
    for j in range(6):
        clipped = share * out[j] if j < 3 else min(max(out[j], -limits[j - 2]), limits[j - 2])
        out[j] = filtered[j] + blend * (clipped - filtered[j])

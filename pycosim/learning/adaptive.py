"""The oracle that also reads labels in flight: to learn from them, to monitor the offline model, or both."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pycosim.base.arrays import Array
from pycosim.cosim import Port, Setup, Signals
from pycosim.flight.airframe import Airframe
from pycosim.flight.signals import STATE, STATE_SIZE, renamed
from pycosim.learning.conditioning import Conditioning, Gate
from pycosim.learning.features import Features
from pycosim.learning.labels import LABEL, WINDOW
from pycosim.learning.monitor import Monitor
from pycosim.learning.online import OnlineGP
from pycosim.learning.oracle import GATE, Oracle
from pycosim.learning.posterior import Posterior

WITHDRAWAL = 0.1  # s over which the offline gate closes
LEAST_INTERVAL = 0.05  # s between the points of a GP that forgets, unless the user chooses
MEMORIES = 3  # that GP's points span at least this many times `memory`. A point of that age has 1% of its weight


@dataclass(frozen=True)
class Adaptation:
    #: What the labels are used for: nothing, training the residual GP, or refining the offline GP. Only the last keeps
    #: a bound on the error. Once the monitor has withdrawn the offline GP, they always train the residual GP.
    use: Literal["none", "residual", "refine"]
    budget: int
    interval: float | None  # s between points
    lengthscale: float  # as a multiple of each feature's typical change
    memory: float | None  # s; the lengthscale of time, over which the residual may change. None for never
    noise_ratio: float  # the labels' noise over the residual's prior size
    gate: Gate  # on the online GP's σ, as a share of its prior's
    band: float | None  # the monitor's, in σ; None for no monitor
    label_noise: Array


class AdaptiveOracle(Oracle):
    """Adds a residual GP with its own gate, which learns the error of the gated offline GP. Also adds a monitor."""

    inputs = (*STATE, *renamed(LABEL, "label_{}"))
    outputs = (
        *Oracle.outputs,
        Port("online_gate"),
        Port("online_points", kind="integer"),
        Port("excess"),
        Port("withdrawn", kind="integer"),
    )

    def __init__(
        self,
        posterior: Posterior,
        features: Features,
        parameters: Mapping[str, float],
        airframe: Airframe,
        conditioning: Conditioning,
        adaptation: Adaptation,
    ) -> None:
        super().__init__(posterior, features, parameters, airframe, conditioning)
        self._adaptation = adaptation
        lengthscales = adaptation.lengthscale * features.spread(posterior.model.inputs)
        self._lengthscales = np.append(lengthscales, adaptation.memory or np.inf)
        self._point = np.zeros(len(self._lengthscales))
        self._withdrawn, self._trust, self._trained = False, 1.0, posterior.model

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        super().initialize(setup, u, y)
        adaptation, self._setup = self._adaptation, setup
        self._random = np.random.default_rng([setup.seed, *b"online"])
        noise = np.maximum(adaptation.label_noise, abs(self.scale) * self.posterior.model.noise)
        self._monitor = None if adaptation.band is None else Monitor(adaptation.band, noise)
        self._excess, self._check_due = 0.0, 0.0
        self._forget()

    def proposal(self, time: float) -> Oracle:
        """This oracle as it would be if it now adopted the labels so far, on a clock that starts at `time`."""
        model = self._trained.with_noise_of_at_least(self._adaptation.label_noise / (abs(self.scale) or 1.0))
        future = copy.copy(self)
        inputs, targets = (
            np.vstack([old, *new]) for old, new in zip((model.inputs, model.targets), self._kept, strict=True)
        )
        future.adopt(Posterior(replace(model, inputs=inputs, targets=targets)), 0.0)
        future.features = lambda since, state: self.features(time + since, state)
        return future

    def adopt(self, posterior: Posterior, time: float) -> None:
        self._previous, self.posterior = (self.posterior, time), posterior

    def _at(self, time: float, z: Array) -> Array:
        """The residual GP's features, which end with the time."""
        self._point[:-1], self._point[-1] = z, time
        return self._point

    def _spacing(self, time: float, memory: float | None) -> float:
        """The time between points, so that the budget spans the rest of the flight, or as much as the GP remembers."""
        rest, budget = self._setup.duration - time, self._adaptation.budget
        return max(LEAST_INTERVAL, min(MEMORIES * memory, rest) / budget) if memory else rest / budget

    def _forget(self) -> None:
        self._kept: tuple[list[Array], list[Array]] = ([], [])  # features and targets, for refining
        self._residual = OnlineGP(self._lengthscales, self._adaptation.noise_ratio, self._adaptation.budget)
        self._points, self._point_due, self._added, self._interval = 0, 0.0, 0.0, self._setup.step

    def _predict(
        self, z: Array, state: Array, prediction: Array, posterior: Posterior | None = None
    ) -> tuple[float, float]:
        rho, gate = super()._predict(z, state, prediction, posterior)
        return rho, self._trust * gate

    def _correct(self, time: float, z: Array, state: Array, y: Array) -> None:
        # A new point fades in until the next one is due. A jump at each point would show in the torque's rate.
        fade = min(1.0, (time - self._added) / self._interval)
        gate = self._adaptation.gate(self._residual.query(self._at(time, z), self._correction, fade))
        self._correction *= gate
        if self._previous:
            self._correction += self._handover(time, z, state, y[GATE] * self._prediction[0])
        y[GATE + 1 :] = gate, self._points, self._excess, self._withdrawn

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        super().step(time, dt, u, y)
        adaptation, label = self._adaptation, u.array[STATE_SIZE:]
        if self._withdrawn:
            self._trust = max(0.0, self._trust - dt / WITHDRAWAL)
        refining = adaptation.use == "refine" and not self._withdrawn
        memory = None if refining else adaptation.memory
        learning = (adaptation.use != "none" or self._withdrawn) and (memory or self._points < adaptation.budget)
        learn = learning and time >= self._point_due - dt / 2
        check = self._monitor and not self._withdrawn and time >= self._check_due - dt / 2
        if not (label[-1] and (learn or check)):
            return
        z, prediction = self.features(label[0], label[1:]), np.empty((2, 6))
        _, gate = self._predict(z, label[1:], prediction)
        measured = label[1 + STATE_SIZE : -1] + adaptation.label_noise * self._random.standard_normal(6)
        if check and self._monitor:
            self._excess, self._check_due = self._monitor.excess(measured, *prediction), time + WINDOW
            if self._excess > 1:
                self._withdrawn = True
                self._forget()  # the residual was learned relative to the offline GP, which is now withdrawn
                return
        if learn:
            if self._points == 0:
                self._point_due, self._interval = time, max(dt, adaptation.interval or self._spacing(time, memory))
            if not refining:
                self._residual.add(self._at(label[0], z), measured - (0.0 if self._withdrawn else gate) * prediction[0])
            elif self.scale:
                self._kept[0].append(z.copy())
                self._kept[1].append(measured / self.scale)
            self._points = min(self._points + 1, adaptation.budget)
            self._added, self._point_due = time, self._point_due + self._interval

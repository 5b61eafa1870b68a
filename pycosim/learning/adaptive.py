"""The oracle that also reads labels in flight: to learn from them, to watch the offline model by them, or both."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array
from pycosim.cosim import Port, Setup, Signals
from pycosim.flight.airframe import Airframe
from pycosim.flight.signals import STATE, STATE_SIZE, renamed
from pycosim.learning.labels import LABEL, WINDOW
from pycosim.learning.monitor import Monitor
from pycosim.learning.online import OnlineGP
from pycosim.learning.oracle import Conditioning, Gate, Oracle
from pycosim.learning.training import Learned

WITHDRAWAL = 0.1  # s over which the offline gate closes


@dataclass(frozen=True)
class Adaptation:
    from_start: bool  # otherwise the online GP waits until the monitor has withdrawn the offline one
    budget: int
    interval: float | None  # s between points; by default the budget lasts for the rest of the flight
    lengthscale: float  # in each feature's typical changes
    noise_ratio: float  # the labels' noise over the residual's prior size
    gate: Gate  # on the online GP's σ, as a share of its prior's
    band: float | None  # the monitor's, in σ; None for no monitor
    label_noise: Array


class AdaptiveOracle(Oracle):
    """Adds a residual GP, which learns what the gated offline GP leaves and has a gate of its own, and a monitor."""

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
        learned: Learned,
        parameters: Mapping[str, float],
        airframe: Airframe,
        conditioning: Conditioning,
        adaptation: Adaptation,
    ) -> None:
        super().__init__(learned, parameters, airframe, conditioning)
        self._adaptation = adaptation
        self._lengthscales = adaptation.lengthscale * learned.features.spread(learned.posterior.model.inputs)
        self._withdrawn, self._trust = False, 1.0

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        super().initialize(setup, u, y)
        adaptation, self._setup = self._adaptation, setup
        self._random = np.random.default_rng([setup.seed, *b"online"])
        noise = np.maximum(adaptation.label_noise, abs(self.scale) * self.posterior.model.noise)
        self._monitor = None if adaptation.band is None else Monitor(adaptation.band, noise)
        self._excess, self._look_due = 0.0, 0.0
        self._forget()

    def _forget(self) -> None:
        self._residual = OnlineGP(self._lengthscales, self._adaptation.noise_ratio, self._adaptation.budget)
        self._point_due, self._added, self._interval = 0.0, 0.0, self._setup.step

    def _predict(self, z: Array, prediction: Array) -> tuple[float, float]:
        rho, gate = super()._predict(z, prediction)
        return rho, self._trust * gate

    def _correct(self, time: float, z: Array, y: Array) -> None:
        # A new point takes until the next is due to count fully. A jump at each would show in the torque's rate.
        fade = min(1.0, (time - self._added) / self._interval)
        gate = self._adaptation.gate(self._residual.query(z, self._correction, fade))
        self._correction *= gate
        y[20], y[21], y[22], y[23] = gate, self._residual.size, self._excess, self._withdrawn

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        super().step(time, dt, u, y)
        adaptation, label = self._adaptation, u.array[STATE_SIZE:]
        if self._withdrawn:
            self._trust = max(0.0, self._trust - dt / WITHDRAWAL)
        learning = (adaptation.from_start or self._withdrawn) and self._residual.size < adaptation.budget
        learn = learning and time >= self._point_due - dt / 2
        look = self._monitor and not self._withdrawn and time >= self._look_due - dt / 2
        if not (label[-1] and (learn or look)):
            return
        z, prediction = self.features(label[0], label[1:]), np.empty((2, 6))
        _, gate = self._predict(z, prediction)
        measured = label[1 + STATE_SIZE : -1] + adaptation.label_noise * self._random.standard_normal(6)
        if look and self._monitor:
            self._excess, self._look_due = self._monitor.excess(measured, *prediction), time + WINDOW
            if self._excess > 1:
                self._withdrawn = True
                self._forget()  # what it has learned is relative to a model that is about to go
                return
        if learn:
            if self._residual.size == 0:
                self._point_due = time
                self._interval = max(dt, adaptation.interval or (self._setup.duration - time) / adaptation.budget)
            self._residual.add(z, measured - (0.0 if self._withdrawn else gate) * prediction[0])
            self._added, self._point_due = time, self._point_due + self._interval

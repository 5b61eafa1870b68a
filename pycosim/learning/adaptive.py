"""The oracle that also reads labels in flight: to learn from them, to monitor the offline model, or both."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel
from pycosim.base.pointers import Struct, struct
from pycosim.cosim import Port, Setup, Signals
from pycosim.cosim.compiled import Kernels, assign
from pycosim.flight.airframe import Airframe
from pycosim.flight.signals import STATE_SIZE
from pycosim.learning.compensation import NO_ADDITIONS, Additions, step_compensation
from pycosim.learning.conditioning import Conditioning, Gate, opening
from pycosim.learning.features import Features, read_features
from pycosim.learning.labels import LABEL_SIZE, WINDOW
from pycosim.learning.monitor import Monitor, excess
from pycosim.learning.online import OnlineGP, add_point, query
from pycosim.learning.oracle import GATE, Offline, Oracle, estimate, predict
from pycosim.learning.posterior import Posterior

WITHDRAWAL = 0.1  # s over which the offline gate closes
LEAST_INTERVAL = 0.05  # s between the points of a GP that forgets, unless the user chooses
MEMORIES = 3  # that GP's points span at least this many times `memory`. A point of that age has 1% of its weight
DRAWS = 500  # labels whose noise is drawn at once

Use = Literal["none", "residual", "refine"]
_NONE, _RESIDUAL, _REFINE = range(3)


@dataclass(frozen=True)
class Adaptation:
    #: What the labels are used for: nothing, training the residual GP, or refining the offline GP. Only the last keeps
    #: a bound on the error. Once the monitor has withdrawn the offline GP, they always train the residual GP.
    use: Use
    budget: int
    interval: float | None  # s between points
    lengthscale: float  # as a multiple of each feature's typical change
    memory: float | None  # s; the lengthscale of time, over which the residual may change. None for never
    noise_ratio: float  # the labels' noise over the residual's prior size
    gate: Gate  # on the online GP's σ, as a share of its prior's
    band: float | None  # the monitor's, in σ; None for no monitor
    label_noise: Array


@struct
class _Counters(Struct):
    points: int
    kept: int
    point_due: float
    added: float  # the time of the newest point
    interval: float
    check_due: float
    excess: float
    withdrawn: bool
    draws: int  # rows of `noise` that have been used


class _Memory(NamedTuple):
    offline: Offline
    counters: _Counters
    residual: OnlineGP
    gate: Gate
    monitor: Monitor
    noise: Array  # for the next labels
    measured: Array
    point: Array  # the residual GP's features, which end with the time
    kept: Array  # for refining: rows of features and targets
    use: int
    monitors: bool
    interval: float  # 0 if it follows from the budget
    forgets_after: float  # 0 for never
    duration: float


@inner_kernel
def _read(m: _Memory, time: float, state: Array) -> None:
    read_features(m.offline.reader, time, state)
    assign(m.point[:-1], m.offline.reader.z)
    m.point[-1] = time


@inner_kernel
def _output(time: float, u: Array, y: Array, m: _Memory) -> None:
    counters, correction = m.counters, m.offline.correction
    _read(m, time, u)
    # A new point fades in until the next one is due. A jump at each point would show in the torque's rate.
    fade = min(1.0, (time - counters.added) / counters.interval)
    gate = opening(m.gate, query(m.residual, m.point, correction, fade))
    for j in range(6):
        correction[j] *= gate
    estimate(time, u, y, m.offline)
    y[GATE + 1], y[GATE + 2], y[GATE + 3], y[GATE + 4] = gate, counters.points, counters.excess, counters.withdrawn


@inner_kernel
def _step(time: float, dt: float, u: Array, y: Array, m: _Memory) -> bool:
    counters, offline, label, budget = m.counters, m.offline, u[STATE_SIZE : STATE_SIZE + LABEL_SIZE], len(m.kept)
    step_compensation(u, offline.compensation)
    if counters.withdrawn:
        offline.trust[0] = max(0.0, offline.trust[0] - dt / WITHDRAWAL)
    refining = m.use == _REFINE and not counters.withdrawn
    memory = 0.0 if refining else m.forgets_after
    learning = (m.use != _NONE or counters.withdrawn != 0) and (memory > 0 or counters.points < budget)
    learn = learning and time >= counters.point_due - dt / 2
    check = m.monitors != 0 and not counters.withdrawn and time >= counters.check_due - dt / 2
    if not (label[-1] != 0 and (learn or check)):
        return False
    _read(m, label[0], label[1:])
    _, gate = predict(offline, offline.gp, label[1:], offline.other)
    for j in range(6):
        m.measured[j] = label[1 + STATE_SIZE + j] + m.noise[counters.draws, j]
    counters.draws += 1
    if check:
        counters.excess = excess(m.monitor, m.measured, offline.other[0], offline.other[1])
        counters.check_due = time + WINDOW
        if counters.excess > 1:  # the residual was learned relative to the offline GP, so it is forgotten
            counters.withdrawn, learn = True, False
            m.residual.size[0] = counters.points = counters.kept = 0
            counters.point_due, counters.added, counters.interval = 0.0, 0.0, dt
    if learn:
        if counters.points == 0:
            counters.point_due = time
            counters.interval = max(dt, m.interval or _spacing(m.duration - time, memory, budget))
        _learn(m, refining, 0.0 if counters.withdrawn else gate)
        counters.points = min(counters.points + 1, budget)
        counters.added, counters.point_due = time, counters.point_due + counters.interval
    return counters.draws == DRAWS


@inner_kernel
def _spacing(rest: float, memory: float, budget: int) -> float:
    """The time between points, so that the budget spans the rest of the flight, or as much as the GP remembers."""
    return max(LEAST_INTERVAL, min(MEMORIES * memory, rest) / budget) if memory else rest / budget


@inner_kernel
def _learn(m: _Memory, refining: bool, gate: float) -> None:
    if not refining:
        for j in range(6):
            m.measured[j] -= gate * m.offline.other[0, j]
        add_point(m.residual, m.point, m.measured)
    elif m.offline.scale:
        row = m.kept[m.counters.kept]
        assign(row[:-6], m.point)
        for j in range(6):
            row[j - 6] = m.measured[j] / m.offline.scale
        m.counters.kept += 1


class AdaptiveOracle(Oracle):
    """Adds a residual GP with its own gate, which learns the error of the gated offline GP. Also adds a monitor."""

    outputs = (
        *Oracle.outputs,
        Port("online_gate"),
        Port("online_points", kind="integer"),
        Port("excess"),
        Port("withdrawn", kind="integer"),
    )
    kernels = Kernels(_output, _step)

    def __init__(
        self,
        posterior: Posterior,
        features: Features,
        parameters: Mapping[str, float],
        airframe: Airframe,
        conditioning: Conditioning,
        adaptation: Adaptation,
        additions: Additions = NO_ADDITIONS,
    ) -> None:
        super().__init__(posterior, features, parameters, airframe, conditioning, additions)
        self.inputs, self._adaptation = additions.inputs(learns=True), adaptation
        lengthscales = adaptation.lengthscale * features.spread(posterior.model.inputs)
        self._lengthscales = np.append(lengthscales, adaptation.memory or np.inf)
        self._trained = posterior.model

    def prepare(self, setup: Setup) -> _Memory:
        adaptation, self._random = self._adaptation, np.random.default_rng([setup.seed, *b"online"])
        noise = np.maximum(adaptation.label_noise, abs(self.scale) * self.posterior.model.noise)
        return _Memory(
            self._offline(setup.step, self._additions),
            _Counters(interval=setup.step),
            OnlineGP.empty(self._lengthscales, adaptation.noise_ratio, adaptation.budget),
            adaptation.gate,
            Monitor.empty(adaptation.band or 0.0, noise),
            noise=self._drawn(),
            measured=np.zeros(6),
            point=np.zeros(len(self._lengthscales)),
            kept=np.zeros((adaptation.budget, len(self.features.z) + 6)),
            use=get_args(Use).index(adaptation.use),
            monitors=adaptation.band is not None,
            interval=adaptation.interval or 0.0,
            forgets_after=adaptation.memory or 0.0,
            duration=setup.duration,
        )

    def _drawn(self) -> Array:
        return self._adaptation.label_noise * self._random.standard_normal((DRAWS, 6))

    def attend(self, method: int, time: float, dt: float, u: Signals, y: Signals) -> None:
        self.memory.noise[:], self.memory.counters.draws = self._drawn(), 0

    def proposal(self, time: float) -> Oracle:
        """This oracle as it would be if it now adopted the labels so far, on a clock that starts at `time`."""
        model = self._trained.with_noise_of_at_least(self._adaptation.label_noise / (abs(self.scale) or 1.0))
        future, kept = copy.copy(self), self.memory.kept[: self.memory.counters.kept]
        inputs, targets = np.vstack([model.inputs, kept[:, :-6]]), np.vstack([model.targets, kept[:, -6:]])
        future._previous = self.posterior, 0.0
        future.posterior = Posterior(replace(model, inputs=inputs, targets=targets))
        future.features = self.features._replace(phases=time * self.features.frequencies)
        return future

    def adopt(self, posterior: Posterior, time: float) -> None:
        models = {"gp": posterior.frozen, "previous": self.posterior.frozen, "handed_over": time}
        self._previous, self.posterior = (self.posterior, time), posterior
        self.remember(self.memory._replace(offline=self.memory.offline._replace(**models)))

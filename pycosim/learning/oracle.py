"""The oracle slave, which turns a GP's prediction into the compensation that the controller applies."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel
from pycosim.base.pointers import Entry
from pycosim.cosim import Port, Setup
from pycosim.cosim.compiled import CompiledSlave, Kernels
from pycosim.cosim.slave import OUTPUT
from pycosim.flight.airframe import Airframe
from pycosim.flight.scheduler import HANDOVER, eased
from pycosim.flight.signals import DISTURBANCE, STATE_SIZE, offset_of, unpack_state
from pycosim.flight.vectors import each, put, vec
from pycosim.learning.compensation import (
    NO_ADDITIONS,
    Additions,
    Compensation,
    compensate,
    move_ahead,
    step_compensation,
)
from pycosim.learning.conditioning import Conditioning, Gate, clip_limits, opening
from pycosim.learning.features import Features, Reader, read_features
from pycosim.learning.posterior import Frozen, Posterior, query

_OUTPUTS = (*DISTURBANCE, Port("mean", 6), Port("sigma", 6), Port("rho"), Port("gate"))
MEAN, RHO, GATE = (offset_of(name, _OUTPUTS) for name in ("mean", "rho", "gate"))


class Offline(NamedTuple):
    """The memory of the offline GP's kernels."""

    gp: Frozen
    previous: Frozen  # the model being replaced
    handed_over: float  # when that began
    reader: Reader
    along_body: bool
    scale: float
    typical: Array  # force and moment
    gate: Gate
    trust: Array  # a factor on the gate, which falls to 0 once the GP is withdrawn
    compensation: Compensation
    correction: Array  # added to the gated mean
    other: Array  # room for a second mean and σ


@inner_kernel
def predict(m: Offline, gp: Frozen, state: Array, prediction: Array) -> tuple[float, float]:
    """Fill in the mean and σ at the features that were read last, and return ρ and the gate."""
    query(gp, m.reader.z, prediction)
    if m.along_body:
        _into_world(state, prediction)
    rho, uncertainty = _rescale(prediction, m.scale, m.typical)
    return rho, m.trust[0] * opening(m.gate, uncertainty)


@inner_kernel
def estimate(time: float, u: Array, y: Array, m: Offline) -> None:
    """Compute the oracle's outputs, from the features that were read last and from `correction`."""
    y[RHO], gate = predict(m, m.gp, u, m.other)
    y[GATE] = gate
    for j in range(6):
        y[MEAN + j], y[MEAN + 6 + j] = m.other[0, j], m.other[1, j]
        y[j] = gate * y[MEAN + j] + m.correction[j]
    if time < m.handed_over + HANDOVER:  # the previous model's estimate fades out
        _, old_gate = predict(m, m.previous, u, m.other)
        for j in range(6):
            y[j] += (1 - eased((time - m.handed_over) / HANDOVER)) * (old_gate * m.other[0, j] - gate * y[MEAN + j])
    c = m.compensation
    if c.look_ahead:
        move_ahead(u, c)
        read_features(m.reader, time + c.look_ahead, c.ahead)
        _, gate_ahead = predict(m, m.gp, c.ahead, m.other)
        for j in range(2):
            c.lead[j] = gate_ahead * m.other[0, j] - gate * y[MEAN + j]
    compensate(u, y, c)


@inner_kernel
def _output(time: float, u: Array, y: Array, m: Offline) -> None:
    read_features(m.reader, time, u)
    estimate(time, u, y, m)


@inner_kernel
def _step(time: float, dt: float, u: Array, y: Array, m: Offline) -> None:
    step_compensation(u, m.compensation)


class Oracle(CompiledSlave):
    """The offline GP's mean, gated, clipped and filtered. `mean` and `sigma` are its raw prediction; `rho` is ‖σ‖."""

    outputs: tuple[Port, ...] = _OUTPUTS
    kernels = Kernels(_output, _step)

    def __init__(
        self,
        posterior: Posterior,
        features: Features,
        parameters: Mapping[str, float],
        airframe: Airframe,
        conditioning: Conditioning,
        additions: Additions = NO_ADDITIONS,
    ) -> None:
        self.inputs, self._additions = additions.inputs(), additions
        self.posterior, self.conditioning = posterior, conditioning
        self.features, self.scale = features.reader(parameters), float(features.scale(parameters))
        self._along_body = features.force_axes == "body"
        self._previous = posterior, -math.inf  # the model being replaced, and when the hand-over began
        self.typical = airframe.weight * np.repeat([1, airframe.arm], 3)
        self._limits = clip_limits(airframe, conditioning.clip)

    def assess(self, times: Array, states: Array) -> tuple[Array, Array, Array]:
        """The offline mean, its σ, and the gated and clipped mean, at each time and state. It needs no simulation."""
        u, y, rows = np.empty(STATE_SIZE), np.empty(GATE + 1), np.empty((len(times), GATE + 1))
        (entry := Entry(Oracle.kernels.methods)).bind((u, y, self._offline(1.0, NO_ADDITIONS)))
        for time, u[:], row in zip(times.tolist(), states[:, :STATE_SIZE], rows, strict=True):
            entry.call(OUTPUT, time, 0.0)
            row[:] = y
        return rows[:, MEAN : MEAN + 6].copy(), rows[:, MEAN + 6 : RHO].copy(), rows[:, :6].copy()

    @property
    def queries(self) -> int:
        """How many times the GP is queried at each tick."""
        return 2 if self._additions.look_ahead else 1

    def gate_at(self, sigmas: Array) -> Array:
        """The gate for each row of six σ."""
        gate, opened = self.conditioning.gate, opening.py_func  # type: ignore[attr-defined]
        return np.array([opened(gate, size) for size in np.linalg.norm(sigmas / self.typical, axis=1)])

    def prepare(self, setup: Setup) -> Any:
        return self._offline(setup.step, self._additions)

    def _offline(self, dt: float, additions: Additions) -> Offline:
        previous, since = self._previous
        return Offline(
            self.posterior.frozen,
            previous.frozen,
            since,
            self.features,
            self._along_body,
            self.scale,
            self.typical,
            self.conditioning.gate,
            trust=np.ones(1),
            compensation=Compensation.starting(self._limits, self.conditioning.cutoff, additions, dt),
            correction=np.zeros(6),
            other=np.zeros((2, 6)),
        )


@inner_kernel
def _into_world(state: Array, prediction: Array) -> None:
    """Rotate the predicted force and its σ into the world frame. Its errors along the body's axes are independent."""
    _, _, R, _ = unpack_state(state)
    x, y, z = prediction[1, 0] * R.x, prediction[1, 1] * R.y, prediction[1, 2] * R.z
    put(prediction[0], 0, R @ vec(prediction[0], 0))
    for axis, variance in enumerate(each(x, x) + each(y, y) + each(z, z)):
        prediction[1, axis] = math.sqrt(variance)


@inner_kernel
def _rescale(prediction: Array, scale: float, typical: Array) -> tuple[float, float]:
    """Undo `scale_by`, and return the norm of σ: absolute, and relative to the typical force and moment."""
    plain, relative = 0.0, 0.0
    for j in range(6):
        prediction[0, j] *= scale
        prediction[1, j] *= abs(scale)
        plain += prediction[1, j] ** 2
        relative += (prediction[1, j] / typical[j]) ** 2
    return math.sqrt(plain), math.sqrt(relative)

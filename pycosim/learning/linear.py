"""Linear drag, fitted by least squares to the labels that a GP would get.

In a steady wind w the drag along the body's axes is −D Rᵀ(v − w). That is linear in the body's velocity and in the
elements of R, so the fit finds the wind too. A constant and the body's rates complete the model.
"""

from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel, kernel
from pycosim.cosim import Setup
from pycosim.cosim.compiled import CompiledSlave, Kernels
from pycosim.flight.airframe import Airframe
from pycosim.flight.signals import DISTURBANCE, along_body, unpack_state
from pycosim.flight.vectors import put, transpose, vec
from pycosim.learning.compensation import (
    NO_ADDITIONS,
    Additions,
    Compensation,
    compensate,
    move_ahead,
    step_compensation,
)
from pycosim.learning.conditioning import clip_limits

# Each term's typical change, in the order of `_terms`. The ridge shrinks a term that varied much less in training.
_TYPICAL = np.repeat([1.0, 0.2, 1.0], [3, 9, 3])
RIDGE = 0.1


def fit_drag(states: Array, labels: Array) -> Array:
    """The weights: a row for each of the six outputs, along the body's axes; a column for each term and a constant."""
    terms = np.empty((len(states), len(_TYPICAL)))
    for state, row in zip(states, terms, strict=True):
        _terms(state, row)
    targets = np.column_stack([along_body(states, labels[:, :3]), labels[:, 3:]])
    x = (terms - terms.mean(axis=0)) / _TYPICAL
    slopes = np.linalg.solve(x.T @ x + RIDGE**2 * len(x) * np.eye(x.shape[1]), x.T @ targets).T / _TYPICAL
    return np.column_stack([slopes, targets.mean(axis=0) - slopes @ terms.mean(axis=0)])


class _Memory(NamedTuple):
    weights: Array
    terms: Array  # and a 1
    compensation: Compensation
    other: Array  # room for the prediction ahead


@inner_kernel
def _predict(state: Array, y: Array, m: _Memory) -> None:
    _terms(state, m.terms)
    for j in range(6):
        y[j] = 0.0
        for i in range(len(m.terms)):
            y[j] += m.weights[j, i] * m.terms[i]
    _, _, R, _ = unpack_state(state)
    put(y, 0, R @ vec(y, 0))


@inner_kernel
def _output(time: float, u: Array, y: Array, m: _Memory) -> None:
    c = m.compensation
    _predict(u, y, m)
    if c.look_ahead:
        move_ahead(u, c)
        _predict(c.ahead, m.other, m)
        for j in range(2):
            c.lead[j] = m.other[j] - y[j]
    compensate(u, y, c)


@inner_kernel
def _step(time: float, dt: float, u: Array, y: Array, m: _Memory) -> None:
    step_compensation(u, m.compensation)


class LinearOracle(CompiledSlave):
    """Its prediction is clipped and filtered as the GP's is. It has no σ, and so no gate."""

    outputs = DISTURBANCE
    kernels = Kernels(_output, _step)

    def __init__(
        self, weights: Array, airframe: Airframe, clip: float, cutoff: float, additions: Additions = NO_ADDITIONS
    ) -> None:
        self.inputs, self._additions = additions.inputs(), additions
        self._weights, self._limits, self._cutoff = weights, clip_limits(airframe, clip), cutoff

    def prepare(self, setup: Setup) -> _Memory:
        compensation = Compensation.starting(self._limits, self._cutoff, self._additions, setup.step)
        return _Memory(self._weights, np.ones(self._weights.shape[1]), compensation, np.zeros(6))


@kernel
def _terms(state: Array, terms: Array) -> None:
    _, v, R, omega = unpack_state(state)
    for i, part in enumerate((transpose(R) @ v, R.x, R.y, R.z, omega)):
        put(terms, 3 * i, part)

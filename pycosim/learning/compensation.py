"""From a model's prediction m to the compensation that the controller applies:

    L m  +  L (m ahead − m)  +  B (label − L m)

L is the clip and the low-pass filter, and B the observer's filter. The second term is the look-ahead, and the third the
observer. The observer does not see the look-ahead, or it would treat that as an error and cancel it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import inner_kernel
from pycosim.cosim import Port
from pycosim.cosim.compiled import assign
from pycosim.flight.signals import REFERENCE, REFERENCE_SIZE, STATE, STATE_SIZE, renamed
from pycosim.flight.vectors import put, vec
from pycosim.learning.conditioning import LowPass, advance, clip_and_filter, clipped
from pycosim.learning.labels import LABEL, LABEL_SIZE, steps_in
from pycosim.learning.observer import Butterworth, filter_output, filter_step


@dataclass(frozen=True)
class Additions:
    """The settings of the observer and the look-ahead. By default both are off."""

    observer_cutoff: float | None = None  # Hz
    label_window: float = 0.0  # s, of the labels that the observer gets
    look_ahead: float = 0.0  # s

    def inputs(self, learns: bool = False) -> tuple[Port, ...]:
        """The oracle's ports: the state, then any labels, and last any reference."""
        labels = renamed(LABEL, "label_{}") if learns or self.observer_cutoff else ()
        return (*STATE, *labels, *(renamed(REFERENCE, "{}_d") if self.look_ahead else ()))


NO_ADDITIONS = Additions()


class Compensation(NamedTuple):
    low_pass: LowPass
    model: Array  # L m at this tick
    look_ahead: float
    ahead: Array  # the state `look_ahead` seconds from now
    lead: Array  # m ahead − m. Only the first two elements, the horizontal force, are used
    lead_low_pass: LowPass
    observes: bool
    observer: Butterworth
    past: Array  # a ring buffer that delays L m by the age of a label
    oldest: Indices

    @classmethod
    def starting(cls, limits: Array, cutoff: float, additions: Additions, dt: float) -> "Compensation":
        return cls(
            LowPass.starting(limits, cutoff, dt),
            model=np.zeros(6),
            look_ahead=float(additions.look_ahead),
            ahead=np.zeros(STATE_SIZE),
            lead=np.zeros(6),
            lead_low_pass=LowPass.starting(limits, cutoff, dt),
            observes=additions.observer_cutoff is not None,
            observer=Butterworth.at_rest(additions.observer_cutoff or 0.0, dt),
            past=np.zeros((steps_in(additions.label_window, dt) // 2 + 1, 6)),
            oldest=np.zeros(1, np.intp),
        )


@inner_kernel
def move_ahead(u: Array, c: Compensation) -> None:
    """Set `ahead` to the state, with p and v changed as the reference's will be. The attitude and the rates stay."""
    first, h = len(u) - REFERENCE_SIZE, c.look_ahead
    v, a, jerk, snap = vec(u, first + 3), vec(u, first + 6), vec(u, first + 9), vec(u, first + 12)
    assign(c.ahead, u)
    put(c.ahead, 0, vec(u, 0) + h * (v + h / 2 * (a + h / 3 * (jerk + h / 4 * snap))))
    put(c.ahead, 3, vec(u, 3) + h * (a + h / 2 * (jerk + h / 3 * snap)))


@inner_kernel
def compensate(u: Array, y: Array, c: Compensation) -> None:
    """Turn the prediction at the start of `y` into the compensation. `u` has the ports of `Additions.inputs`."""
    clip_and_filter(y, c.low_pass)
    assign(c.model, y)
    if c.look_ahead:
        clip_and_filter(c.lead, c.lead_low_pass)
        for j in range(2):
            y[j] += c.lead[j]
    if c.observes:
        for j in range(6):
            y[j] += filter_output(c.observer, j, _residual(u, c, j))
    if c.look_ahead != 0 or c.observes != 0:
        clipped(y, c.low_pass.limits)


@inner_kernel
def step_compensation(u: Array, c: Compensation) -> None:
    advance(c.low_pass, c.model)
    advance(c.lead_low_pass, c.lead)
    if c.observes:
        for j in range(6):
            filter_step(c.observer, j, _residual(u, c, j))
        assign(c.past[c.oldest[0]], c.model)
        c.oldest[0] = (c.oldest[0] + 1) % len(c.past)


@inner_kernel
def _residual(u: Array, c: Compensation, j: int) -> float:
    """The label, less what the model gave at the label's time. It is 0 until the labels are valid."""
    valid = STATE_SIZE + LABEL_SIZE - 1  # the force and the moment come just before it
    return u[valid] * (u[valid - 6 + j] - c.past[c.oldest[0], j])

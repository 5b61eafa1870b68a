"""What keeps an oracle's estimate from harming the flight: a gate, a clip and a filter."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import inner_kernel, kernel
from pycosim.flight.airframe import Airframe


class Gate(NamedTuple):
    """A sigmoid that is ½ where the uncertainty is `threshold`, and falls over a few `width`s around it."""

    threshold: float
    width: float


@inner_kernel
def opening(gate: Gate, uncertainty: float) -> float:
    return 0.5 + 0.5 * math.tanh((gate.threshold - uncertainty) / (2 * gate.width))


@dataclass(frozen=True)
class Conditioning:
    """The settings of the gate, the clip and the filter. They are relative, so they suit any vehicle."""

    gate: Gate  # on the norm of σ, as a share of the weight; a moment counts as a force at the rotors' arm
    clip: float  # a share of the weight for the force, and of the torque available at hover for each moment
    cutoff: float  # Hz, of a first-order low-pass filter


def smoothing(cutoff: float, dt: float) -> float:
    """The share of the gap to its input that the low-pass filter closes in one step."""
    return -math.expm1(-math.tau * cutoff * dt)


def clip_limits(airframe: Airframe, clip: float) -> Array:
    """The limits of the force's length, and of each of the three moments."""
    return clip * np.array([airframe.weight, *airframe.torque_authority])


class LowPass(NamedTuple):
    """The clip and the filter, with its state."""

    limits: Array
    filtered: Array
    blend: Array  # 1 at first, so that it starts at the first estimate. A rise from zero would jerk the rotors
    smoothing: float

    @classmethod
    def starting(cls, limits: Array, cutoff: float, dt: float) -> "LowPass":
        return cls(limits, np.zeros(6), np.ones(1), smoothing(cutoff, dt))


@inner_kernel
def clip_and_filter(estimate: Array, low_pass: LowPass) -> None:
    clipped(estimate, low_pass.limits)
    for j in range(6):
        estimate[j] = low_pass.filtered[j] + low_pass.blend[0] * (estimate[j] - low_pass.filtered[j])


@inner_kernel
def advance(low_pass: LowPass, applied: Array) -> None:
    for j in range(6):
        low_pass.filtered[j] = applied[j]
    low_pass.blend[0] = low_pass.smoothing


@kernel
def clipped(estimate: Array, limits: Array) -> None:
    """Clip the estimate in place. The force keeps its direction."""
    share = min(1.0, limits[0] / math.sqrt(estimate[0] ** 2 + estimate[1] ** 2 + estimate[2] ** 2))
    for j in range(3):
        estimate[j] *= share
        estimate[3 + j] = min(max(estimate[3 + j], -limits[1 + j]), limits[1 + j])

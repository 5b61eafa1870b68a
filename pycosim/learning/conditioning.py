"""What keeps an oracle's estimate from harming the flight: a gate, a clip, a filter and a gentle hand-over."""

import math
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.flight.airframe import Airframe

HANDOVER = 0.5  # s over which a new model, or new gains, take over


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

    def smoothing(self, dt: float) -> float:
        """The share of the way to its input that the filter goes in a step."""
        return -math.expm1(-math.tau * self.cutoff * dt)


def clip_limits(airframe: Airframe, clip: float) -> Array:
    """Of the force's length, and of each moment."""
    return clip * np.array([airframe.weight, *airframe.torque_authority])


@kernel
def eased(share: float) -> float:
    """From 0 to 1 as `share` does, with no jump in the slope."""
    share = min(max(share, 0.0), 1.0)
    return share**2 * (3 - 2 * share)


@kernel
def clipped_and_filtered(estimate: Array, limits: Array, filtered: Array, blend: float) -> None:
    clipped(estimate, limits)
    for j in range(6):
        estimate[j] = filtered[j] + blend * (estimate[j] - filtered[j])


@kernel
def clipped(estimate: Array, limits: Array) -> None:
    """The force keeps its direction."""
    share = min(1.0, limits[0] / math.sqrt(estimate[0] ** 2 + estimate[1] ** 2 + estimate[2] ** 2))
    for j in range(3):
        estimate[j] *= share
        estimate[3 + j] = min(max(estimate[3 + j], -limits[1 + j]), limits[1 + j])

"""The identified throttle curve, as the points of an airframe's `command.curve`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array
from pycosim.identification.model import Model
from pycosim.identification.pieces import Piece

POINTS = 9  # within the throttles that were flown
NEAR_END = 0.02  # of the range


@dataclass(frozen=True, eq=False)
class ThrottleCurve:
    throttles: Array  # from 0 to 1
    speeds: Array
    flown: tuple[float, float]  # the throttles between which it is identified


def throttle_curve(model: Model, pieces: Sequence[Piece], values: Mapping[str, float], high: float) -> ThrottleCurve:
    """`high` is the command at full throttle.

    Below the throttles that were flown, the curve runs straight to the file's lowest speed, and above them straight on.
    """
    low = model.airframe.speed_range[0]
    commands = np.vstack([piece.rotors_in_flight for piece in pieces])
    first, last = np.clip((np.quantile(commands, [0.005, 0.995]) - low) / (high - low), 0, 1)
    start, end = np.clip([first - NEAR_END, last + NEAR_END], NEAR_END, 1 - NEAR_END)
    inner = np.linspace(start, end, POINTS)
    speeds = model.curve(low + inner * (high - low), values["throttle_slope"], values["throttle_bend"])
    top = speeds[-1] + max(np.gradient(speeds, inner)[-1], 0.1 * (high - low)) * (1 - inner[-1])
    throttles, speeds = np.r_[0, inner, 1], np.r_[min(low, speeds[0] / 2), speeds, top]
    rising = np.append(True, speeds[1:] > 1.0001 * np.maximum.accumulate(speeds)[:-1])
    return ThrottleCurve(throttles[rising], speeds[rising], (float(first), float(last)))

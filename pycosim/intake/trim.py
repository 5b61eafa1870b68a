"""Find the thrusts with which a vehicle does not turn. It is done by trial, since the file's layout may be wrong."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pycosim.assembly.open_loop import Segment
from pycosim.base.arrays import Array
from pycosim.flight.airframe import Airframe

_SPAN, _SAMPLES = 0.1, 10  # the length of the kick, and of the time over which the acceleration is measured


@dataclass(frozen=True)
class Trim:
    thrusts: Array  # they add up to the weight
    # A lopsided vehicle whose rotors start at equal speeds begins to turn before they settle. This kick stops that.
    steadying: list[Segment]


def trim(airframe: Airframe, settling: float, rates: Callable[[list[Segment]], Array]) -> Trim:
    """`rates` flies the segments, and returns the rates of turn in any unit and frame, with a row for each sample."""
    even, most = airframe.weight / airframe.mixer[0].sum(), airframe.thrust_range[1]
    thrusts, kick = np.full(airframe.rotor_count, even), np.zeros(airframe.rotor_count)
    boost, nudge = min(1.2, (1 + most / even) / 2), 0.02 * even  # it must leave the ground

    def start(thrusts: Array, kick: Array) -> list[Segment]:
        return [(_SPAN, boost * (thrusts + kick)), (settling, boost * thrusts)]

    def drift(thrusts: Array, kick: Array) -> Array:
        """The rates once the rotors have settled, and their change after that."""
        later = rates([*start(thrusts, kick), (_SPAN, boost * thrusts)])[-_SAMPLES - 2 : -1]
        return np.array([later[0], later[-1] - later[0]])

    if np.abs(found := drift(thrusts, kick)).max() < 1e-9:
        return Trim(thrusts, [])
    changes = [drift(thrusts + raised, kick) - found for raised in nudge * np.eye(len(thrusts))]
    on_rates, on_change = np.stack(changes, axis=-1) / nudge
    inverse = np.linalg.pinv(on_change - on_change.mean(axis=1, keepdims=True), rcond=2e-3)
    for _ in range(4):  # Newton's method with a fixed Jacobian
        step = inverse @ found[1]
        thrusts = np.clip(thrusts - step, 0.3 * even, 0.95 * most)
        kick = np.clip(kick - inverse @ (found[0] - on_rates @ step), -0.25 * even, 0.25 * even)
        if np.abs(step).max() < 1e-4 * even:
            break
        found = drift(thrusts, kick)
    steadying = start(thrusts, kick) if np.abs(kick).max() > 0.005 * even else []
    return Trim(thrusts * airframe.weight / (airframe.mixer[0] @ thrusts), steadying)

"""The feedback gains H, and default gains that suit any airframe without tuning."""

from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array
from pycosim.flight.airframe import Airframe

DAMPING = 0.9
MAX_ATTITUDE_FREQUENCY = 25.0  # rad/s
MAX_POSITION_FREQUENCY = 3.0

Scales = tuple[float, float]  # trans_scale and rot_scale


@dataclass(frozen=True, eq=False)
class Gains:
    """The diagonals of Kp (N/m), Kv (N·s/m), KR (N·m/rad) and Kω (N·m·s/rad)."""

    position: Array
    velocity: Array
    attitude: Array
    rate: Array

    def scaled(self, trans_scale: float, rot_scale: float = 1.0) -> "Gains":
        return Gains(
            trans_scale * self.position, trans_scale * self.velocity, rot_scale * self.attitude, rot_scale * self.rate
        )

    @property
    def diagonal(self) -> Array:
        """The diagonal of H."""
        return np.concatenate([self.position, self.velocity, self.attitude, self.rate])


def derive_gains(airframe: Airframe, rate: float) -> Gains:
    """Place every axis as a damped second-order loop, as fast as its inner loop allows."""
    inertia = np.diag(airframe.inertia)
    # The delay is the rotors' lag, the zero-order hold, and extra time for an airframe that samples its inputs and
    # outputs. Up to 0.5/delay the attitude loop keeps a phase margin of over 30°.
    delay = airframe.lag + 3 / rate
    # An error of 0.2 rad in tilt, or 1 rad in heading, may use all the torque there is.
    unsaturated = np.sqrt(airframe.torque_authority / inertia / [0.2, 0.2, 1.0])
    attitude = np.minimum(min(0.5 / delay, MAX_ATTITUDE_FREQUENCY), unsaturated)
    tilt = attitude[:2].min()
    attitude[2] = min(attitude[2], tilt / 2)
    # Sideways the vehicle accelerates only as fast as it tilts. A sixth leaves room to raise trans_scale.
    position = np.minimum([tilt / 6, tilt / 6, 0.25 / delay], MAX_POSITION_FREQUENCY)
    return Gains(
        position=airframe.mass * position**2,
        velocity=airframe.mass * 2 * DAMPING * position,
        attitude=inertia * attitude**2,
        rate=inertia * 2 * DAMPING * attitude,
    )

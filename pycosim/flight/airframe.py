"""What the controller believes about the vehicle. The plant that it flies may differ."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel


@dataclass(frozen=True, eq=False)
class Airframe:
    mass: float
    inertia: Array  # 3×3, about the centre of mass
    gravity: float
    positions: Array  # a row for each rotor, from the centre of mass
    spins: Array  # 1 for counter-clockwise seen from above, else −1
    thrust_coefficient: float  # N/(rad/s)²
    moment_coefficient: float  # N·m/(rad/s)²
    speed_range: tuple[float, float]
    lag: float
    axes: Array | None = None  # a row for each rotor, with the unit vector of its thrust. None if all are along −z

    @property
    def rotor_count(self) -> int:
        return len(self.spins)

    @property
    def weight(self) -> float:
        return self.mass * self.gravity

    @property
    def arm(self) -> float:
        """The rotors' mean distance from the vertical axis."""
        return float(np.hypot(*self.positions[:, :2].T).mean())

    @property
    def directions(self) -> Array:
        """The unit vector of each rotor's thrust."""
        return np.tile([0.0, 0.0, -1.0], (self.rotor_count, 1)) if self.axes is None else self.axes

    @cached_property
    def mixer(self) -> Array:
        """From the rotors' thrusts to the wrench (T, τ). T is along −z, and τ is r × f plus the drag about each axis.

        The sideways force of canted rotors is left out. The controller does not cancel it, so it counts as a
        disturbance, and an oracle's labels include it.
        """
        drag = self.spins * self.moment_coefficient / self.thrust_coefficient
        torques = np.cross(self.positions, self.directions) - drag[:, None] * self.directions
        return np.ascontiguousarray(np.vstack([-self.directions[:, 2], torques.T]))

    @cached_property
    def unmixer(self) -> Array:
        """From a wrench to the thrusts that give it. With more than four rotors, those of least norm."""
        return np.ascontiguousarray(np.linalg.pinv(self.mixer))

    @property
    def thrust_range(self) -> tuple[float, float]:
        """The least and the greatest thrust of one rotor."""
        low, high = self.speed_range
        return self.thrust_coefficient * low**2, self.thrust_coefficient * high**2

    @property
    def lift_range(self) -> tuple[float, float]:
        """The least and the greatest thrust of all rotors together, along −z."""
        (low, high), upright = self.thrust_range, float(self.mixer[0].sum())
        return upright * low, upright * high

    @property
    def hover_thrusts(self) -> Array:
        return self.unmixer[:, 0] * self.weight

    @property
    def hover_speeds(self) -> Array:
        return np.sqrt(self.hover_thrusts / self.thrust_coefficient)

    @property
    def torque_authority(self) -> Array:
        """For each axis alone, the torque available in both directions at hover, before a rotor reaches a limit."""
        low, high = self.thrust_range
        room = np.minimum(self.hover_thrusts - low, high - self.hover_thrusts)
        return 1 / np.max(np.abs(self.unmixer[:, 1:]) / room[:, None], axis=0)

    def defect(self) -> str | None:
        """Why no controller could fly this airframe, if there is a reason."""
        if np.linalg.matrix_rank(self.mixer / np.abs(self.mixer).max(axis=1, initial=1e-300)[:, None], tol=1e-6) < 4:
            return "these rotors cannot give thrust, roll, pitch and yaw independently"
        low, high = self.thrust_range
        if not np.all((low + 1e-9 * self.weight < self.hover_thrusts) & (self.hover_thrusts < high)):
            needs = f"{self.hover_thrusts.min():.3g} to {self.hover_thrusts.max():.3g} N"
            return f"it cannot hover: that needs {needs} from a rotor, which gives {low:.3g} to {high:.3g} N"
        return None


@kernel
def lagged(speed: float, command: float, lag: float, dt: float) -> tuple[float, float]:
    """A nominal rotor's speed after `dt`, and the mean of its square until then. Both are exact."""
    gap, decay = speed - command, math.exp(-dt / lag) if lag else 0.0
    fading = gap * (2 * command * (1 - decay) + gap * (1 - decay**2) / 2)
    return command + gap * decay, command**2 + lag / dt * fading

"""The accelerations that a vehicle's coefficients predict: the equations of AeroRotors and AeroBody.

The coefficients are scaled to be near 1 for any vehicle. Beyond the FMUs' own terms there are some that real vehicles
have. They are fitted so that they bias nothing, and are then left out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import boxcox

from pycosim.base.arrays import Array
from pycosim.flight.airframe import Airframe
from pycosim.identification.pieces import CELLS, Piece, rows_of

Coefficients = Mapping[str, float]
TURNS = ("roll", "pitch", "yaw")
LOG_LAG_RANGE = (np.log(5e-4), np.log(1.0))


class Prior(NamedTuple):
    """What holds for multirotors in general. It keeps a fit regular where the logs say nothing."""

    usual: float
    spread: float


#: Each piece has its own.
OWN = {
    "thrust": Prior(1, 1),  # over the weight, with all rotors at `Model.speed`
    "drift": Prior(0, 0.05),  # of that thrust, from the piece's start to its end, as the battery drains
    **dict.fromkeys(("wind_north", "wind_east"), Prior(0, 4)),  # m/s
    **dict.fromkeys(("bias_x", "bias_y"), Prior(0, 0.15)),  # m/s²
    **{f"trim_{axis}": Prior(0, 1) for axis in TURNS},  # as of a centre of mass that is off by so many arms
}
_SHARED = {
    "edgewise": Prior(0.3, 1),  # m/s² for each m/s
    "axial": Prior(0.2, 1),
    **dict.fromkeys(("lift", "drag_x", "drag_y", "drag_z"), Prior(0, 0.05)),  # m/s² for each (m/s)²
    **{f"{axis}_by_{other}": Prior(float(axis == other), 5) for axis in TURNS for other in TURNS},
    **{f"gyroscopic_{axis}": Prior(usual, 1) for axis, usual in zip(TURNS, (-0.8, 0.8, 0), strict=True)},
    **{f"damping_{axis}": Prior(0, 2) for axis in TURNS},  # 1/s
    **dict.fromkeys(("flapping_roll", "flapping_pitch"), Prior(0, 0.05)),  # as a trim, for each m/s
    "spin_up": Prior(0, 0.2),  # s. The rotors' own inertia turns the body while their speeds change
}


def lagged(wanted: Array, lag: float, cell: float) -> Array:
    """The mean output of a first-order lag in each cell of time, if its input is constant within a cell."""
    decay = np.exp(-cell / lag)
    starts = wanted[0] + lfilter([0, 1 - decay], [1, -decay], wanted - wanted[0], axis=0)
    return np.asarray(wanted + (starts - wanted) * (1 - decay) * lag / cell)


class Model:
    def __init__(self, airframe: Airframe, pieces: Sequence[Piece], curved: bool) -> None:
        """If `curved`, the rotors' speeds are not known to be in proportion to the commands."""
        self.airframe, self.curved = airframe, curved
        self.speed = float(np.sqrt(np.mean(np.vstack([piece.rotors_in_flight for piece in pieces]) ** 2)))
        self.inertia = airframe.mass * airframe.arm**2 / 4  # usual, about the roll axis
        self.yaw_arm = airframe.arm / 10  # usual, as yaw torque over thrust
        self.levers = replace(airframe, moment_coefficient=0.0).mixer
        self.reactions = replace(airframe, moment_coefficient=airframe.thrust_coefficient).mixer[3] - self.levers[3]

        delay = Prior(0, float(np.hypot(0.008, max(piece.interval for piece in pieces) / 2)))
        estimated = not all(piece.from_accelerometer for piece in pieces)
        self.shared = _SHARED | {"gyro_delay": delay, "force_delay": Prior(0, 0.03) if estimated else delay}
        if any(piece.commanded for piece in pieces):
            self.shared["log_lag"] = Prior(np.log(0.03), 1.5)
            spread = 0.5 if curved else 0.04
            self.shared |= {"slope": Prior(1, spread), "bend": Prior(0, spread)}
        self._cells = lru_cache(maxsize=4)(self._rotor_cells)
        self._rows = lru_cache(maxsize=8)(self._rotor_rows)

    def curve(self, commands: Array, slope: float, bend: float) -> Array:
        """The steady speeds: a power law with this slope and bend at the speed of a hover.

        A power of 1 is a straight line, and one of 0.5 is a thrust in proportion to the command.
        """
        power = np.clip(1 + 2 * bend / max(slope, 0.1), -1, 4)
        return np.asarray(
            self.speed * np.maximum(1 + slope * boxcox(np.maximum(commands / self.speed, 0.01), power), 0)
        )

    def predict(self, piece: Piece, values: Coefficients) -> Array:
        """The specific force and the angular acceleration, for each row. A coefficient that is left out is 0."""

        def vector(*names: str) -> Array:
            return np.array([values.get(name, 0.0) for name in names])

        def by_turn(prefix: str) -> Array:
            return vector(*(f"{prefix}_{axis}" for axis in TURNS))

        airframe, n, rate = self.airframe, self.airframe.rotor_count, piece.rate
        edgewise, axial, lift, spin_up = vector("edgewise", "axial", "lift", "spin_up")
        air = piece.velocity - piece.compass @ vector("wind_north", "wind_east")
        x, y, _ = airframe.positions.T
        u, v = air[:, :1] - rate[:, 2:] * y, air[:, 1:2] + rate[:, 2:] * x
        w = air[:, 2:] + rate[:, :1] * y - rate[:, 1:2] * x
        translational = lift * (u**2 + v**2)
        thrust = values["thrust"] * (1 + values.get("drift", 0.0) * np.linspace(-0.5, 0.5, len(rate))[:, None])

        def rotors(delay: str) -> tuple[Array, Array, Array]:
            """The speeds, and the thrusts over the mass in still air and in this airflow."""
            shape = values.get("log_lag", 0.0), values.get("slope", 1.0), values.get("bend", 0.0)
            speeds, squares = self._rows(piece, *shape, values.get(delay, 0.0))
            still = thrust * airframe.gravity / n * squares
            return speeds, still, still + (axial * speeds * w + translational) / n

        speeds, _, thrusts = rotors("force_delay")
        drag = -edgewise / n * np.column_stack([np.einsum("ij,ij->i", speeds, flow) for flow in (u, v)])
        force = np.column_stack([drag + vector("bias_x", "bias_y"), -thrusts @ self.levers[0]])
        force[:, :2] += thrusts @ airframe.directions[:, :2]
        force -= np.sqrt(np.einsum("ij,ij->i", air, air))[:, None] * air * vector("drag_x", "drag_y", "drag_z")

        speeds, still, thrusts = rotors("gyro_delay")
        speeding_up = spin_up * airframe.gravity / n * np.gradient(speeds @ self.reactions, piece.step)
        torques = np.column_stack([thrusts @ self.levers[1:3].T, self.yaw_arm * still @ self.reactions])
        turning = torques @ np.array([by_turn(f"{axis}_by") for axis in TURNS]).T
        turning += airframe.arm * (still @ self.levers[0])[:, None] * by_turn("trim")
        turning[:, :2] += airframe.arm * airframe.gravity * air[:, 1::-1] * by_turn("flapping")[:2]
        turning[:, 2] += self.yaw_arm * speeding_up
        turning *= airframe.mass / self.inertia
        turning += by_turn("gyroscopic") * rate[:, [1, 2, 0]] * rate[:, [2, 0, 1]] - by_turn("damping") * rate
        return np.hstack([force, turning])

    def _rotor_rows(self, piece: Piece, log_lag: float, slope: float, bend: float, delay: float) -> list[Array]:
        rows = rows_of(self._cells(piece, log_lag, slope, bend), len(piece.time), delay / piece.step)
        return np.hsplit(rows, 2)

    def _rotor_cells(self, piece: Piece, log_lag: float, slope: float, bend: float) -> Array:
        """The speeds over `speed`, and beside them their squares."""
        speeds = piece.rotors / self.speed
        if piece.commanded:
            wanted = self.curve(piece.rotors, slope, bend) / self.speed
            speeds = lagged(wanted, np.exp(np.clip(log_lag, *LOG_LAG_RANGE)), piece.step / CELLS)
        return np.hstack([speeds, speeds**2])

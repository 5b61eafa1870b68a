"""Find the direction in which each rotor pushes."""

import contextlib
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import SimulationError
from pycosim.config.plant import Plant
from pycosim.intake.pulses import Response
from pycosim.intake.rig import STEP, Rig, whole_steps

CANTED = np.radians(2)
CANTED_TOGETHER = np.radians(5)  # all in the same direction. Rotor drag in a wind looks like that
UNTESTED = np.radians(10)  # if the measurement could not show a smaller cant
_ROLL_RATE = 7.0  # rad/s
_COAST = 30  # samples


@dataclass(frozen=True)
class MeasuredAxes:
    directions: Array  # a row for each rotor
    resolution: float  # the least difference from the file that counts, in rad
    remark: str  # about a position that is not the centre of mass's

    def differing_from(self, stated: Array) -> Array | None:
        """The directions to put in the file, or None if those that it states will do."""
        error = (self.directions - stated)[:, :2]
        together = error.mean(axis=0)
        apart = np.linalg.norm(error - together, axis=1).max()
        if np.linalg.norm(together) <= max(CANTED_TOGETHER, self.resolution):
            if apart <= self.resolution:
                return None
            # Most rotors then keep the file's axis, if they are all off by the same small angle.
            if np.median(np.linalg.norm(error - np.median(error, axis=0), axis=1)) < self.resolution / 2:
                error -= np.median(error, axis=0)
        error[np.linalg.norm(error, axis=1) < self.resolution / 2] = 0
        sideways = stated[:, :2] + error
        upright = np.sqrt(np.maximum(1 - np.sum(sideways**2, axis=1), 0.01))
        return np.where(error.any(axis=1, keepdims=True), np.column_stack([sideways, -upright]), stated)


def measure(rig: Rig, plant: Plant, response: Response) -> MeasuredAxes:
    """A point above the centre of mass swings sideways when the body leans, just as if the rotors were canted towards
    the centre. A fast roll tells the two apart, since only the point then feels a centripetal acceleration."""
    linear, lift = response.linear.copy(), -response.linear[2].mean()
    swing = np.array([response.angular[1], -response.angular[0]])  # of a point 1 m along the body's z
    unexplained = linear[:2] - (plant.airframe.directions[:, :2] / plant.airframe.directions[:, 2:]).T * linear[2]
    offset = float(np.sum(swing * unexplained) / (np.sum(swing**2) + 1e-300))
    resolution, remark = CANTED + 4 * response.linear_error / lift, ""
    if np.linalg.norm(offset * swing, axis=0).max() / lift > resolution / 2:
        share = _offset_in_a_roll(rig, plant, response) / offset
        point = f"a point {abs(offset) * 100:.2g} cm {'below' if offset > 0 else 'above'} the centre of mass"
        if abs(share - 1) < 0.3:
            remark = f"The position is measured at {point}."
        elif not abs(share) < 0.3:
            remark = f"A cant along the arms fits the tests, and so does a position measured at {point}."
        if not share < 0.5:
            linear[:2] -= offset * swing
    return MeasuredAxes((linear / (np.linalg.norm(linear, axis=0) + 1e-300)).T, resolution, remark)


def _offset_in_a_roll(rig: Rig, plant: Plant, response: Response) -> float:
    """The body z of the point that the position is of, from the centre of mass. NaN if the test cannot tell."""
    climb, level, gravity = (1.5, rig.climb[1]), rig.hover, plant.airframe.gravity
    pattern = np.linalg.lstsq(np.vstack([response.angular, np.ones_like(level)]), [1.0, 0, 0, 0])[0]  # for 1 rad/s²
    strongest = 0.8 * rig.headroom * level.min() / (np.abs(pattern).max() + 1e-300)
    duration = whole_steps(np.clip(_ROLL_RATE / strongest, 0.1, 0.6))
    rows, felt = [], []
    with contextlib.suppress(SimulationError):  # the FMU does not let it roll over
        for push in (0, min(strongest, _ROLL_RATE / duration)):
            flight = rig.fly([climb, (duration, level + push * pattern), (rig.settling + _COAST * STEP, level)])
            motion = rig.reader(plant)(flight)
            v = motion.attitudes.apply(np.gradient(motion.p, STEP, axis=0), inverse=True)
            drag = [v[:, 2], v[:, 2] * np.linalg.norm(v, axis=1), np.sum(v[:, :2] ** 2, axis=1)]
            terms = np.column_stack([-np.sum(motion.omega[:, :2] ** 2, axis=1), np.ones(len(v)), *drag])
            rows.append(terms[1:-1][-_COAST:-3])
            felt.append(motion.specific_force(gravity)[-_COAST:-3, 2])
        basis, forces = np.vstack(rows), np.concatenate(felt)
        fit = np.linalg.lstsq(basis, forces)[0]
        if np.std(basis @ fit - forces) < 0.05 * gravity:  # or else it has hit the ground
            return float(fit[0])
    return np.nan

"""How well the recorded leans obey rigid-body mechanics. An error of 0 is a perfect fit, and about 1 is no fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pycosim.base.arrays import Array
from pycosim.intake.leans import Leans
from pycosim.intake.rig import STEP, WINDOW, Flight, Motion, Reader, derivative

_SPAN = 10  # samples over which a change is compared with the integral of its rate
_MIDDLE = WINDOW // 2
_SIDEWAYS = 0.5  # of the specific force: the most that drag and canted rotors may take it away from the body's −z


def _rms(values: Array, axis: int | None = None) -> Array:
    return np.sqrt(np.mean(values**2, axis=axis)) + 1e-12


@dataclass(frozen=True)
class Endings:
    """The last moments of the leans. Each is compared with a flight that did not lean, which cancels drift."""

    level: list[Motion]
    leaning: list[Motion]

    @classmethod
    def of(cls, leans: Leans, read: Reader) -> "Endings":
        def ending(flight: Flight) -> Motion:
            return read(flight, flight.samples - WINDOW)

        before, after = ending(leans.before.level), ending(leans.after.level)
        return cls([before, before, after, after], [ending(t) for t in (*leans.before.leaning, *leans.after.leaning)])

    def sideways_accelerations(self) -> Array:
        """What each lean adds to the horizontal acceleration."""
        return np.asarray((_accelerations(self.leaning) - _accelerations(self.level))[:, :2])

    def thrust_axis_error(self, gravity: float) -> float:
        """The vehicle must accelerate along its own −z, and so in the direction that it leans."""
        force, axes = _accelerations(self.level) - [0, 0, gravity], _thrust_axes(self.level)
        size = np.linalg.norm(force, axis=1, keepdims=True) + 1e-12
        measured, implied = self.sideways_accelerations(), (size * (_thrust_axes(self.leaning) - axes))[:, :2]
        scale = np.clip(np.sum(measured * implied) / (np.sum(implied**2) + 1e-12), 0.6, 1.4)  # drag changes it
        not_upright = max(np.linalg.norm(force[0] / size[0] - axes[0]) - _SIDEWAYS, 0)
        return float(_rms(measured - scale * implied) / _rms(measured) + not_upright)

    def turn(self) -> float:
        """The angle in yaw between the two headings."""
        before, after = self.level[0].attitudes[_MIDDLE], self.level[-1].attitudes[_MIDDLE]
        return abs(float((before.inv() * after).as_rotvec()[2]))

    def axis_shifts(self) -> tuple[float, float]:
        """The same commands lean the vehicle before and after the turn. This is the angle between their axes, seen from
        the body and from the world. With right kinematics the first is 0, and the second is the turn."""
        pairs = [(a.attitudes[_MIDDLE], b.attitudes[_MIDDLE]) for a, b in zip(self.level, self.leaning, strict=True)]

        def shift(rotations: Array) -> float:
            before, after = rotations.reshape(2, -1)
            cosine = before @ after / (np.linalg.norm(before) * np.linalg.norm(after) + 1e-300)
            return float(np.arccos(np.clip(cosine, -1, 1)))

        in_body = np.array([(level.inv() * leaning).as_rotvec() for level, leaning in pairs])
        in_world = np.array([(leaning * level.inv()).as_rotvec() for level, leaning in pairs])
        return shift(in_body), shift(in_world)


def total_turn(motion: Motion) -> float:
    """How far it turns in yaw, also beyond half a turn."""
    return abs(float((motion.attitudes[:-1].inv() * motion.attitudes[1:]).as_rotvec()[:, 2].sum()))


def _accelerations(endings: Sequence[Motion]) -> Array:
    return np.array([derivative(motion.p, 2)[_MIDDLE] for motion in endings])


def _thrust_axes(endings: Sequence[Motion]) -> Array:
    return np.array([motion.attitudes[_MIDDLE].apply([0, 0, -1]) for motion in endings])


def _integration_error(changes: Sequence[Array], rates: Sequence[Array]) -> float:
    """The error of the worst axis, since a large motion on one axis could hide a wrong sign on another."""
    integrals = [cumulative_trapezoid(rate, dx=STEP, axis=0, initial=0) for rate in rates]
    change = np.vstack(changes)
    error = np.vstack([integral[_SPAN:] - integral[:-_SPAN] for integral in integrals]) - change
    return float(np.max(_rms(error, 0) / (_rms(change, 0) + 0.1 * _rms(change))))


def velocity_error(motions: Sequence[Motion]) -> float:
    """ṗ = v."""
    return _integration_error([m.p[_SPAN:] - m.p[:-_SPAN] for m in motions], [m.v for m in motions])


def rate_error(motions: Sequence[Motion]) -> float:
    """Ṙ = R ω̂."""
    changes = [(m.attitudes[:-_SPAN].inv() * m.attitudes[_SPAN:]).as_rotvec() for m in motions]
    return _integration_error(changes, [m.omega for m in motions])

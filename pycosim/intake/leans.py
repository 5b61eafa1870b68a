"""Lean the vehicle about two axes, before and after a quarter turn in yaw, and turn it while it is banked."""

from dataclasses import dataclass, replace

import numpy as np

from pycosim.assembly.open_loop import Segment
from pycosim.base.arrays import Array
from pycosim.intake.pulses import Pulses, damping
from pycosim.intake.rig import STEP, WINDOW, Flight, Rig, derivative, duration, whole_steps

QUARTER_TURN = np.pi / 2
_LEAN, _BANK = 0.3, 0.7  # rad
_IMPACT = 5  # times gravity
_LONGEST = 5.0  # s, of a push


@dataclass(frozen=True)
class Heading:
    """Three flights that are the same up to the sample `start`. Then one goes on, and two lean."""

    start: int
    level: Flight
    leaning: tuple[Flight, ...]


@dataclass(frozen=True)
class Leans:
    before: Heading
    after: Heading  # the turn
    banked: Flight  # only here do the rates of Euler angles differ from body rates


class Pilot:
    """Flies them open loop. Its commands come from the raw signals, so that mistakes in the file do not matter."""

    def __init__(self, rig: Rig, pulses: Pulses) -> None:
        self._rig, rates = rig, pulses.raw_rates()
        self._level = (1 + 0.1 * rig.headroom) * rig.hover
        self._shortest = whole_steps(max(0.12, 2 * rig.lag))  # of a push, so that the rotors can follow it
        # Among the patterns of thrust with a constant sum, the two strongest lean the vehicle and the third yaws it.
        effect = rates.mean(axis=1)
        directions, strengths, patterns = np.linalg.svd(effect - effect.mean(axis=1, keepdims=True))
        self._patterns = patterns[:3] / np.abs(patterns[:3]).max(axis=1, keepdims=True)  # the largest change is 1 N
        self._dampings = [damping(directions[:, i] @ (rates @ patterns[i])) for i in range(3)]
        strengths = strengths[:3] * np.linalg.norm(self._patterns, axis=1)
        self._spare = 0.7 * rig.headroom * rig.hover.min()
        self._strengths = self._leaning_strength() * np.maximum(strengths / (strengths[0] or 1.0), 1e-3)

    def _leaning_strength(self) -> float:
        """The angular acceleration for the first pattern.

        The file's inertia may be far off, and its attitude too. So the lean is read from the path, which bends with it.
        """
        rig, airframe, pattern = self._rig, self._rig.plant.airframe, self._patterns[0]
        strength = float(np.linalg.norm(np.linalg.solve(airframe.inertia[:2, :2], airframe.mixer[1:3]), 2))
        strength *= float(np.linalg.norm(pattern))
        half, brake = self._shortest, whole_steps(_braking(self._shortest, self._dampings[0]))
        angle = _angle(np.array([half]), self._dampings[0])[0]

        def acceleration(push: Array) -> Array:
            moves = [(half, self._level + push), (brake, self._level - push), self._hold()]
            return np.asarray(derivative(rig.positions([rig.climb, *moves]), 2)[-WINDOW // 2])

        upright = acceleration(0 * pattern)
        for _ in range(4):
            push = min(0.1 / angle / (strength or 1.0), self._spare)
            lean = float(np.linalg.norm(acceleration(push * pattern) - upright)) / airframe.gravity
            strength = max(lean, 1e-6) / angle / push
            if 0.02 < lean < 0.4:
                break
        return strength

    def _hold(self) -> Segment:
        return whole_steps(0.05 + 2 * self._rig.lag) + WINDOW * STEP, self._level

    def _rotate(self, axis: int, angle: float) -> list[Segment]:
        """Push, and then push back until the rotation has stopped."""
        times, strength = np.arange(self._shortest, _LONGEST, STEP), self._strengths[axis]
        angles = strength * _angle(times, self._dampings[axis])
        chosen = min(int(np.searchsorted(self._spare * angles, angle)), len(times) - 1)
        push = self._patterns[axis] * min(angle / angles[chosen], self._spare)
        brake = whole_steps(_braking(times[chosen], self._dampings[axis]))
        return [(whole_steps(times[chosen]), self._level + push), (brake, self._level - push)]

    def _heading(self, approach: list[Segment]) -> Heading:
        moves = [self._rotate(axis, _LEAN) for axis in (0, 1)]
        hold, longest = self._hold()[0], max(duration(move) for move in moves)
        level, *leaning = (
            self._rig.fly([*approach, *move, (longest - duration(move) + hold, self._level)]) for move in ([], *moves)
        )
        return Heading(round(duration(approach) / STEP), level, tuple(leaning))

    def _until_impact(self, flight: Flight, aloft: float) -> Flight:
        """Cut it where it hits the ground after the time `aloft`. That motion is too fast for the samples."""
        plant, first = self._rig.plant, round(aloft / STEP)
        jolts = np.linalg.norm(np.diff(self._rig.reader(plant)(flight, first).p, 2, axis=0), axis=1) / STEP**2
        hits = np.flatnonzero(jolts > _IMPACT * plant.airframe.gravity)
        return replace(flight, samples=first + int(hits[0])) if len(hits) else flight

    def fly(self, turn: float = QUARTER_TURN) -> Leans:
        climb, turning = self._rig.climb, self._rotate(2, turn)
        more = 0.4 * self._rig.headroom * self._rig.hover  # so that it does not sink to the ground
        banking = [(seconds, thrusts + more) for seconds, thrusts in (*self._rotate(0, _BANK), *turning)]
        banked = self._until_impact(self._rig.fly([(climb[0] + 0.5, climb[1]), *banking]), climb[0] + 0.5)
        return Leans(self._heading([climb]), self._heading([climb, *turning]), banked)


def _braking(push: float, damping: float) -> float:
    """How long the opposite torque takes to stop a rotation that was pushed for this time."""
    return float(np.log1p(-np.expm1(-damping * push)) / damping) if damping > 1e-3 else push


def _angle(pushes: Array, damping: float) -> Array:
    """How far the vehicle turns in each push and its braking, at 1 rad/s²."""
    return (pushes - [_braking(push, damping) for push in pushes]) / damping if damping > 1e-3 else pushes**2

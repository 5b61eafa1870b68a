"""Measure the thrust over the whole range of the command, and find the line or the curve that it follows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from pycosim.assembly.open_loop import Segment
from pycosim.base.arrays import Array
from pycosim.config.plant import Plant
from pycosim.intake.corrections import Check, Correction
from pycosim.intake.rig import STEP, WINDOW, Rig, derivative, whole_steps
from pycosim.intake.yaml_values import rounded

BENT = 0.08  # of the weight: how far the thrust may be from a multiple of the file's
LEVEL = 0.015  # of the thrust: a smaller rise from one command to the next is none
POINTS = 11
_HELD = 25  # samples
_ORDINARY = 2.5  # of the weight: the greatest thrust in ordinary flight
_CLIMBS = 1.3  # of the weight


@dataclass(frozen=True)
class Sweep:
    plant: Plant
    speeds: Array  # rising, as the file has them
    lifts: Array  # the measured thrust at each, as a share of the weight

    @property
    def expected(self) -> Array:
        airframe = self.plant.airframe
        return airframe.lift_range[1] / airframe.weight * (self.speeds / airframe.speed_range[1]) ** 2

    @property
    def inside(self) -> slice:
        """The points between a level start and a level end. The inner end of a level part is not among them."""
        lifts, margin = self.lifts, LEVEL * np.maximum(self.lifts, 0.3)
        first, last = np.sum(lifts < lifts[0] + margin), np.sum(lifts > lifts[-1] - margin)
        return slice(int(first) if first > 1 else 0, len(lifts) - (int(last) if last > 1 else 0))

    @property
    def usable(self) -> bool:
        """Whether the thrust rises from well below the weight to above it, and never pulls down."""
        lifts, spans_the_weight = self.lifts[self.inside], -0.3 < self.lifts[0] < 0.8 and self.lifts[-1] > 1.02
        return bool(len(lifts) >= 3 and spans_the_weight and np.all(np.diff(lifts) > 0))

    @property
    def share(self) -> float:
        """The measured thrust over the file's, where the vehicle hovers."""
        return 1 / float(np.interp(1, self.lifts[self.inside.start :], self.expected[self.inside.start :]))

    @property
    def top_share(self) -> float:
        """The measured thrust over the file's, at the greatest command."""
        return float(self.lifts[-1] / self.expected[-1])

    @property
    def straight(self) -> bool:
        """Whether the thrust is a multiple of the file's, over the thrusts of ordinary flight."""
        lifts, expected = self.lifts[: self.inside.stop], self.share * self.expected[: self.inside.stop]
        close = np.abs(lifts - expected) <= BENT * np.maximum(lifts, 1)
        close[-1] |= lifts[-1] < expected[-1]  # the thrust may stop rising just before this command
        return bool(np.all(close | (np.minimum(lifts, expected) > _ORDINARY)))

    @property
    def complete(self) -> bool:
        """Whether the thrust keeps rising up to the greatest command."""
        return self.inside.stop == len(self.lifts) and self.top_share >= (1 - BENT) * self.share

    @property
    def true_speeds(self) -> Array:
        """The speeds that give the measured thrusts, if the file's mass and thrust coefficient are right."""
        return self.speeds[-1] * np.sqrt(np.where(self.lifts > 0.01, self.lifts, 0) / self.expected[-1])

    @property
    def commands(self) -> Array:
        airframe = self.plant.airframe
        thrusts = np.outer(airframe.thrust_coefficient * self.speeds**2, np.ones(airframe.rotor_count))
        return np.array([self.plant.command_for(row)[0] for row in thrusts])


def sweep(rig: Rig, up: Array, speeds: Array | None = None) -> Sweep:
    """Hold each command in a flight of its own. One that would not lift off follows a climb."""
    airframe, span = rig.plant.airframe, rig.settling + _HELD * STEP
    speeds = np.linspace(*airframe.speed_range, POINTS) if speeds is None else speeds
    gravity, inner = airframe.gravity, slice(WINDOW // 2, -(WINDOW // 2))
    climb: list[Segment] = []
    climbing, measured = False, []
    balance = rig.hover / rig.hover.max()  # equal thrusts would turn a lopsided vehicle over

    def hold(thrusts: Array) -> Array:
        height = rig.positions([*(climb if climbing else []), (span, thrusts)])[-_HELD:] @ up
        return np.array([derivative(height, order)[inner] for order in (1, 2)])

    for speed in speeds[::-1]:
        thrusts = np.clip(airframe.thrust_coefficient * speed**2 * balance, *airframe.thrust_range)
        motion = hold(thrusts)
        rise = motion[1].mean() / gravity
        if not climbing and (rise > _CLIMBS - 1 or not climb):
            climb = [(whole_steps(rig.settling + min(0.8 * span / max(rise, 0.01), 4)), thrusts)]
        elif not climbing:
            climbing = True
            motion = hold(thrusts)
        measured.append(motion)

    v, a = np.transpose(measured[::-1], (1, 0, 2))
    lifts = _without_drag(v, a / gravity + 1) / balance.mean()
    lifts[lifts.argmax() :] = lifts.max()  # a lopsided vehicle turns over once some of its rotors are at their limit
    return Sweep(rig.plant, speeds, lifts)


def _without_drag(v: Array, lifts: Array) -> Array:
    """The lift that each command gives at rest. Each has a row of climb speeds, and of the lifts at those speeds.

    The drag is linear, quadratic, or that of the rotors, which grows with their speed. Its coefficients are fitted to
    how the lift changes within each flight.
    """
    rotor_speed = np.sqrt(np.maximum(lifts.mean(axis=1, keepdims=True), 0))
    drags = np.stack([v, v * np.abs(v), v * rotor_speed], axis=-1)
    changes, losses = drags - drags.mean(axis=1, keepdims=True), lifts.mean(axis=1, keepdims=True) - lifts
    coefficients = np.zeros(3)
    for _ in range(4):  # a flight that fits badly has turned over or touched the ground, and counts less
        weights = 1 / (np.std(losses - changes @ coefficients, axis=1, keepdims=True) + 1e-3)
        coefficients = nnls((weights[..., None] * changes).reshape(-1, 3), (weights * losses).ravel())[0]
    return np.asarray((lifts + drags @ coefficients).mean(axis=1))


def limit(found: Sweep) -> Correction:
    """For a command of speed or thrust that the FMU does not obey to its end."""
    low, high = found.plant.airframe.speed_range
    top = rounded(found.true_speeds[-1] / found.share**0.5)
    message = f"The thrust stops rising at {top:g} rad/s, not {high:g}."
    return Correction(Check.THRUST_CURVE, ("rotors",), {"speed_range": [low, top]}, message)


def lines(found: Sweep) -> Iterator[Correction]:
    """The two ways to write the straight line that is nearest to a throttle's measured speeds."""
    commands, speeds, lifts = (x[found.inside] for x in (found.commands, found.true_speeds, found.lifts))
    if np.sum(strong := lifts > 0.25) < 3:
        return
    strong[-1] = strong.sum() == 3  # the line may end just before the last command
    slope, start = np.polyfit(commands[strong], speeds[strong], 1)
    bend = np.abs(slope * commands + start - speeds)[strong].max() / found.plant.airframe.hover_speeds.mean()
    if bend > 0.015 or found.plant.spec.command.bends().size:
        return
    ends, stated = found.commands[[0, -1]], found.speeds[[0, -1]]
    throttles, reached = _snapped((stated - start) / slope, ends), _snapped(np.maximum(slope * ends + start, 0), stated)
    message = f"The speed rises in a straight line, but over the throttles from {throttles[0]:g} to {throttles[1]:g}."
    yield Correction(Check.THRUST_CURVE, ("command",), {"range": throttles, "curve": None}, message)
    message = "The speed rises in a straight line, but between other speeds than the file's."
    yield Correction(Check.THRUST_CURVE, ("rotors",), {"speed_range": reached}, message)


def _snapped(measured: Array, stated: Array) -> list[float]:
    """Keep the file's end of a range where the measured one is as good as equal."""
    return [rounded(x) for x in np.where(np.abs(measured - stated) < 0.01 * np.ptp(stated), stated, measured)]


def curve(rig: Rig, up: Array, found: Sweep) -> list[Correction]:
    """Measure again, with more points about the hover and at the corner of a level end."""
    hover, inside = int(np.searchsorted(found.lifts, 1)), found.inside
    pieces = [i for i in dict.fromkeys([hover, hover - 1, hover + 1, inside.start, inside.stop]) if 0 < i < POINTS]
    speeds = np.sort([*found.speeds, *((found.speeds[i - 1] + found.speeds[i]) / 2 for i in pieces)])
    finer = Sweep(found.plant, speeds, sweep(rig, up, speeds).lifts)
    points: list[list[float]] = []
    ends = slice(max(finer.inside.start - 1, 0), finer.inside.stop + 1)
    for command, speed in zip(finer.commands[ends], finer.true_speeds[ends], strict=True):
        points = [*(point for point in points if point[1] < rounded(speed)), [float(f"{command:.6g}"), rounded(speed)]]
    error = np.abs(found.lifts - found.expected)[np.minimum(found.lifts, found.expected) < _ORDINARY].max()
    message = (
        f"The speed does not follow the throttle as the file says, and the thrust is off by up to {error:.0%} of the "
        "weight. This curve's speeds give the measured thrusts."
    )
    changes = [Correction(Check.THRUST_CURVE, ("command",), {"curve": points, "range": None}, message)]
    low, high = found.plant.airframe.speed_range
    if points[-1][1] > 1.02 * high:
        changes.append(Correction(Check.THRUST_CURVE, ("rotors",), {"speed_range": [low, points[-1][1]]}, ""))
    return changes

"""The open-loop tests. Each begins with a climb, in case the airframe starts on the ground."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import nnls
from scipy.signal import savgol_filter

from pycosim.assembly.open_loop import Segment
from pycosim.base.arrays import Array
from pycosim.config.plant import Plant
from pycosim.cosim import Trace
from pycosim.intake.rig import MAX_LAG, STEP, Rig, whole_steps

WINDOW = 15  # samples over which a derivative is fitted, to smooth out an airframe's own sampling
TILT = 0.45  # rad
QUARTER_TURN = np.pi / 2
_HOLD = 0.3  # s
_TAIL = 8  # samples at the end of a pulse's flight, in which the rotors have settled


def derivative(values: Array, order: int) -> Array:
    return savgol_filter(values, WINDOW, 2, deriv=order, delta=STEP, axis=0)


def lag(rig: Rig) -> float | None:
    """The time constant of the thrust's step response, or None if the thrust does not respond."""
    low, high = ((1 + share * rig.headroom) * rig.hover for share in (0.8, 1.4))
    steady, stepped = (rig.read(rig.fly([(0.6, low), (0.44, thrusts)]), rig.plant).p[60:101] for thrusts in (low, high))
    rise, t = np.linalg.norm(stepped - steady, axis=1), np.arange(41) * STEP
    if rise[-1] < 1e-9:
        return None

    def fit_error(tau: float) -> float:
        shape = t**2 / 2 - tau * t - tau**2 * np.expm1(-t / tau)
        return float(nnls(np.column_stack([shape, -np.cumsum(shape)]), rise)[1])  # the second column models drag

    return min(np.geomspace(1e-3, MAX_LAG, 120).tolist(), key=fit_error)


@dataclass(frozen=True)
class Lift:
    """The result of the vertical test. It does not depend on the file's frames."""

    up: Array  # a unit vector in the world frame as the file reads it, or zero if the vehicle never moved
    fall: float  # the acceleration with the rotors idle, in the file's unit of length
    shares: Array  # measured thrust divided by the thrust that the file predicts, at a low and at a high command


def lift(rig: Rig, plant: Plant) -> Lift:
    """Climb gently. In another flight climb hard, then idle. `plant` says how to read the positions."""
    airframe, span, held = plant.airframe, rig.settling + _HOLD, round(_HOLD / STEP)
    idle = np.full(airframe.rotor_count, airframe.thrust_range[0])
    full = airframe.thrust_range[1] / rig.hover.max()
    levels = (
        (1 + 0.2 * rig.headroom, 1 + 0.8 * rig.headroom),
        (1 + 0.8 * rig.headroom, 1 + 1.5 * rig.headroom),
        (0.8 * full, full),
    )
    for low, high in levels:  # noqa: B007 (the pair that lifts off is used below)
        gentle = rig.read(rig.fly([(span, low * rig.hover)]), plant).p
        if np.ptp(gentle[-held:], axis=0).any():  # else it is still on the ground
            break
    hard = rig.read(rig.fly([(span, high * rig.hover), (span, idle)]), plant).p
    parts = [gentle[-held:], hard[: len(gentle)][-held:], hard[-held:]]
    inner = slice(WINDOW // 2, -(WINDOW // 2))
    v, a = (np.array([derivative(part, order)[inner] for part in parts]) for order in (1, 2))

    pushed, falling = a[1].mean(axis=0) - a[2].mean(axis=0), a[2].mean(axis=0)
    direction = pushed if np.linalg.norm(pushed) > 0.2 * np.linalg.norm(falling) else -falling
    up = direction / (np.linalg.norm(direction) or 1.0)
    # Drag grows with the climb speed. Fit it, to find the acceleration that the thrust would give at rest.
    v, a = v @ up, a @ up
    dv, da = v[:2] - v[:2].mean(axis=1, keepdims=True), a[:2] - a[:2].mean(axis=1, keepdims=True)
    drag = np.clip(-np.sum(dv * da) / (np.sum(dv * dv) or 1.0), 0, 3)
    at_rest = (a[:2] + drag * v[:2]).mean(axis=1)
    fall = -float(a[2].mean()) / (1 - airframe.lift_range[0] / airframe.weight)
    return Lift(up, fall, (at_rest / airframe.gravity + 1) / [low, high])


@dataclass(frozen=True)
class Pulses:
    """A short thrust pulse on each rotor in turn. Subtracting the flight with no pulse cancels any disturbance."""

    baseline: Trace
    traces: list[Trace]
    impulse: Array  # N·s of extra thrust from each rotor, if the file is right

    def effect(self, measure: Callable[[Trace], Array]) -> Array:
        """The change in `measure` for each N·s of impulse, with a column for each rotor."""
        return (np.array([measure(trace) for trace in self.traces]) - measure(self.baseline)).T / self.impulse

    def angular_acceleration(self, rates: Callable[[Trace], Array]) -> Array:
        """For a newton from each rotor. What the air damped away is added, from how the rates fade at the end."""
        omega = self.effect(rates)  # axis × sample × rotor
        angle = cumulative_trapezoid(omega, dx=STEP, axis=1, initial=0)
        lost, turned = (x[:, -1] - x[:, -_TAIL] for x in (-omega, angle))
        damping = np.clip(np.sum(lost * turned, axis=1) / (np.sum(turned**2, axis=1) + 1e-300), 0, 20)
        return np.asarray(omega[:, -1] + damping[:, None] * angle[:, -1])


def _climb(rig: Rig) -> Segment:
    return rig.settling + 0.1, (1 + 0.4 * rig.headroom) * rig.hover


def pulses(rig: Rig) -> Pulses:
    airframe, climb = rig.plant.airframe, _climb(rig)
    extra, length = 0.04 * rig.headroom * rig.hover, 0.12
    traces = [
        rig.fly([climb, (length, climb[1] + raised), (whole_steps(0.03 + 4.5 * airframe.lag) + _TAIL * STEP, climb[1])])
        for raised in (0 * extra, *np.diag(extra))
    ]
    return Pulses(traces[0], traces[1:], extra * length)


@dataclass(frozen=True)
class Tumble:
    """Tilt and return about two axes, make a quarter turn in yaw, and repeat the two tilts."""

    trace: Trace
    tilts: list[tuple[int, int]]  # the first and the last sample of each of the four tilts
    turn: tuple[int, int]
    banked: Trace  # another flight, which yaws while tilted. Only then do Euler rates differ from body rates
    asked: float  # the angle that the turn was commanded for


def _tilting_strength(rig: Rig, pattern: Array, spare: float) -> float:
    """The angular acceleration for a newton of this pattern of thrusts.

    The file's inertia may be far off, and its attitude too. So the tilt is read from the path, which bends with it.
    """
    airframe, climb = rig.plant.airframe, _climb(rig)
    stated = strength = float(np.linalg.norm(np.linalg.solve(airframe.inertia[:2, :2], airframe.mixer[1:3]), 2))
    half, wait = 0.12, whole_steps(0.2 + 3 * airframe.lag)

    def acceleration(push: Array) -> Array:
        trace = rig.fly([climb, (half, climb[1] + push), (half, climb[1] - push), (wait, climb[1])])
        return np.asarray(derivative(rig.read(trace, rig.plant).p, 2)[-WINDOW // 2])

    upright, lift = acceleration(0 * pattern), airframe.gravity * climb[1].sum() / rig.hover.sum()
    for _ in range(4):
        push = min(0.05 / half**2 / (strength or 1.0), spare / np.abs(pattern).max())
        tilt = float(np.linalg.norm(acceleration(push * pattern) - upright)) / lift
        strength = max(tilt, 1e-6) / half**2 / push
        if 0.01 < tilt < 0.3:
            break
    return stated if 0.75 * stated < strength < 1.3 * stated else strength


def tumble(rig: Rig, pulsed: Pulses, turn: float = QUARTER_TURN) -> Tumble:
    """The commands come from the pulses' effect on the raw signals, so that mistakes in the file do not matter."""
    airframe, climb = rig.plant.airframe, _climb(rig)
    effect = pulsed.effect(rig.rotation_change)
    # Among the thrust patterns with a constant sum, the two strongest tilt the vehicle and the third yaws it.
    _, strengths, patterns = np.linalg.svd(effect - effect.mean(axis=1, keepdims=True))
    spare = 0.5 * rig.headroom * rig.hover.min()
    strengths = _tilting_strength(rig, patterns[0], spare) * np.maximum(strengths[:3] / (strengths[0] or 1.0), 1e-3)

    def rotate(axis: int, angle: float) -> list[Segment]:
        """Speed up and slow down for equal times."""
        pattern = patterns[axis]
        fastest = strengths[axis] * spare / np.abs(pattern).max()
        half = whole_steps(np.clip(np.sqrt(abs(angle) / fastest), 0.12, 4) + STEP)
        push = pattern * np.clip(angle / half**2, -fastest, fastest) / strengths[axis]
        return [(half, climb[1] + push), (half, climb[1] - push), (whole_steps(0.08 + 2 * airframe.lag), climb[1])]

    tilting = [(0, TILT), (0, -TILT), (1, TILT), (1, -TILT)]
    moves = [[climb], *(rotate(*move) for move in (*tilting, (2, turn), *tilting))]
    ends = np.round(np.cumsum([sum(seconds for seconds, _ in move) for move in moves]) / STEP).astype(int).tolist()
    spans = list(itertools.pairwise(ends))
    trace = rig.fly([segment for move in moves for segment in move])
    banked = rig.fly([climb, *rotate(0, 1.5 * TILT), *rotate(2, turn)])
    return Tumble(trace, [spans[i] for i in (0, 2, 5, 7)], spans[4], banked, turn)

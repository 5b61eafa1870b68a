"""Two vertical tests: how fast the thrust follows a step, and which way and how strongly the vehicle climbs."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from pycosim.base.arrays import Array
from pycosim.config.plant import Plant
from pycosim.intake.rig import MAX_LAG, STEP, WINDOW, Rig, derivative, whole_steps

_HOLD = 0.3  # s


def lags(rig: Rig) -> tuple[float, float] | None:
    """The thrust's time constants after a step up and after a step down, or None if it does not respond."""
    low, high = ((1 + share * rig.headroom) * rig.hover for share in (0.8, 1.4))
    steady = rig.positions([(0.6, low), (0.44, low)])
    raised = rig.positions([(0.6, low), (0.94, high)])
    lowered = rig.positions([(0.6, low), (0.5, high), (0.44, low)])
    up, down = (np.linalg.norm(x, axis=1) for x in (raised[60:101] - steady[60:101], (raised - lowered)[110:151]))
    return (_time_constant(up), _time_constant(down)) if min(up[-1], down[-1]) > 1e-9 else None


def _time_constant(distance: Array) -> float:
    """Of the force that moves a mass by this distance, after a step in its command."""
    t = np.arange(len(distance)) * STEP

    def fit_error(tau: float) -> float:
        shape = t**2 / 2 - tau * t - tau**2 * np.expm1(-t / tau)
        return float(nnls(np.column_stack([shape, -np.cumsum(shape)]), distance)[1])  # the second column models drag

    return min(np.geomspace(1e-3, MAX_LAG, 120).tolist(), key=fit_error)


@dataclass(frozen=True)
class Lift:
    """The result of the vertical test. It does not depend on the file's frames."""

    up: Array  # a unit vector in the world frame as the file reads it, or zero if the vehicle never moved
    fall: float  # the acceleration with the rotors idle, in the file's unit of length
    shares: Array  # measured thrust divided by the thrust that the file predicts, at a low and at a high command
    responds: bool  # whether the thrust differs between the high command and idling


def lift(rig: Rig, plant: Plant) -> Lift:
    """Climb gently. In another flight climb hard, then idle. `plant` says how to read the positions."""
    airframe, span, held = plant.airframe, rig.settling + _HOLD, round(_HOLD / STEP)
    read = rig.reader(plant)
    idle = np.full(airframe.rotor_count, airframe.thrust_range[0])
    full = airframe.thrust_range[1] / rig.hover.max()
    levels = (
        (1 + 0.2 * rig.headroom, 1 + 0.8 * rig.headroom),
        (1 + 0.8 * rig.headroom, 1 + 1.5 * rig.headroom),
        (0.8 * full, full),
    )
    for low, high in levels:  # noqa: B007 (the pair that lifts off is used below)
        gentle = read(rig.fly([(span, low * rig.hover)])).p
        if np.ptp(gentle[-held:], axis=0).any():  # else it is still on the ground
            break
    # It climbs until it is so fast that it has not begun to fall when the idling ends.
    climb = whole_steps(np.clip(rig.settling + 0.7 * span / max(high - 1, 0.01), span, 6))
    hard = read(rig.fly([(climb, high * rig.hover), (span, idle)])).p
    parts = [gentle[-held:], hard[: len(gentle)][-held:], hard[-held:]]
    inner = slice(WINDOW // 2, -(WINDOW // 2))
    v, a = (np.array([derivative(part, order)[inner] for part in parts]) for order in (1, 2))

    pushed, falling = a[1].mean(axis=0) - a[2].mean(axis=0), a[2].mean(axis=0)
    responds = bool(np.linalg.norm(pushed) > 0.2 * np.linalg.norm(falling) + 0.01)
    direction = pushed if responds else -falling
    up = direction / (np.linalg.norm(direction) or 1.0)
    # Drag grows with the climb speed. Fit it, to find the acceleration that the thrust would give at rest.
    v, a = v @ up, a @ up
    dv, da = v[:2] - v[:2].mean(axis=1, keepdims=True), a[:2] - a[:2].mean(axis=1, keepdims=True)
    drag = np.clip(-np.sum(dv * da) / (np.sum(dv * dv) or 1.0), 0, 3)
    at_rest = (a[:2] + drag * v[:2]).mean(axis=1)
    fall = -float(a[2].mean()) / (1 - airframe.lift_range[0] / airframe.weight)
    return Lift(up, fall, (at_rest / airframe.gravity + 1) / [low, high], responds)

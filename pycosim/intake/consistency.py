"""How well a recorded motion obeys rigid-body mechanics. An error of 0 is a perfect fit, and about 1 is no fit."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from pycosim.base.arrays import Array
from pycosim.intake.probes import WINDOW, Tumble, derivative
from pycosim.intake.rig import STEP, Motion

_SPAN = 10  # samples over which a change is compared with the integral of its rate


def _rms(values: Array, axis: int | None = None) -> Array:
    return np.sqrt(np.mean(values**2, axis=axis)) + 1e-12


def _attitudes(motion: Motion) -> Rotation:
    return Rotation.from_quat(np.where(np.isfinite(motion.q), motion.q, 0.5), scalar_first=True)


def thrust_axis_error(motion: Motion, gravity: float) -> float:
    """The vehicle must accelerate along its own −z. A steady wind and a linear drag are fitted and removed."""
    inner = slice(WINDOW, -WINDOW)
    force, v = derivative(motion.p, 2)[inner] - [0, 0, gravity], derivative(motion.p, 1)[inner]
    axis = uniform_filter1d(_attitudes(motion).apply([0, 0, -1]), WINDOW * 2 // 3 | 1, axis=0)[inner]
    residual = force - np.linalg.norm(force, axis=1, keepdims=True) * axis
    lateral, speed = (x[:, :2] - x[:, :2].mean(axis=0) for x in (residual, v))
    lateral -= speed * np.clip(np.sum(speed * lateral) / (np.sum(speed**2) + 1e-12), -2, 0)
    return float(np.hypot(_rms(lateral), _rms(residual[:, 2]) / 2) / _rms(force[:, :2] - force[:, :2].mean(axis=0)))


def sideways_acceleration(motion: Motion) -> float:
    """How much it varied. If it did not, the test of the thrust's axis proves nothing."""
    return float(np.linalg.norm(derivative(motion.p, 2)[WINDOW:-WINDOW, :2].std(axis=0)))


def _integration_error(change: Array, rate: Array) -> float:
    """The error of the worst axis, since a large motion on one axis could hide a wrong sign on another."""
    integral = np.cumsum((rate[1:] + rate[:-1]) / 2 * STEP, axis=0)
    integral = np.vstack([np.zeros(3), integral])
    error = integral[_SPAN:] - integral[:-_SPAN] - change
    return float(np.max(_rms(error, 0) / (_rms(change, 0) + 0.1 * _rms(change))))


def velocity_error(motion: Motion) -> float:
    """ṗ = v."""
    return _integration_error(motion.p[_SPAN:] - motion.p[:-_SPAN], motion.v)


def rate_error(motion: Motion) -> float:
    """Ṙ = R ω̂."""
    R = _attitudes(motion)
    return _integration_error((R[:-_SPAN].inv() * R[_SPAN:]).as_rotvec(), motion.omega)


def felt_impulse(motion: Motion, gravity: float) -> Array:
    """The integral of the specific force along the body's axes."""
    R, changes = _attitudes(motion), np.diff(motion.v, axis=0) - [0, 0, gravity * STEP]
    return np.asarray((R[:-1].apply(changes, inverse=True) + R[1:].apply(changes, inverse=True)).sum(axis=0) / 2)


def turn_angle(motion: Motion, tumble: Tumble) -> float:
    R = _attitudes(motion)
    return float((R[tumble.turn[0]].inv() * R[tumble.turn[1]]).magnitude())


def tilt_axis_shift(motion: Motion, tumble: Tumble) -> float:
    """The same commands tilt the vehicle before and after the turn. This is the angle between the two tilt axes."""
    R = _attitudes(motion)
    tilts = np.array([(R[first].inv() * R[last]).as_rotvec()[:2] for first, last in tumble.tilts]) @ [1, 1j]
    return float(np.abs(np.angle(np.sum(tilts[2:] * tilts[:2].conj()))))

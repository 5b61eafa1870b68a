"""How far a motion, as a file reads it, is from what mechanics allows. 0 is a perfect fit, and about 1 none at all."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from pycosim.base.arrays import Array
from pycosim.intake.probes import WINDOW, Tumble, derivative
from pycosim.intake.rig import STEP, Motion

_SPAN = 10  # samples over which a change is compared with the integral of its rate


def _rms(values: Array, axis: int | None = None) -> Array:
    return np.sqrt(np.mean(values**2, axis=axis)) + 1e-12


def attitudes(motion: Motion) -> Rotation:
    return Rotation.from_quat(np.where(np.isfinite(motion.q), motion.q, 0.5), scalar_first=True)


def thrust_axis(motion: Motion, gravity: float) -> float:
    """The vehicle must accelerate along its own −z. A steady wind and a linear drag are fitted and taken out."""
    inner = slice(WINDOW, -WINDOW)
    force, v = derivative(motion.p, 2)[inner] - [0, 0, gravity], derivative(motion.p, 1)[inner]
    axis = uniform_filter1d(attitudes(motion).apply([0, 0, -1]), WINDOW * 2 // 3 | 1, axis=0)[inner]
    residual = force - np.linalg.norm(force, axis=1, keepdims=True) * axis
    lateral, speed = (x[:, :2] - x[:, :2].mean(axis=0) for x in (residual, v))
    lateral -= speed * np.clip(np.sum(speed * lateral) / (np.sum(speed**2) + 1e-12), -2, 0)
    return float(np.hypot(_rms(lateral), _rms(residual[:, 2]) / 2) / _rms(force[:, :2] - force[:, :2].mean(axis=0)))


def _against_rate(change: Array, rate: Array) -> float:
    """The worst axis counts, since the large motion about one could hide a wrong sign on another."""
    integral = np.cumsum((rate[1:] + rate[:-1]) / 2 * STEP, axis=0)
    integral = np.vstack([np.zeros(3), integral])
    error = integral[_SPAN:] - integral[:-_SPAN] - change
    return float(np.max(_rms(error, 0) / (_rms(change, 0) + 0.1 * _rms(change))))


def velocity(motion: Motion) -> float:
    """ṗ = v."""
    return _against_rate(motion.p[_SPAN:] - motion.p[:-_SPAN], motion.v)


def rate(motion: Motion) -> float:
    """Ṙ = R ω̂."""
    R = attitudes(motion)
    return _against_rate((R[:-_SPAN].inv() * R[_SPAN:]).as_rotvec(), motion.omega)


def turn_angle(motion: Motion, tumble: Tumble) -> float:
    R = attitudes(motion)
    return float((R[tumble.turn[0]].inv() * R[tumble.turn[1]]).magnitude())


def lean_swing(motion: Motion, tumble: Tumble) -> float:
    """The angle between the body axes that the same commands lean the vehicle about, before the turn and after it."""
    R = attitudes(motion)
    leans = np.array([(R[first].inv() * R[last]).as_rotvec()[:2] for first, last in tumble.leans]) @ [1, 1j]
    return float(np.abs(np.angle(np.sum(leans[2:] * leans[:2].conj()))))

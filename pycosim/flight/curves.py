"""Curves for a reference: through waypoints, through a table's samples, and along the direction of travel."""

import math
from typing import Any

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.flight.reference import YAW, Curve, Reference

# The largest noise, in m or rad, that is assumed in a table. A long table may be rounded to centimetres.
SHORT_TABLE_NOISE, LONG_TABLE_NOISE = 1e-3, 5e-3
LONG_TABLE = 30  # rows
LEAST_LEG = 1e-3  # s
TANGENT_STEP = 0.02  # s
LEAST_SPEED = 0.05  # as a share of the highest speed; below it there is no direction of travel


def minimum_snap(times: Array, points: Array) -> Curve:
    """From rest to rest. Of all curves through the points, the spline of degree 7 has the least ∫ ‖snap‖²."""
    from scipy.interpolate import make_interp_spline

    rest = [(order, np.zeros(points.shape[1])) for order in (1, 2, 3)]
    if np.diff(times).min() < LEAST_LEG:
        raise InputError(f"two waypoints are {np.diff(times).min():.3g} s apart; expected at least {LEAST_LEG:g} s")
    return _curve(make_interp_spline(times, points, k=7, bc_type=(rest, rest)), 0)


def through_samples(times: Array, values: Array, axis: int, smoothing: float | None) -> Curve:
    """A quintic spline, whose snap is continuous, that passes the samples at an RMS distance of `smoothing`.

    Four derivatives amplify a file's rounding. So by default the distance is a little more than the samples'
    own noise, as their sixth differences show it.
    """
    from scipy.interpolate import BSpline, splrep

    if smoothing is None:
        differences = np.diff(values, 6)
        noise = math.sqrt(np.mean(differences**2) / math.comb(12, 6)) if len(differences) else 0.0
        most = LONG_TABLE_NOISE if len(times) >= LONG_TABLE else SHORT_TABLE_NOISE
        smoothing = min(1.25 * noise, most) if noise > 1e-10 else 0.0
    knots = splrep(times, values, k=5, s=len(times) * smoothing**2, full_output=True)[0]
    return _curve(BSpline(*knots), axis)


def steady_turn(rate: float, duration: float) -> Curve:
    return Curve(YAW, np.array([0.0, duration]), np.array([[[0.0, rate]]]))


def along_the_path(path: Reference, duration: float) -> Curve | None:
    """The heading of the horizontal velocity, interpolated over stops. None if the path never moves sideways."""
    times = np.linspace(0, duration, max(6, math.ceil(duration / TANGENT_STEP) + 1))
    north, east = path.sample(times)[:, 3:5].T
    speed = np.hypot(north, east)
    if not (moving := speed > max(LEAST_SPEED * speed.max(), 1e-9)).any():
        return None
    headings = np.interp(times, times[moving], np.unwrap(np.arctan2(east, north)[moving]))
    return through_samples(times, headings, YAW, None)


def _curve(spline: Any, first_axis: int) -> Curve:
    breaks = np.unique(spline.t)
    terms = [spline(breaks[:-1], nu=power) / math.factorial(power) for power in range(spline.k + 1)]
    return Curve(first_axis, breaks, np.stack(terms, axis=-1).reshape(len(breaks) - 1, -1, spline.k + 1))

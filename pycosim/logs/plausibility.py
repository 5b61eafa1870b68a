"""Check a log against physics. Otherwise a wrong frame or unit would give a wrong model that looks right."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.spatial.transform import Rotation

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.flight.frames import INTO_OURS
from pycosim.logs.flight_log import Convention, Log

MAX_INTERVAL = 0.5  # s between samples
SMOOTHING = 25  # windows
BLUR = 0.15  # s over which an acceleration that comes from differences is smoothed
MIN_MISFIT = 0.1  # m/s² across the thrust, below which no reading of the attitude is in doubt
MAX_MISFIT = 0.5  # m/s² of motion, above which the tilt must explain some of it
GROSS_MISFIT = 2.0  # m/s², which gusts do not explain even in a hover
MIN_RATE = 0.1  # rad/s that the bias and the noise of a gyro may explain
WRONG_UNIT = 10  # times the true rate
MAX_UPSIDE_DOWN = 0.25  # of the time. Degrees that are read as radians give about a half
MAX_DRAG = 2.0  # 1/s
MAX_STEADY = 0.5  # of gravity: the largest steady force across the thrust that wind explains
_Z_REVERSED = "`scale: [1, 1, -1]` for the position and the velocity"
# Common mistakes in the position and the velocity alone: the matrix that undoes each, and the remedy.
_OTHER_MOTIONS = (
    (np.diag([1.0, 1, -1]), _Z_REVERSED),
    (0.3048 * np.eye(3), "the position and the velocity in feet, as in `unit: ft`"),
    (INTO_OURS["ENU"], "the position and the velocity in ENU and the attitude in NED, or the reverse"),
)


def require_samples(log: Log, name: str) -> None:
    stream = log.streams[name].present
    if len(stream.time) < 2:
        hint = log.format.no_samples_hint
        if name == "attitude" and log.convention and log.convention.form in ("wxyz", "xyzw"):
            hint = " A quaternion must have a length of 1."
        has_rows = len(log.streams[name].time) > 1
        raise InputError(f"{log.path}: expected at least two valid samples of the {name}.{hint if has_rows else ''}")
    if stream.interval > MAX_INTERVAL:
        problem = f"the {name} has a sample every {stream.interval:.3g} s; the limit is {MAX_INTERVAL:g} s"
        raise InputError(f"{log.path}: {problem}.{log.format.slow_samples_hint}")


def require_upright(log: Log, attitude: Rotation, specific_force: Array | None, gravity: float) -> None:
    """In flight or on the ground, a multirotor is mostly upright, and its accelerometer reads about 1 g."""
    upside_down = np.mean(attitude.apply([0, 0, 1])[:, 2] < 0)
    if upside_down > MAX_UPSIDE_DOWN and log.convention and log.convention.form == "euler-zyx":
        raise InputError(
            f"{log.path}: the vehicle is upside down {upside_down:.0%} of the time. Check `frame`, and the order and "
            "the unit of the angles, as in `unit: deg`."
        )
    if upside_down > 0.5:
        raise InputError(
            f"{log.path}: the vehicle is upside down most of the time. Check `frame` and the attitude's `form`."
        )
    if specific_force is not None and not 0.3 < (up := -np.median(specific_force[:, 2])) / gravity < 3:
        remedy = "Check the body's `frame`" if up < -0.3 * gravity else "Check its `unit`, and that it includes gravity"
        raise InputError(
            f"{log.path}: the specific force is typically {up:.3g} m/s² upwards; expected about {gravity:g}. {remedy}."
        )


def disagreement(log: Log, what: str, ours: Array, theirs: Array, limit: float, unit: str) -> list[str]:
    """A warning if two measurements of one vector differ by more than noise explains. The rows are in time order."""
    size = np.median(np.linalg.norm(uniform_filter1d(ours - theirs, SMOOTHING, axis=0), axis=1))
    advice = "Check the frames, the units and the order of the columns."
    if log.format.autopilot:
        advice = "Its estimator may have had a poor source of position or heading."
    return [f"{log.path}: {what} differ by typically {size:.2g} {unit}. {advice}"] if size > limit else []


def wrong_rate(log: Log, rate: Array, turning: Array) -> list[str]:
    """A warning if the rate is not the attitude's `turning`, and an error if it is in another unit."""
    measured, turned = (
        np.linalg.norm(uniform_filter1d(x, SMOOTHING, axis=0), axis=1).mean()
        for x in (rate - rate.mean(axis=0), turning)
    )
    if measured > WRONG_UNIT * turned and measured > MIN_RATE:
        raise InputError(
            f"{log.path}: the rate is typically {measured:.3g} rad/s, but the attitude turns at {turned:.3g} rad/s. "
            "Check the `unit` of both, as in `unit: deg/s`."
        )
    return disagreement(log, "the rate and the change of attitude", rate, turning, MIN_RATE + 0.4 * turned, "rad/s")


def wrong_vertical(log: Log, felt: Array, change: Array, window: float) -> list[str]:
    """A warning if the vertical velocity changes against the vertical acceleration that the accelerometer `felt`."""
    felt, change = (gaussian_filter1d(x - x.mean(), BLUR / window) for x in (felt, change))
    opposed = felt.std() > MIN_MISFIT and np.mean(felt * change) < -0.7 * felt.std() * change.std()
    if opposed and log.convention:
        return [
            f"{log.path}: it climbs where its accelerometer says that it sinks. Check `frame`, or give {_Z_REVERSED}."
        ]
    return []


def wrong_tilt(
    log: Log, attitude: Rotation, velocity: Array, change: Array, window: float, gravity: float
) -> list[str]:
    """A warning if the vehicle does not accelerate where it tilts. This needs no accelerometer.

    `change` is the velocity's slope in each window. If another reading of the columns fits far better, it is named.
    """
    if log.convention is None:
        return []

    def smooth(values: Array) -> Array:
        return gaussian_filter1d(values[:, :2], BLUR / window, axis=0)

    def misfit(R: Rotation, velocity: Array, change: Array) -> tuple[float, float]:
        """The force across the thrust, less what drag explains: the RMS of its changes, and the size of its mean."""
        down, force = R.apply([0, 0, 1]), change - [0, 0, gravity]
        across, v = smooth(force - down * (force * down).sum(axis=1, keepdims=True)), smooth(velocity)
        varying = v - v.mean(axis=0)
        rest = across + np.clip(-(across * varying).sum() / max((varying**2).sum(), 1e-12), 0, MAX_DRAG) * v
        return float(np.linalg.norm(rest.std(axis=0))), float(np.linalg.norm(rest.mean(axis=0)))

    motion, (own, steady) = np.linalg.norm(smooth(change).std(axis=0)), misfit(attitude, velocity, change)
    problem = (
        f"{log.path}: the vehicle does not accelerate where it tilts: {np.hypot(own, steady):.2g} m/s² are unexplained"
    )
    if own > MIN_MISFIT:
        readings = [*_other_attitudes(attitude, log.convention), *((attitude, *other) for other in _OTHER_MOTIONS)]
        others = [(misfit(R, velocity @ turn.T, change @ turn.T), advice) for R, turn, advice in readings]
        turned = attitude.apply(velocity)
        others.append((misfit(attitude, turned, np.gradient(turned, window, axis=0)), "the velocity's `axes: body`"))
        good = [
            (x, advice)
            for (x, mean), advice in others
            if x < min(0.4 * own, 0.6 * motion) and mean < MAX_STEADY * gravity
        ]
        if good:
            least = min(x for x, _ in good)
            advice = ", or with ".join(advice for x, advice in good if x < 1.5 * least + 0.01)
            return [f"{problem}. Its frame or attitude is read wrongly. It fits with {advice}."]
    if own > motion > MAX_MISFIT or own > max(GROSS_MISFIT, motion / 2) or steady > MAX_STEADY * gravity:
        return [f"{problem}. Check `frame`, the attitude's `form` and `unit`, and the order of the columns."]
    return []


def _other_attitudes(attitude: Rotation, read: Convention) -> Iterator[tuple[Rotation, Array, str]]:
    """For each common mistake that leaves the vehicle upright: the attitude, the change of world, and the remedy."""
    into = {name: Rotation.from_matrix(matrix) for name, matrix in INTO_OURS.items()}
    written = into[read.world] * attitude * into[read.body]
    forms = {read.form: written}
    if read.form in ("wxyz", "xyzw"):
        first = read.form == "wxyz"
        forms["xyzw" if first else "wxyz"] = Rotation.from_quat(
            written.as_quat(scalar_first=first), scalar_first=not first
        )
    worlds = (read.world, "ENU" if read.world == "NED" else "NED")  # ENU and NWU differ only in where north is
    for (form, R), inverse, world, body in product(forms.items(), (False, True), worlds, ("FRD", "FLU")):
        other = into[world] * (R.inv() if inverse else R) * into[body]
        remedies = [f"`frame: {{world: {world}, body: {body}}}`"] * ((world, body) != (read.world, read.body))
        remedies += [f"the attitude's `form: {form}`"] * (form != read.form)
        remedies += ["the inverse of the attitude, which must turn the body's axes into the world's"] * inverse
        if remedies and np.median(other.apply([0, 0, 1])[:, 2]) > 0:
            yield other, INTO_OURS[world] @ INTO_OURS[read.world], " and ".join(remedies)

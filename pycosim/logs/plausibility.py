"""Check a log against physics. Otherwise a wrong frame or unit would give a wrong model that looks right."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.logs.flight_log import Log

MAX_INTERVAL = 0.5  # s between samples
SMOOTHING = 25  # windows


def require_samples(log: Log, name: str) -> None:
    stream = log.streams[name].present
    if len(stream.time) < 2:
        hint = " A quaternion must have a length of 1." if name == "attitude" else log.format.no_samples_hint
        has_rows = len(log.streams[name].time) > 1
        raise InputError(f"{log.path}: expected at least two valid samples of the {name}.{hint if has_rows else ''}")
    if stream.interval > MAX_INTERVAL:
        problem = f"the {name} has a sample every {stream.interval:.3g} s; the limit is {MAX_INTERVAL:g} s"
        raise InputError(f"{log.path}: {problem}.{log.format.slow_samples_hint}")


def require_upright(log: Log, attitude: Rotation, specific_force: Array | None, gravity: float) -> None:
    """In flight or on the ground, a multirotor is mostly upright, and its accelerometer reads about 1 g."""
    if np.median(attitude.apply([0, 0, 1])[:, 2]) < 0:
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
    return [f"{log.path}: {what} differ by typically {size:.2g} {unit}. {advice}"] if size > limit else []

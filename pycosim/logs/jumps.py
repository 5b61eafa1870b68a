"""Find where the estimator jumps, and drop the time that this makes unreliable."""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.spatial.transform import Rotation

from pycosim.base.arrays import Array
from pycosim.base.errors import listing
from pycosim.logs.config import Config
from pycosim.logs.flight_log import Log, Mask, Stream, rotations_at
from pycosim.logs.plausibility import BLUR
from pycosim.logs.windows import Windows

MARGIN = 0.5  # s that are dropped before and after a jump
IN_FLIGHT = 1.0  # s. A jump counts if there is flight this near on both sides
# The least jump, in SI units, and the quickest change of the signal's slope that real motion explains.
LIMITS = {"heading": (0.08, 10.0), "position": (0.2, 10.0), "velocity": (0.5, 50.0)}
NOISE = 8  # times the 95th percentile of all steps
MAX_HEADING_ERROR = 0.1  # rad
MIN_MOTION = 0.2  # m/s² of horizontal acceleration, below which a flight does not show its heading
MIN_PART = 2.0  # s
DRAG_TURN = 0.4  # rad by which drag may turn the tilt away from the acceleration


def drop_jumps(log: Log, streams: Mapping[str, Stream], windows: Windows, config: Config) -> list[str]:
    """Drop the windows around each jump, and those with a wrong heading. Returns warnings."""
    longest, warnings = config.spec.max_gap, []
    found = {"heading": _heading_jumps(streams["attitude"], log.streams.get("rate"), longest)}
    logged = streams["velocity"] if "velocity" in log.streams else None
    if "position" in streams:
        found["position"] = _vector_jumps("position", streams["position"], logged, longest)
    if logged:
        found["velocity"] = _vector_jumps("velocity", logged, None, longest)
    found = {name: _in_flight(jumps, windows) for name, jumps in found.items()}
    windows.drop(_near(windows.middle, log.resets), "estimator reset")
    windows.drop(_near(windows.middle, np.concatenate([jumps.time for jumps in found.values()])), "estimator jump")
    for name, jumps in found.items():
        if not len(jumps.time):
            continue
        scale, unit = {"heading": (180 / np.pi, "°"), "position": (1, " m"), "velocity": (1, " m/s")}[name]
        sizes = zip(scale * np.linalg.norm(jumps.values, axis=1), jumps.time, strict=True)
        message = f"{log.path}: the {name} jumps by {listing((f'{x:.3g}{unit} at {t:.1f} s' for x, t in sizes), 3)}"
        if name == "heading" and len(windows):
            wrong = _with_wrong_heading(jumps, streams, windows, config.airframe.gravity)
            if wrong.any():
                message += f". {wrong.sum() * windows.length:.3g} s with a wrong heading are left out"
            windows.drop(wrong, "wrong heading")
        if name == "position" and "p" in config.features.state:
            message += ". The feature `p` does not mean the same place before and after"
        warnings.append(message)
    return warnings


def _near(times: Array, events: Array) -> Mask:
    events = np.sort(events)
    return events.searchsorted(times + MARGIN) > events.searchsorted(times - MARGIN)


def _in_flight(jumps: Stream, windows: Windows) -> Stream:
    before, at, after = (windows.middle.searchsorted(jumps.time + x) for x in (-IN_FLIGHT, 0, IN_FLIGHT))
    flying = (before < at - 1) & (at + 1 < after)
    return Stream(jumps.time[flying], jumps.values[flying])


def _heading_jumps(attitude: Stream, rate: Stream | None, longest: float | None) -> Stream:
    """A fast turn that the gyroscope felt is no jump."""
    R = Rotation.from_quat(attitude.values, scalar_first=True)
    steps = (R[1:] * R[:-1].inv()).as_rotvec()[:, 2:]
    excess = _unexpected(attitude, steps)
    if rate and len(rate.present.time) > 1:
        start, end = attitude.time[:-1], attitude.time[1:]
        unfelt = steps - R[:-1].apply(rate.present.mean(start, end))[:, 2:] * (end - start)[:, None]
        excess = np.where(np.abs(unfelt) < np.abs(excess), unfelt, excess)
    return _jumps("heading", attitude, excess, longest)


def _vector_jumps(name: str, stream: Stream, slope: Stream | None, longest: float | None) -> Stream:
    fresh = np.append(True, np.diff(stream.values, axis=0).any(axis=1))  # a slow sensor's value is held
    if fresh.sum() < 3:
        return Stream(np.empty(0), np.empty((0, 3)))
    stream = Stream(stream.time[fresh], stream.values[fresh])
    steps = np.diff(stream.values, axis=0)
    excess = _unexpected(stream, steps)
    if slope:
        unexplained = steps - slope.mean(stream.time[:-1], stream.time[1:]) * np.diff(stream.time)[:, None]
        smaller = np.linalg.norm(unexplained, axis=1) < np.linalg.norm(excess, axis=1)
        excess[smaller] = unexplained[smaller]
    return _jumps(name, stream, excess, longest)


def _unexpected(stream: Stream, steps: Array) -> Array:
    """Each step, less what the slope of its neighbours explains. A jump may be spread over 0.1 s by resampling."""
    lengths, size = np.diff(stream.time)[:, None], int(np.clip(0.25 / stream.interval, 5, 101)) | 1
    return steps - lengths * np.column_stack([median_filter(x, size, mode="mirror") for x in (steps / lengths).T])


def _jumps(name: str, stream: Stream, excess: Array, longest: float | None) -> Stream:
    """The time and the size of each jump."""
    (least, quickest), size = LIMITS[name], np.linalg.norm(excess, axis=1)
    limit = np.maximum(max(least, NOISE * np.quantile(size, 0.95)), quickest * np.diff(stream.time) ** 2)
    rows = (size > limit) & ~stream.gaps(longest)
    return Stream((stream.time[1:] + stream.time[:-1])[rows] / 2, excess[rows])


def _with_wrong_heading(jumps: Stream, streams: Mapping[str, Stream], windows: Windows, gravity: float) -> Mask:
    """The jumps cut the flight into parts. The right one is where the force agrees best with the change of velocity.

    If the flight does not show that, it is the last one, since an estimator resets to what it believes is better.
    """
    part, span = jumps.time.searchsorted(windows.middle), (windows.start, windows.end)
    offsets, sensor = np.append(0, np.cumsum(jumps.values[:, 0])), streams.get("specific_force")
    seconds = np.bincount(part, minlength=len(offsets)) * windows.length
    force = rotations_at(streams["attitude"], windows.middle).apply(sensor.mean(*span) if sensor else [0, 0, -gravity])
    horizontal = np.column_stack([x[:, :2] @ [1, 1j] for x in (force, streams["velocity"].slope(*span))])

    measured = np.full(len(offsets), np.nan)
    long = np.flatnonzero(seconds >= MIN_PART)
    for i in long if sensor or np.ptp(offsets) > 2 * DRAG_TURN else ():
        felt, moved = gaussian_filter1d(horizontal[part == i], BLUR / windows.length, axis=0).T
        product = np.mean((felt - felt.mean()) * (moved - moved.mean()).conj())
        if moved.std() > MIN_MOTION and abs(product) > 0.7 * felt.std() * moved.std():
            measured[i] = np.angle(product)
    if np.isfinite(measured).any():
        best = int(np.nanargmin(np.abs(measured)))
    else:
        best = int(long[-1] if len(long) else seconds.argmax())
    wrong = np.abs(np.angle(np.exp(1j * (offsets - offsets[best])))) > MAX_HEADING_ERROR
    if sensor:  # if the whole frame was turned, the velocity with it, both parts are right
        wrong &= ~(np.abs(measured) < abs(measured[best]) + MAX_HEADING_ERROR)
    return wrong[part]

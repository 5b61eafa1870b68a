"""Find where a vehicle stands on the ground, even if the estimate of its height drifts meanwhile."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
from scipy.ndimage import binary_opening, find_objects, label, maximum_filter1d, minimum_filter1d, uniform_filter1d

from pycosim.base.arrays import Array
from pycosim.logs.flight_log import Mask, Stream, rotations_at
from pycosim.logs.windows import Windows

SPAN = 1.0  # s over which a vehicle must be still
MAX_TILTING = 0.005  # rad in that time
MAX_DRIFT = (0.5, 1.0)  # m/s that the estimate of a parked vehicle may show, horizontally and vertically
MAX_FELT = 0.15  # m/s² by which a parked accelerometer's mean may vary
QUIET = 0.25  # of the vibration, or of the thrust, in flight
MIN_VIBRATION = 0.02  # m/s². A log with less in flight says nothing by being quiet
MIN_FROZEN = 3.0  # s for which the attitude must be still, if that is the only sign
MAX_TAKE_OFF = 5.0  # s
MAX_PAUSE = 10.0  # s between two times on the ground, in which the vehicle may only have been handled
CARRYING = 0.7  # of the thrust in flight


def parked(streams: Mapping[str, Stream], windows: Windows, clearance: float) -> Mask:
    """The windows in which the vehicle is parked, or within `clearance` of that place just before or after."""
    times, span = windows.middle, max(3, round(SPAN / windows.length))
    height = -streams["position"].at(times)[:, 2] if "position" in streams else None
    still = _still(streams, windows, span)
    thrust = _thrust(streams, times, still)
    sinking = np.abs(streams["velocity"].at(times)[:, 2]) > MAX_DRIFT[1]
    found = binary_opening((thrust < QUIET) & ~sinking, np.ones(span))
    silent = found | _quiet(streams, times, still)
    for period in _periods(still):
        lasting = (period.stop - period.start) * windows.length >= MIN_FROZEN
        carrying = np.median(thrust[period]) > CARRYING  # false if the thrust is unknown
        low = height is not None and lasting and not carrying and _below_the_flight(height, period, still, clearance)
        if low or silent[period].sum() >= span:
            found[period] = True
    return found if height is None else _widened(found, times, height, clearance)


def _widened(found: Mask, times: Array, height: Array, clearance: float) -> Mask:
    """Add the take-offs, the landings, and short pauses in which the vehicle stays low."""
    periods, wider = list(_periods(found)), found.copy()
    for period in periods:
        for edge, step in ((period.start, -1), (period.stop - 1, 1)):
            near = np.arange(len(times))[edge::step]
            since = np.abs(times[near] - times[edge])
            low = (since < SPAN) | ((height[near] < height[edge] + clearance) & (since < MAX_TAKE_OFF))
            wider[near[np.logical_and.accumulate(low)]] = True
    for before, after in pairwise(periods):
        pause, level = slice(before.stop, after.start), max(height[before].max(), height[after].max())
        if times[after.start] - times[before.stop] < MAX_PAUSE and height[pause].max() < level + clearance:
            wider[pause] = True
    return wider


def _periods(mask: Mask) -> Iterator[slice]:
    return (period for (period,) in find_objects(label(mask)[0]))


def _spread(values: Array, span: int) -> Array:
    """The running range of the rows, with their noise averaged out first."""
    smooth = uniform_filter1d(values, max(1, span // 2), axis=0)
    return (maximum_filter1d(smooth, span, axis=0) - minimum_filter1d(smooth, span, axis=0)).max(axis=1)


def _still(streams: Mapping[str, Stream], windows: Windows, span: int) -> Mask:
    """The tilt and the acceleration do not change, and the speed is no more than an estimator's drift."""
    velocity = uniform_filter1d(streams["velocity"].at(windows.middle), span, axis=0)
    down = rotations_at(streams["attitude"], windows.middle).apply([0, 0, 1], inverse=True)
    still = (np.hypot(*velocity[:, :2].T) < MAX_DRIFT[0]) & (np.abs(velocity[:, 2]) < MAX_DRIFT[1])
    still &= _spread(down, span) < MAX_TILTING
    if sensor := streams.get("specific_force"):
        felt = uniform_filter1d(sensor.mean(windows.start, windows.end), span // 2, axis=0)
        still &= _spread(felt, span) < MAX_FELT
    return binary_opening(still, np.ones(span))


def _thrust(streams: Mapping[str, Stream], times: Array, still: Mask) -> Array:
    """As a share of the thrust in flight, so that the airframe's figures do not matter. NaN if it is unknown."""
    if "rotors" not in streams or still.all():
        return np.full(len(times), np.nan)
    thrust = (streams["rotors"].at(times) ** 2).sum(axis=1)
    return thrust / (np.quantile(thrust[~still], 0.75) or np.nan)


def _quiet(streams: Mapping[str, Stream], times: Array, still: Mask) -> Mask:
    """The accelerometer vibrates far less than it does in flight."""
    none, sensor = np.zeros(len(times), dtype=bool), streams.get("specific_force")
    if sensor is None or still.all() or len(sensor.time) < 5:
        return none
    bends = np.diff(sensor.values, 2, axis=0)
    size = uniform_filter1d(np.linalg.norm(bends, axis=1), max(3, round(SPAN / 2 / sensor.interval)))
    vibration = np.interp(times, sensor.time[1:-1], size)
    in_flight = np.quantile(vibration[~still], 0.75)
    noisy = ((bends[1:] * bends[:-1]).sum(axis=1) < 0).mean() > 0.25  # a simulated hover may be quiet too
    return vibration < QUIET * in_flight if noisy and in_flight > MIN_VIBRATION else none


def _below_the_flight(height: Array, period: slice, still: Mask, clearance: float) -> bool:
    """A still period lies below the flight, and comes before it, after it, or at the log's lowest point."""
    own = height[period]
    if still.all():  # only drift moves a vehicle up and down, slowly, with no other motion at all
        return bool(np.ptp(own) > clearance and abs(np.median(own)) < np.ptp(own))
    flight = np.median(height[~still])
    outside = min(height[: period.stop].max(), height[period.start :].max()) < flight
    return bool((outside or own.min() <= height.min() + clearance) and np.quantile(own, 0.9) + clearance < flight)

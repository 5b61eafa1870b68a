"""Find the parts of a log that must not be used: time on the ground, stuck sensors and damaged values."""

import numpy as np
from scipy.ndimage import binary_opening, label, median_filter, uniform_filter1d

from pycosim.base.arrays import Array
from pycosim.config.schema.logs import GroundSpec
from pycosim.logs.flight_log import GAP_IN_INTERVALS, Mask, Stream

REST_SPEED, REST_TIME = 0.1, 0.5  # m/s, s
MARGIN = 1.0  # s before and after the flag changes. A land detector needs about that long to decide
MIN_FLIGHT = 1.0  # s. Anything shorter between times on the ground is a bounce
STUCK_TIME = 0.5  # s
STUCK_SHARE = 1e-3  # of the sensor's usual roughness
# In SI units. Beyond these a value is damaged, or is a logger's code for a missing one, such as −9999.
MAX_POSSIBLE = {"position": 1e8, "velocity": 200.0, "rate": 200.0, "specific_force": 500.0, "rotors": 1e5}
SPIKE = {"position": 3.0, "velocity": 5.0, "rate": 30.0, "specific_force": 20.0}


def without_impossible(name: str, stream: Stream) -> Stream:
    """If most values are impossible, the unit is wrong. Then they are kept, so that a later check can report it."""
    bad = (np.abs(stream.values) > MAX_POSSIBLE.get(name, np.inf)).any(axis=1, keepdims=True)
    return Stream(stream.time, np.where(bad, np.nan, stream.values)) if 0 < bad.sum() < bad.size / 2 else stream


def without_spikes(name: str, stream: Stream) -> Stream:
    """A spike is further from the running median than both the vehicle's motion and its vibration can explain."""
    if name not in SPIKE or len((present := stream.present).time) < 5:
        return stream
    size = int(np.clip(STUCK_TIME / present.interval, 5, 500)) | 1
    off = np.max([np.abs(x - median_filter(x, size, mode="mirror")) for x in present.values.T], axis=0)
    spiky = np.isin(stream.time, present.time[off > max(SPIKE[name], 10 * np.quantile(off, 0.9))])
    return Stream(stream.time, np.where(spiky[:, None], np.nan, stream.values)) if spiky.any() else stream


def stuck_position(position: Stream, velocity: Stream, times: Array) -> Mask:
    """The times at which the position stays exactly constant, although the velocity says that the vehicle moves."""
    changes = position.time[np.append(True, np.diff(position.values, axis=0).any(axis=1))]
    periods = np.diff(changes, append=position.time[-1])
    longest = max(
        STUCK_TIME, GAP_IN_INTERVALS * np.median(periods)
    )  # a slow sensor's value is held between its samples
    since = np.clip(changes.searchsorted(times, side="right") - 1, 0, None)
    return (periods[since] > longest) & (np.linalg.norm(velocity.at(times), axis=1) > REST_SPEED)


def flagged_as_landed(flying: Stream, times: Array) -> Mask:
    """The flag holds its value until its next sample."""
    landed = flying.values[:, 0] <= 0
    so_far = np.concatenate([[0], np.cumsum(landed)])
    first, last = (np.maximum(flying.time.searchsorted(times + x, side="right") - 1, 0) for x in (-MARGIN, MARGIN))
    return so_far[last + 1] > so_far[first]


def near_the_ground(height: Array, velocity: Array, window: float, ground: GroundSpec) -> Mask:
    """The ground is the lowest place where the vehicle rests, if it rests at all. The rows are in time order."""
    level = ground.level
    if level is None:
        # Noise is averaged out of the velocity first, or it would count as speed.
        speed = np.linalg.norm(uniform_filter1d(velocity, max(1, round(0.1 / window)), axis=0), axis=1)
        still = uniform_filter1d(speed, max(1, round(REST_TIME / window))) < REST_SPEED
        resting = height[still & (height <= np.quantile(height, 0.01) + ground.clearance)]
        if len(resting) == 0 or ground.clearance == 0:
            return np.zeros(len(height), dtype=bool)
        level = float(np.median(resting))
        if height.max() < level + ground.clearance:  # it never climbed, so only the origin tells a hover from the floor
            level = 0.0
    low = height < level + ground.clearance
    return ~binary_opening(~low, np.ones(max(1, round(MIN_FLIGHT / window)))) if low.any() else low


def stuck_sensor(sensor: Stream) -> Stream:
    """1 where a noisy signal lies on a straight line (it was held, or a tool filled a dropout), and 0 elsewhere."""
    time, values = sensor.time, sensor.values
    none = Stream(time, np.zeros((len(time), 1)))
    if len(time) < 3:
        return none
    share = ((time[1:-1] - time[:-2]) / (time[2:] - time[:-2]))[:, None]
    bends = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
    size = np.abs(bends).max(axis=1)
    straight = size <= STUCK_SHARE * np.quantile(size, 0.95)
    # Noise makes the bends change sign often. A simulated sensor without noise may really be constant, so keep it.
    live = bends[~straight]
    if len(live) < 2 or ((live[1:] * live[:-1]).sum(axis=1) < 0).mean() < 0.25:
        return none
    periods, _ = label(straight)
    lasting = np.bincount(periods, (time[2:] - time[:-2]) / 2) >= STUCK_TIME
    stuck = np.pad(straight & lasting[periods], 1, mode="edge")
    return Stream(time, stuck[:, None].astype(float))

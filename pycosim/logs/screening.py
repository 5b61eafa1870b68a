"""Finding what in a log is no measurement of flight: the ground, a sensor that had stopped, damaged values."""

import numpy as np
from scipy.ndimage import binary_opening, label, median_filter, uniform_filter1d

from pycosim.base.arrays import Array
from pycosim.config.schema.logs import GroundSpec
from pycosim.logs.log import GAP_IN_INTERVALS, Mask, Stream

REST_SPEED, REST_TIME = 0.1, 0.5  # m/s, s
MARGIN = 1.0  # s beside a flag's change. A land detector takes about that long to make up its mind
LEAST_FLIGHT = 1.0  # s. Anything shorter between times on the ground is a bounce
DEAD_TIME = 0.5  # s
DEAD_SHARE = 1e-3  # of the sensor's usual roughness
# In SI units. Beyond these a value is damaged, or is a logger's code for a missing one, such as −9999.
POSSIBLE = {"position": 1e8, "velocity": 200.0, "rate": 200.0, "specific_force": 500.0, "rotors": 1e5}
SPIKE = {"position": 3.0, "velocity": 5.0, "rate": 30.0, "specific_force": 20.0}


def without_the_impossible(name: str, stream: Stream) -> Stream:
    """If most values are impossible, the unit is wrong. They stay, for the check that can say so."""
    wild = (np.abs(stream.values) > POSSIBLE.get(name, np.inf)).any(axis=1, keepdims=True)
    return Stream(stream.time, np.where(wild, np.nan, stream.values)) if 0 < wild.sum() < wild.size / 2 else stream


def without_spikes(name: str, stream: Stream) -> Stream:
    """A spike is further from the running median than the vehicle can get, and than its vibration takes the sensor."""
    if name not in SPIKE or len((present := stream.present).time) < 5:
        return stream
    size = int(np.clip(DEAD_TIME / present.interval, 5, 500)) | 1
    off = np.max([np.abs(x - median_filter(x, size, mode="mirror")) for x in present.values.T], axis=0)
    spiky = np.isin(stream.time, present.time[off > max(SPIKE[name], 10 * np.quantile(off, 0.9))])
    return Stream(stream.time, np.where(spiky[:, None], np.nan, stream.values)) if spiky.any() else stream


def stuck(position: Stream, velocity: Stream, times: Array) -> Mask:
    """Where a position has no change at all for a while, although the velocity says that it moves."""
    changes = position.time[np.append(True, np.diff(position.values, axis=0).any(axis=1))]
    spells = np.diff(changes, append=position.time[-1])
    longest = max(DEAD_TIME, GAP_IN_INTERVALS * np.median(spells))  # a slow sensor's value is held between its samples
    since = np.clip(changes.searchsorted(times, side="right") - 1, 0, None)
    return (spells[since] > longest) & (np.linalg.norm(velocity.at(times), axis=1) > REST_SPEED)


def flagged_as_landed(flying: Stream, times: Array) -> Mask:
    """The flag holds its value until its next sample."""
    landed = flying.values[:, 0] <= 0
    so_far = np.concatenate([[0], np.cumsum(landed)])
    first, last = (np.maximum(flying.time.searchsorted(times + x, side="right") - 1, 0) for x in (-MARGIN, MARGIN))
    return so_far[last + 1] > so_far[first]


def near_the_ground(height: Array, velocity: Array, window: float, ground: GroundSpec) -> Mask:
    """For windows in order. The ground is where the vehicle rests at its lowest; a log with no such rest has none."""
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
    return ~binary_opening(~low, np.ones(max(1, round(LEAST_FLIGHT / window)))) if low.any() else low


def dead_spells(sensor: Stream) -> Stream:
    """1 where a noisy sensor lies on a straight line, and else 0. It was held there, or a tool filled a dropout."""
    time, values = sensor.time, sensor.values
    none = Stream(time, np.zeros((len(time), 1)))
    if len(time) < 3:
        return none
    share = ((time[1:-1] - time[:-2]) / (time[2:] - time[:-2]))[:, None]
    bends = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
    size = np.abs(bends).max(axis=1)
    straight = size <= DEAD_SHARE * np.quantile(size, 0.95)
    # Noise bends to and fro. A simulated sensor without any may well be constant, and is left alone.
    live = bends[~straight]
    if len(live) < 2 or ((live[1:] * live[:-1]).sum(axis=1) < 0).mean() < 0.25:
        return none
    spells, _ = label(straight)
    lasting = np.bincount(spells, (time[2:] - time[:-2]) / 2) >= DEAD_TIME
    dead = np.pad(straight & lasting[spells], 1, mode="edge")
    return Stream(time, dead[:, None].astype(float))

"""Finding what may be an oscillation at the end of a flight.

A gust or a fast reference may look the same as an unstable loop. So these are only suspects, which `kicks.py` tests.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array

WINDOWS = (1.5, 4.0, 9.0, 20.0)  # s before the end, that are searched in turn
LEAST_CYCLES = 2.5  # in a window
LEAST_SAMPLES = 16
FAINTEST = 1e-3  # rad/s or m/s
MANY_CYCLES = 8
# The least share that a line has of all power above half its frequency. Over few cycles, noise looks like a line.
LEAST_SHARE, LEAST_SHARE_OF_FEW = 0.5, 0.75
NOTABLE = 0.3  # a line that is slow, or has few cycles, must be this share of all the motion of its kind
DOMINANT = 0.6  # of the same
SLOW = 1.0  # Hz. Paths and disturbances make many lines below this, so there a suspect must grow or be wide
WIDE = 0.3  # rad/s or m/s
FADING, GROWING = 0.6, 1.2  # the amplitude in a window's second half, over that in its first
FADE_IN = 0.25  # of a window
SPAN_CYCLES = 3  # over which the amplitude at one time is measured

RATES, VELOCITIES = slice(0, 3), slice(3, 6)


@dataclass(frozen=True)
class Ending:
    """The last seconds of a flight."""

    time: Array
    motion: Array  # the body's rates, and the error of its velocity
    drivers: Array  # the reference's derivatives

    @property
    def step(self) -> float:
        return float(self.time[1] - self.time[0])


class Oscillation(NamedTuple):
    amplitude: float  # at the end
    hertz: float
    channel: int  # of `Ending.motion`

    @property
    def channels(self) -> slice:
        """The three that have its unit."""
        return RATES if self.channel < 3 else VELOCITIES

    @property
    def wide(self) -> bool:
        return self.amplitude > WIDE

    def dominates(self, ending: Ending) -> bool:
        """Whether in its last cycles it is wide, and most of the motion of its kind."""
        per_sample = self.hertz * ending.step
        last = ending.motion[-round(SPAN_CYCLES / per_sample) :]
        amplitude = _amplitude(last[:, self.channel], per_sample)
        return bool(amplitude > max(WIDE, DOMINANT * float(np.linalg.norm(last[:, self.channels].std(axis=0)))))

    def since(self, ending: Ending, share: float) -> float:
        """The time from which its amplitude has stayed above this share of the last one."""
        per_sample, values = self.hertz * ending.step, ending.motion[:, self.channel]
        span = min(len(values), max(8, round(SPAN_CYCLES / per_sample)))
        least = share * _amplitude(values[-span:], per_sample)
        for end in range(len(values) - span, span - 1, -span):
            if _amplitude(values[end - span : end], per_sample) < least:
                return float(ending.time[end])
        return float(ending.time[0])

    def __str__(self) -> str:
        what = ("roll rate", "pitch rate", "yaw rate", *["horizontal speed"] * 2, "vertical speed")[self.channel]
        return f"{self.hertz:.2g} Hz, by {self.amplitude:.2g} {'rad/s' if self.channel < 3 else 'm/s'} in its {what}"


def suspects(ending: Ending) -> list[Oscillation]:
    """The lines in the motion's spectrum that the reference does not explain and that do not fade, largest first."""
    found = []
    for window in WINDOWS:
        first = int(ending.time.searchsorted(ending.time[-1] - window))
        if len(ending.time) - first >= LEAST_SAMPLES:
            found += _lines(ending.time[first:], _unexplained(ending, first), ending.motion[first:].std(axis=0))
        if first == 0:
            break
    return sorted(found, reverse=True)


def _unexplained(ending: Ending, first: int) -> Array:
    """The motion, less its best fit by a straight line and the reference's derivatives.

    The fit's weights fade in. Otherwise the transient at the flight's start would spoil it, and leave a false line.
    """
    time, motion = ending.time[first:], ending.motion[first:]
    terms = np.vstack([time, ending.drivers[first:].T]).T
    weights = np.minimum(np.linspace(0, 1 / FADE_IN, len(time)), 1) ** 2
    weights /= weights.sum()
    terms, motion = terms - weights @ terms, motion - weights @ motion
    terms /= np.maximum(np.sqrt(weights @ terms**2), 1e-6)
    weighted = terms.T * weights
    return motion - terms @ np.linalg.solve(weighted @ terms + 1e-6 * np.eye(terms.shape[1]), weighted @ motion)


def _lines(time: Array, motion: Array, totals: Array) -> list[Oscillation]:
    """The suspects of one window. `totals` are the RMS of the whole motion in it."""
    count, seconds, found = len(time), time[-1] - time[0], []
    size = 2 ** math.ceil(math.log2(2 * count))
    cycles = np.arange(size // 2 + 1) * count / size  # in the window
    powers = np.abs(np.fft.rfft(motion.T * _taper(count), size)) ** 2
    for channel, power in enumerate(powers):
        for peak in _strong_peaks(power, cycles, least=(FAINTEST * count / 8) ** 2):
            early, late = (_amplitude(half, peak / size) for half in np.array_split(motion[:, channel], 2))
            line = Oscillation(late, float(cycles[peak] / seconds), channel)
            fast = line.hertz >= SLOW
            notable = 0.0 if fast and cycles[peak] >= MANY_CYCLES else NOTABLE * np.linalg.norm(totals[line.channels])
            if late > max(FAINTEST, notable, early * (FADING if fast or line.wide else GROWING)):
                found.append(line)
    return found


def _strong_peaks(power: Array, cycles: Array, least: float) -> list[int]:
    """The two highest peaks of a spectrum that stand out of their surroundings, and have at least this power."""
    above = np.append(np.cumsum(power[::-1])[::-1], 0)  # the power from each bin up
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    peaks = peaks[(cycles[peaks] >= LEAST_CYCLES) & (above[peaks // 3] > least)]
    width = np.maximum(1.5, 0.1 * cycles[peaks])
    own = above[cycles.searchsorted(cycles[peaks] - width)] - above[cycles.searchsorted(cycles[peaks] + width)]
    share = np.where(cycles[peaks] < MANY_CYCLES, LEAST_SHARE_OF_FEW, LEAST_SHARE)
    return sorted(peaks[own > np.maximum(share * above[peaks // 2], least)], key=lambda peak: -power[peak])[:2]


def _amplitude(values: Array, cycles_per_sample: float) -> float:
    taper, wave = _taper(len(values)), np.exp(-1j * math.tau * cycles_per_sample * np.arange(len(values)))
    return float(2 * abs((values * taper) @ wave) / taper.sum())


@functools.lru_cache(maxsize=16)
def _taper(samples: int) -> Array:
    return np.hanning(samples)

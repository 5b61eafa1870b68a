"""Finding an oscillation at the end of a flight, and telling whether it is the loop's own.

No signal alone can tell that, since a gust or a fast reference may look the same. So `suspect` only finds what could be
one. The flight is then repeated with a small kick. A stable loop forgets the kick, whatever drives it. An oscillation
of its own does not: it grows from the kick, or keeps the shift in its phase.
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
# Of the power from half its frequency up, the share that is in a suspect's line. Over few cycles noise looks like one.
LEAST_SHARE, LEAST_SHARE_OF_FEW = 0.5, 0.75
NOTABLE = 0.3  # of all the motion of its kind: the least size of a suspect that is slow, or has few cycles
SLOW = 1.0  # Hz; paths and disturbances make many lines below this, so there a suspect must grow or be large
LARGE = 0.3  # rad/s or m/s
VIOLENT = 2.0  # rad/s or m/s
FADING, GROWING = 0.6, 1.2  # the size in a window's second half, over that in its first
ONSET = 0.1  # of the last size
LONGEST_TRIAL, TRIAL_CYCLES = 9.0, 9  # s after the kick, unless these cycles take longer
SHORTEST_TRIAL = 1.0  # s
LASTING = 0.9  # what is left of the kick, over what was left a third of the trial earlier
TRACE = 0.02  # of the kick's first effect: less than this counts only if it grows

RATES, VELOCITIES = slice(0, 3), slice(3, 6)


@dataclass(frozen=True)
class Ending:
    """The last seconds of a flight."""

    time: Array
    motion: Array  # the body's rates, and the error of its velocity
    drivers: Array  # the reference's derivatives


class Oscillation(NamedTuple):
    hertz: float
    amplitude: float  # at the end
    channel: int  # of `Ending.motion`
    kick_at: float  # s

    def __str__(self) -> str:
        what = ("roll rate", "pitch rate", "yaw rate", *["horizontal speed"] * 2, "vertical speed")[self.channel]
        return f"{self.hertz:.2g} Hz, by {self.amplitude:.2g} {'rad/s' if self.channel < 3 else 'm/s'} in its {what}"


def suspect(ending: Ending) -> Oscillation | None:
    """The largest line in the spectrum of the motion that the reference does not explain, and that does not fade."""
    found = []
    for window in WINDOWS:
        first = int(ending.time.searchsorted(ending.time[-1] - window))
        if len(ending.time) - first >= LEAST_SAMPLES:
            found += _lines(ending.time[first:], _unexplained(ending, first), ending.motion[first:].std(axis=0))
        if first == 0:
            break
    if not found:
        return None
    amplitude, hertz, channel = max(found)
    return Oscillation(hertz, amplitude, channel, _kick_time(ending, hertz, channel))


def remembers_kick(oscillation: Oscillation, ending: Ending, kicked: Ending, saturated: bool) -> bool:
    """Whether the difference between the two flights lasts. It is compared over three spans of whole cycles.

    Noise or a path slowly pulls a `saturated` cycle back to its old phase. There any trace of the kick counts.
    """
    after = ending.time >= oscillation.kick_at
    difference = (kicked.motion - ending.motion)[after, RATES if oscillation.channel < 3 else VELOCITIES]
    period, third = 1 / (oscillation.hertz * (ending.time[1] - ending.time[0])), len(difference) // 3
    span = round(third // period * period) or third
    first, middle, last = (
        float(np.linalg.norm(difference[end - span : end].std(axis=0)))
        for end in len(difference) - third * np.arange(2, -1, -1)
    )
    visible = last > TRACE * np.abs(difference[:third]).max() or last > 2 * middle > 1e-8
    pulled_back = saturated and oscillation.amplitude > VIOLENT and len(difference) > MANY_CYCLES * period
    return bool(visible and (pulled_back or last > LASTING * min(first, middle)))


def _unexplained(ending: Ending, first: int) -> Array:
    """The motion, less its best fit by a straight line and the reference's derivatives."""
    time, motion = ending.time[first:], ending.motion[first:]
    terms = np.vstack([time, ending.drivers[first:].T]).T
    terms, motion = terms - terms.mean(axis=0), motion - motion.mean(axis=0)
    terms /= np.maximum(np.linalg.norm(terms, axis=0), 1e-6)
    return motion - terms @ np.linalg.solve(terms.T @ terms + 1e-6 * np.eye(terms.shape[1]), terms.T @ motion)


def _lines(time: Array, motion: Array, totals: Array) -> list[tuple[float, float, int]]:
    """The amplitude, the frequency and the channel of each suspect. `totals` are the RMS of the whole motion."""
    count, span, found = len(time), time[-1] - time[0], []
    size = 2 ** math.ceil(math.log2(2 * count))
    cycles = np.arange(size // 2 + 1) * count / size  # in the window
    powers = np.abs(np.fft.rfft(motion.T * _taper(count), size)) ** 2
    faintest = (FAINTEST * count / 8) ** 2
    for channel, power in enumerate(powers):
        above = np.append(np.cumsum(power[::-1])[::-1], 0)
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        peaks = peaks[(cycles[peaks] >= LEAST_CYCLES) & (above[peaks // 3] > faintest)]
        width = np.maximum(1.5, 0.1 * cycles[peaks])
        low, high = (above[cycles.searchsorted(cycles[peaks] + side * width)] for side in (-1, 1))
        share = np.where(cycles[peaks] < MANY_CYCLES, LEAST_SHARE_OF_FEW, LEAST_SHARE)
        lines = peaks[(low - high > share * above[peaks // 2]) & (low - high > faintest)]
        for peak in sorted(lines, key=lambda peak: -power[peak])[:2]:
            hertz = float(cycles[peak] / span)
            early, late = (_amplitude(part, hertz * span / count) for part in np.array_split(motion[:, channel], 2))
            least = FADING if hertz >= SLOW or late > LARGE else GROWING
            plain = hertz >= SLOW and cycles[peak] >= MANY_CYCLES
            notable = 0.0 if plain else NOTABLE * np.linalg.norm(totals[RATES if channel < 3 else VELOCITIES])
            if late > max(FAINTEST, least * early, notable):
                found.append((late, hertz, channel))
    return found


def _amplitude(values: Array, per_sample: float) -> float:
    taper = _taper(len(values))
    return float(2 * abs((values * taper) @ np.exp(-1j * math.tau * per_sample * np.arange(len(values)))) / taper.sum())


@functools.lru_cache(maxsize=16)
def _taper(samples: int) -> Array:
    return np.hanning(samples)


def _kick_time(ending: Ending, hertz: float, channel: int) -> float:
    """When the oscillation set in, so that the kick meets the loop as it is at the end."""
    time = ending.time
    longest, shortest = max(LONGEST_TRIAL, TRIAL_CYCLES / hertz), max(SHORTEST_TRIAL, 3 / hertz)
    first, per_sample = int(time.searchsorted(time[-1] - longest)), hertz * (time[1] - time[0])
    span, values = max(8, round(3 / per_sample)), ending.motion[:, channel]
    starts = range(len(time) - span, first - 1, -span)
    sizes = [_amplitude(values[start : start + span], per_sample) for start in starts]
    onset = next((start + span for start, size in zip(starts, sizes, strict=True) if size < ONSET * sizes[0]), first)
    return float(max(time[first], min(time[onset], time[-1] - shortest)))

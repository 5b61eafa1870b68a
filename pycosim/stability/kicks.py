"""Telling whether an oscillation is the loop's own, from the same flight with a small kick.

A stable loop forgets the kick, whatever drives it. An oscillation of its own does not: it grows from the kick, or keeps
the shift in its phase. Each `difference` here is the kicked flight's motion less the other's, from the kick on.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.stability.oscillation import RATES, Ending, Oscillation

ONSET = 0.1  # of a suspect's last amplitude: where it has set in
STEADY = 0.5  # of the same: a suspect that stays above this has hardly grown
WORTH_IT = 0.7  # of the flight: a brief trial must end before this
SETTLE = 1.0  # s from the start, or the last event, to an early kick
# Each length is so many seconds or so many cycles, whichever is longer.
LONGEST, SHORTEST = (9.0, 9), (1.0, 3)  # of a full trial
BRIEF_FOR_RATES, BRIEF_FOR_VELOCITIES = (3.0, 4), (6.0, 4)
LAST_LOOK = (1.0, 1)  # at the end of a brief trial
VISIBLE = 0.02  # of the kick's first effect. Less than this counts only if it grows
LASTING = 0.9  # what is left of the kick, over what was left a third of the trial earlier
ROUNDING = 1e-8

Fate = Literal["gone", "fading", "lasting"]


class Trial(NamedTuple):
    kick_at: float  # s
    until: float


def full_trial(suspect: Oscillation, ending: Ending) -> Trial:
    """It begins when the suspect has set in, so that the kick meets the loop as it is at the end."""
    end = float(ending.time[-1])
    latest = min(suspect.since(ending, ONSET), end - _seconds(SHORTEST, suspect))
    return Trial(max(latest, end - _seconds(LONGEST, suspect), float(ending.time[0])), end)


def brief_trial(suspects: Sequence[Oscillation], ending: Ending, unchanged_since: float) -> Trial | None:
    """An earlier and shorter one, if no suspect has grown for a long time. None if it would save little."""
    kick_at = max(unchanged_since + SETTLE, *(suspect.since(ending, STEADY) for suspect in suspects))
    until = kick_at + max(
        _seconds(BRIEF_FOR_RATES if x.channels == RATES else BRIEF_FOR_VELOCITIES, x) for x in suspects
    )
    return Trial(kick_at, until) if until < WORTH_IT * ending.time[-1] else None


def forgotten(suspect: Oscillation, difference: Array, step: float) -> bool:
    """Whether a brief trial clears the suspect: what is left would not be visible even if it grew as that did."""
    sizes = np.abs(difference[:, suspect.channels])
    return bool(sizes[-round(_seconds(LAST_LOOK, suspect) / step) :].max() < STEADY * VISIBLE * sizes.max())


def fate(suspect: Oscillation, difference: Array, step: float) -> Fate:
    """What became of the kick in a full trial. Its thirds are compared, each over whole cycles."""
    difference, period, third = difference[:, suspect.channels], 1 / (suspect.hertz * step), len(difference) // 3
    span, ends = round(third // period * period) or third, len(difference) - third * np.arange(2, -1, -1)
    first, middle, last = (float(np.linalg.norm(difference[end - span : end].std(axis=0))) for end in ends)
    if not (last > VISIBLE * np.abs(difference[:third]).max() or last > 2 * middle > ROUNDING):
        return "gone"
    return "lasting" if last > LASTING * min(first, middle) else "fading"


def _seconds(length: tuple[float, float], suspect: Oscillation) -> float:
    seconds, cycles = length
    return max(seconds, cycles / suspect.hertz)

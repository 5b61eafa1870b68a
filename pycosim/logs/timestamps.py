"""Clean a logger's time stamps, so that they start at 0 and rise strictly."""

from collections import Counter
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from pycosim.base.arrays import Array, Indices
from pycosim.logs.flight_log import Mask

JUMP = 20  # sample intervals. A stamp that is out of order by less is a late row; by more, it is a clock fault
PAUSE = 20.0  # s inserted where a clock was set back. It is longer than any allowed `max_gap`
STRAY = 10.0  # s. On an autopilot's clock, a stamp that is further than this from its neighbours is damaged


def strays(stamps: Array, jump: float) -> Mask:
    """The stamps far from the running median, which follows a gap or a restart but ignores one or two outliers."""
    return np.abs(stamps - median_filter(stamps, 5, mode="mirror")) > jump


def on_one_clock(stamps: Array, sparse: bool = False) -> tuple[Array, Indices, Counter[str]]:
    """The rising times of an autopilot's messages, the row of each, and the number of rows dropped for each reason.

    The clock never restarts, so a stamp that its neighbours disagree with is damaged, unless messages are `sparse`.
    """
    rows = np.arange(len(stamps))
    if not sparse and len(rows) > 2:
        rows = rows[~strays(stamps, STRAY)]
    time, first = np.unique(stamps[rows], return_index=True)
    return time, rows[first], Counter({"stray time": len(stamps) - len(rows), "repeated time": len(rows) - len(time)})


def changes(time: Array, values: Array) -> Array:
    """The times at which a counter or a flag has a new value."""
    return time[1:][np.nan_to_num(values[1:]) != np.nan_to_num(values[:-1])]


def clean_times(stamps: Array, values: Array) -> tuple[Array, Array, dict[str, int]]:
    """Returns the cleaned times, a row of `values` for each, and the number of rows dropped for each reason.

    Rows that share a time are merged: each column takes the first value that one of them has.
    """
    rows = np.flatnonzero(np.isfinite(stamps))
    timed = len(rows)
    if (np.diff(stamps[rows]) < 0).any():  # a part may have been pasted twice
        content = np.nan_to_num(np.column_stack([stamps, values])[rows], nan=np.inf)
        rows = rows[np.sort(np.unique(content, axis=0, return_index=True)[1])]
    distinct, steps = len(rows), np.diff(stamps[rows])
    if not steps.any():
        return np.zeros(len(rows[:1])), values[rows[:1]], {}
    if (steps < 0).mean() > 0.9 * (steps != 0).mean():  # newest first
        rows = rows[::-1]
    jump = JUMP * np.quantile(np.abs(steps[steps != 0]), 0.75)
    rows = rows[~strays(stamps[rows], jump)]
    time, merged, used = _merged(_without_restarts(stamps[rows], np.isfinite(values[rows]), jump), values[rows])
    stray = distinct - len(rows)
    dropped = {"no time": len(stamps) - timed, "stray time": stray, "repeated time": timed - stray - used}
    return time - time[0], merged, {reason: count for reason, count in dropped.items() if count}


def _without_restarts(stamps: Array, filled: Mask, jump: float) -> Array:
    """Sorting across a restart would shuffle two parts of the flight into each other, so a pause is inserted.

    It is no restart if the rows after it fill other columns: that file has one type of message after the other.
    """
    time = stamps - stamps[0]
    steps = np.diff(time, prepend=0)
    shifts, seen = np.zeros(len(time)), np.zeros(filled.shape[1], dtype=bool)
    for start, end in pairwise([0, *np.flatnonzero(steps < -jump), len(time)]):
        columns = np.asarray(filled[start:end].any(axis=0))
        if (seen & columns).any():
            shifts[start], seen = PAUSE - steps[start], columns
        else:
            seen = seen | columns
    return time + np.cumsum(shifts)


def _merged(stamps: Array, values: Array) -> tuple[Array, Array, int]:
    """The distinct times, their values, and the number of rows that these come from."""
    time, first, group = np.unique(stamps, return_index=True, return_inverse=True)
    merged, used = values[first], np.zeros(len(stamps), dtype=bool)
    used[first] = True
    for column in range(values.shape[1]) if len(time) < len(stamps) else ():
        rows = np.flatnonzero(np.isfinite(values[:, column]))
        groups, earliest = np.unique(group[rows], return_index=True)
        merged[groups, column], used[rows[earliest]] = values[rows[earliest], column], True
    return time, merged, int(used.sum())

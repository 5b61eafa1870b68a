"""Clean a logger's time stamps, so that they start at 0 and rise strictly."""

import numpy as np
from scipy.ndimage import median_filter

from pycosim.base.arrays import Array, Indices
from pycosim.logs.flight_log import Mask

JUMP = 20  # sample intervals. A stamp that is out of order by less is a late row; by more, it is a clock fault
PAUSE = 20.0  # s inserted where a clock was set back. It is longer than any allowed `max_gap`


def strays(stamps: Array, jump: float) -> Mask:
    """The stamps far from the running median, which follows a gap or a restart but ignores one or two outliers."""
    return np.abs(stamps - median_filter(stamps, 5, mode="mirror")) > jump


def clean_times(stamps: Array, values: Array) -> tuple[Array, Indices, dict[str, int]]:
    """Returns the cleaned times, the original row of each, and the number of rows dropped for each reason.

    `values` are other columns of the same rows. They tell a part that was pasted twice from a clock that was set back.
    """
    rows = np.flatnonzero(np.isfinite(stamps))
    timed = len(rows)
    if (np.diff(stamps[rows]) < 0).any():
        content = np.nan_to_num(np.column_stack([stamps, values])[rows])
        rows = rows[np.sort(np.unique(content, axis=0, return_index=True)[1])]
    distinct, steps = len(rows), np.diff(stamps[rows])
    if not steps.any():
        return np.zeros(len(rows[:1])), rows[:1], {}
    if (steps < 0).mean() > 0.9 * (steps != 0).mean():  # newest first
        rows = rows[::-1]
    jump = JUMP * np.quantile(np.abs(steps[steps != 0]), 0.75)
    rows = rows[~strays(stamps[rows], jump)]
    time = stamps[rows] - stamps[rows[0]]
    # Sorting across a restart would shuffle two parts of the flight into each other.
    steps = np.diff(time, prepend=0)
    time += np.cumsum(np.where(steps < -jump, PAUSE - steps, 0))
    time, first = np.unique(time, return_index=True)
    stray = distinct - len(rows)
    dropped = {"no time": len(stamps) - timed, "stray time": stray, "repeated time": timed - stray - len(time)}
    return time - time[0], rows[first], {reason: count for reason, count in dropped.items() if count}

"""Find how often a signal was really sampled. An export often holds or interpolates a slow signal to fill each row."""

import numpy as np

from pycosim.base.arrays import Array
from pycosim.logs.flight_log import Stream

STRAIGHT = 3e-3  # of the usual bend. A smaller one is only rounding
REGULAR = 1.6  # the upper quartile of a logger's intervals, over the lower, is at most this
LONGEST = 0.25  # s. What recurs more slowly is a manoeuvre


def true_interval(stream: Stream) -> float:
    """The time between the samples that the rows were made from."""
    time, values = stream.time, stream.values
    if len(time) < 3:
        return stream.interval
    changes = time[1:][np.diff(values, axis=0).any(axis=1)]
    bends = np.abs(np.diff(np.diff(values, axis=0) / np.diff(time)[:, None], axis=0)).max(axis=1)
    bent = bends > STRAIGHT * np.quantile(bends, 0.95)
    corners = time[2:-1][bent[1:] & ~bent[:-1]] if bent.mean() < 0.7 else np.empty(0)
    return max(stream.interval, _period(changes), _period(corners))


def _period(events: Array) -> float:
    """0 if the events do not come as regularly as a logger's samples."""
    if len(events) < 20:
        return 0.0
    low, usual, high = np.quantile(np.diff(events), [0.25, 0.5, 0.75])
    return float(usual) if high <= REGULAR * low and usual <= LONGEST else 0.0

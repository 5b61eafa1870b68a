"""Judging the fleet's tail from a rehearsal, which has too few vehicles to show it."""

import math
from collections.abc import Sequence

TAIL = 16  # the tail is fitted to one in so many vehicles
LEAST_IN_TAIL = 5


def excused(count: int, rate: float) -> int:
    """How many of `count` vehicles may miss, at that rate of misses."""
    return math.floor(rate * count)


def load_exceeded(loads: Sequence[float], rate: float) -> float:
    """The load that the share `rate` of the fleet is expected to exceed. `loads` are those of independent vehicles.

    Beyond the sample the tail is taken to be exponential, which errs on the safe side for a normal or bounded load.
    """
    ranked = sorted(loads, reverse=True)
    count = min(max(LEAST_IN_TAIL, len(ranked) // TAIL), len(ranked) - 1)
    if (rank := excused(len(ranked), rate)) or count == 0 or math.isinf(ranked[0]):
        return ranked[rank]
    scale = sum(load - ranked[count] for load in ranked[:count]) / count
    return max(ranked[0], ranked[count] + scale * math.log(count / (len(ranked) * rate)))

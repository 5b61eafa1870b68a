"""How many fresh vehicles a validation takes, so that all of a study's promises together keep their confidence.

The study starts with the risk 1 − confidence. A validation stakes a part of what is left, and is sized so that a design
whose share is too low passes with at most that probability. One that fails loses its stake. One that passes keeps it.

Why that is enough: until the first false promise, each validation of a bad design has failed and paid. So the stakes on
bad designs, up to and including that one, add up to at most the whole risk. Each has vehicles of its own, so it does
not matter how its design, its stake or its size were chosen from earlier flights. Several requirements need no share
of the stake each: a design passes only if all of them pass, and so also the one that is false.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from scipy.special import bdtr, betaincinv

from pycosim.batches.shares import least_share

STAKE = 0.8  # of the risk that is left, if another validation may follow
PASSING = 0.8  # the search aims at a design that passes its validation with this probability
MOST_GROWTH = 4  # the factor by which a validation may grow, to allow for misses that are expected


@dataclass(frozen=True)
class Promise:
    """At least `share` of the fleet meets one requirement."""

    share: float
    confidence: float
    no_miss: bool = False  # the requirement is on every case, so the validation may have no miss
    proportional: bool = True  # its load is a positive quantity divided by its limit


@dataclass(frozen=True)
class Terms:
    """Of one validation, fixed before it flies."""

    promises: tuple[Promise, ...]
    stake: float  # as a share of the whole risk
    flights: int

    @functools.cached_property
    def allowed(self) -> tuple[int, ...]:
        """For each promise, the most misses that still show it."""
        return tuple(0 if each.no_miss else self._most_misses(each) for each in self.promises)

    @functools.cached_property
    def aims(self) -> tuple[float, ...]:
        """For each promise, the fleet's rate of misses at which the validation is likely to pass."""
        return tuple(float(betaincinv(most + 1, self.flights - most, 1 - PASSING)) for most in self.allowed)

    def sized_for(self, miss_rates: Sequence[float], most_flights: int) -> "Terms":
        """With more flights, if a design with these rates of misses needs them to be likely to pass."""

        def chance(terms: Terms) -> float:
            return min(float(bdtr(terms.allowed, terms.flights, miss_rates).prod()), PASSING)

        sizes = (min(factor * self.flights, most_flights) for factor in range(1, MOST_GROWTH + 1))
        return max((replace(self, flights=flights) for flights in sizes), key=chance)

    def risk(self, promise: Promise) -> float:
        return self.stake * (1 - promise.confidence)

    def share_lower(self, promise: Promise, flights: int, misses: int) -> float:
        """Clopper and Pearson's lower limit, at the risk that is staked."""
        return least_share(flights - misses, flights, self.risk(promise))

    def _most_misses(self, promise: Promise) -> int:
        most = 0
        while bdtr(most + 1, self.flights, 1 - promise.share) <= self.risk(promise):
            most += 1
        return most


class Risk:
    """What is left of a study's risk."""

    def __init__(self) -> None:
        self.left = 1.0

    def terms(self, promises: Sequence[Promise], least_flights: int, last: bool) -> Terms:
        """`last` says that no validation can follow, so this one stakes all."""
        stake = self.left * (1 if last else STAKE)
        needed = (math.log(stake * (1 - each.confidence)) / math.log(each.share) for each in promises)
        return Terms(tuple(promises), stake, max(least_flights, *map(math.ceil, needed)))

    def lose(self, terms: Terms) -> None:
        self.left -= terms.stake

"""Time as a whole number of ticks, so that no sum of steps drifts or overshoots."""

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError

MAX_TICKS = 50_000_000


class Clock:
    """The longest tick that divides the record's period and every slave's, and the number of ticks in the run."""

    def __init__(self, duration: float, rate: float, rates: Mapping[str, float], start: float = 0.0) -> None:
        self.start = start
        base = _exact(rate)
        exact = {name: _exact(value) for name, value in rates.items()}
        all_rates = [base, *exact.values()]
        ticks_per_second = Fraction(
            math.lcm(*(r.numerator for r in all_rates)), math.gcd(*(r.denominator for r in all_rates))
        )
        self.sample_period = int(ticks_per_second / base)
        self._periods = {name: int(ticks_per_second / value) for name, value in exact.items()}
        self.samples = math.floor(duration * rate * (1 + 1e-12)) + 1
        self.ticks = (self.samples - 1) * self.sample_period
        if self.ticks < 1:
            raise InputError(f"a duration of {duration:g} s is shorter than one step at {rate:g} Hz")
        if self.ticks > MAX_TICKS:
            hint = " Rates that divide one another need fewer." if ticks_per_second > max(all_rates) else ""
            steps = f"{duration:g} s at {float(ticks_per_second):g} Hz is {self.ticks:,} steps"
            raise InputError(f"{steps}; the limit is {MAX_TICKS:,}.{hint}")
        if 1e4 * math.ulp(abs(start) + duration) > 1 / ticks_per_second:
            raise InputError(f"at a start_time of {start:g} s, times are too coarse for {float(ticks_per_second):g} Hz")
        self.rate = ticks_per_second.as_integer_ratio()

    @property
    def periods(self) -> list[int]:
        """The different periods of the slaves and the record, in ticks."""
        return sorted({self.sample_period, *self._periods.values()})

    def period(self, slave: str) -> int:
        """The slave's step, in ticks."""
        return self._periods.get(slave, self.sample_period)

    def tick(self, time: float) -> int:
        """The first tick at or after `time`."""
        return self.ticks_in(time - self.start - 2 * math.ulp(self.start))

    def time(self, tick: int) -> float:
        return self.start + self.seconds(tick)

    def ticks_in(self, seconds: float) -> int:
        """The number of ticks in a duration, rounded up."""
        return math.ceil(min(seconds * self.rate[0] / self.rate[1], 2 * MAX_TICKS) - 1e-6)

    def seconds(self, ticks: int) -> float:
        return ticks * self.rate[1] / self.rate[0]

    def sample_times(self, first: int, end: int) -> Array:
        """The times of the samples from `first` up to `end`. Computed in place, to save memory in a long run."""
        times = np.arange(first, end, dtype=float)
        times *= self.sample_period * self.rate[1]
        times /= self.rate[0]
        times += self.start
        return times


def _exact(rate: float) -> Fraction:
    """The fraction that a rate like 33.333333333 stands for."""
    return Fraction(rate).limit_denominator(10**6) or Fraction(rate)

"""The ranges of the values that are tuned, as a unit cube for the optimiser."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

Values = tuple[float, ...]  # one for each range. With none, it is the untuned design

LOGARITHMIC = 3.0  # a positive range is searched by ratios if its limits differ by this factor
STEPS = 100  # the fewest different values in a range


@dataclass(frozen=True)
class Range:
    key: str
    low: float
    high: float
    whole: bool = False
    untuned: float | None = None  # if it is known

    @property
    def logarithmic(self) -> bool:
        return self.low > 0 and self.high >= LOGARITHMIC * self.low

    def value_at(self, place: float) -> float:
        """`place` is from 0 to 1. The value is rounded, so that what a user reads is exactly what was flown."""
        if self.logarithmic:
            value = self.low * (self.high / self.low) ** place
            span = value * math.log(self.high / self.low)
        else:
            value, span = self.low + place * (self.high - self.low), self.high - self.low
        rounded = round(value, 0 if self.whole else -math.floor(math.log10(span / STEPS)))
        within = min(max(rounded, self.low), self.high)
        return int(within) if self.whole else float(within) + 0.0

    def place_of(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def values_at(ranges: Sequence[Range], point: Iterable[float]) -> Values:
    return tuple(each.value_at(place) for each, place in zip(ranges, point, strict=True))


def point_of(ranges: Sequence[Range], values: Values) -> list[float]:
    return [each.place_of(value) for each, value in zip(ranges, values, strict=True)]

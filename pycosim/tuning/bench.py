"""What the procedure knows of flying: a few numbers for each design on each vehicle."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from pycosim.tuning.space import Values


class Flight(NamedTuple):
    """A load is a measurement as a share of what is allowed, so a load above 1 is a miss."""

    effort: float  # infinite if the flight did not finish
    loads: tuple[float, ...]  # one for each promise; infinite if the flight has no value for it, or oscillates


class Bench(Protocol):
    """Flies one variant. A vehicle is a number, and different numbers are independent draws from the fleet."""

    def fly(self, wanted: Sequence[tuple[Values, int]]) -> Sequence[Flight]:
        """Each design on its vehicle."""

    def margin_loads(self, designs: Sequence[Values]) -> Sequence[float]:
        """For each design, the largest ratio of a required margin to the one that the nominal vehicle has."""


class Logbook:
    """Keeps what a bench has given, so that nothing is asked twice."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self.flights: dict[Values, dict[int, Flight]] = {}  # by design and vehicle
        self.margin_loads: dict[Values, float] = {}

    def fly(self, wanted: Iterable[tuple[Values, int]]) -> None:
        new = [(values, x) for values, x in dict.fromkeys(wanted) if x not in self.flights.setdefault(values, {})]
        for (values, vehicle), flight in zip(new, self._bench.fly(new) if new else (), strict=True):
            self.flights[values][vehicle] = flight

    def flown(self, values: Values, vehicles: Sequence[int]) -> list[Flight]:
        self.fly((values, vehicle) for vehicle in vehicles)
        return [self.flights[values][vehicle] for vehicle in vehicles]

    def measure_margins(self, designs: Iterable[Values]) -> None:
        if new := [values for values in designs if values not in self.margin_loads]:
            self.margin_loads |= zip(new, self._bench.margin_loads(new), strict=True)

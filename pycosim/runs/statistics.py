"""What the metrics and the plots need of a flight, gathered as it flies, in memory that does not grow with it."""

import math
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np

from pycosim.assembly.flight import WiredFlight
from pycosim.base.arrays import Array, downsample_indices
from pycosim.config.variants import FlightVariant
from pycosim.cosim import System, Trace
from pycosim.cosim.wiring import Wiring
from pycosim.methods.metrics import METRICS, Window
from pycosim.methods.quantities import QUANTITIES, RATE_WINDOW, Nominal, Tally
from pycosim.stability.oscillation import WINDOWS, Ending

POINTS = 12_000  # kept of each plotted line. That is enough for every sample of the benchmark's flight
PATH_POINTS = 1000
ENDING_RATE = 250.0  # Hz; the end of the flight is kept at this rate or higher, to look for an oscillation
_DRIVERS = [f"reference.{name}" for name in ("v", "a", "jerk", "snap", "yaw_rate", "yaw_acceleration")]


class FlightStatistics:
    """`tallies` has each quantity that the flight's signals give. Those with a plot also have a `line`."""

    def __init__(self, variant: FlightVariant, flight: WiredFlight) -> None:
        self._spec, clipped = variant.spec, partial(variant.spec.oracle.clipped, variant.facts)
        self.nominal = Nominal(flight.controller, variant.spec.tolerance, clipped)
        ours = {name: slave for name, slave in flight.system.slaves.items() if name not in variant.declared_slaves}
        names, self._signals = Wiring(ours).names, dict[str, list[str]]()
        for quantity in QUANTITIES.values():
            choices = ([read] if isinstance(read, str) else read for read in quantity.reads)
            if all(found := [next((name for name in choice if name in names), "") for choice in choices]):
                self._signals[quantity.name] = found
        if variant.spec.computer:  # the limits of its clip are not known here
            self._signals.pop("clipped", None)
        self.tallies = {name: {window: Tally() for window in get_args(Window)} for name in self._signals}
        self._lines: dict[str, list[Array]] = {name: [] for name in self._signals if QUANTITIES[name].plot}
        self._expected, self._seen = variant.spec.duration * variant.spec.rate + 1, 0
        self._paths: list[Array] = []
        self._ending: list[Array] = []
        self._new_highs = np.empty((0, 2))  # the time and the error, whenever that is the worst since `from_time`

    def listening_to(self, system: System) -> System:
        streamed = dict.fromkeys(name for names in self._signals.values() for name in names)
        streamed |= dict.fromkeys(["state.omega", "state.v", *_DRIVERS])
        return replace(system, streamed=list(streamed), listener=self._listen)

    def metrics(self) -> dict[str, float | None]:
        applying = (metric for metric in METRICS.values() if metric.applies(self.tallies))
        return {metric.name: metric.value(self.tallies, self.nominal) for metric in applying}

    def whole(self, quantity: str) -> Tally:
        """Its tally over the whole flight, which is empty if the flight lacks it."""
        return self.tallies[quantity]["whole"] if quantity in self.tallies else Tally()

    def line(self, quantity: str) -> tuple[Array, Array]:
        """The times and the values. A long line is thinned, and keeps its peaks."""
        times, values = np.hstack(self._lines[quantity])
        return times, values

    @property
    def paths(self) -> tuple[Array, Array]:
        """The positions of the reference, and those of the vehicle."""
        both = np.vstack(self._paths)
        return both[:, :3], both[:, 3:]

    @property
    def ending(self) -> Ending:
        rows = np.asfortranarray(np.vstack(self._ending or [np.zeros(8)]))  # it is read by columns
        return Ending(rows[:, 0], rows[:, 1:7], rows[:, 7:])

    @property
    def withdrawn_at(self) -> float | None:
        return time if (time := self.whole("withdrawal").least) < math.inf else None

    def first_beyond(self, bound: float) -> float | None:
        """When the error first passed a bound, from the certificate's `from_time` on."""
        return next(iter(self._new_highs[self._new_highs[:, 1] > bound, 0].tolist()), None)

    def _listen(self, chunk: Trace) -> None:
        """Each chunk but the first begins with the last sample of the one before, so that no step is lost."""
        repeated = 1 if self._seen else 0

        def every(stride: float) -> Trace:
            stride = max(1, round(stride))
            return chunk.part(slice(repeated + -self._seen % stride, None, stride))

        for name, signals in self._signals.items():
            quantity = QUANTITIES[name]
            samples = chunk if quantity.per_step else every(quantity.interval * self._spec.rate)
            values = quantity.compute(self.nominal, samples.time, *(samples[signal] for signal in signals))
            self._add(name, samples.time[: len(values)], values)
        sparse = every(self._expected / PATH_POINTS)
        self._paths.append(np.hstack([sparse["reference.p"], sparse["state.p"]]))
        self._extend_ending(every(self._spec.rate // ENDING_RATE))
        self._seen += len(chunk.time) - repeated

    def _extend_ending(self, samples: Trace) -> None:
        late = samples.part(slice(samples.time.searchsorted(self._spec.duration - max(WINDOWS)), None))
        if len(late.time):
            motion = late["state.omega"], late["state.v"] - late["reference.v"]
            self._ending.append(np.column_stack([late.time, *motion, *(late[name] for name in _DRIVERS)]))

    def _add(self, name: str, times: Array, values: Array) -> None:
        split = times.searchsorted(self._spec.transient)
        for tally, part in zip(self.tallies[name].values(), (values, values[:split], values[split:]), strict=True):
            tally.add(part)
        if name == "error" and (certificate := self._spec.certificate):
            rows = np.vstack([self._new_highs, np.column_stack([times, values])[times >= certificate.from_time]])
            self._new_highs = rows[np.diff(np.maximum.accumulate(rows[:, 1]), prepend=-1) > 0]
        if plot := QUANTITIES[name].plot:
            if plot.axis == "rate" and len(values):  # unsmoothed, one variant's noise would hide the others
                values = _moving_rms(values, round(RATE_WINDOW * self._spec.rate / 2))
            kept = downsample_indices(values, max(4, math.ceil(POINTS * len(values) / self._expected)))
            self._lines[name].append(np.array([times[kept], values[kept]]))


def _moving_rms(values: Array, reach: int) -> Array:
    """Over `reach` samples to either side, as far as there are any."""
    sums, middle = np.append(0, np.cumsum(values**2)), np.arange(len(values))
    first, end = np.maximum(middle - reach, 0), np.minimum(middle + reach + 1, len(values))
    return np.sqrt((sums[end] - sums[first]) / (end - first))

"""What the metrics and the plots need of a flight, gathered as it flies, in memory that does not grow with it."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from pycosim.assembly.flight import Flight
from pycosim.base.arrays import Array, thinned
from pycosim.config.variants import FlightVariant
from pycosim.cosim import System, Trace
from pycosim.flight.aggressiveness import aggressiveness, sensitivity
from pycosim.flight.signals import DISTURBANCE, REFERENCE, SCALES, STATE, WRENCH

POINTS = 12_000  # that are kept of each line, which is every sample of the benchmark's flight
PATH_POINTS = 1000
RATE_WINDOW = 0.2  # s over which the line of a rate is its RMS
SENSITIVITY_INTERVAL = 0.05  # s; each value costs 24 evaluations of the control law, and it changes slowly

_OF_THE_GP = ("gate", "rho", "online_gate", "online_points", "withdrawn")
_PLOTTED = ("error", "thrust_rate", "torque_rate", "gate", "online_gate", "rho", "trans_scale", "wind")


def position_error(trace: Trace) -> Array:
    return np.linalg.norm(trace["state.p"] - trace["reference.p"], axis=1)


def command_rates(trace: Trace, slave: str = "controller") -> tuple[Array, Array]:
    """|dT/dt| and ‖dτ/dt‖ over each step, which belongs to the sample at its start."""
    step = np.diff(trace.time)
    thrust, torque = np.diff(trace[f"{slave}.thrust"]), np.diff(trace[f"{slave}.torque"], axis=0)
    return np.abs(thrust) / step, np.linalg.norm(torque, axis=1) / step


@dataclass
class Tally:
    """Of the samples of one quantity. With none, the mean and the RMS are None."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    least: float = math.inf
    most: float = -math.inf
    last: float = math.nan

    def add(self, values: Array) -> None:
        if len(values):
            self.count, self.last = self.count + len(values), float(values[-1])
            self.total, self.squares = self.total + float(values.sum()), self.squares + float((values**2).sum())
            self.least, self.most = min(self.least, float(values.min())), max(self.most, float(values.max()))

    @property
    def mean(self) -> float | None:
        return self.total / self.count if self.count else None

    @property
    def rms(self) -> float | None:
        return math.sqrt(self.squares / self.count) if self.count else None


class Digest:
    """`whole`, `transient` and `steady` have a tally of each quantity, and `line` gives some against time."""

    def __init__(self, variant: FlightVariant, flight: Flight) -> None:
        self._spec, self._controller = variant.spec, flight.controller
        self._ours = not variant.brings("controller")
        self._commander = "controller" if self._ours else "allocator"  # a user's may have other names and units
        self._scaled = "controller" if self._ours else "scheduler"  # an event may alter the scales on their way
        self._expected, self._seen = variant.spec.duration * variant.spec.rate + 1, 0
        self._lines: dict[str, list[Array]] = defaultdict(list)
        self._paths: list[Array] = []
        self._new_highs = np.empty((0, 2))  # the time and the error, whenever that is the worst since `from_time`

        self.whole: dict[str, Tally] = defaultdict(Tally)
        self.transient: dict[str, Tally] = defaultdict(Tally)
        self.steady: dict[str, Tally] = defaultdict(Tally)
        self.settled_at = 0.0  # the last time at which the error was beyond the tolerance
        self.withdrawn_at: float | None = None
        self.gate_swings = 0

    def watching(self, system: System) -> System:
        groups = {"state": STATE, "reference": REFERENCE, self._commander: WRENCH}
        names = [f"{slave}.{port.name}" for slave, ports in groups.items() for port in ports] + ["allocator.saturated"]
        names += [f"{self._scaled}.{port.name}" for port in SCALES]
        if (kind := self._spec.oracle.kind) != "none":
            wanted = (*(port.name for port in DISTURBANCE), *(_OF_THE_GP if kind == "gp" else ()))
            names += [f"oracle.{port.name}" for port in system.slaves["oracle"].outputs if port.name in wanted]
        names += ["estimator.p"] * bool(self._spec.sensors) + ["wind.velocity"] * bool(self._spec.wind)
        return replace(system, observed=names, observer=self._observe)

    def line(self, name: str) -> tuple[Array, Array]:
        """The times and the values. A long line is thinned, and keeps its peaks."""
        times, values = np.hstack(self._lines[name])
        return times, values

    @property
    def paths(self) -> tuple[Array, Array]:
        """The reference's and the vehicle's."""
        both = np.vstack(self._paths)
        return both[:, :3], both[:, 3:]

    def first_beyond(self, bound: float) -> float | None:
        """When the error first passed a bound, from the certificate's `from_time` on."""
        return next(iter(self._new_highs[self._new_highs[:, 1] > bound, 0].tolist()), None)

    def _observe(self, chunk: Trace) -> None:
        """Each chunk but the first begins with the last sample of the one before, so that no step is lost."""
        new = 1 if self._seen else 0
        times, error = chunk.time[new:], position_error(chunk)[new:]
        for name, values in self._at_samples(chunk).items():
            self._add(name, times, values[new:])
        thrust_rate, torque_rate = command_rates(chunk, self._commander)
        steps = {"thrust_rate": thrust_rate, "torque_rate": torque_rate, "saturated": chunk["allocator.saturated"][:-1]}
        for name, values in steps.items():
            self._add(name, chunk.time[:-1], values)
        self._add("error", times, error)
        self._follow(times, error)
        if "oracle.gate" in chunk:
            self.gate_swings += int(np.count_nonzero(np.diff(chunk["oracle.gate"] > 0.5)))
        if "oracle.withdrawn" in chunk and self.withdrawn_at is None and chunk["oracle.withdrawn"].any():
            self.withdrawn_at = float(chunk.time[chunk["oracle.withdrawn"].argmax()])

        def every(stride: float) -> slice:
            stride = max(1, round(stride))
            return slice(new + -self._seen % stride, None, stride)

        self._paths.append(
            np.hstack([chunk["reference.p"], chunk["state.p"]])[every(self._expected / PATH_POINTS)].copy()
        )
        if self._ours and np.isfinite(chunk.values).all():
            inputs = _controller_inputs(chunk, every(SENSITIVITY_INTERVAL * self._spec.rate))
            self.whole["sensitivity"].add(sensitivity(self._controller, inputs) if len(inputs) else np.empty(0))
        self._seen += len(times)

    def _at_samples(self, chunk: Trace) -> dict[str, Array]:
        scales = {port.name: chunk[f"{self._scaled}.{port.name}"] for port in SCALES}
        found = scales | {name: chunk[f"oracle.{name}"] for name in _OF_THE_GP if f"oracle.{name}" in chunk}
        found["thrust_effort"] = chunk[f"{self._commander}.thrust"] - self._controller.airframe.weight
        found["torque_effort"] = np.linalg.norm(chunk[f"{self._commander}.torque"], axis=1)
        if self._ours:
            found["aggressiveness"] = aggressiveness(self._controller.gains, q=chunk["state.q"], **scales)
        if self._spec.sensors:
            found["estimation_error"] = np.linalg.norm(chunk["estimator.p"] - chunk["state.p"], axis=1)
        if self._spec.wind:
            found["wind"] = np.linalg.norm(chunk["wind.velocity"], axis=1)
        return found

    def _add(self, name: str, times: Array, values: Array) -> None:
        split = times.searchsorted(self._spec.transient)
        for tallies, part in ((self.whole, values), (self.transient, values[:split]), (self.steady, values[split:])):
            tallies[name].add(part)
        if name not in _PLOTTED:
            return
        if name.endswith("_rate") and len(values):  # sample by sample, noise would paint one line over the others
            values = _moving_rms(values, round(RATE_WINDOW * self._spec.rate / 2))
        kept = thinned(values, max(4, math.ceil(POINTS * len(values) / self._expected)))
        self._lines[name].append(np.array([times[kept], values[kept]]))

    def _follow(self, times: Array, error: Array) -> None:
        self.settled_at = float(times[error > self._spec.tolerance].max(initial=self.settled_at))
        if certificate := self._spec.certificate:
            rows = np.vstack([self._new_highs, np.column_stack([times, error])[times >= certificate.from_time]])
            self._new_highs = rows[np.diff(np.maximum.accumulate(rows[:, 1]), prepend=-1) > 0]


def _moving_rms(values: Array, reach: int) -> Array:
    """Over `reach` samples to either side, as far as there are any."""
    sums, middle = np.append(0, np.cumsum(values**2)), np.arange(len(values))
    first, end = np.maximum(middle - reach, 0), np.minimum(middle + reach + 1, len(values))
    return np.sqrt((sums[end] - sums[first]) / (end - first))


def _controller_inputs(trace: Trace, rows: slice) -> Array:
    groups = {"state": STATE, "reference": REFERENCE, "oracle": DISTURBANCE, "controller": SCALES}
    names = [f"{slave}.{port.name}" for slave, ports in groups.items() for port in ports]
    some = trace.part(rows)
    return np.column_stack([some[name] if name in some else np.zeros((len(some.time), 3)) for name in names])

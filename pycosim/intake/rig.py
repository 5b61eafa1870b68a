"""A test rig: fly an airframe open loop, and convert the recorded signals with any version of its file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import savgol_filter
from scipy.spatial.transform import Rotation

from pycosim.assembly.open_loop import Player, Segment
from pycosim.assembly.plant import connect_plant, state_links
from pycosim.assembly.system import Assembly
from pycosim.base.arrays import Array
from pycosim.base.errors import SimulationError
from pycosim.config.plant import Plant
from pycosim.config.schema.system import SystemSpec
from pycosim.cosim import Setup, Signals, Slave, simulate
from pycosim.cosim.units import Unit
from pycosim.cosim.wiring import Wiring
from pycosim.flight.signals import STATE_SIZE
from pycosim.fmi.fmu_slave import as_fmu
from pycosim.fmi.variables import attribute
from pycosim.intake.trim import Trim, trim

RATE = 500  # Hz
STRIDE = 5  # one sample in this many is read
STEP = STRIDE / RATE
WINDOW = 15  # samples over which a derivative is fitted, to smooth out an airframe's own sampling

_OVERRUN = 0.03  # s
MAX_LAG = 0.4  # s; no multirotor flies with more


def whole_steps(seconds: float) -> float:
    return max(1, round(seconds / STEP)) * STEP


def derivative(values: Array, order: int) -> Array:
    return savgol_filter(values, WINDOW, 2, deriv=order, delta=STEP, axis=0)


def duration(segments: Sequence[Segment]) -> float:
    return sum(seconds for seconds, _ in segments)


@dataclass(frozen=True)
class Flight:
    """The FMU's signals at every tick, with no conversion applied."""

    time: Array
    signals: dict[str, Array]
    samples: int  # how many are read. The ticks after them serve to interpolate an airframe's held outputs


@dataclass(frozen=True)
class Motion:
    """The state every `STEP`, as one version of the airframe file reads it."""

    p: Array
    v: Array
    q: Array
    omega: Array

    @cached_property
    def attitudes(self) -> Rotation:
        """A wrong reading may give no rotation at all. It then gets an arbitrary one, which fits no test."""
        return Rotation.from_quat(np.where(np.isfinite(self.q), self.q, 0.5), scalar_first=True)

    def specific_force(self, gravity: float) -> Array:
        """What an accelerometer would read, along the body's axes, at every sample but the first and the last."""
        force = np.diff(self.p, 2, axis=0) / STEP**2 - [0, 0, gravity]
        return np.asarray(self.attitudes[1:-1].apply(force, inverse=True))


class Rig:
    def __init__(self, plant: Plant, lag: float | None = None) -> None:
        """The tests wait for rotors with this `lag` to settle. By default it is the file's."""
        self.plant = plant
        self.lag = min(plant.airframe.lag if lag is None else lag, MAX_LAG)
        self._assembly = self._assemble(1.0)
        self._slaves = dict(self._assembly.slaves)  # never run; they give the ports and their units
        connect_plant(plant, self._assembly)

    def _assemble(self, duration: float) -> Assembly:
        spec = SystemSpec(duration=duration, rate=RATE, algorithm="midpoint")
        return Assembly(self.plant.node, spec, [(self.plant.node, self.plant.spec)], self.plant.source_names)

    def scalars(self, names: Sequence[str]) -> list[str]:
        return self._assembly.scalars(names, self.plant.node.where)

    def declared_unit(self, names: Sequence[str]) -> str | Unit | None:
        wiring = Wiring(self._slaves)
        return wiring.ports[wiring.find(names[0])[0]].unit

    def command_limits(self) -> tuple[float, float] | None:
        """The minimum and the maximum of the command, if an FMU declares both."""
        slave, _, name = self.plant.spec.command.to[0].partition(".")
        inputs = fmu.variables.named([name]) if (fmu := as_fmu(self._slaves[slave])) else []
        limits = [attribute(variable, limit) for variable in inputs[:1] for limit in ("min", "max")]
        return (float(limits[0]), float(limits[1])) if limits and all(limits) else None

    def fly(self, segments: Sequence[Segment]) -> Flight:
        """Fly from the airframe's initial state, after steadying it if it needs that."""
        return self._fly(self._trim.steadying, segments)

    def _fly(self, unrecorded: Sequence[Segment], segments: Sequence[Segment]) -> Flight:
        assembly = self._assemble(duration([*unrecorded, *segments]) + _OVERRUN)
        connect_plant(self.plant, assembly)
        assembly.keep_python_in_process()
        assembly.add({"allocator": Player(self.plant, [*unrecorded, *segments], RATE)})
        names = self.scalars(self.plant.source_names)
        trace = simulate(assembly.system(names, plant=list(self.plant.spec.slaves), may_end_early=False))
        if trace.failure:
            raise SimulationError(f"an open-loop test {trace.failure}")
        first, samples = round(duration(unrecorded) * RATE), round(duration(segments) / STEP) + 1
        return Flight(trace.time[first:], {name: trace[name][first:] for name in names}, samples)

    def start(self, plant: Plant) -> Motion:
        """The airframe's first moment, as this version of its file reads it."""
        return self.reader(plant)(self._fly([], [(STEP, self.hover)]))

    def raw_rates(self, flight: Flight) -> Array:
        """The raw rate every `STEP`, or that of the raw attitude if the airframe gives no rate."""
        state, columns = self.plant.spec.state, []
        for name in self.scalars((state.rate or state.attitude).from_):
            values = flight.signals[name][::STRIDE]
            if state.rate is None and np.abs(np.diff(values)).max() > 6:  # an angle may wrap around
                values = np.unwrap(values, period=360 if np.ptp(values) > 180 else 2 * np.pi)
            columns.append(values if state.rate else np.gradient(values, STEP))
        return np.column_stack(columns)[: flight.samples]

    @property
    def settling(self) -> float:
        return whole_steps(0.05 + 5 * self.lag)

    @property
    def headroom(self) -> float:
        """How far the rotors' thrust can rise above hover, as a share of the hover thrust. At most 0.5."""
        return min(0.5, self.plant.airframe.thrust_range[1] / self.hover.max() - 1)

    @property
    def climb(self) -> Segment:
        """How a test begins, in case the airframe starts on the ground."""
        return self.settling + 0.1, (1 + 0.4 * self.headroom) * self.hover

    @property
    def hover(self) -> Array:
        """Thrusts that add up to the weight and do not turn the vehicle."""
        return self._trim.thrusts

    @cached_property
    def _trim(self) -> Trim:
        return trim(self.plant.airframe, self.settling, lambda segments: self.raw_rates(self._fly([], segments)))

    def positions(self, segments: Sequence[Segment]) -> Array:
        return self.reader(self.plant)(self.fly(segments)).p

    def reader(self, plant: Plant) -> "Reader":
        return Reader(plant, self._slaves, self.scalars)


class Reader:
    """Converts raw signals to the state, with the same wiring and slave as a closed-loop flight of this file."""

    def __init__(
        self, plant: Plant, slaves: Mapping[str, Slave], scalars: Callable[[Sequence[str]], list[str]]
    ) -> None:
        self._slave = plant.reader()
        connections = [c for link in state_links(plant) for c in link.connections(scalars(link.theirs))]
        wiring = Wiring({**slaves, "state": self._slave}, connections)
        places = wiring.inputs["state"]
        self._sources = [wiring.names.all[source] for source in wiring.source[places]]
        self._scale, self._offset = wiring.scale[places], wiring.offset[places]
        self._position = scalars(plant.spec.state.position.from_)
        self._attitude = scalars(plant.spec.state.attitude.from_)

    def __call__(self, flight: Flight, start: int = 0) -> Motion:
        """The motion from the sample `start` on."""
        first = max(start - 1, 0)  # a derived velocity or rate needs the sample before
        ticks = slice(first * STRIDE, flight.samples * STRIDE, STRIDE)
        times = flight.time[ticks]
        # An airframe may hold its outputs between its own samples, so they are interpolated. An attitude cannot be,
        # since it may jump between equal forms.
        fresh = np.diff([flight.signals[name] for name in self._position], prepend=np.nan).any(axis=0)
        columns = {name: np.interp(times, flight.time[fresh], x[fresh]) for name, x in flight.signals.items()}
        columns |= {name: flight.signals[name][ticks] for name in self._attitude}
        raw = np.column_stack([columns.get(name, 0 * times) for name in self._sources])

        slave, states = self._slave, np.empty((len(times), STATE_SIZE))
        u, y = Signals(slave.inputs, np.zeros(len(self._sources))), Signals(slave.outputs, np.zeros(STATE_SIZE))
        slave.initialize(Setup("state", STEP, 0.0, 0), u, y)
        for inputs, state in zip(raw * self._scale + self._offset, states, strict=True):
            u.array[:] = inputs
            slave.output(0.0, u, y)
            slave.step(0.0, STEP, u, y)
            state[:] = y.array
        return Motion(*np.split(states[start - first :], [3, 6, 10], axis=1))

"""The work of one tick, as a list of calls with every index and view worked out beforehand."""

import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.errors import SimulationError
from pycosim.cosim.algebraic_loops import solve_loop
from pycosim.cosim.clock import Clock
from pycosim.cosim.schedule import Stage, direct_needs, output_order, step_order, upstream_counts
from pycosim.cosim.slave import HybridSlave, Signals, Slave
from pycosim.cosim.system import System
from pycosim.cosim.timed_events import altered_inputs, tuner
from pycosim.cosim.wiring import Wiring

Call = Callable[[float], object]  # takes the time
Copy = tuple[memoryview, memoryview]  # to, from

MAX_EVENTS = 100  # for each slave, at one instant
JUMP = 4  # an output that moves this many times as far as in the step before is taken to have jumped
MAX_COPIES = 12  # with more slices than this, one indexed copy is faster


@dataclass(frozen=True)
class Program:
    """Calls, each with the name of the slave to report if it raises. For an empty name, see `ProgramBuilder.active`."""

    outputs: list[tuple[str, Call]]
    steps: list[tuple[str, Call]]


class ProgramBuilder:
    """Owns the signal array, and makes the program for any set of slaves that are due at a tick.

    The array has three equal parts. The first holds the signals of this instant. The others hold the outputs of slaves
    that have already stepped, for the slaves that step after them: as offered for the step, and as they are at its end.
    """

    def __init__(self, system: System, wiring: Wiring, clock: Clock) -> None:
        self._system, self._wiring, self._clock = system, wiring, clock
        self._needs = direct_needs(system, wiring)
        self._array = np.tile(wiring.start, 3)
        self.signals, self._offered, self._at_end = np.split(self._array, 3)
        self.u = {name: Signals(s.inputs, self.signals[wiring.inputs[name]]) for name, s in system.slaves.items()}
        self.y = {name: Signals(s.outputs, self.signals[wiring.outputs[name]]) for name, s in system.slaves.items()}
        self._altered = altered_inputs(system, wiring, clock)
        self._last_steps: dict[str, tuple[Array, Array]] = {}  # the outputs at both ends of a slave's previous step
        self.active = ""  # the slave that an event iteration is calling
        self._tuners = [
            (name, tuner(slave, tunings, clock))
            for name, slave in system.slaves.items()
            if (tunings := [tuning for tuning in system.tunings if tuning.slave == name])
        ]

    @property
    def altered_places(self) -> list[int]:
        """The inputs that events alter. Unlike other inputs, they are updated at every tick."""
        first = {name: places.start for name, places in self._wiring.inputs.items()}
        return sorted({first[name] + int(i) for name, a in self._altered.items() for own, _ in a.changes for i in own})

    def initial(self) -> list[tuple[str, Call]]:
        """The output calls for initialisation, when any output may depend on any input."""
        first, second = output_order(self._needs, self._wiring.owner, self._system.slaves, self._system.plant)
        return [self._stage(stage, always_read=True) for stage in first + second]

    def in_use(self, name: str) -> set[str]:
        """See `Setup.in_use`."""
        wiring, own = self._wiring, range(self._wiring.inputs[name].start, self._wiring.outputs[name].stop)
        fed = np.flatnonzero(wiring.source != np.arange(len(wiring.source)))
        places = (place for place in {*fed, *wiring.source[fed], *self.altered_places} if place in own)
        tuned = (tuning.parameter for tuning in self._system.tunings if tuning.slave == name)
        return {*(wiring.names.all[place].removeprefix(f"{name}.") for place in places), *tuned}

    def start(self, name: str) -> None:
        self._output(name, True, lambda _, u, y: self._system.slaves[name].start(u, y))(self._clock.start)

    def program(self, due: Collection[str], stepping: Collection[str]) -> Program:
        """The `due` slaves compute outputs. The `stepping` ones, whose step ends within the run, then step."""
        system, wiring = self._system, self._wiring
        computing = [name for name in due if type(system.slaves[name]).output is not Slave.output]
        first, second = output_order(self._needs, wiring.owner, computing, system.plant)
        last = {name: i for i, stage in enumerate(first + second) for name in stage.slaves}
        outputs = [
            *self._tuners,
            *map(self._stage, first),
            *self._event_iteration([name for name in computing if name not in system.plant], last),
            *map(self._stage, second),
            *self._event_iteration([name for name in computing if name in system.plant], last),
        ]
        has_events = any(not name for name, _ in outputs)
        order = [name for name in step_order(system, wiring) if name in stepping]
        sources = {name: self._step_sources(name, order[:i]) for i, name in enumerate(order)}
        offering = {wiring.owner[p - len(self.signals)] for s in sources.values() for p in s if p >= len(self.signals)}

        steps = []
        for name in order:
            slave = system.slaves[name]
            if type(slave).step is not Slave.step:
                feeders = {wiring.owner[place] for place in self._sources(name) if not wiring.is_input(place)}
                current = self._reads(name) and all(last.get(feeder, -1) < last.get(name, -1) for feeder in feeders)
                current = current and not has_events and np.array_equal(sources[name], self._sources(name))
                steps.append((name, self._step(name, None if current else sources[name])))
            if name in offering:
                steps.append((name, self._look_ahead(name, sources[name])))
        settled = [(name, self._remember(name)) for name in self._altered]
        return Program(outputs + settled, steps)

    def _event_iteration(self, group: list[str], last_stage: dict[str, int]) -> list[tuple[str, Call]]:
        """Handle the events that the inputs of a group of slaves cause, until there are none.

        Slaves upstream go first, and the group's outputs are computed again after each event. So no slave acts on a
        value that an event elsewhere is about to change.
        """
        slaves, upstream = self._system.slaves, upstream_counts(self._wiring)
        handlers = {n: s.handle_events for n in group if isinstance(s := slaves[n], HybridSlave) and s.has_events}
        if not handlers:
            return []
        order = sorted(handlers, key=lambda name: (upstream[name], not self._reads(name), last_stage.get(name, -1)))
        handle = [(name, self._output(name, True, handlers[name])) for name in order]
        again = list(map(self._stage, output_order(self._needs, self._wiring.owner, group)[0]))

        def iterate(time: float) -> None:
            for _ in range(MAX_EVENTS * len(handle)):
                for self.active, call in handle:
                    if call(time):
                        break
                else:
                    return
                changed = self.active
                for self.active, call in again:
                    call(time)
            self.active = changed
            raise SimulationError("its events do not come to rest: they keep causing each other through a loop")

        return [("", iterate)]

    def _sources(self, name: str) -> Indices:
        return self._wiring.source[self._wiring.inputs[name]]

    def _reads(self, name: str) -> bool:
        """Whether the slave's outputs need its inputs."""
        outputs = self._wiring.outputs[name]
        if name in self._altered:  # an event may change an input that is not connected
            return True
        return any(self._needs[place] for place in range(outputs.start, outputs.stop))

    def _step_sources(self, name: str, earlier: list[str]) -> Indices:
        """Where a step reads its inputs. Only continuous slaves with equal steps exchange end-of-step values."""
        slaves, period, sources = self._system.slaves, self._clock.period, self._sources(name)
        if self._system.algorithm == "jacobi" or not slaves[name].continuous:
            return sources
        peers = {other for other in earlier if slaves[other].continuous and period(other) == period(name)}
        return sources + len(self.signals) * np.array([self._wiring.owner[p] in peers for p in sources], dtype=np.intp)

    def _fetch(self, name: str, sources: Indices | None) -> tuple[list[Copy], Call | None]:
        """How a slave's inputs get their values from `sources`: by plain copies, or else by a call."""
        array, inputs, places = self._array, self.u[name].array, self._wiring.inputs[name]
        scale, offset = self._wiring.scale[places], self._wiring.offset[places]
        if sources is None:
            return [], None
        if altered := self._altered.get(name):
            return [], lambda time: np.copyto(inputs, altered(self._clock.tick(time), array[sources]))
        copies = _copies(array, sources, places.start)
        if len(copies) <= MAX_COPIES and np.all(scale == 1) and not np.any(offset):
            return copies, None
        return [], lambda time: np.add(array[sources] * scale, offset, inputs)

    def _remember(self, name: str) -> Call:
        """Pass this tick's signals to the events that freeze or delay a slave's inputs."""
        altered, inputs, sources = self._altered[name], self.u[name].array, self._sources(name)
        return lambda time: np.copyto(inputs, altered(self._clock.tick(time), self.signals[sources], remember=True))

    # The two calls below repeat the code that fetches inputs: a shared function would add a tenth to a tick's time.

    def _output(self, name: str, read: bool, method: Callable[[float, Signals, Signals], object] | None = None) -> Call:
        copies, convert = self._fetch(name, self._sources(name) if read else None)
        output, u, y = method or self._system.slaves[name].output, self.u[name], self.y[name]

        def call(time: float) -> object:
            for target, source in copies:
                target[:] = source
            if convert:
                convert(time)
            return output(time, u, y)

        return call

    def _step(self, name: str, sources: Indices | None) -> Call:
        copies, convert = self._fetch(name, sources)
        step, u, y = self._system.slaves[name].step, self.u[name], self.y[name]
        dt = self._clock.seconds(self._clock.period(name))

        def call(time: float) -> None:
            for target, source in copies:
                target[:] = source
            if convert:
                convert(time)
            step(time, dt, u, y)

        return call

    def _look_ahead(self, name: str, sources: Indices) -> Call:
        """Offer the outputs at the end of the step, or at its midpoint, to later slaves. This instant's are kept.

        A discrete output, or one that has jumped, is offered as it was at the step's start. It would act too early.
        """
        slave, places, size = self._system.slaves[name], self._wiring.outputs[name], len(self.signals)
        dt, output, u, y = self._clock.seconds(self._clock.period(name)), slave.output, self.u[name], self.y[name]
        now, offered, end = y.array, self._offered[places], self._at_end[places]
        hybrid = slave if isinstance(slave, HybridSlave) else HybridSlave()
        start, half = np.empty_like(now), np.full_like(now, 0.5)
        last_start, last_end = self._last_steps.setdefault(name, (np.zeros_like(now), np.full_like(now, np.inf)))
        now_view, offered_view, end_view, start_view = now.data, offered.data, end.data, start.data
        last_start_view, last_end_view, midpoint = last_start.data, last_end.data, self._system.algorithm == "midpoint"
        ports = self._wiring.ports[places]
        discrete = [i for i, port in enumerate(ports) if port.kind != "real" or port.name in hybrid.discrete]
        passes_on = midpoint and self._reads(name) and bool((sources >= size).any())  # then it needs end values too
        copies, convert = self._fetch(name, sources + size * (sources >= size) if passes_on else None)

        def call(time: float) -> None:
            for target, source in copies:
                target[:] = source
            if convert:
                convert(time)
            start_view[:] = now_view
            output(time + dt, u, y)
            end_view[:] = now_view
            for i in discrete:
                end[i] = start[i]
            if hybrid.may_have_jumped:
                np.copyto(end, start, where=np.abs(now - start) > JUMP * np.abs(last_end - last_start))
            if midpoint:
                np.multiply(np.add(start, end, offered), half, offered)
            else:
                offered_view[:] = end_view
            last_start_view[:], last_end_view[:] = start_view, now_view
            now_view[:] = start_view

        return call

    def _stage(self, stage: Stage, always_read: bool = False) -> tuple[str, Call]:
        calls = [self._output(name, always_read or self._reads(name)) for name in stage.slaves]
        if not stage.loop:
            return stage.slaves[0], calls[0]
        signals, places = self.signals, np.array(stage.loop)
        names = [self._wiring.names.all[place] for place in stage.loop]

        def solve(time: float) -> None:
            def sweep(guess: Array) -> Array:
                signals[places] = guess
                for call in calls:
                    call(time)
                return signals[places]

            solve_loop(sweep, signals[places], names, self._system.loop_tolerance)

        return " and ".join(stage.slaves), solve


def _copies(array: Array, sources: Indices, first: int) -> list[Copy]:
    """The copy of `array[sources]` to the places from `first` on, as contiguous slices.

    Copying between memoryviews takes a fifth of the time of NumPy's indexing, which would dominate a tick.
    """
    view, breaks = array.data, [0, *(np.flatnonzero(np.diff(sources) != 1) + 1), len(sources)]
    return [
        (view[first + start : first + end], view[sources[start] : sources[start] + end - start])
        for start, end in itertools.pairwise(breaks)
        if end > start and sources[start] != first + start
    ]

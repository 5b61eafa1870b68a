"""The work of one tick, as a list of calls with every index and view worked out beforehand."""

import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.cosim.algebraic_loops import solve_loop
from pycosim.cosim.clock import Clock
from pycosim.cosim.schedule import Stage, direct_needs, output_order, step_order
from pycosim.cosim.slave import Signals, Slave
from pycosim.cosim.system import System
from pycosim.cosim.timed_events import altered_inputs, tuner
from pycosim.cosim.wiring import Wiring

Call = Callable[[float], object]  # takes the time
Copy = tuple[memoryview, memoryview]  # to, from

MAX_COPIES = 12  # with more slices than this, one indexed copy is faster


@dataclass(frozen=True)
class Program:
    """Calls, each with the name of the slave to report if it raises."""

    outputs: list[tuple[str, Call]]
    steps: list[tuple[str, Call]]


class ProgramBuilder:
    """Owns the signal array, and makes the program for any set of slaves that are due at a tick.

    The array has two halves. The first holds the signals of this instant. The second holds, at the same places, the
    outputs of slaves that have already stepped, for the slaves that step after them.
    """

    def __init__(self, system: System, wiring: Wiring, clock: Clock) -> None:
        self._system, self._wiring, self._clock = system, wiring, clock
        self._needs = direct_needs(system, wiring)
        self._array = np.tile(wiring.start, 2)
        self.signals, self._ahead = np.split(self._array, 2)
        self.u = {name: Signals(s.inputs, self.signals[wiring.inputs[name]]) for name, s in system.slaves.items()}
        self.y = {name: Signals(s.outputs, self.signals[wiring.outputs[name]]) for name, s in system.slaves.items()}
        self._altered = altered_inputs(system, wiring, clock)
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
        stages = output_order(self._needs, self._wiring.owner, self._system.slaves, self._system.plant)
        return [self._stage(stage, always_read=True) for stage in stages]

    def start(self, name: str) -> None:
        self._output(name, True, lambda _, u, y: self._system.slaves[name].start(u, y))(0.0)

    def program(self, due: Collection[str], stepping: Collection[str]) -> Program:
        """The `due` slaves compute outputs. The `stepping` ones, whose step ends within the run, then step."""
        system, wiring = self._system, self._wiring
        computing = [name for name in due if type(system.slaves[name]).output is not Slave.output]
        stages = output_order(self._needs, wiring.owner, computing, system.plant)
        last = {name: i for i, stage in enumerate(stages) for name in stage.slaves}
        order = [name for name in step_order(system, wiring) if name in stepping]
        sources = {name: self._step_sources(name, order[:i]) for i, name in enumerate(order)}
        offering = {wiring.owner[p - len(self.signals)] for s in sources.values() for p in s if p >= len(self.signals)}

        steps = []
        for name in order:
            slave = system.slaves[name]
            if type(slave).step is not Slave.step:
                feeders = {wiring.owner[place] for place in self._sources(name) if not wiring.is_input(place)}
                current = self._reads(name) and all(last.get(feeder, -1) < last.get(name, -1) for feeder in feeders)
                current = current and np.array_equal(sources[name], self._sources(name))
                steps.append((name, self._step(name, None if current else sources[name])))
            if name in offering:
                steps.append((name, self._look_ahead(name)))
        settled = [(name, self._remember(name)) for name in self._altered]
        return Program([*self._tuners, *map(self._stage, stages), *settled], steps)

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

    def _output(self, name: str, read: bool, method: Callable[[float, Signals, Signals], None] | None = None) -> Call:
        copies, convert = self._fetch(name, self._sources(name) if read else None)
        output, u, y = method or self._system.slaves[name].output, self.u[name], self.y[name]

        def call(time: float) -> None:
            for target, source in copies:
                target[:] = source
            if convert:
                convert(time)
            output(time, u, y)

        return call

    def _step(self, name: str, sources: Indices | None) -> Call:
        copies, convert = self._fetch(name, sources)
        step, u, y = self._system.slaves[name].step, self.u[name], self.y[name]
        dt = self._clock.time(self._clock.period(name))

        def call(time: float) -> None:
            for target, source in copies:
                target[:] = source
            if convert:
                convert(time)
            step(time, dt, u, y)

        return call

    def _look_ahead(self, name: str) -> Call:
        """Write the end-of-step outputs, or the midpoint's, to the array's second half. The first half is kept."""
        places, dt = self._wiring.outputs[name], self._clock.time(self._clock.period(name))
        output, u, y = self._system.slaves[name].output, self.u[name], self.y[name]
        now, ahead = y.array, self._ahead[places]
        held, half = np.empty_like(now), np.full_like(now, 0.5)
        now_view, ahead_view, held_view = now.data, ahead.data, held.data
        midpoint = self._system.algorithm == "midpoint"
        stepwise = [i for i, port in enumerate(self._wiring.ports[places]) if port.kind != "real"]

        def call(time: float) -> None:
            held_view[:] = now_view
            output(time + dt, u, y)
            if midpoint:
                np.multiply(np.add(held, now, ahead), half, ahead)
                for i in stepwise:
                    ahead[i] = now[i]
            else:
                ahead_view[:] = now_view
            now_view[:] = held_view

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

"""The work of one tick, as a list of calls with every index and view worked out beforehand."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.cosim.clock import Clock
from pycosim.cosim.loops import solve_loop
from pycosim.cosim.schedule import Stage, direct_needs, output_order, step_order
from pycosim.cosim.slave import Signals, Slave
from pycosim.cosim.system import System
from pycosim.cosim.wiring import Wiring

Call = Callable[[float], None]  # takes the time


@dataclass(frozen=True)
class Program:
    """Calls, each with the name of the slave that is to blame if it raises."""

    outputs: list[tuple[str, Call]]
    steps: list[tuple[str, Call]]


class Programmer:
    """Owns the signal array, and makes the program for any set of slaves that are due at a tick.

    The array has two halves. The first holds the signals of this instant. The second holds, at the same places, what
    a slave that has already stepped offers to those that step after it.
    """

    def __init__(self, system: System, wiring: Wiring, clock: Clock) -> None:
        self._system, self._wiring, self._clock = system, wiring, clock
        self._needs = direct_needs(system, wiring)
        self._array = np.tile(wiring.start, 2)
        self.signals, self._ahead = np.split(self._array, 2)
        self.u = {name: Signals(s.inputs, self.signals[wiring.inputs[name]]) for name, s in system.slaves.items()}
        self.y = {name: Signals(s.outputs, self.signals[wiring.outputs[name]]) for name, s in system.slaves.items()}

    def initial(self) -> list[tuple[str, Call]]:
        """Outputs during initialisation, when any of them may depend on any input."""
        stages = output_order(self._needs, self._wiring.owner, self._system.slaves, self._system.plant)
        return [self._stage(stage, always_read=True) for stage in stages]

    def start(self, name: str) -> None:
        self._reading(name, self._sources(name), lambda _: self._system.slaves[name].start(self.u[name], self.y[name]))(
            0.0
        )

    def program(self, due: Collection[str], stepping: Collection[str]) -> Program:
        """All that are `due` compute their outputs. Those whose step fits into the run are also `stepping`."""
        system, wiring = self._system, self._wiring
        stages = output_order(self._needs, wiring.owner, due, system.plant)
        last = {name: i for i, stage in enumerate(stages) for name in stage.slaves}
        order = [name for name in step_order(system, wiring) if name in stepping]
        sources = {name: self._step_sources(name, order[:i]) for i, name in enumerate(order)}
        offering = {wiring.owner[p - len(self.signals)] for s in sources.values() for p in s if p >= len(self.signals)}

        steps = []
        for name in order:
            slave = system.slaves[name]
            if type(slave).step is not Slave.step:
                feeders = {wiring.owner[place] for place in self._sources(name) if not wiring.is_input(place)}
                current = self._reads(name) and all(last.get(feeder, -1) < last[name] for feeder in feeders)
                current = current and np.array_equal(sources[name], self._sources(name))
                steps.append(
                    (name, self._step(name) if current else self._reading(name, sources[name], self._step(name)))
                )
            if name in offering:
                steps.append((name, self._look_ahead(name)))
        return Program([self._stage(stage) for stage in stages], steps)

    def _sources(self, name: str) -> Indices:
        return self._wiring.source[self._wiring.inputs[name]]

    def _reads(self, name: str) -> bool:
        """Whether the slave's outputs need its inputs."""
        outputs = self._wiring.outputs[name]
        return any(self._needs[place] for place in range(outputs.start, outputs.stop))

    def _step_sources(self, name: str, earlier: list[str]) -> Indices:
        """Only continuous slaves with the same step can offer each other values from the end of it."""
        slaves, period, sources = self._system.slaves, self._clock.period, self._sources(name)
        if self._system.algorithm == "jacobi" or not slaves[name].continuous:
            return sources
        peers = {other for other in earlier if slaves[other].continuous and period(other) == period(name)}
        return sources + len(self.signals) * np.array([self._wiring.owner[p] in peers for p in sources], dtype=np.intp)

    def _reading(self, name: str, sources: Indices, call: Call) -> Call:
        """`call`, after the slave's inputs have been fetched from `sources`."""
        array, inputs, places = self._array, self.u[name].array, self._wiring.inputs[name]
        scale, offset = self._wiring.scale[places], self._wiring.offset[places]

        def plain(time: float) -> None:
            inputs[:] = array[sources]
            call(time)

        def converted(time: float) -> None:
            inputs[:] = array[sources] * scale + offset
            call(time)

        if len(sources) == 0:
            return call
        return plain if np.all(scale == 1) and not np.any(offset) else converted

    def _output(self, name: str, read: bool) -> Call:
        output, u, y = self._system.slaves[name].output, self.u[name], self.y[name]

        def call(time: float) -> None:
            output(time, u, y)

        return self._reading(name, self._sources(name), call) if read else call

    def _step(self, name: str) -> Call:
        step, u, y = self._system.slaves[name].step, self.u[name], self.y[name]
        dt = self._clock.time(self._clock.period(name))
        return lambda time: step(time, dt, u, y)

    def _look_ahead(self, name: str) -> Call:
        """Offer the outputs at the end of the step, or the mean, and leave this instant's in place for the rest."""
        places, dt = self._wiring.outputs[name], self._clock.time(self._clock.period(name))
        output, now, ahead = self._output(name, read=False), self.signals[places], self._ahead[places]
        held = np.empty_like(now)
        averaged = np.array([port.kind == "real" for port in self._wiring.ports[places]])
        weight = np.where(averaged & (self._system.algorithm == "midpoint"), 0.5, 0.0)
        blend = bool(weight.any())

        def call(time: float) -> None:
            held[:] = now
            output(time + dt)
            ahead[:] = now + weight * (held - now) if blend else now
            now[:] = held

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

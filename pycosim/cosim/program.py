"""The work of one tick, as instructions for the machine, with every place worked out beforehand."""

from collections import Counter
from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.errors import SimulationError
from pycosim.cosim import machine
from pycosim.cosim.algebraic_loops import solve_loop
from pycosim.cosim.alterations import Change
from pycosim.cosim.clock import Clock
from pycosim.cosim.machine import CALL, CONVERT, COPY, LOOK_AHEAD, OFFER, RECORD, WHEN_DUE, Instruction, Machine
from pycosim.cosim.recorder import Recorder
from pycosim.cosim.schedule import Needs, Stage, output_order, step_order, upstream_counts
from pycosim.cosim.slave import ATTEND, HANDLE_EVENTS, OUTPUT, STEP, Finished, HybridSlave, NativeSlave, Signals, Slave
from pycosim.cosim.system import System
from pycosim.cosim.tunings import Tuner
from pycosim.cosim.wiring import Wiring

Code = list[Instruction]

MAX_EVENTS = 100  # for each slave, at one instant


class ProgramBuilder:
    """Owns the signals, and makes the program for any set of slaves that are due at a tick.

    `on_finished` is told when a slave ends the run.
    """

    def __init__(
        self,
        system: System,
        wiring: Wiring,
        clock: Clock,
        needs: Needs,
        changes: list[Change],
        recorder: Recorder,
        on_finished: Callable[[str, Finished], object],
    ) -> None:
        self._system, self._wiring, self._clock, self._needs = system, wiring, clock, needs
        self._on_finished, self._size, self._started = on_finished, len(wiring.start), False
        parts = np.tile(wiring.start, (len(machine.PARTS), 1))
        parts[[machine.MOVED, machine.MOVED_BEFORE]], self.signals = np.inf, parts[machine.NOW]
        self.u = {name: Signals(s.inputs, self.signals[wiring.inputs[name]]) for name, s in system.slaves.items()}
        self.y = {name: Signals(s.outputs, self.signals[wiring.outputs[name]]) for name, s in system.slaves.items()}
        discrete = [
            port.kind != "real" or (isinstance(slave, HybridSlave) and port.name in slave.discrete)
            for port, slave in zip(wiring.ports, map(system.slaves.get, wiring.owner), strict=True)
        ]
        arrays = parts.ravel(), wiring.scale, wiring.offset, np.array(discrete, np.intp), recorder.block
        self.machine = Machine(clock, *arrays)
        self._record = Instruction(RECORD, self.machine.index(recorder.sampled))
        self._changes: dict[str, list[Indices]] = {}  # the entry of each change to a slave's inputs
        for change in changes:
            self._changes.setdefault(change.slave, []).append(change.bind(self.u[change.slave].array))
        self._fetches: dict[tuple[str, bytes], Code] = {}
        self._tuners = [self._tuner(name) for name in dict.fromkeys(tuning.slave for tuning in system.tunings)]

    def initial_outputs(self) -> Callable[[], object]:
        """Computes the outputs during initialisation, when any output may depend on any input."""
        first, second = output_order(self._needs, self._wiring.owner, self._system.slaves, self._system.plant)
        return self.machine.routine(self._stages(first + second, always_read=True))

    def start(self) -> None:
        code: Code = []
        for name, slave in self._system.slaves.items():
            start = partial(lambda slave, u, y, _: slave.start(u, y), slave, self.u[name], self.y[name])
            code += [*self._fetch(name), Instruction(CALL, name=name, handler=start)]
        self.machine.routine(code)()
        self._started = True
        for name, slave in self._system.slaves.items():
            if isinstance(slave, NativeSlave):
                self.machine.active = name
                slave.entry(OUTPUT)  # so that loading its compiled code does not count as stepping

    def program(self, due: Collection[str], stepping: Collection[str]) -> Code:
        """The `due` slaves compute outputs. The `stepping` ones, whose step ends within the run, then step."""
        system, wiring = self._system, self._wiring
        computing = [name for name in due if type(system.slaves[name]).output is not Slave.output]
        first, second = output_order(self._needs, wiring.owner, computing, system.plant)
        last = {name: i for i, stage in enumerate(first + second) for name in stage.slaves}
        code = [
            *self._tuners,
            *self._stages(first),
            *self._event_iteration([name for name in computing if name not in system.plant], last),
            *self._stages(second),
            *self._event_iteration([name for name in computing if name in system.plant], last),
            *(instruction for name in self._changes for instruction in self._fetch(name, remember=True)),
            self._record,
        ]
        order = [name for name in step_order(system, wiring) if name in stepping]
        sources = {name: self._step_sources(name, order[:i]) for i, name in enumerate(order)}
        offering = {wiring.owner[p - self._size] for s in sources.values() for p in s[s >= self._size]}
        for name in order:
            slave = system.slaves[name]
            steps = type(slave).step is not Slave.step and (slave.steps if isinstance(slave, NativeSlave) else True)
            if steps or name in offering:  # OFFER needs the step's result, which says whether an output has jumped
                code += [*self._fetch(name, sources[name]), self._step(name)]
            if name in offering:
                code += self._look_ahead(name, sources[name])
        return code

    def _tuner(self, name: str) -> Instruction:
        tunings = [tuning for tuning in self._system.tunings if tuning.slave == name]
        tuner = Tuner(self._system.slaves[name], tunings, self._clock)
        place = self.machine.index([tuner.next_tick])

        def tune(_time: float) -> None:
            tuner.apply(self.machine.state.tick)
            self.machine.indices[place] = tuner.next_tick

        return Instruction(WHEN_DUE, place, name=name, handler=tune)

    def _event_iteration(self, group: list[str], last_stage: dict[str, int]) -> Code:
        """Handle the events that the inputs of a group of slaves cause, until there are none.

        Slaves upstream go first, and the group's outputs are computed again after each event. So no slave acts on a
        value that an event elsewhere is about to change.
        """
        slaves = self._system.slaves
        handling = [name for name in group if isinstance(s := slaves[name], HybridSlave) and s.has_events]
        if not handling:
            return []
        upstream, code, events = upstream_counts(self._wiring), Code(), Counter[float]()
        again = self.machine.routine(self._stages(output_order(self._needs, self._wiring.owner, group)[0]))

        def handle(changes_outputs: Callable[[float], object], back: int, time: float) -> None:
            if changes_outputs(time):
                count = events[time] + 1
                if count >= MAX_EVENTS * len(handling):
                    raise SimulationError("its events do not come to rest: they keep causing each other through a loop")
                events.clear()
                events[time] = count
                again()
                self.machine.go_back(back)

        for name in sorted(handling, key=lambda n: (upstream[n], not self._reads(n), last_stage.get(n, -1))):
            code += self._fetch(name)
            call = self._call(name, HANDLE_EVENTS)
            assert call.handler is not None
            code.append(call._replace(handler=partial(handle, call.handler, len(code) + 1)))
        return code

    def _sources(self, name: str) -> Indices:
        return self._wiring.source[self._wiring.inputs[name]]

    def _reads(self, name: str) -> bool:
        """Whether the slave's outputs need its inputs."""
        outputs = self._wiring.outputs[name]
        if name in self._changes:  # an event may change an input that is not connected
            return True
        return any(self._needs[place] for place in range(outputs.start, outputs.stop))

    def _step_sources(self, name: str, earlier: list[str]) -> Indices:
        """Where a step reads its inputs. Only continuous slaves with equal steps exchange end-of-step values."""
        slaves, period, sources = self._system.slaves, self._clock.period, self._sources(name)
        if self._system.algorithm == "jacobi" or not slaves[name].continuous:
            return sources
        peers = {other for other in earlier if slaves[other].continuous and period(other) == period(name)}
        offered = np.array([self._wiring.owner[place] in peers for place in sources], dtype=np.intp)
        return sources + machine.OFFERED * self._size * offered

    def _fetch(self, name: str, sources: Indices | None = None, remember: bool = False) -> Code:
        """Give a slave its inputs. With `remember`, the events that freeze or delay them store these values."""
        places, sources = self._wiring.inputs[name], self._sources(name) if sources is None else sources
        if (key := (name, sources.tobytes())) not in self._fetches:
            if name in self._changes:  # reset each unconnected input to its start value before it is altered
                sources = sources + machine.START * self._size * (sources == np.arange(places.start, places.stop))
            plain = np.all(self._wiring.scale[places] == 1) and not np.any(self._wiring.offset[places])
            copy = Instruction(COPY if plain else CONVERT, places.start, len(sources), self.machine.index(sources))
            self._fetches[key] = [copy] if len(sources) else []
        changes = self._changes.get(name, ())
        return self._fetches[key] + [Instruction(CALL, c.ctypes.data, STEP if remember else OUTPUT) for c in changes]

    def _call(self, name: str, method: int, operation: int = CALL) -> Instruction:
        """An instruction that calls a method. Its handler runs the Python method, or `attend` after a compiled one."""
        slave, u, y, period = self._system.slaves[name], self.u[name], self.y[name], self._clock.period(name)
        dt, state = self._clock.seconds(period), self.machine.state
        ahead, step = dt if operation == LOOK_AHEAD else 0.0, slave.step
        other = getattr(slave, "handle_events" if method == HANDLE_EVENTS else "output")

        def in_python(time: float) -> object:
            return step(time, dt, u, y) if method == STEP else other(time + ahead, u, y)

        if not (isinstance(slave, NativeSlave) and self._started) or (entry := slave.entry(method)) is None:
            return Instruction(operation, 0, method, period, name, in_python)

        def handle(time: float) -> object:
            return slave.attend(method, time + ahead, dt, u, y) if state.result == ATTEND else in_python(time)

        return Instruction(operation, entry.ctypes.data, method, period, name, handle)

    def _step(self, name: str) -> Instruction:
        slave, call, state = self._system.slaves[name], self._call(name, STEP), self.machine.state
        step, hybrid = call.handler, slave if isinstance(slave, HybridSlave) else HybridSlave()
        assert step is not None

        def handle(time: float) -> None:
            try:
                step(time)
            except Finished as finished:
                self._on_finished(name, finished)
            state.step_result = hybrid.step_result

        return call._replace(handler=handle)

    def _look_ahead(self, name: str, sources: Indices) -> Code:
        """Offer later slaves the outputs at the end or the midpoint of the step. The present outputs stay unchanged."""
        places, size, midpoint = self._wiring.outputs[name], self._size, self._system.algorithm == "midpoint"
        own, offered = range(places.start, places.stop), sources >= size
        passes_on = midpoint and self._reads(name) and offered.any()  # then it needs the others' end values too
        return [
            *(self._fetch(name, sources + (machine.END - machine.OFFERED) * size * offered) if passes_on else ()),
            Instruction(COPY, machine.KEPT * size + own.start, len(own), self.machine.index(own)),
            self._call(name, OUTPUT, LOOK_AHEAD),
            Instruction(OFFER, own.start, len(own), midpoint),
        ]

    def _stages(self, stages: list[Stage], always_read: bool = False) -> Code:
        code: Code = []
        for stage in stages:
            calls: Code = []
            for name in stage.slaves:
                calls += [*(self._fetch(name) if always_read or self._reads(name) else ()), self._call(name, OUTPUT)]
            code += [self._loop(stage, self.machine.routine(calls))] if stage.loop else calls
        return code

    def _loop(self, stage: Stage, compute_outputs: Callable[[], object]) -> Instruction:
        signals, places = self.signals, np.array(stage.loop)
        names = [self._wiring.names.all[place] for place in stage.loop]

        def one_pass(guess: Array) -> Array:
            signals[places] = guess
            compute_outputs()
            return signals[places]

        def solve(_time: float) -> None:
            solve_loop(one_pass, signals[places], names, self._system.loop_tolerance)

        return Instruction(CALL, name=" and ".join(stage.slaves), handler=solve)

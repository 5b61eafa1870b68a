"""The loop that steps a system."""

import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from time import perf_counter

import numpy as np

from pycosim.base.errors import InputError, SimulationError, is_interrupt
from pycosim.base.log import log
from pycosim.base.progress import Meter
from pycosim.cosim.clock import Clock
from pycosim.cosim.program import Program, ProgramBuilder
from pycosim.cosim.recorder import BLOCK, Recorder
from pycosim.cosim.slave import Setup
from pycosim.cosim.system import System
from pycosim.cosim.trace import Failure, Interrupted, Trace
from pycosim.cosim.wiring import Wiring


class Simulation(AbstractContextManager["Simulation"]):
    """One run of a system. The constructor checks the wiring and calls no slave.

    At each tick the slaves that are due compute their outputs, in the order of their direct feedthrough. The signals
    are recorded, and then those slaves step. Closing is separate from running so that results can be saved first:
    some FMUs crash when they are unloaded.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._clock = Clock(system.duration, system.rate, system.rates)
        wiring = Wiring(system.slaves, system.connections)
        wiring.require_complete()
        self._builder = ProgramBuilder(system, wiring, self._clock)
        self._recorder = Recorder(system, wiring, self._clock, self._builder.altered_places)
        self.recorded = self._recorder.names
        self._open: list[str] = []

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(self, progress: Meter | None = None) -> Trace:
        """Run to the end, or to the first failure, which the trace then carries. Ctrl-C raises `Interrupted`."""
        failure = self._initialize()
        began = perf_counter()
        failure = failure or self._loop(progress)
        trace = self._recorder.trace(failure, perf_counter() - began)
        if failure and failure.status == "interrupted":
            raise Interrupted(trace)
        return trace

    def close(self) -> None:
        while self._open:
            name = self._open.pop()
            try:
                self._system.slaves[name].close()
            except (Exception, SystemExit) as error:  # the results are still valid, and other slaves must close
                log.warning("%s failed while closing: %s", name, _describe(error))

    def _initialize(self) -> Failure | None:
        system, clock, builder = self._system, self._clock, self._builder
        name = ""
        try:
            for name, slave in system.slaves.items():
                self._open.append(name)
                setup = Setup(name, clock.time(clock.period(name)), clock.time(clock.ticks), system.seed)
                slave.initialize(setup, builder.u[name], builder.y[name])
            # A start value may depend on an input, so recompute the outputs until nothing changes.
            calls = builder.initial()
            for _ in system.slaves:
                before = builder.signals.copy()
                for name, call in calls:  # noqa: B007 (the handler reads the name)
                    call(0.0)
                if np.array_equal(before, builder.signals, equal_nan=True):
                    break
            for name in system.slaves:
                builder.start(name)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        except (Exception, SystemExit) as error:
            return Failure("failed", 0.0, f"{name}: {_describe(error)}")
        return None

    def _loop(self, progress: Meter | None) -> Failure | None:
        clock, recorder, signals = self._clock, self._recorder, self._builder.signals
        block, sample_period, last = recorder.block, clock.sample_period, clock.ticks
        program_at, (numerator, denominator) = self._programs(), clock.rate
        name, time, row = "", 0.0, 0
        try:
            for tick in range(last + 1):
                time, program = tick * denominator / numerator, program_at(tick)
                for name, call in program.outputs:  # noqa: B007
                    call(time)
                if tick % sample_period == 0:
                    block[row] = signals
                    row += 1
                    if row == BLOCK:
                        name, row = "the recorder", 0
                        if failure := recorder.flush(BLOCK):
                            return failure
                        if progress:
                            progress(tick / last)
                for name, call in program.steps:  # noqa: B007
                    call(time)
        except (Exception, SystemExit, KeyboardInterrupt) as error:
            if is_interrupt(error):
                recorder.flush(row)
                return Failure("interrupted", time, "by Ctrl-C")
            # A slave often fails because it was fed values that had already diverged. Then that is the cause.
            return recorder.flush(row) or Failure("failed", time, f"{name}: {_describe(error)}")
        return recorder.flush(row)

    def _programs(self) -> Callable[[int], Program]:
        """A function from a tick to its program. There are few distinct programs, and each is built once."""
        periods = {name: self._clock.period(name) for name in self._system.slaves}
        distinct, last = sorted(set(periods.values())), self._clock.ticks
        made: dict[tuple[int, ...], Program] = {}

        def program_at(tick: int) -> Program:
            key = tuple([0 if tick % period else 1 + (tick + period <= last) for period in distinct])
            if key not in made:
                due = [name for name, period in periods.items() if tick % period == 0]
                made[key] = self._builder.program(due, [name for name in due if tick + periods[name] <= last])
            return made[key]

        if distinct != [1]:
            return program_at
        usual, final = program_at(0), program_at(last)
        return lambda tick: usual if tick < last else final


def simulate(system: System) -> Trace:
    """Run a system and close it."""
    with Simulation(system) as simulation:
        return simulation.run()


def _describe(error: BaseException) -> str:
    """The error's message. For an error from a user's slave, add its type and where it was raised."""
    log.debug("traceback of a slave's failure", exc_info=error)
    if isinstance(error, SimulationError | InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    package = str(Path(__file__).parent.parent)
    frame = next((frame for frame in frames if not frame.filename.startswith(package)), frames[-1])
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}:{frame.lineno})"

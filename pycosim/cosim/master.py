"""The loop that steps a system."""

import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from time import perf_counter

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError, SimulationError, is_interrupt
from pycosim.base.log import log
from pycosim.base.progress import Meter
from pycosim.cosim.algebraic_loops import LoopError, solve_loop
from pycosim.cosim.clock import Clock
from pycosim.cosim.program import Program, ProgramBuilder
from pycosim.cosim.recorder import BLOCK, Recorder
from pycosim.cosim.slave import Finished, Setup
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
        self._clock = Clock(system.duration, system.rate, system.rates, system.start_time)
        wiring = Wiring(system.slaves, system.connections)
        wiring.require_complete()
        self._builder = ProgramBuilder(system, wiring, self._clock)
        self._recorder = Recorder(system, wiring, self._clock, self._builder.altered_places)
        self.recorded = self._recorder.names
        self._open: list[str] = []
        self._connected = np.unique(wiring.source[wiring.source != np.arange(len(wiring.source))])  # outputs
        self._names = wiring.names.all
        self._last_time: float | None = None  # of the last sample, if a slave ends the run
        self._ending: tuple[str, Finished] | None = None  # the slave that has ended the run

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(self, progress: Meter | None = None) -> Trace:
        """Run to the end, or to the first failure, which the trace then carries. Ctrl-C raises `Interrupted`."""
        failure = self._initialize()
        began = perf_counter()
        failure = failure or self._loop(progress)
        trace = self._recorder.trace(failure, perf_counter() - began)
        if self._ending and not failure:
            trace = self._ended(trace, *self._ending)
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
                step, duration = clock.seconds(clock.period(name)), clock.seconds(clock.ticks)
                setup = Setup(name, step, duration, system.seed, clock.start, builder.in_use(name))
                slave.initialize(setup, builder.u[name], builder.y[name])
            calls, signals = builder.initial(), builder.signals

            def compute_outputs() -> Array:
                nonlocal name
                for name, call in calls:  # noqa: B007 (the handler reads the name)
                    call(clock.start)
                return signals[self._connected]

            # At the start any output may depend on any input. Each pass settles at least one more slave of a chain.
            first = values = compute_outputs()
            for _ in system.slaves:
                before, values = values, compute_outputs()
                if np.array_equal(before, values, equal_nan=True):
                    break
            else:
                self._solve_initial_loop(compute_outputs, np.where(np.isfinite(first), first, values))
            for name in system.slaves:
                builder.start(name)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        except (Exception, SystemExit) as error:
            return Failure("failed", clock.start, f"{name}: {_describe(error)}")
        return None

    def _solve_initial_loop(self, compute_outputs: Callable[[], Array], guess: Array) -> None:
        """Outputs that do not settle form a loop, such as that of two models which both start in a steady state."""
        finite = np.isfinite(guess)
        signals, places = self._builder.signals, self._connected[finite]

        def sweep(values: Array) -> Array:
            signals[places] = values
            return compute_outputs()[finite]

        try:
            solve_loop(sweep, guess[finite], [self._names[place] for place in places], self._system.loop_tolerance)
        except LoopError as error:
            if not self._system.plant:  # a plant is measured first, so a loop through it is no real one
                raise SimulationError(f"at initialisation, {error}") from error
            log.warning("the start values may be inconsistent: %s", error)

    def _loop(self, progress: Meter | None) -> Failure | None:
        clock, recorder, signals = self._clock, self._recorder, self._builder.signals
        block, sample_period, last, start = recorder.block, clock.sample_period, clock.ticks, clock.start
        program_at, (numerator, denominator) = self._programs(), clock.rate
        name, time, row = "", start, 0
        try:
            for tick in range(last + 1):
                time, program = start + tick * denominator / numerator, program_at(tick)
                if tick >= last and self._ending:
                    if tick > last:
                        break
                    time, program = self._last_sample(tick, *self._ending)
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
                            progress(tick / clock.ticks)
                for name, call in program.steps:
                    try:
                        call(time)
                    except Finished as finished:
                        last = min(last, self._last_tick(name, finished))
        except (Exception, SystemExit, KeyboardInterrupt) as error:
            if is_interrupt(error):
                recorder.flush(row)
                return Failure("interrupted", time, "by Ctrl-C")
            # A slave often fails because it was fed values that had already diverged. Then that is the cause.
            return recorder.flush(row) or Failure("failed", time, f"{name or self._builder.active}: {_describe(error)}")
        return recorder.flush(row)

    def _last_tick(self, name: str, finished: Finished) -> int:
        """That of the first sample at or after the time at which a slave has ended the run."""
        clock = self._clock
        if not self._system.may_end_early and clock.tick(finished.time) < clock.ticks:
            raise finished
        if self._ending is None or finished.time < self._ending[1].time:
            self._ending = name, finished
        return -(-clock.tick(finished.time) // clock.sample_period) * clock.sample_period

    def _last_sample(self, tick: int, name: str, finished: Finished) -> tuple[float, Program]:
        """It is at the very time of the end, unless other continuous slaves have stepped on to the tick."""
        clock, slaves = self._clock, self._system.slaves
        due = [other for other in slaves if other == name or tick % clock.period(other) == 0]
        alone = not any(slave.continuous for other, slave in slaves.items() if other != name)
        exact = alone and self._system.may_end_early and finished.time < clock.time(tick) - 1e-6 * clock.seconds(1)
        self._last_time = finished.time if exact else clock.time(tick)
        return self._last_time, self._builder.program(due, [])

    def _ended(self, trace: Trace, name: str, finished: Finished) -> Trace:
        trace.time[-1] = trace.time[-1] if self._last_time is None else self._last_time
        if finished.time > trace.time[-1] + 1e-6 * self._clock.seconds(1):  # within a step beyond the last sample
            return trace
        if self._clock.tick(finished.time) < self._clock.ticks:
            end = self._clock.time(self._clock.ticks)
            log.warning("%s: the run stops before its end at %g s, because %s", name, end, finished)
        return replace(trace, ending=(finished.time, f"{name}: {finished}"))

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

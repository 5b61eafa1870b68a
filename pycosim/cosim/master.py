"""The loop that steps a system."""

import math
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.cache import PACKAGE
from pycosim.base.errors import InputError, SimulationError, is_interrupt
from pycosim.base.interrupts import keeping_interrupts
from pycosim.base.log import log
from pycosim.base.progress import Meter
from pycosim.cosim.algebraic_loops import LoopError, solve_loop
from pycosim.cosim.clock import Clock
from pycosim.cosim.recorder import Recorder
from pycosim.cosim.schedule import direct_needs
from pycosim.cosim.slave import Finished, Setup
from pycosim.cosim.system import System
from pycosim.cosim.trace import Failure, Interrupted, Trace
from pycosim.cosim.wiring import Wiring

if TYPE_CHECKING:
    from pycosim.cosim.program import Code


class Simulation(AbstractContextManager["Simulation"]):
    """One run of a system. The constructor checks the wiring and calls no slave.

    At each tick the slaves that are due compute their outputs, in the order of their direct feedthrough. The signals
    are recorded, and then those slaves step. Closing is separate from running so that results can be saved first:
    some FMUs crash when they are unloaded.
    """

    def __init__(self, system: System) -> None:
        from pycosim.cosim.alterations import changes_of  # imported late, because it loads Numba

        self._system = system
        self._clock = Clock(system.duration, system.rate, system.rates, system.start_time)
        self._wiring = wiring = Wiring(system.slaves, system.connections)
        wiring.require_complete()
        self._needs, self._changes = direct_needs(system, wiring), changes_of(system, wiring, self._clock)
        self._altered = sorted({place for change in self._changes for place in change.places})
        self._recorder = Recorder(system, wiring, self._clock, self._altered)
        self.recorded = self._recorder.names
        self._open: list[str] = []
        self._connected = np.unique(wiring.source[wiring.source != np.arange(len(wiring.source))])  # outputs
        self._last_time: float | None = None  # of the last sample, if a slave ends the run
        self._ending: tuple[str, Finished] | None = None  # the slave that has ended the run

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(self, progress: Meter | None = None) -> Trace:
        """Run to the end, or to the first failure, which the trace then carries. Ctrl-C raises `Interrupted`."""
        from pycosim.cosim.program import ProgramBuilder

        parts = self._system, self._wiring, self._clock, self._needs, self._changes, self._recorder
        self._builder = ProgramBuilder(*parts, self._on_finished)
        failure = self._initialize()
        began = perf_counter()
        failure = failure or self._loop(progress)
        trace = self._recorder.trace(failure, perf_counter() - began)
        del self._recorder  # this object is in a reference cycle, which would keep a large record long after its use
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
        machine = builder.machine
        try:
            for name, slave in system.slaves.items():
                self._open.append(name)
                machine.active = name
                step, duration = clock.seconds(clock.period(name)), clock.seconds(clock.ticks)
                setup = Setup(name, step, duration, system.seed, clock.start, self._in_use(name))
                slave.initialize(setup, builder.u[name], builder.y[name])
            initial_outputs = builder.initial_outputs()

            def compute_outputs() -> Array:
                initial_outputs()
                return builder.signals[self._connected]

            # At the start any output may depend on any input. Each pass settles at least one more slave of a chain.
            first = values = compute_outputs()
            for _ in system.slaves:
                before, values = values, compute_outputs()
                if np.array_equal(before, values, equal_nan=True):
                    break
            else:
                self._solve_initial_loop(compute_outputs, np.where(np.isfinite(first), first, values))
            builder.start()
        except InputError as error:
            raise InputError(f"{machine.active}: {error}") from error
        except (Exception, SystemExit) as error:
            return Failure("failed", clock.start, f"{machine.active}: {_describe(error)}")
        return None

    def _in_use(self, name: str) -> set[str]:
        """See `Setup.in_use`."""
        wiring, own = self._wiring, slice(self._wiring.inputs[name].start, self._wiring.outputs[name].stop)
        used = wiring.source != np.arange(len(wiring.source))
        used[self._connected] = used[self._altered] = True
        ports = (wiring.names.all[own.start + i].removeprefix(f"{name}.") for i in np.flatnonzero(used[own]))
        return {*ports, *(tuning.parameter for tuning in self._system.tunings if tuning.slave == name)}

    def _solve_initial_loop(self, compute_outputs: Callable[[], Array], guess: Array) -> None:
        """Outputs that do not settle form a loop, such as that of two models which both start in a steady state."""
        finite = np.isfinite(guess)
        signals, places = self._builder.signals, self._connected[finite]

        def one_pass(values: Array) -> Array:
            signals[places] = values
            return compute_outputs()[finite]

        try:
            names = [self._wiring.names.all[place] for place in places]
            solve_loop(one_pass, guess[finite], names, self._system.loop_tolerance)
        except LoopError as error:
            if not self._system.plant:  # a plant is measured first, so a loop through it is not an algebraic loop
                raise SimulationError(f"at initialisation, {error}") from error
            log.warning("the start values may be inconsistent: %s", error)

    def _loop(self, progress: Meter | None) -> Failure | None:
        clock, recorder, machine = self._clock, self._recorder, self._builder.machine
        state = machine.state
        try:
            with keeping_interrupts() as raise_interrupt:
                while machine.run(recorder.room, self._program):
                    raise_interrupt()
                    machine.active, rows, state.row = "the recorder", state.row, 0
                    if failure := recorder.flush(rows):
                        return failure
                    if progress:
                        progress(state.tick / clock.ticks)
            if state.tick == state.stop:
                self._last_sample()
        except (Exception, SystemExit, KeyboardInterrupt) as error:
            if is_interrupt(error):
                recorder.flush(state.row)
                return Failure("interrupted", state.time, "by Ctrl-C")
            # A slave often fails because it was fed values that had already diverged. Then that is the cause.
            return recorder.flush(state.row) or Failure("failed", state.time, f"{machine.active}: {_describe(error)}")
        return recorder.flush(state.row)

    def _program(self, due_by_period: dict[int, int]) -> "Code":
        due = {name: due_by_period[self._clock.period(name)] for name in self._system.slaves}
        return self._builder.program([name for name in due if due[name]], [name for name in due if due[name] == 2])

    def _on_finished(self, name: str, finished: Finished) -> None:
        """Stop at the first sample at or after the time at which a slave has ended the run."""
        clock, state = self._clock, self._builder.machine.state
        if not self._system.may_end_early and clock.tick(finished.time) < clock.ticks:
            raise finished
        if self._ending is None or finished.time < self._ending[1].time:
            self._ending = name, finished
        state.stop = min(state.stop, math.ceil(clock.tick(finished.time) / clock.sample_period) * clock.sample_period)

    def _last_sample(self) -> None:
        """Record the last sample. If the only continuous slave has ended the run, the sample is at that exact time."""
        clock, slaves, state = self._clock, self._system.slaves, self._builder.machine.state
        name, state.time = self._ending and self._ending[0], clock.time(state.tick)
        if self._ending and self._system.may_end_early:
            alone = not any(slave.continuous for other, slave in slaves.items() if other != name)
            if alone and self._ending[1].time < state.time - 1e-6 * clock.seconds(1):
                self._last_time = state.time = self._ending[1].time
        due = [other for other in slaves if other == name or state.tick % clock.period(other) == 0]
        self._builder.machine.routine(self._builder.program(due, []))()

    def _ended(self, trace: Trace, name: str, finished: Finished) -> Trace:
        trace.time[-1] = trace.time[-1] if self._last_time is None else self._last_time
        if finished.time > trace.time[-1] + 1e-6 * self._clock.seconds(1):  # within a step beyond the last sample
            return trace
        if self._clock.tick(finished.time) < self._clock.ticks:
            end = self._clock.time(self._clock.ticks)
            log.warning("%s: the run stops before its end at %g s, because %s", name, end, finished)
        return replace(trace, ending=(finished.time, f"{name}: {finished}"))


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
    frame = next((frame for frame in frames if not frame.filename.startswith(str(PACKAGE))), frames[-1])
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}:{frame.lineno})"

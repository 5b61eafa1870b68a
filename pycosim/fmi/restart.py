"""Changing a `fixed` parameter during a run, by handing the states over to a new instance that has the new value.

That is valid only if the FMU has no state besides its continuous states. So each handover is first made to an
instance with the old values, which must then agree with the running one in every variable, now and at later times.
"""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.errors import InputError, SimulationError, listing
from pycosim.base.log import log
from pycosim.cosim import Setup, Signals
from pycosim.cosim.slave import OUTPUT, Finished, SlaveProxy
from pycosim.fmi import openmodelica
from pycosim.fmi.archive import Fmu
from pycosim.fmi.capabilities import has_clocks
from pycosim.fmi.fmu_slave import FmuSlave
from pycosim.fmi.options import Interface

LOOKS_AHEAD = 100  # times at which two instances are compared, both step by step and over the rest of the run

Values = Mapping[str, Any]  # by the names of scalars


@dataclass(frozen=True)
class Change:
    """What an event will do to a fixed parameter."""

    name: str
    values: Values
    origin: str  # where the user wrote it


def why_not_restartable(fmu: Fmu, interface: Interface | None) -> str | None:
    """Why this FMU's fixed parameters cannot change, as far as its files tell. `interface` is what the user chose."""
    if fmu.by_pycosim:
        return "it sets only a start value, or what an initial equation computes"  # all others are tunable
    if not fmu.description.modelExchange:
        return "it is fixed, and only Model Exchange could carry the states over to a new value"
    if interface == "co-simulation":
        return "it is fixed, and carrying the states over to a new value takes `interface: model-exchange`"
    if has_clocks(fmu):
        return "it is fixed, and a new instance would lose the state of the FMU's clocks"
    if memory := openmodelica.hidden_state(fmu):
        return f"it is fixed, and a new instance would lose {memory}"
    return None


class Restarting(SlaveProxy):
    """Wraps a Model Exchange FMU's slave. The `planned` changes are tried at the start, to refuse bad ones early.

    `shipped` says that it is one of pycosim's own models, which remember nothing but their states.
    """

    slave: FmuSlave

    def __init__(self, slave: FmuSlave, planned: Sequence[Change], shipped: bool) -> None:
        super().__init__(slave)
        self._planned, self._running = planned, slave
        self._may_hide_state = not (shipped or openmodelica.has_generated_sources(slave.fmu))
        self._fixed: dict[str, Any] = {}  # the changed fixed parameters of the running instance
        self._tuned: dict[str, Any] = {}  # the tunable parameters that events have set
        self._pending: dict[str, Any] = {}  # fixed parameters for the next instance, collected over one tick
        self._words, self._compiled = np.zeros(2, np.intp), False

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        self._setup = setup
        self.slave.initialize(setup, u, y)

    def start(self, u: Signals, y: Signals) -> None:
        self.slave.start(u, y)
        self._first_inputs = u.array.copy()
        for change in self._planned:
            # The FMU may refuse this change alone, but accept it together with another. So a failure is ignored here.
            with suppress(SimulationError), closing(self.slave.with_parameters(change.values)) as other:
                self._start_instance(other, u, y, None)
                if reason := _why_start_only(self.slave, other, change):
                    raise InputError(f"{change.origin}: {self.slave.variables.not_tunable_error(change.name, reason)}")

    def tune(self, name: str, value: Any) -> None:
        variable, index = self.slave.variables.locate(name)
        if self.slave.variables.is_tunable(name):
            self._tuned[name] = value
            self._running.tune(name, value)
        elif value == self._fixed.get(name, self.slave.variables.start(variable)[index]):
            self._pending.pop(name, None)
        else:
            self._pending[name] = value
            self._words[:] = 0

    def entry(self, method: int) -> Indices:
        self._compiled = True
        self._follow()
        return self._words

    def _follow(self) -> None:
        """Let the master call the running instance's compiled methods, unless a restart is due."""
        words = None if self._pending or not self._compiled else self._running.entry(OUTPUT)
        self._words[:] = 0 if words is None else words

    def attend(self, method: int, time: float, dt: float, u: Signals, y: Signals) -> object:
        result = self._running.attend(method, time, dt, u, y)
        self.step_result = self._running.step_result
        return result

    def output(self, time: float, u: Signals, y: Signals) -> None:
        if self._pending:
            self._restart(u, y)
        self._follow()
        self._running.output(time, u, y)

    def handle_events(self, time: float, u: Signals, y: Signals) -> bool:
        return self._running.handle_events(time, u, y)

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        self._running.step(time, dt, u, y)
        self.step_result = self._running.step_result

    def close(self) -> None:
        self._running.close()

    def _start_instance(self, slave: FmuSlave, u: Signals, y: Signals, replacing: FmuSlave | None) -> None:
        """Start `slave` on the run's first inputs. Then give it the time and the states of `replacing`."""
        now = u.array.copy()
        try:
            u.array[:] = self._first_inputs
            slave.load(self._setup, u, y)
            slave.start(u, y)
            if replacing:
                for name, value in self._tuned.items():
                    slave.tune(name, value)
                u.array[:] = replacing.exchange.held_inputs
                slave.jump(replacing.exchange.time, replacing.exchange.states)
        finally:
            u.array[:] = now

    def _restart(self, u: Signals, y: Signals) -> None:
        old, names, fixed = self._running, listing(self._pending, 3), self._fixed | self._pending
        before, had_events = _snapshot(old), old.exchange.has_had_events

        def refuse(why: str) -> SimulationError:
            return SimulationError(
                f"{names} cannot change now, because it is fixed and takes a new instance, {why}. "
                "Make it an input of the model, which an event can always set"
            )

        with closing(self.slave.with_parameters(self._fixed)) as twin, ExitStack() as on_failure:
            self._start_instance(twin, u, y, old)
            if lost := _differences(before, _snapshot(twin)):
                raise refuse(f"which would lose what the FMU remembers: {lost}")
            new = on_failure.enter_context(closing(self.slave.with_parameters(fixed)))
            self._start_instance(new, u, y, old)
            if moved := _differences(_preserved_values(old), _preserved_values(new)):
                raise refuse(f"in which the new value might act on the past: {moved}")
            if self._may_hide_state and (lost := self._later_differences(old, twin, u)):
                raise refuse(f"which would lose what the FMU remembers, such as a delayed signal: {lost}")
            on_failure.pop_all()
        if had_events and self._may_hide_state:
            log.warning(
                "%s: to change %s, a new instance took over the states. It agrees with the old one in every "
                "variable, but the FMU has had events: if it hides a discrete state, that has been lost.",
                *(self._setup.name, names),
            )
        self._running, self._fixed, self._pending = new, fixed, {}
        old.close()

    def _later_differences(self, old: FmuSlave, twin: FmuSlave, u: Signals) -> str:
        """Move both on in time, with their states and inputs held, to bring out a memory that no variable shows yet.

        Neither instance is of use afterwards.
        """
        setup, now, states, inputs = self._setup, old.exchange.time, old.exchange.states.copy(), u.array.copy()
        end, looks = setup.start_time + setup.duration, np.arange(1, LOOKS_AHEAD + 1)
        times = np.union1d(now + setup.step * looks, now + (end - now) * looks / LOOKS_AHEAD)
        try:
            u.array[:] = old.exchange.held_inputs
            with suppress(SimulationError, Finished):  # the model need not be valid with its states held
                for time in times[times < end].tolist():
                    old.jump(time, states)
                    twin.jump(time, states)
                    if lost := _differences(_snapshot(old), _snapshot(twin)):
                        return f"at {time:g} s, {lost}"
            return ""
        finally:
            u.array[:] = inputs


def _snapshot(slave: FmuSlave) -> dict[str, float]:
    """Every value that can be read from an instance."""
    exchange = slave.exchange
    seen = slave.read([v for v in slave.variables.all if v.causality != "independent"])
    more = {"state": exchange.states, "the side of event indicator": exchange.sides}
    return seen | _numbered(more) | {"the time of the next event": exchange.next_event}


def _preserved_values(slave: FmuSlave) -> dict[str, float]:
    """The values that a parameter change must not alter."""
    discrete = [v for v in slave.variables.all if v.variability == "discrete"]
    return slave.read(discrete) | _numbered({"state": slave.exchange.states})


def _numbered(arrays: Mapping[str, Array]) -> dict[str, float]:
    return {f"{name} {i}": float(x) for name, array in arrays.items() for i, x in enumerate(array, start=1)}


def _differences(old: Mapping[str, float], new: Mapping[str, float]) -> str:
    """List the values that differ. The tolerance allows for algebraic loops, which an FMU solves approximately."""
    same = np.isclose([new[name] for name in old], list(old.values()), rtol=1e-7, atol=1e-10, equal_nan=True)
    changed = [name for name, kept in zip(old, same, strict=True) if not kept]
    return listing((f"{name} is {old[name]:g} and would be {new[name]:g}" for name in changed), 3)


def _why_start_only(first: FmuSlave, other: FmuSlave, change: Change) -> str | None:
    """Why the change cannot be made during a run, as far as the start shows. `other` has started with the change."""
    computed = first.variables.named(sorted(openmodelica.initialised_parameters(first.fmu)))
    if changed := _differences(first.read(computed), other.read(computed)):
        return f"an initial equation computes another parameter from it, once: {changed}"
    starts = other.exchange.states[other.exchange.states != first.exchange.states].tolist()
    if not starts:
        return None
    other.jump(first.exchange.time, first.exchange.states)
    running = [v for v in first.variables.all if v.variability == "continuous" and v.causality != "independent"]
    if _differences(first.read(running), other.read(running)):
        return None
    if set(starts) <= set(change.values.values()):
        return "it sets only where a state starts"
    log.warning(
        "%s: %s moves where a state starts, and nothing else at time 0. A state keeps its value at an event.",
        *(change.origin, change.name),
    )
    return None

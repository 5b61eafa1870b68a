"""An FMU's ordinary tick, in compiled code. Rare work is left to the slave's Python driver, which shares its state."""

import ctypes
from typing import NamedTuple

import numpy as np
from fmpy.fmi1 import FMICallException

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import inner_kernel
from pycosim.base.pointers import Entry, Struct, call, integers, struct, words
from pycosim.cosim.slave import ATTEND, DEFER, DONE, HANDLE_EVENTS, JUMPED, MAY_HAVE_JUMPED, OUTPUT, STEP
from pycosim.fmi.co_simulation import CoSimulation, EventCoSimulation, trial_step
from pycosim.fmi.compiled_transfer import Table, move, table_of
from pycosim.fmi.equations import BEGIN_STEP, CHECK_INDICATORS, Model
from pycosim.fmi.instance import DISCARD, WARNING, StepAnswer
from pycosim.fmi.ports import Ports
from pycosim.fmi.variables import is_continuous

# How the outputs follow the inputs within a tick: not at all, by setting them, by a trial step, or in event mode.
_LATE, _IMMEDIATE, _ROLLBACK, _EVENT_MODE = range(4)


@struct
class _State(Struct):
    quiet_until: float  # from this time on, the driver has work to do
    trial_step: float
    component: int
    version: int
    feedthrough: int
    has_event_mode: bool
    reacts: bool  # whether new inputs can cause an event
    step_result: int  # of an ordinary step of Co-Simulation
    substeps: int
    # Addresses. Only Model Exchange has a model, and a task that takes it.
    model: int
    task: int
    do_step: int
    get_state: int
    set_state: int
    free_state: int
    terminated: int
    # For `attend`: the status and the function of a failed call, the task's result, and the end time of the step.
    status: int
    failed: int
    result: int
    end: float


class _Memory(NamedTuple):
    state: _State
    model: Model
    u: Array
    y: Array
    get: Table
    set: Table  # with an event mode, only the continuous inputs
    last_set: Array
    discrete: Indices  # the places of the discrete inputs
    discrete_values: Array  # as the FMU has them
    indirect: Indices  # the places of the outputs with no direct feedthrough
    kept: Array  # the outputs before a trial step
    flags: Indices  # of doStep: whether it wants an event, ends the run, and returned early
    reached: Array  # the time at which doStep has returned
    saved: Indices  # the FMU's handle of its saved state


class FastPath:
    """For an FMU with no text among its ports, and no clock. `complete` is False if it lacks a function."""

    def __init__(self, ports: Ports, driver: object, direct: bool, substeps: int, start: float, dt: float) -> None:
        instance, version = ports.instance, ports.instance.fmu.version
        self._instance, self._driver, self._names = instance, driver, dict[int, str]()
        self.state = state = _State(component=instance.api.component, version=version, substeps=substeps)
        state.terminated = ctypes.addressof(instance.runtime.terminated) if instance.runtime else 0
        model, indirect = Model(), []
        if isinstance(driver, CoSimulation):
            state.feedthrough = ["late", "immediate", "rollback"].index(driver.feedthrough)
            state.do_step, state.step_result, indirect = self._address("DoStep"), driver.step_result, driver.indirect
            if state.feedthrough == _ROLLBACK:
                names = (f"{verb}FMU{'state' if version == 2 else 'State'}" for verb in ("Get", "Set", "Free"))
                state.get_state, state.set_state, state.free_state = map(self._address, names)
                state.trial_step = trial_step(start, dt)
        elif isinstance(driver, EventCoSimulation):
            state.do_step, state.feedthrough = self._address("DoStep"), _EVENT_MODE if direct else _LATE
            state.has_event_mode, state.reacts, state.step_result = True, True, MAY_HAVE_JUMPED
        else:
            from pycosim.fmi import model_exchange, stepping

            assert isinstance(driver, model_exchange.ModelExchange)
            model, state.feedthrough, state.reacts = driver.model, _IMMEDIATE if direct else _LATE, driver.reacts
            state.model, state.task, state.has_event_mode = ctypes.addressof(model), stepping.do_task.address, True
        get = table_of(ports, "Get", lambda variable: True, self._names)
        put = table_of(ports, "Set", is_continuous if state.has_event_mode else lambda variable: True, self._names)
        held = ports.last_set, ports.discrete, ports.discrete_values, np.array(indirect, np.intp), ports.y.copy()
        answers = np.zeros(3, np.intp), np.zeros(1), np.zeros(1, np.intp)
        self._memory = _Memory(state, model, ports.u, ports.y, get, put, *held, *answers)
        self.complete, self.entry = 0 not in self._names, Entry(_methods)
        self.entry.bind(self._memory)

    def _address(self, function: str) -> int:
        address = self._instance.address(name := f"fmi{self.state.version}{function}")
        self._names[address] = name
        return address

    def attend(self, method: int, time: float, dt: float) -> None:
        """Raise for a call that failed, or let the driver finish the step."""
        state, driver = self.state, self._driver
        if isinstance(driver, CoSimulation | EventCoSimulation) and method == STEP and state.failed == state.do_step:
            wants_event, terminate, early = (bool(flag) for flag in self._memory.flags)
            answer = StepAnswer(state.status, wants_event, terminate, early, float(self._memory.reached[0]))
            state.status = state.failed = 0
            driver.finish_step(time, dt, self._instance.after_step(state.end, answer, False))
        elif state.status:
            raise FMICallException(self._names[state.failed], state.status)
        elif state.result:
            driver.finish_task(time, dt, state.result)  # type: ignore[attr-defined]


@inner_kernel
def _methods(m: _Memory, method: int, time: float, dt: float) -> int:
    state = m.state
    if (time + dt if method == STEP else time) >= state.quiet_until:
        return DEFER
    if method == OUTPUT:
        return _output(m, time)
    if state.reacts:
        for i, place in enumerate(m.discrete):
            if m.u[place] != m.discrete_values[i]:
                return DEFER
    if state.model:
        return _exchange(m, method, time, dt)
    return DONE if method == HANDLE_EVENTS else _step(m, time, dt)


@inner_kernel
def _check(state: _State, status: int, function: int) -> bool:
    if status > WARNING:
        state.status, state.failed = status, function
    return status <= WARNING


@inner_kernel
def _move(state: _State, table: Table, array: Array, setting: bool) -> bool:
    status, function = move(state.component, table, array, setting)
    return _check(state, status, function)


@inner_kernel
def _changed(u: Array, last_set: Array) -> bool:
    """Whether the inputs differ from those last set. Compares their bits, as `Ports.changed` does."""
    now, before, changed = words(u.ctypes.data), words(last_set.ctypes.data), False
    for i in range(len(u)):
        changed |= now[i] != before[i]
    return changed


@inner_kernel
def _set(m: _Memory) -> bool:
    for i in range(len(m.u)):
        m.last_set[i] = m.u[i]
    m.model.changed = m.model.unchecked = True
    return _move(m.state, m.set, m.u, True)


@inner_kernel
def _output(m: _Memory, time: float) -> int:
    state = m.state
    if state.feedthrough != _LATE and _changed(m.u, m.last_set):
        if state.feedthrough == _EVENT_MODE:
            return DEFER
        if state.feedthrough == _ROLLBACK:
            return _read_ahead(m, time)
        if not _set(m):
            return ATTEND
    return DONE if _move(state, m.get, m.y, False) else ATTEND


@inner_kernel
def _read_ahead(m: _Memory, time: float) -> int:
    """See `CoSimulation.read_ahead`, which takes over if the FMU discards the step: that may be how it ends the run."""
    state, saved = m.state, np.int64(m.saved.ctypes.data)
    if not _move(state, m.get, m.kept, False):
        return ATTEND
    m.saved[0], size = 0, max(state.trial_step, 2e-15 * abs(time))
    if not (
        _check(state, call(state.get_state, (state.component, saved)), state.get_state)
        and _move(state, m.set, m.u, True)
    ):
        return ATTEND
    status = _do_step(m, time, size)
    succeeded = (
        (status == DISCARD or (_check(state, status, state.do_step) and _move(state, m.get, m.y, False)))
        and _check(state, call(state.set_state, (state.component, m.saved[0])), state.set_state)
        and _check(state, call(state.free_state, (state.component, saved)), state.free_state)
    )
    for place in m.indirect:
        m.y[place] = m.kept[place]
    if not succeeded:
        return ATTEND
    return DEFER if status == DISCARD else DONE


@inner_kernel
def _do_step(m: _Memory, time: float, dt: float) -> int:
    """FMI 2.0 ignores the arguments after the fourth."""
    flags = np.int64(m.flags.ctypes.data)
    m.flags[0], m.flags[1], m.flags[2], m.reached[0], m.state.end = 0, 0, 0, time + dt, time + dt
    return int(
        call(m.state.do_step, (m.state.component, time, dt, 1, flags, flags + 8, flags + 16, m.reached.ctypes.data))
    )


@inner_kernel
def _step(m: _Memory, time: float, dt: float) -> int:
    state, parts = m.state, m.state.substeps
    if not _set(m):
        return ATTEND
    for part in range(parts):
        status = _do_step(m, time + dt * part / parts, dt / parts)
        ended = state.terminated != 0 and integers(state.terminated)[0] != 0
        if status > WARNING or m.flags[0] or m.flags[1] or m.flags[2] or ended:
            state.status, state.failed = status, state.do_step
            return ATTEND
    return state.step_result


@inner_kernel
def _exchange(m: _Memory, method: int, time: float, dt: float) -> int:
    """See `ModelExchange.handle_events` and `step`."""
    state, model = m.state, m.model
    if _changed(m.u, m.last_set) and not _set(m):
        return ATTEND
    state.result, model.jumped, before = 0, False, model.all_events
    if model.unchecked and model.n_indicators:
        state.result = call(state.task, (state.model, CHECK_INDICATORS, time, dt))
    model.unchecked = False
    if method == HANDLE_EVENTS:
        return ATTEND if state.result or model.all_events != before else DONE
    if not state.result:
        state.result = call(state.task, (state.model, BEGIN_STEP, time, dt))
    if state.result:
        return ATTEND
    return JUMPED if model.jumped else MAY_HAVE_JUMPED if model.events else DONE

"""A Model Exchange FMU for compiled code: a structure of addresses, and the calls that evaluate its equations.

A call that fails leaves its status in the structure, and all later calls are skipped. So a solver need not check each.
"""

import ctypes

import numba
import numpy as np

from pycosim.base.kernels import inner_kernel
from pycosim.base.pointers import call, doubles
from pycosim.fmi.instance import DISCARD, ERROR, WARNING

#: The FMU's functions that compiled code calls, by their names in FMI 2.0 and 3.0.
FUNCTIONS: list[tuple[str, str]] = []


def _register(fmi2_name: str, fmi3_name: str) -> int:
    FUNCTIONS.append((fmi2_name, fmi3_name))
    return len(FUNCTIONS) - 1


SET_TIME = _register("fmi2SetTime", "fmi3SetTime")
SET_STATES = _register("fmi2SetContinuousStates", "fmi3SetContinuousStates")
GET_STATES = _register("fmi2GetContinuousStates", "fmi3GetContinuousStates")
GET_DERIVATIVES = _register("fmi2GetDerivatives", "fmi3GetContinuousStateDerivatives")
GET_INDICATORS = _register("fmi2GetEventIndicators", "fmi3GetEventIndicators")
GET_NOMINALS = _register("fmi2GetNominalsOfContinuousStates", "fmi3GetNominalsOfContinuousStates")
GET_REAL = _register("fmi2GetReal", "fmi3GetFloat64")
COMPLETED_STEP = _register("fmi2CompletedIntegratorStep", "fmi3CompletedIntegratorStep")
ENTER_EVENT_MODE = _register("fmi2EnterEventMode", "fmi3EnterEventMode")
UPDATE_DISCRETE_STATES = _register("fmi2NewDiscreteStates", "fmi3UpdateDiscreteStates")
ENTER_CONTINUOUS_MODE = _register("fmi2EnterContinuousTimeMode", "fmi3EnterContinuousTimeMode")

# The tasks of `stepping.do_task`. ITERATE is the event iteration, and RESUME what follows it.
BEGIN_STEP, CONTINUE_STEP, ITERATE, RESUME, CHECK_INDICATORS = TASKS = range(5)

NOT_EXPORTED = 9  # our own status, in addition to the standard's

_INTEGER_FIELDS = (
    "version",  # of the standard
    "component",
    "openmodelica",  # whether OpenModelica exported it. `pycosim.fmi.openmodelica` says why that matters
    "needs_completed_step",
    "has_clocks",  # then Python handles its events
    "n_states",
    "n_indicators",
    "status",  # of the call that failed
    "failed",  # its place in FUNCTIONS
    "method",
    "changed",  # whether the equations have changed abruptly since the last step
    "unchecked",  # whether inputs were set since the event indicators were last checked
    "stiff_steps",
    "steps",  # in this communication step
    "events",  # in this communication step
    "all_events",
    "jumped",  # whether an event in this communication step has changed a watched output
    "watched",  # the address of the value references of those outputs
    "n_watched",
    "n_watched_values",
    # The addresses of arrays of doubles:
    "x",  # the states at `time`
    "trial",  # the states at the end of the step that is being tried
    "slopes",  # a row of derivatives for each stage of that step
    "nominals",
    "indicators",
    "sides",  # the indicators after the last event
    "before_event",  # the watched outputs
    "after_event",
    "answers",  # where a call writes its flags, or CVode its time
    "event_info",  # laid out as fmi2EventInfo, for both versions
    "terminated",  # the address of an int that is set when an OpenModelica model calls terminate(), or 0
    # CVode, if it is in use: its memory, its N_Vector that wraps `trial`, and five of its functions.
    "cvode",
    "cvode_vector",
    "cvode_restart",
    "cvode_stop_at",
    "cvode_step",
    "cvode_interpolate",
    "cvode_data_of",
    "cvode_flag",  # CVode's last return value
)
_REAL_FIELDS = (
    "time",  # up to which the solution is accepted
    "fmu_time",  # what the FMU was last told, which is later during a step
    "next_event",
    "tolerance",
    "step",  # the size to try next
    "max_step",
)


class Model(ctypes.Structure):
    _fields_ = (
        ("functions", ctypes.c_int64 * len(FUNCTIONS)),
        *((name, ctypes.c_int64) for name in _INTEGER_FIELDS),
        *((name, ctypes.c_double) for name in _REAL_FIELDS),
    )


#: The type of a `Model` in compiled code, which takes it by reference.
MODEL = numba.from_dtype(np.dtype(Model))


@inner_kernel
def may_call(m: Model, function: int) -> bool:
    if m.status == 0 and m.functions[function] == 0:
        m.status, m.failed = NOT_EXPORTED, function
    return bool(m.status == 0)


@inner_kernel
def record_status(m: Model, function: int, status: int) -> None:
    if status > WARNING:
        m.status, m.failed = status, function


@inner_kernel
def invoke(m: Model, function: int, a: int, b: int, c: int) -> None:
    """Call a function that takes up to three pointers or sizes. C ignores extra arguments."""
    if may_call(m, function):
        record_status(m, function, call(m.functions[function], (m.component, a, b, c)))


@inner_kernel
def set_time(m: Model, time: float) -> None:
    m.fmu_time = time
    if may_call(m, SET_TIME):
        record_status(m, SET_TIME, call(m.functions[SET_TIME], (m.component, time)))


@inner_kernel
def evaluate(m: Model, time: float, states: int, derivatives: int) -> None:
    """Move the FMU to this time and these states, and fetch its derivatives there."""
    set_time(m, time)
    if m.n_states:
        invoke(m, SET_STATES, states, m.n_states, 0)
        invoke(m, GET_DERIVATIVES, derivatives, m.n_states, 0)


@inner_kernel
def get_watched(m: Model, values: int) -> None:
    if m.n_watched and may_call(m, GET_REAL):
        arguments = m.component, m.watched, m.n_watched, values, m.n_watched_values
        record_status(m, GET_REAL, call(m.functions[GET_REAL], arguments))


@inner_kernel
def is_recoverable(m: Model) -> bool:
    """Whether the FMU has only refused a trial point, so that a shorter step may succeed."""
    return bool(m.status == DISCARD or (m.status == ERROR and m.openmodelica and m.failed == GET_DERIVATIVES))


@inner_kernel
def has_crossed(m: Model) -> bool:
    """Fetch the event indicators, and say whether one has changed sign since the last event."""
    if m.n_indicators == 0:
        return False
    if m.openmodelica:  # it evaluates all its equations only when variables are read; an empty list is enough
        set_time(m, m.fmu_time)
        invoke(m, GET_REAL, 0, 0, 0)
    invoke(m, GET_INDICATORS, m.indicators, m.n_indicators, 0)
    now, before, crossed = doubles(m.indicators), doubles(m.sides), False
    for i in range(m.n_indicators):
        crossed |= (now[i] > 0) != (before[i] > 0)
    return crossed


@inner_kernel
def copy(target: int, source: int, size: int) -> None:
    for i in range(size):
        doubles(target)[i] = doubles(source)[i]

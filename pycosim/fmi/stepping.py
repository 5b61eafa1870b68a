"""The loop that steps a Model Exchange FMU, in compiled code: integration between events, and the events themselves."""

import math

from numba import float64, int32

from pycosim.base.kernels import c_function, inner_kernel
from pycosim.base.pointers import call, doubles, integers
from pycosim.fmi.equations import (
    BEGIN_STEP,
    CHECK_INDICATORS,
    COMPLETED_STEP,
    ENTER_CONTINUOUS_MODE,
    ENTER_EVENT_MODE,
    GET_NOMINALS,
    GET_STATES,
    ITERATE,
    MODEL,
    RESUME,
    UPDATE_DISCRETE_STATES,
    Model,
    copy,
    get_watched,
    has_crossed,
    invoke,
    may_call,
    record_status,
    set_time,
)
from pycosim.fmi.instance import DISCARD
from pycosim.fmi.ports import SAME_VALUE
from pycosim.fmi.solvers import last_slope, shorten_step, take_step

MAX_EVENTS = 10_000  # in one communication step, and iterations of one event
MAX_STEPS = 200_000  # in one communication step, in addition to those that max_step requires
STIFF_STEPS = 15  # after this many steps that are limited by stability, the model counts as stiff
_STEPS_IN_A_CALL = 50  # Python sees Ctrl-C only between calls, and a large model may take milliseconds for a step

# The results of `do_task`.
DONE, UNFINISHED, STIFF, CALL_FAILED, NO_STEP, ENDED, TOO_MANY_STEPS, TOO_MANY_EVENTS, NO_FIXED_POINT, EVENT = range(10)

# The layout of fmi2EventInfo: five flags of four bytes, then a time.
_AGAIN, _TERMINATE, _NEW_NOMINALS, _NEW_STATES, _HAS_NEXT = range(5)
_NEXT = 3  # counted in doubles


@inner_kernel
def _resume(m: Model) -> None:
    """Go from event mode back to continuous time."""
    invoke(m, ENTER_CONTINUOUS_MODE, 0, 0, 0)
    if m.n_states:
        invoke(m, GET_STATES, m.x, m.n_states, 0)
    has_crossed(m)
    copy(m.sides, m.indicators, m.n_indicators)
    get_watched(m, m.after_event)
    before, after = doubles(m.before_event), doubles(m.after_event)
    for i in range(m.n_watched_values):
        m.jumped |= abs(after[i] - before[i]) > SAME_VALUE * abs(before[i])
    m.changed = True
    m.all_events += 1


@inner_kernel
def _iterate_event(m: Model) -> int:
    """In event mode, update the discrete states until they converge. Then go back to continuous time."""
    flags, at, update = integers(m.event_info), m.event_info, m.functions[UPDATE_DISCRETE_STATES]
    for _ in range(MAX_EVENTS):
        for i in range(_HAS_NEXT):  # the rest stays, since OpenModelica announces a clock's next tick only once
            flags[i] = 0
        if m.version == 2:
            invoke(m, UPDATE_DISCRETE_STATES, at, 0, 0)
        elif may_call(m, UPDATE_DISCRETE_STATES):
            status = call(update, (m.component, at, at + 4, at + 8, at + 12, at + 16, at + 8 * _NEXT))
            record_status(m, UPDATE_DISCRETE_STATES, status)
        if flags[_TERMINATE] or (m.terminated and integers(m.terminated)[0]):
            return ENDED
        if flags[_NEW_NOMINALS] and m.functions[GET_NOMINALS] and not m.openmodelica:
            invoke(m, GET_NOMINALS, m.nominals, m.n_states, 0)
        if not flags[_AGAIN] or m.status:
            m.next_event = doubles(at)[_NEXT] if flags[_HAS_NEXT] and doubles(at)[_NEXT] > m.time else math.inf
            _resume(m)
            return DONE
    return NO_FIXED_POINT


@inner_kernel
def _event(m: Model) -> int:
    get_watched(m, m.before_event)
    invoke(m, ENTER_EVENT_MODE, 0, 0, 0)
    return EVENT if m.has_clocks else _iterate_event(m)


@inner_kernel
def _first_crossing(m: Model, after: float) -> float:
    """Shorten the step that ends at `after`, until it ends just past the state event within it.

    This is bisection, since some exporters' indicators are only ever 1 or -1.
    """
    before = m.time
    while after - before > 1e-12 * (m.max_step + abs(after)) and m.status == 0:
        middle = (before + after) / 2
        shorten_step(m, middle)
        if has_crossed(m):
            after = middle
        else:
            before = middle
    shorten_step(m, after)
    return after


@inner_kernel
def _advance(m: Model, time: float, dt: float) -> int:
    # The FMU's time and the master's may differ by rounding. No solver can step across so small a gap.
    end, same = time + dt, 1e-9 * dt + 1e-13 * abs(time)
    near_enough = end - same
    if m.openmodelica and m.n_indicators:
        # OpenModelica makes `time >= 1` a state event, which comes a few ulps late. It belongs to the step ending at 1.
        end = near_enough = end + min(4e-15 * (1 + abs(end)), same / 2)
    flags = integers(m.answers)
    for _ in range(_STEPS_IN_A_CALL):
        timed, crossed = m.next_event <= end + same, False
        if not timed and m.time >= near_enough:
            return DONE
        if m.stiff_steps >= STIFF_STEPS:
            return STIFF
        target = m.next_event if timed else end
        if target - m.time > same:
            reached = take_step(m, target)
            if math.isnan(reached):
                return NO_STEP
            crossed, shortened = has_crossed(m), False
            while m.status == DISCARD and reached - m.time > same:
                m.status, reached, shortened = 0, (m.time + reached) / 2, True
                shorten_step(m, reached)
                crossed = has_crossed(m)
            if crossed:
                reached = _first_crossing(m, reached)
            m.time, m.changed = reached, shortened
            copy(m.x, m.trial, m.n_states)
            copy(m.slopes, last_slope(m), m.n_states)
        else:
            m.time, m.changed = max(m.time, target), True
            set_time(m, m.time)
            crossed = has_crossed(m)
        flags[0] = flags[1] = 0
        if m.needs_completed_step:
            invoke(m, COMPLETED_STEP, 1, m.answers, m.answers + 4)
        if flags[1] or m.status:
            return ENDED
        if crossed or flags[0] or m.time >= m.next_event:
            m.events += 1
            if m.events > MAX_EVENTS:
                return TOO_MANY_EVENTS
            result = _event(m)
            if result != DONE:
                return result
        m.steps += 1
        if m.steps > MAX_STEPS + 2 * dt / m.max_step:
            return TOO_MANY_STEPS
    return UNFINISHED


@c_function(int32(MODEL, int32, float64, float64))
def do_task(m: Model, task: int, time: float, dt: float) -> int:
    """The only entry point from Python. `time` and `dt` are used only for a step."""
    result = DONE
    if task == ITERATE:
        result = _iterate_event(m)
    elif task == RESUME:
        _resume(m)
    elif task == CHECK_INDICATORS:
        result = _event(m) if has_crossed(m) else DONE
    else:
        if task == BEGIN_STEP:
            m.steps = m.events = 0
        result = _advance(m, time, dt)
    return CALL_FAILED if m.status else result

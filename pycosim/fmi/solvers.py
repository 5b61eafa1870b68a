"""One step of an integrator for Model Exchange, in compiled code.

A step leaves its states in `trial`, the FMU at those states, and their derivatives in the last row of `slopes`.
"""

import math

import numpy as np

from pycosim.base.kernels import inner_kernel
from pycosim.base.pointers import call, doubles
from pycosim.fmi.equations import Model, copy, evaluate, is_recoverable

DORMAND_PRINCE, RK4, CVODE = range(3)
ROWS = 7  # of `slopes`

# A row for each stage after the first: its node c, then its weights on the slopes before it. The last stage
# is the solution, so its slope is the first of the next step. RK4 leaves two of the rows empty.
_TABLEAUS = np.array(
    [
        [
            [1 / 5, 1 / 5, 0, 0, 0, 0, 0],
            [3 / 10, 3 / 40, 9 / 40, 0, 0, 0, 0],
            [4 / 5, 44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
            [8 / 9, 19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
            [1, 9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
            [1, 35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
        ],
        [
            [1 / 2, 1 / 2, 0, 0, 0, 0, 0],
            [1 / 2, 0, 1 / 2, 0, 0, 0, 0],
            [1, 0, 0, 1, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [1, 1 / 6, 1 / 3, 1 / 3, 1 / 6, 0, 0],
        ],
    ]
)
_ERROR_WEIGHTS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])

_STABILITY_LIMIT = 3.25  # of Dormand–Prince, on the negative real axis
_SHORT = 1 / 30  # as a share of max_step. With longer steps, restarting CVode at each new input would cost more
_CV_ONE_STEP = 2


@inner_kernel
def last_slope(m: Model) -> int:
    return int(m.slopes + 8 * (ROWS - 1) * m.n_states)


@inner_kernel
def _runge_kutta(m: Model, end: float) -> None:
    """Try a step from `time` to `end`."""
    n, h, x, trial, slopes = m.n_states, end - m.time, doubles(m.x), doubles(m.trial), doubles(m.slopes)
    for stage in range(1, ROWS):
        place = _TABLEAUS[m.method, stage - 1, 0]
        if place > 0:
            for i in range(n):
                slope = 0.0
                for j in range(stage):
                    slope += _TABLEAUS[m.method, stage - 1, j + 1] * slopes[j * n + i]
                trial[i] = x[i] + h * slope
            evaluate(m, end if place == 1 else m.time + place * h, m.trial, m.slopes + 8 * stage * n)


@inner_kernel
def _error(m: Model, h: float) -> float:
    """The largest estimated error of the step just tried, as a multiple of what is allowed."""
    n, trial, slopes, nominals, worst = m.n_states, doubles(m.trial), doubles(m.slopes), doubles(m.nominals), 0.0
    for i in range(n):
        slope = 0.0
        for j in range(ROWS):
            slope += _ERROR_WEIGHTS[j] * slopes[j * n + i]
        if not math.isfinite(slope + trial[i]):
            return math.inf
        worst = max(worst, abs(h * slope) / (m.tolerance * (nominals[i] + abs(trial[i]))))
    return worst


@inner_kernel
def _is_limited_by_stability(m: Model) -> bool:
    """Hairer and Wanner's test: the last two stages share their time, so they give the fastest rate of decay."""
    n, slopes, change_of_slope, change_of_state = m.n_states, doubles(m.slopes), 0.0, 0.0
    for i in range(n):
        apart = 0.0
        for j in range(ROWS - 1):
            apart += (_TABLEAUS[DORMAND_PRINCE, 5, j + 1] - _TABLEAUS[DORMAND_PRINCE, 4, j + 1]) * slopes[j * n + i]
        change = slopes[6 * n + i] - slopes[5 * n + i]
        change_of_state += apart * apart
        change_of_slope += change * change
    return change_of_slope > 0.5 * _STABILITY_LIMIT**2 * change_of_state


@inner_kernel
def _end_of_step(m: Model, size: float, target: float) -> float:
    """Divide the time to `target` into equal steps, to avoid a tiny last step. Returns the end of the first."""
    steps = np.ceil((target - m.time) / size - 1e-9)
    return float(target if steps <= 1 else m.time + (target - m.time) / steps)


@inner_kernel
def _dormand_prince(m: Model, target: float) -> float:
    shortest = 1e-14 * (m.max_step + abs(target))  # some tens of ulps of the time
    while True:
        end = _end_of_step(m, m.step, target)
        _runge_kutta(m, end)
        h = end - m.time
        if m.status and (h <= shortest or not is_recoverable(m)):
            return math.nan
        error = math.inf if m.status else _error(m, h)
        m.status = 0
        factor = min(5.0, max(0.2, 0.9 * error**-0.2))
        if error <= 1:
            m.step = min(m.max_step, max(h * factor, m.step if factor > 1 else 0.0))
            stiff = m.step < _SHORT * m.max_step and _is_limited_by_stability(m)
            m.stiff_steps = m.stiff_steps + 1 if stiff else max(0, m.stiff_steps - 1)
            return end
        if h <= shortest:
            return math.nan
        m.step = h * factor


@inner_kernel
def _cvode(m: Model, target: float) -> float:
    if m.changed:
        copy(m.trial, m.x, m.n_states)
        call(m.cvode_restart, (m.cvode, m.time, m.cvode_vector))
    call(m.cvode_stop_at, (m.cvode, target))
    m.cvode_flag = call(m.cvode_step, (m.cvode, target, m.cvode_vector, m.answers, _CV_ONE_STEP))
    if m.cvode_flag < 0:
        return math.nan
    m.status = 0  # it has got past any point that the FMU refused
    end: float = doubles(m.answers)[0]
    evaluate(m, end, m.trial, last_slope(m))
    return end


@inner_kernel
def take_step(m: Model, target: float) -> float:
    """Take one step towards `target`. Returns where it ends, or NaN if no step could be taken."""
    if m.method == CVODE:
        return _cvode(m, target)
    if m.changed:
        evaluate(m, m.time, m.x, m.slopes)
        if m.status:
            return math.nan
    if m.method == DORMAND_PRINCE:
        return _dormand_prince(m, target)
    end = _end_of_step(m, m.max_step, target)
    _runge_kutta(m, end)
    return end


@inner_kernel
def shorten_step(m: Model, end: float) -> None:
    """Redo the last step so that it stops at the earlier time `end`."""
    if m.method == CVODE:
        call(m.cvode_interpolate, (m.cvode, end, 0, m.cvode_vector))
        evaluate(m, end, m.trial, last_slope(m))
    else:
        _runge_kutta(m, end)

"""Whether a plant answers its commands as the airframe file says, which the analysis assumes.

It is measured in short open-loop flights, so it needs no parameter's name. Each test is the difference of two flights,
which cancels a disturbance that depends on time. One that depends on the state is fitted along with the response.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel
from pycosim.flight.airframe import Airframe, lagged

#: Flies the plant from its start, with a row of the rotors' thrusts for each tick. Gives the state at each tick's ends.
OpenLoop = Callable[[Array], Array]

# How far the plant may be from its file. Each is some times the error of measuring it.
LAG = 0.05  # of the file's, or a quarter of a tick
GAIN = 0.01  # of the acceleration that a command should give
COUPLING = 0.05  # the response about another axis, as a share of the one that was asked for
AIRFLOW = 0.06  # added to those two shares for each m/s at the start, since airflow changes a rotor's response
MISFIT = 0.05  # the share of the response that no lag explains
START = 0.003  # of the speed at hover, beyond the certificate's own set of starts
RANGE = 0.02  # of the range of speeds

_AXES = ("thrust", "roll", "pitch", "yaw")
_PATTERN = (1, -1, -1, 1, -1, 1, 1, -1)  # it leaves the vehicle at rest where it was
_SETTLING = 6  # lags
_LARGEST_STEP = 0.2  # of a rotor's thrust at hover
_LARGEST_TURN = 0.03  # rad


@dataclass(frozen=True)
class _Motion:
    """A row for each tick, with the mean over that tick."""

    wrench: Array  # all but gravity, along the body's axes: the force upwards, the torque, the force forwards and right
    state: Array  # p, v, q and ω
    airspeed: Array  # at the start alone, along the body's axes

    @classmethod
    def of(cls, states: Array, airframe: Airframe, dt: float) -> "_Motion":
        from scipy.spatial.transform import Rotation

        states = states.copy()
        states[1:, 6:10] *= np.cumprod(np.sign((states[1:, 6:10] * states[:-1, 6:10]).sum(axis=1)))[:, None]
        mean, change = (states[1:] + states[:-1]) / 2, np.diff(states, axis=0) / dt
        attitude, omega = Rotation.from_quat(mean[:, [7, 8, 9, 6]]), mean[:, 10:]
        force = airframe.mass * attitude.inv().apply(change[:, 3:6] - [0, 0, airframe.gravity])
        torque = change[:, 10:] @ airframe.inertia + np.cross(omega, omega @ airframe.inertia)
        return cls(np.column_stack([-force[:, 2], torque, force[:, :2]]), mean, attitude[0].inv().apply(states[0, 3:6]))


class _Fit(NamedTuple):
    lag: float
    gains: Array  # a row for each axis that was commanded: the response on each, as a share of the file's
    left: Array  # the share of each flight's response that is not explained

    def cost(self) -> float:
        return float(self.left @ self.left)


class Response:
    """Each test gives what differs, as part of a sentence."""

    def __init__(self, airframe: Airframe, dt: float, fly: OpenLoop) -> None:
        self._airframe, self._dt, self._open_loop = airframe, dt, fly
        self._block = max(4, round(airframe.lag / dt))  # ticks
        self._settled = max(8, math.ceil(_SETTLING * airframe.lag / dt))
        self._hover = np.tile(airframe.hover_thrusts, (self._settled + len(_PATTERN) * self._block, 1))
        self._weights = np.array([airframe.mass, *np.diag(airframe.inertia), airframe.mass, airframe.mass]) ** -0.5

    def dynamics(self) -> Iterator[str]:
        """The lag, and the acceleration that each of thrust, roll, pitch and yaw gives."""
        airframe, rows = self._airframe, slice(self._settled, None)
        commands = [self._probe(axis) for axis in range(4)]
        motions = [self._fly(thrusts) for thrusts in commands]
        answers = np.array([(motion.wrench - self._at_hover.wrench)[rows] for motion in motions]) * self._weights
        moves = np.array([(motion.state - self._at_hover.state)[rows] for motion in motions])
        sizes = np.linalg.norm(answers, axis=(1, 2), keepdims=True)
        if not (sizes > 1e-9 * airframe.weight * self._weights[0]).all():
            yield f"it does not answer a command for {_AXES[sizes.argmin()]}, as if it stood on the ground"
            return

        def fit(lag: float, coupled: bool) -> _Fit:
            hovering, *asked = (self._nominal(thrusts, lag, coupled)[rows] for thrusts in (self._hover, *commands))
            causes = np.concatenate([(np.array(asked) - hovering) * self._weights[:4], moves], axis=2) / sizes
            causes, effects = causes.reshape(-1, causes.shape[2]), (answers / sizes).reshape(-1, 6)
            scales = np.linalg.norm(causes, axis=0) + 1e-12
            found = np.linalg.lstsq(causes / scales, effects, rcond=1e-6)[0] / scales[:, None]
            return _Fit(lag, found[:4], np.linalg.norm((effects - causes @ found).reshape(4, -1), axis=1))

        lags = np.append(0, np.geomspace(self._dt / 20, max(0.5, 5 * airframe.lag), 20))
        fits = [_best(partial(fit, coupled=coupled), lags) for coupled in (False, True)]
        lag, gains, left = min(fits, key=_Fit.cost)
        if left.max() > MISFIT:
            yield (
                f"no first-order lag explains {left.max():.0%} of its answer to a command for {_AXES[left.argmax()]}, "
                "which points to a delay, a rate limit, held outputs or the ground"
            )
        elif abs(lag - airframe.lag) > max(LAG * airframe.lag, self._dt / 4):
            yield f"its rotors' lag is {round(lag, 4):.2g} s, and the file's is {airframe.lag:g} s"
        else:
            yield from _wrong_gains(gains, self._at_hover.airspeed)

    def start(self, allowed: float) -> Iterator[str]:
        """The rotors' initial speeds, which show as a wrench that fades with their lag."""
        airframe, dt, ticks = self._airframe, self._dt, np.arange(self._settled)
        if airframe.lag < dt / 4:
            return
        rates = np.array([1, 2]) * dt / airframe.lag  # thrust has the speed's square
        fading = np.exp(-np.outer(ticks, rates)) * -np.expm1(-rates) / rates
        causes = np.column_stack([fading, np.vander(ticks / len(ticks), 3)])  # the disturbance is smooth
        wrench = np.linalg.lstsq(causes, self._at_hover.wrench[ticks, :4], rcond=None)[0][:2].sum(axis=0)
        shares = np.sqrt(np.maximum(1 + airframe.unmixer @ wrench / airframe.hover_thrusts, 0)) - 1
        if abs(worst := shares[np.abs(shares).argmax()]) > allowed + START:
            yield (
                f"a rotor starts about {_more_or_less(worst, 'faster', 'slower')} than at hover, "
                f"and certificate.start.rotors allows {100 * allowed:g}%"
            )

    def limits(self) -> Iterator[str]:
        """Whether the thrust still follows the command near each end of the rotors' range."""
        airframe, (low, high) = self._airframe, self._airframe.speed_range
        shape, step = (max(4, self._settled // 2), airframe.rotor_count), RANGE * (high - low)
        for end, speeds in (("upper", [high, high - step]), ("lower", [low, low + step])):
            thrusts = airframe.thrust_coefficient * np.square(speeds)
            at_the_end, inside = (self._fly(np.full(shape, thrust)).wrench[-1, 0] for thrust in thrusts)
            if not (at_the_end - inside) / (airframe.rotor_count * (thrusts[0] - thrusts[1])) > 0.25:
                yield f"its rotors do not reach the {end} end of the file's speed_range, {speeds[0]:g} rad/s"

    @cached_property
    def _at_hover(self) -> _Motion:
        return self._fly(self._hover)

    def _fly(self, thrusts: Array) -> _Motion:
        return _Motion.of(self._open_loop(thrusts), self._airframe, self._dt)

    def _probe(self, axis: int) -> Array:
        """Hover until the rotors' start is forgotten, and then push to and fro along one axis."""
        airframe, hover, column = self._airframe, self._airframe.hover_thrusts, self._airframe.unmixer[:, axis]
        low, high = airframe.thrust_range
        room = np.minimum(_LARGEST_STEP * hover, np.minimum(hover - low, high - hover) / 2)
        size = 1 / np.max(np.abs(column) / room)
        if axis:
            size = min(size, _LARGEST_TURN * airframe.inertia[axis - 1, axis - 1] / (self._block * self._dt) ** 2)
        return self._hover + size * np.outer(
            np.append(np.zeros(self._settled), np.repeat(_PATTERN, self._block)), column
        )

    def _nominal(self, thrusts: Array, lag: float, coupled: bool) -> Array:
        """The mean wrench over each tick, from the file's rotors with this lag."""
        airframe = self._airframe
        commands = np.sqrt(thrusts / airframe.thrust_coefficient)
        squares = _mean_squares(commands, airframe.hover_speeds, lag, self._dt, coupled)
        return airframe.thrust_coefficient * squares @ airframe.mixer.T


@kernel
def _mean_squares(commands: Array, speeds: Array, lag: float, dt: float, coupled: bool) -> Array:
    """If the rotors and the body are `coupled` slaves, the body gets the mean of a tick's two ends."""
    squares = np.empty_like(commands)
    for tick in range(len(commands)):
        for rotor, before in enumerate(speeds):
            speeds[rotor], exact = lagged(before, commands[tick, rotor], lag, dt)
            squares[tick, rotor] = (before**2 + speeds[rotor] ** 2) / 2 if coupled else exact
    return squares


def _best(fit: Callable[[float], _Fit], lags: Array) -> _Fit:
    from scipy.optimize import minimize_scalar

    best = int(np.argmin([fit(lag).cost() for lag in lags]))
    around = lags[max(best - 1, 0)], lags[min(best + 1, len(lags) - 1)]
    return fit(minimize_scalar(lambda lag: fit(lag).cost(), bounds=around, method="bounded").x)


def _wrong_gains(gains: Array, airspeed: Array) -> Iterator[str]:
    errors, across = np.diag(gains) - 1, np.abs(gains * (1 - np.eye(4, 6)))
    turning = 1 + int(np.abs(errors[1:]).argmax())
    for axis, keys in ((0, "mass or its rotors' thrust"), (turning, "inertia, or its rotors' torque or layout,")):
        if errors[axis] < -1:
            yield f"a command for {_AXES[axis]} moves it the wrong way, so its rotors' order or spins differ"
        elif abs(errors[axis]) > GAIN + AIRFLOW * abs(airspeed[2]):
            amount = _more_or_less(errors[axis], "more", "less")
            yield f"a command for {_AXES[axis]} gives {amount} acceleration than it should, so its {keys} differs"
    if across.max() > COUPLING + AIRFLOW * np.linalg.norm(airspeed):
        asked, given = divmod(int(across.argmax()), 6)
        what = _AXES[given] if given < 4 else "a lateral force"
        yield f"a command for {_AXES[asked]} also gives {what}, so its rotors or its centre of mass differ"


def _more_or_less(share: float, more: str, less: str) -> str:
    return f"{100 * abs(share):.{0 if abs(share) >= 0.1 else 1}f}% {more if share > 0 else less}"

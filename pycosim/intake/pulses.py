"""A short pulse of thrust on each rotor in turn, and the accelerations that it causes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pycosim.base.arrays import Array
from pycosim.config.plant import Plant
from pycosim.intake.corrections import Check
from pycosim.intake.findings import Unexplained
from pycosim.intake.rig import STEP, Flight, Rig, whole_steps

_LENGTH = 0.12  # s
_EARLY = 32  # samples, before drag has changed the motion much
_TAIL = 8  # samples at the end, in which the rotors have settled


@dataclass(frozen=True)
class Response:
    """The accelerations for a newton from each rotor, along the body's axes. Each has a column for each rotor."""

    angular: Array
    linear: Array
    yaw_error: float  # the standard error of those in yaw
    linear_error: float  # and of the sideways ones


class Pulses:
    def __init__(self, rig: Rig) -> None:
        self._rig, (duration, level) = rig, rig.climb
        wait = whole_steps(0.06 + 4 * rig.lag) + _TAIL * STEP
        extra = 0.04 * rig.headroom * rig.hover * np.clip((0.3 / wait) ** 2, 0.3, 1)  # the vehicle must not lean far
        self._start, self._impulse = round(duration / STEP) - 3, extra * _LENGTH
        self._baseline, *self._flights = (
            rig.fly([rig.climb, (_LENGTH, level + raised), (wait, level)]) for raised in (0 * extra, *np.diag(extra))
        )

    def _effect(self, measure: Callable[[Flight], Array]) -> Array:
        """The change in `measure` for each N·s, as axis × sample × rotor. The baseline cancels any disturbance."""
        changes = np.array([measure(flight) for flight in self._flights]) - measure(self._baseline)
        return np.asarray(changes.T / self._impulse)

    def raw_rates(self) -> Array:
        """How the pulses turn the vehicle, as signal × sample × rotor, in the FMU's own units and frames."""
        return self._effect(self._rig.raw_rates)[:, self._start :]

    def response(self, plant: Plant) -> Response:
        """`plant` says how to read the signals.

        Each motion is compared with the thrust that was felt in the same flights. So the result does not depend on
        the rotors' lag, or on how exactly the file has the slope of the throttle.
        """
        read, airframe = self._rig.reader(plant), self._rig.plant.airframe

        def sensed(flight: Flight) -> Array:
            motion = read(flight, self._start)
            rates = (motion.omega[:-2] + 3 * motion.omega[1:-1] + motion.omega[2:]) / 5  # as smooth as the speeds
            return np.hstack([rates, _integral(motion.specific_force(airframe.gravity))])

        rates, speeds = np.split(self._effect(sensed), 2)
        felt = -speeds[2].mean(axis=1)
        if not felt[-1] > 0:
            raise Unexplained(Check.ROTOR_POSITIONS, "A small change of a rotor's command does not change its thrust.")
        impulse = (felt + damping(felt) * _integral(felt)) * airframe.mass / airframe.mixer[0].mean()

        angular = np.array([[_gain(rate, impulse, yaw=axis == 2) for rate in rates[axis].T] for axis in range(3)])
        linear = np.array([[_gain(speed, impulse) for speed in axis.T] for axis in speeds])
        return Response(angular[..., 0], linear[..., 0], float(angular[2, :, 1].max()), float(linear[:2, :, 1].max()))


def _integral(values: Array) -> Array:
    return np.asarray(cumulative_trapezoid(values, dx=STEP, axis=0, initial=0))


def damping(rate: Array) -> float:
    """How fast a rate fades once the rotors have settled, in 1/s."""
    lost, travelled = rate[-_TAIL] - rate[-1], _integral(rate[-_TAIL:])[-1]
    return float(np.clip(lost / (travelled or 1.0), 0, 20))


def _gain(rate: Array, impulse: Array, yaw: bool = False) -> tuple[float, float]:
    """The part of `rate` that follows the impulse at once, and its standard error.

    The impulse's derivative takes up a delay between the signals, and the torque that speeds a rotor up. Its integrals
    take up drag, which builds up later. In yaw that torque is large and drag acts on it too, so drag is taken as
    proportional to the rate.
    """
    slope, once = np.gradient(impulse), _integral(impulse)
    if yaw:  # the higher derivatives take up how that torque's corners fall between the samples
        corners = [np.gradient(slope), np.convolve(slope, [1, -2, 1], "same")]
        return _first_coefficient(rate[:-2], [impulse, slope, *corners, _integral(rate)])
    terms = [impulse, slope, once, _integral(once), _integral(_integral(once))]
    # Each term makes the fit more sensitive to noise. So the last two are kept only if they make a clear difference.
    short, full = (_first_coefficient(rate[:_EARLY], terms[:count]) for count in (3, 5))
    return short if abs(short[0] - full[0]) < 3 * full[1] else full


def _first_coefficient(values: Array, terms: list[Array]) -> tuple[float, float]:
    """Of a fit by least squares, and its standard error."""
    basis = np.column_stack(terms)[: len(values)]
    sizes = np.linalg.norm(basis, axis=0) + 1e-300
    inverse = np.linalg.pinv(basis / sizes) / sizes[:, None]
    fit = inverse @ values
    return float(fit[0]), float(np.std(basis @ fit - values) * np.linalg.norm(inverse[0]))

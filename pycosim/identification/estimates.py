"""From a fit to each parameter's interval, or to the reason why the logs do not determine it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pycosim.base.arrays import Array
from pycosim.identification.model import TURNS, Coefficients
from pycosim.identification.parameters import DRAGS, PARAMETERS, cant_arm, scale_of, yaw_sign
from pycosim.identification.regression import Fit, Quantity, coefficient, scatter_width
from pycosim.identification.rotor_response import rotor_response

WIDEST = 0.5  # of the value: the half-width of an interval that still says something
MAX_BY_CHANCE, MAX_FROM_PRIOR = 0.4, 0.5
INERTIA_RANGE = (0.02, 1.5)  # in mass × arm², about roll or pitch. About yaw it may be twice as much
SLOWEST = 0.055  # s between samples, for the lag and the inertia
TOO_LITTLE = "the flights show too little of its effect"
_NEED_FAST_LOGS = ("lag", "delay", "inertia[1]", "inertia[2]", "inertia[3]", "moment_coefficient", "yaw_response")


@dataclass(frozen=True)
class Estimate:
    """With a `reason` it is not identified. Then the airframe file gets a `value` from another `source`."""

    value: float
    low: float
    high: float
    reason: str | None = None
    source: str = "the logs"


def estimates_of(fit: Fit, quantities: dict[str, Quantity]) -> dict[str, Estimate]:
    found = {name: _estimate(fit, name, quantity) for name, quantity in quantities.items()}
    if "lag" not in found:
        found |= _from_measured_speeds(fit, found["delay"])
    _doubt_what_depends_on_others(found)
    return found


def thrust_by_piece(fit: Fit) -> Array:
    return scale_of("thrust_coefficient", fit.model) * np.array([own["thrust"] for own in fit.split(fit.values)[1]])


def quantities_of(fit: Fit) -> dict[str, Quantity]:
    """Each parameter, as a function of the model's coefficients."""
    model = fit.model
    # Roll and pitch each show the yaw inertia, in their gyroscopic terms. The surer counts more.
    roll, pitch = (fit.uncertainty(coefficient(f"gyroscopic_{axis}")).half_width ** -2 for axis in TURNS[:2])

    def thrust(_: Coefficients, own: Sequence[Coefficients]) -> float:
        return scale_of("thrust_coefficient", model) * sum(piece["thrust"] for piece in own) / len(own)

    def yaw_inertia(shared: Coefficients, _: Sequence[Coefficients]) -> float:
        x, y = model.inertia / shared["roll_by_roll"], model.inertia / shared["pitch_by_pitch"]
        by_roll, by_pitch = y - shared["gyroscopic_roll"] * x, x + shared["gyroscopic_pitch"] * y
        return (roll * by_roll + pitch * by_pitch) / (roll + pitch)

    def response(shared: Coefficients, own: Sequence[Coefficients]) -> float:
        return yaw_sign(model) * shared["yaw_by_yaw"] * thrust(shared, own) * model.yaw_arm / model.inertia

    def moment(shared: Coefficients, own: Sequence[Coefficients]) -> float:
        whole = yaw_sign(model) * response(shared, own) * yaw_inertia(shared, own)
        return whole - cant_arm(model) * thrust(shared, own)

    quantities: dict[str, Quantity] = {
        "thrust_coefficient": thrust,
        "inertia[1]": lambda shared, _: model.inertia / shared["roll_by_roll"],
        "inertia[2]": lambda shared, _: model.inertia / shared["pitch_by_pitch"],
        "inertia[3]": yaw_inertia,
        "moment_coefficient": moment,
        "yaw_response": response,
    }
    if "log_lag" in model.shared:
        quantities["lag"] = lambda shared, _: math.exp(shared["log_lag"])
    for name, parameter in PARAMETERS.items():
        if parameter.coefficient in model.shared:
            quantities[name] = coefficient(parameter.coefficient, scale_of(name, model))
    return quantities


def _estimate(fit: Fit, name: str, quantity: Quantity) -> Estimate:
    parameter, value, doubt = PARAMETERS[name], fit.value(quantity), fit.uncertainty(quantity)
    interval = max(piece.interval for piece in fit.pieces)
    if name in _NEED_FAST_LOGS and interval > SLOWEST:
        return _unknown(f"the rotors are logged at only {1 / interval:.2g} Hz", value)
    if doubt.by_chance > MAX_BY_CHANCE:
        reason = "the commands only answer noise and disturbances, which hides the vehicle behind its controller"
        return _unknown(reason, value)

    among_pieces = scatter_width(thrust_by_piece(fit)) / len(fit.pieces) if name == "thrust_coefficient" else 0.0
    width = _widened(name, value, max(doubt.half_width, among_pieces), interval)
    low, high = value - width, value + width
    too_wide = width > max(WIDEST * abs(value), parameter.negligible * scale_of(name, fit.model))
    if too_wide or (parameter.coefficient and doubt.from_prior > MAX_FROM_PRIOR):
        return Estimate(value, _least_lag(value, width) if name == "lag" else low, high, TOO_LITTLE)
    if name not in ("delay", "throttle_bend") and (high < 0 if name in DRAGS else value <= 0):
        return Estimate(value, low, high, "it comes out negative, so something that the model lacks hides it")
    if name.startswith("inertia"):
        airframe, (least, most) = fit.model.airframe, INERTIA_RANGE
        if not least < value / (airframe.mass * airframe.arm**2) < (2 * most if name == "inertia[3]" else most):
            reason = f"it comes out as {value:.2g} kg·m², which a vehicle of this mass and size cannot have"
            return Estimate(value, low, high, reason)
        high = value / (1 - width / value)  # its inverse was fitted
    return Estimate(value, low, high)


def _unknown(reason: str, value: float = 0.0) -> Estimate:
    return Estimate(value, -math.inf, math.inf, reason)


def _least_lag(lag: float, width: float) -> float:
    """The lag's logarithm is fitted, so even a wide interval ends above 0."""
    return lag * math.exp(-width / lag)


def _widened(name: str, value: float, width: float, interval: float) -> float:
    """Allow for the model's form, and for what the commands did between two samples, `interval` apart."""
    unseen = {"lag": interval / 4, "delay": interval / 2}.get(name, 2 * interval * value * (name in _NEED_FAST_LOGS))
    return math.hypot(width, PARAMETERS[name].least_error * value, unseen)


def _from_measured_speeds(fit: Fit, delay: Estimate) -> dict[str, Estimate]:
    """The lag, and the delay from the commands. The given `delay` counts from the reports of the speeds."""
    pieces = [piece for piece in fit.pieces if piece.commands is not None]
    if not pieces:
        return {"lag": _unknown("the logs have the rotors' measured speeds, and not their commands")}
    interval = max(max(piece.interval, piece.command_interval) for piece in pieces)
    if interval > SLOWEST:
        return {"lag": _unknown(f"the rotors' commands or speeds are logged at only {1 / interval:.2g} Hz")}
    if not (response := rotor_response(pieces)):
        return {"lag": _unknown("the measured speeds do not follow the commands")}
    lag, width = response.lag, _widened("lag", response.lag, response.lag_width, interval)
    if width > WIDEST * lag:
        return {"lag": Estimate(lag, _least_lag(lag, width), lag + width, TOO_LITTLE)}
    found = {"lag": Estimate(lag, lag - width, lag + width)}
    if not delay.reason:
        total = delay.value + response.delay
        width = _widened("delay", total, math.hypot(delay.high - delay.value, response.delay_width), interval)
        found["delay"] = Estimate(total, total - width, total + width)
    return found


def _doubt_what_depends_on_others(found: dict[str, Estimate]) -> None:
    roll, pitch, yaw = (found[f"inertia[{i}]"] for i in (1, 2, 3))
    if roll.reason or pitch.reason:
        found["inertia[3]"] = replace(yaw, reason=yaw.reason or "it is seen only through the roll and pitch inertia")
    elif not yaw.reason and yaw.low > roll.high + pitch.high:
        found["inertia[3]"] = replace(yaw, reason="it comes out above the sum of the other two, which no body has")
    if found["inertia[3]"].reason:
        reason = "turning in yaw shows only its ratio to the yaw inertia, which is `yaw_response`"
        found["moment_coefficient"] = replace(found["moment_coefficient"], reason=reason)
    if "throttle_slope" in found and found["throttle_slope"].reason:
        found["throttle_bend"] = replace(found["throttle_bend"], reason=found["throttle_slope"].reason)

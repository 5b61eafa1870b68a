"""From a fit to each parameter's interval, or to the reason why the logs do not determine it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pycosim.base.arrays import Array
from pycosim.identification.model import TURNS, Coefficients, Model
from pycosim.identification.parameters import DRAGS, PARAMETERS, cant_arm, scale_of
from pycosim.identification.regression import Fit, Quantity, scatter_width

WIDEST = 0.5  # of the value: the half-width of an interval that still says something
MAX_BY_CHANCE, MAX_FROM_PRIOR = 0.4, 0.5
MAX_CROSS = 0.35  # of an axis's answer to its own torque: its answer to another, beyond what products of inertia give
INERTIA_RANGE = (0.02, 1.5)  # in mass × arm²
SLOWEST = 0.055  # s between samples, for the lag and the inertia
LEAST_LAG = 0.001  # s. The FMU needs one
OBEDIENT = 0.05  # Rotors that are commanded a speed get a curve only if its slope or bend is surely off by more
FILE = "the given airframe"
_TURNING = ("lag", "delay", "inertia[1]", "inertia[2]", "inertia[3]", "moment_coefficient", "yaw_response")


@dataclass(frozen=True)
class Estimate:
    """With a `reason` it is not identified. Then `value` is what the airframe file gets, from `source`."""

    value: float
    low: float
    high: float
    reason: str | None = None
    source: str = "the logs"


def estimates_of(fit: Fit, stated: Mapping[str, float]) -> dict[str, Estimate]:
    """`stated` has what the user's airframe file says."""
    quantities = _quantities(fit)
    found = {name: _estimate(fit, name, quantity) for name, quantity in quantities.items()}
    if "lag" not in found:
        found["lag"] = Estimate(0, 0, 0, "the logs have the rotors' measured speeds, and not their commands")
    _doubt_what_depends_on_others(found)

    # Terms that are alike share their effect. So when one is given a value, the others must take up the rest.
    fixed = {}
    for name in (*DRAGS, "throttle_slope", "throttle_bend"):
        if name in found and (value := _value_to_impose(name, found[name], stated[name], fit.model)) is not None:
            fixed[name] = value
    values = _given(fit, {name: quantities[name] for name in fixed}, fixed)
    while negative := [name for name in DRAGS if name not in fixed and fit.value(quantities[name], values) < 0]:
        fixed |= dict.fromkeys(negative, 0.0)
        values = _given(fit, {name: quantities[name] for name in fixed}, fixed)
    for name, estimate in found.items():
        if not estimate.reason:
            value = fixed[name] if name in fixed else fit.value(quantities[name], values)
            least, low = (
                PARAMETERS[name].least_error * abs(value),
                max(estimate.low, 0) if name in DRAGS else estimate.low,
            )
            found[name] = Estimate(value, min(low, value - least), max(estimate.high, value + least))
        elif name in fixed and fixed[name] != stated[name]:
            found[name] = replace(
                estimate, value=fixed[name], source=f"{FILE}, moved to the nearest that the logs allow"
            )
        else:
            found[name] = replace(estimate, value=stated.get(name, math.nan), source=FILE)
    if not fit.model.throttled and all(name in fixed for name in ("throttle_slope", "throttle_bend")):
        del found["throttle_slope"], found["throttle_bend"]  # the rotors obey their commands, so there is no curve
    _fill_in(found, stated, fit.model)
    return {name: found[name] for name in PARAMETERS if name in found}


def layout_fault(fit: Fit) -> str | None:
    """How the vehicle's turning contradicts the rotors' layout, if it clearly does."""
    model, shared = fit.model, fit.split(fit.values)[0]
    sizes = np.linalg.norm([*model.levers[1:3], model.yaw_arm * model.reactions], axis=1)

    def surely(name: str, above: float) -> bool:
        return abs(shared[name]) > max(above, 2 * fit.uncertainty(_shared(name)).half_width)

    for axis, size in zip(TURNS[:2], sizes, strict=False):
        own = shared[f"{axis}_by_{axis}"]
        for other, other_size in zip(TURNS, sizes, strict=True):
            if other != axis and surely(f"{axis}_by_{other}", max(MAX_CROSS * abs(own), 0.15) * size / other_size):
                return f"in the logs, the commands that should give {other} give {axis}"
        if own < 0 and surely(f"{axis}_by_{axis}", 0.15):
            return f"in the logs, the vehicle turns against the commands in {axis}"
    if shared["yaw_by_yaw"] * _yaw_sign(model) < 0 and surely("yaw_by_yaw", 0.1):
        return "in the logs, the vehicle turns against the commands in yaw, as if every `spin` were the other"
    return None


def thrust_by_piece(fit: Fit) -> Array:
    return scale_of("thrust_coefficient", fit.model) * np.array([own["thrust"] for own in fit.split(fit.values)[1]])


def _yaw_sign(model: Model) -> float:
    return math.copysign(1, model.airframe.mixer[3] @ model.reactions)


def _shared(name: str, scale: float = 1.0) -> Quantity:
    return lambda shared, _: scale * shared[name]


def _quantities(fit: Fit) -> dict[str, Quantity]:
    model = fit.model
    # Roll and pitch each show the yaw inertia, in their gyroscopic terms. The surer counts more.
    roll, pitch = (fit.uncertainty(_shared(f"gyroscopic_{axis}")).half_width ** -2 for axis in TURNS[:2])

    def thrust(_: Coefficients, own: Sequence[Coefficients]) -> float:
        return scale_of("thrust_coefficient", model) * sum(piece["thrust"] for piece in own) / len(own)

    def yaw_inertia(shared: Coefficients, _: Sequence[Coefficients]) -> float:
        x, y = model.inertia / shared["roll_by_roll"], model.inertia / shared["pitch_by_pitch"]
        by_roll, by_pitch = y - shared["gyroscopic_roll"] * x, x + shared["gyroscopic_pitch"] * y
        return (roll * by_roll + pitch * by_pitch) / (roll + pitch)

    def response(shared: Coefficients, own: Sequence[Coefficients]) -> float:
        return _yaw_sign(model) * shared["yaw_by_yaw"] * thrust(shared, own) * model.yaw_arm / model.inertia

    def moment(shared: Coefficients, own: Sequence[Coefficients]) -> float:
        whole = _yaw_sign(model) * response(shared, own) * yaw_inertia(shared, own)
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
            quantities[name] = _shared(parameter.coefficient, scale_of(name, model))
    return quantities


def _estimate(fit: Fit, name: str, quantity: Quantity) -> Estimate:
    parameter, value, doubt = PARAMETERS[name], fit.value(quantity), fit.uncertainty(quantity)
    interval = max(piece.interval for piece in fit.pieces)
    # What the commands did between two samples is unknown.
    between = {"lag": interval / 4, "delay": interval / 2}.get(name, 2 * interval * value * (name in _TURNING))
    batteries = scatter_width(thrust_by_piece(fit)) / len(fit.pieces) if name == "thrust_coefficient" else 0.0
    width = math.hypot(max(doubt.half_width, batteries), parameter.least_error * value, between)

    too_wide = width > max(WIDEST * abs(value), parameter.negligible * scale_of(name, fit.model))
    low, high, reason = value - width, value + width, None
    if name in _TURNING and interval > SLOWEST:
        low, high, reason = -math.inf, math.inf, f"the rotors are logged at only {1 / interval:.3g} Hz"
    elif doubt.by_chance > MAX_BY_CHANCE:
        low, high = -math.inf, math.inf
        reason = "the commands only answer noise and disturbances, which hides the vehicle behind its controller"
    elif too_wide or (parameter.coefficient and doubt.from_prior > MAX_FROM_PRIOR):
        reason = "the flights show too little of its effect"
    elif name != "delay" and name != "throttle_bend" and (high < 0 or (value <= 0 and name not in DRAGS)):
        reason = "it comes out negative, so something that the model lacks hides it"
    elif name.startswith("inertia") and not INERTIA_RANGE[0] < value / fit.model.inertia / 4 < INERTIA_RANGE[1] * (
        2 if name == "inertia[3]" else 1
    ):
        reason = f"it comes out as {value:.2g} kg·m², which a vehicle of this mass and size cannot have"
    elif name.startswith("inertia"):  # its inverse was fitted
        high = value / (1 - width / value)
    return Estimate(value, low, high, reason)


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


def _value_to_impose(name: str, estimate: Estimate, stated: float, model: Model) -> float | None:
    if name in DRAGS:
        return max(min(max(stated, estimate.low), estimate.high), 0.0) if estimate.reason else None
    obeys = not model.throttled and estimate.low - OBEDIENT <= stated <= estimate.high + OBEDIENT
    return stated if estimate.reason or obeys else None


def _given(fit: Fit, quantities: Mapping[str, Quantity], values: Mapping[str, float]) -> Array:
    """The coefficients that fit best if these quantities have these values."""
    if not quantities:
        return fit.values
    gradients = np.array([fit.gradient(quantity) for quantity in quantities.values()])
    moves = [values[name] - fit.value(quantity) for name, quantity in quantities.items()]
    along = fit.covariance @ gradients.T
    return np.asarray(fit.values + along @ np.linalg.solve(gradients @ along, moves))


def _fill_in(found: dict[str, Estimate], stated: Mapping[str, float], model: Model) -> None:
    """Make the values that are not identified agree with those that are, so that the airframe is a possible one."""

    def put(name: str, value: float, source: str) -> None:
        if found[name].reason and not math.isclose(value, found[name].value):
            found[name] = replace(found[name], value=value, source=source)

    put("lag", max(stated["lag"], LEAST_LAG), "the least that the FMU takes")
    for name, other in (("inertia[1]", "inertia[2]"), ("inertia[2]", "inertia[1]")):
        if not found[other].reason:
            put(name, stated[name] / stated[other] * found[other].value, f"its ratio to {other} in {FILE}")
    share = min(stated["inertia[3]"] / (stated["inertia[1]"] + stated["inertia[2]"]), 1)
    if not (found["inertia[1]"].reason and found["inertia[2]"].reason):
        others = found["inertia[1]"].value + found["inertia[2]"].value
        put("inertia[3]", share * others, f"its ratio to the other two in {FILE}")
    thrust, response = found["thrust_coefficient"].value, found["yaw_response"]
    moment = _yaw_sign(model) * response.value * found["inertia[3]"].value - cant_arm(model) * thrust
    if not response.reason and moment > 0:
        put("moment_coefficient", moment, "the identified yaw_response, times the yaw inertia in use")
        return
    moment = stated["moment_coefficient"] / stated["thrust_coefficient"] * thrust
    if model.airframe.axes is None and 0 < (most := response.high * found["inertia[3]"].value) < moment:
        put("moment_coefficient", most, f"{FILE}, lowered to the most that the logs allow")
    else:
        put("moment_coefficient", moment, f"its ratio to the thrust coefficient in {FILE}")

"""Give a value to each parameter that is not identified, so that the airframe is possible and agrees with the logs."""

import math
from collections.abc import Mapping
from dataclasses import replace

from pycosim.identification.estimates import Estimate, estimates_of, quantities_of
from pycosim.identification.model import Model
from pycosim.identification.parameters import DRAGS, PARAMETERS, cant_arm, yaw_sign
from pycosim.identification.regression import Fit

LEAST_LAG = 0.001  # s. The FMU needs one
NO_CURVE = 0.05  # Rotors that are commanded a speed get a curve only if its slope or bend is surely off by more
FILE = "the given airframe"
MOVED = f"{FILE}, moved to the nearest that the logs allow"
_CURVE = ("throttle_slope", "throttle_bend")


def completed(fit: Fit, stated: Mapping[str, float], inertia_scale: float) -> dict[str, Estimate]:
    """`stated` has what the user's airframe file says. Its inertia is to be multiplied by `inertia_scale`."""
    quantities = quantities_of(fit)
    found = estimates_of(fit, quantities)
    curve = {name: stated[name] for name in _CURVE if name in found and _is_as_stated(found[name], stated[name], fit)}
    drags = {name: max(_allowed(stated[name], found[name]), 0.0) for name in DRAGS if found[name].reason}

    # Terms that are alike share their effect. So when one is given a value, the others must take up the rest.
    def refitted(values: Mapping[str, float]) -> dict[str, float]:
        coefficients = fit.constrained({quantities[name]: value for name, value in values.items()})
        return {name: fit.value(quantity, coefficients) for name, quantity in quantities.items()} | dict(values)

    forces = refitted(curve | drags)
    while negative := [name for name in DRAGS if forces[name] < 0]:
        drags |= dict.fromkeys(negative, 0.0)
        forces = refitted(curve | drags)
    # A drag that the model lacks must not bend the curve or change the inertia.
    values = refitted({name: curve[name] for name in curve.keys() & {"throttle_slope"}}) | curve
    values |= {name: forces[name] for name in ("thrust_coefficient", *DRAGS)}

    for name, estimate in found.items():
        if estimate.reason:
            value = drags[name] if name in drags else stated.get(name, math.nan)
            moved = name in drags and value != stated[name]
            found[name] = replace(estimate, value=value, source=MOVED if moved else FILE)
        elif name not in ("lag", "delay"):
            found[name] = _around(name, values[name], estimate)
    if not fit.model.curved and len(curve) == len(_CURVE):
        del found["throttle_slope"], found["throttle_bend"]  # the rotors obey their commands
    _fill_in(found, stated, inertia_scale, fit.model)
    return {name: found[name] for name in PARAMETERS if name in found}


def _is_as_stated(estimate: Estimate, stated: float, fit: Fit) -> bool:
    obeys = not fit.model.curved and estimate.low - NO_CURVE <= stated <= estimate.high + NO_CURVE
    return bool(estimate.reason) or obeys


def _allowed(value: float, estimate: Estimate) -> float:
    return min(max(value, estimate.low), estimate.high)


def _around(name: str, value: float, estimate: Estimate) -> Estimate:
    """The estimate with this value, and with its interval widened to hold it."""
    least = PARAMETERS[name].least_error * abs(value)
    low = max(estimate.low, 0) if name in DRAGS else estimate.low
    return Estimate(value, min(low, value - least), max(estimate.high, value + least))


def _fill_in(found: dict[str, Estimate], stated: Mapping[str, float], inertia_scale: float, model: Model) -> None:
    """The lag, the inertia and the moment coefficient. A later rule overrides an earlier one."""

    def put(name: str, value: float, source: str) -> None:
        if found[name].reason and not math.isclose(value, found[name].value):
            found[name] = replace(found[name], value=value, source=source)

    put("lag", _allowed(stated["lag"], found["lag"]), MOVED)
    put("lag", max(found["lag"].value, LEAST_LAG), "the least that the FMU takes")
    for name in ("inertia[1]", "inertia[2]", "inertia[3]"):
        put(name, inertia_scale * stated[name], f"{FILE}, scaled to this mass and arm")
    for name, other in (("inertia[1]", "inertia[2]"), ("inertia[2]", "inertia[1]")):
        if not found[other].reason:
            put(name, stated[name] / stated[other] * found[other].value, f"its ratio to {other} in {FILE}")
    share = min(stated["inertia[3]"] / (stated["inertia[1]"] + stated["inertia[2]"]), 1)
    if not (found["inertia[1]"].reason and found["inertia[2]"].reason):
        others = found["inertia[1]"].value + found["inertia[2]"].value
        put("inertia[3]", share * others, f"its ratio to the other two in {FILE}")
    thrust, response = found["thrust_coefficient"].value, found["yaw_response"]
    moment = yaw_sign(model) * response.value * found["inertia[3]"].value - cant_arm(model) * thrust
    if not response.reason and moment > 0:
        put("moment_coefficient", moment, "the identified yaw_response, times the yaw inertia in use")
        return
    moment = stated["moment_coefficient"] / stated["thrust_coefficient"] * thrust
    if model.airframe.axes is None and 0 < (most := response.high * found["inertia[3]"].value) < moment:
        put("moment_coefficient", most, f"{FILE}, lowered to the most that the logs allow")
    else:
        put("moment_coefficient", moment, f"its ratio to the thrust coefficient in {FILE}")

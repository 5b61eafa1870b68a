"""Which flights a certificate's analysis covers. It declines the others, and says why."""

from collections.abc import Mapping
from typing import Any

from pycosim.base import booleans

# Parameters of the shipped models whose effect is not a function of the state, each with the value that turns it off.
_NEUTRAL = {"ground": 0.0, "payload_mass": 0.0, "center_of_mass": 0.0, "efficiency": 1.0}


def uncovered(flight: Mapping[str, Any], airframe: Mapping[str, Any]) -> str | None:
    """The first thing that the analysis does not cover, if any. Both files come with their defaults filled in."""
    state, wind, slaves = airframe["state"], flight["wind"] or {}, airframe["slaves"]
    slower = any(slave["rate"] and slave["rate"] < flight["rate"] for slave in slaves.values())
    parameters = {f"{name}.{key}": x for name, slave in slaves.items() for key, x in slave["parameters"].items()}
    reasons = {
        "a velocity or a rate that is derived, nor a slave with a slower rate": (
            slower or None in (state["velocity"], state["rate"])
        ),
        "the estimation error that sensors bring": flight["sensors"],
        "a wind that changes, since it is no function of the oracle's features": (
            wind.get("gusts") or wind.get("turbulence") or wind.get("table")
        ),
        "timed events": flight["events"],
        "the ground, a payload, an offset centre of mass or a weak rotor": any(
            _has_an_effect(*item) for item in (parameters | flight["parameters"]).items()
        ),
        "integral action, nor a controller of your own": (
            flight["controller"]["integral_time"] or "controller" in flight["slaves"]
        ),
        "a connection of your own into the vehicle or its control": any(
            connection["to"].partition(".")[0] not in flight["slaves"] for connection in flight["connections"]
        ),
    }
    return next((reason for reason, present in reasons.items() if present), None)


def _has_an_effect(parameter: str, value: Any) -> bool:
    if (neutral := _NEUTRAL.get(parameter.rpartition(".")[2].partition("[")[0])) is None:
        return False
    try:
        return any(booleans.number(x) != neutral for x in (value if isinstance(value, list) else [value]))
    except (TypeError, ValueError):  # it is refused later, when the slave is made
        return True

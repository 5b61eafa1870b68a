"""Which flights a certificate's analysis covers. It declines the others, and says why."""

from collections.abc import Iterator
from typing import Any

from pycosim.base import booleans
from pycosim.config.schema.airframe import AirframeSpec
from pycosim.config.schema.flight import FlightSpec

# Parameters of the shipped models whose effect is no function of the state, with the values at which they have none.
_NEUTRAL = {"ground": 0.0, "payload_mass": 0.0, "center_of_mass": 0.0, "efficiency": 1.0}


def uncovered(spec: FlightSpec, airframe: AirframeSpec) -> str | None:
    """The first thing in a flight that the analysis cannot count, if there is any."""
    oracle, rates = spec.oracle, [slave.rate for slave in airframe.slaves.values() if slave.rate]
    reasons = {
        "a velocity or a rate that is derived, nor a slave with a slower rate": (
            None in (airframe.state.velocity, airframe.state.rate) or min(rates, default=spec.rate) < spec.rate
        ),
        "the estimation error that sensors bring": spec.sensors,
        "a wind that changes, since it is no function of the oracle's features": spec.wind and not spec.wind.steady,
        "timed events": spec.events,
        "the ground, a payload, an offset centre of mass or a weak rotor": _has_effects(spec, airframe),
        "integral action, nor a controller of your own": spec.controller.integral_time or "controller" in spec.slaves,
        "a connection of your own into the vehicle or its control": any(
            connection.to.partition(".")[0] not in spec.slaves for connection in spec.connections
        ),
        "a model that was learned from logs, whose labels' errors are not independent": oracle.model,
        "an oracle that works along the body's axes": (
            "v_body" in oracle.features.state or oracle.features.force_axes == "body"
        ),
    }
    return next((reason for reason, present in reasons.items() if present), None)


def _has_effects(spec: FlightSpec, airframe: AirframeSpec) -> bool:
    given = {f"{name}.{key}": x for name, slave in airframe.slaves.items() for key, x in slave.parameters.items()}
    return any(
        number != _NEUTRAL[name]
        for key, value in (given | spec.parameters).items()
        if (name := key.rpartition(".")[2].partition("[")[0]) in _NEUTRAL
        for number in _numbers(value)
    )


def _numbers(value: Any) -> Iterator[float | None]:
    """As an FMU is given them. What is no number is refused when the slave is made."""
    for element in value if isinstance(value, list) else [value]:
        try:
            yield booleans.number(str(element))
        except ValueError:
            yield None

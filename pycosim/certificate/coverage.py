"""What a certificate's analysis covers. It declines all else, and says why.

A key that is not listed here must be off: at its default, and that must be null, false, zero or empty. So a new key of
any schema is declined until somebody has thought about it, and added it to a list.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from pycosim.base import booleans

#: A section's covered keys. Each has the `Covered` of its own sections, a set of its values, or None for any value.
Covered = Mapping[str, "Covered | set[str] | None"]


def _keys(names: str, **others: Covered | set[str] | None) -> Covered:
    return dict.fromkeys(names.split()) | others


# What the slaves are does not matter, since `response.py` and `residuals.py` measure what they do.
_WIRED = _keys(
    "format description",
    slaves=_keys(
        "fmu model class_ compiler python files table interpolation parameters rate interface solver solver_step "
        "tolerance substeps feedthrough isolate timeout"
    ),
    connections=_keys("from_ to scale offset convert_units"),
)
_FRAME = _keys("world body")
_SIGNAL = _keys("from_ to scale offset unit axes form", frame=_FRAME)
_GATE = _keys("threshold width")

AIRFRAME = _keys(
    "mass inertia gravity",
    **_WIRED,
    frame=_FRAME,
    rotors=_keys("thrust_coefficient moment_coefficient speed_range lag", layout=_keys("position spin")),
    command=_keys("kind to scale offset unit range curve", frame=_FRAME),
    state=dict.fromkeys(("position", "velocity", "attitude", "rate"), _SIGNAL),
    wind=_SIGNAL,
)
FLIGHT = _keys(
    "duration rate seed algorithm compiler loop_tolerance parameters record tolerance transient abort_error airframe",
    **_WIRED,
    frame=_FRAME,
    reference=_keys(
        "kind center amplitude frequency phase radius period points times speed table smoothing",
        yaw=_keys("start rate amplitude frequency"),
    ),
    wind=_keys("mean speed direction"),
    controller=_keys(
        "trans_scale rot_scale rate_feedforward limit_demand", gains=_keys("position velocity attitude rate")
    ),
    oracle=_keys(  # its own `beyond_the_analysis` declines a saved model, and the body's axes
        "kind model clip cutoff",
        kernel={"se", "se+linear"},
        features=_keys("frequencies parameters scale_by force_axes", state={"p", "v", "q", "omega", "v_body"}),
        training=_keys("flights samples excitation", noise=_keys("force moment")),
        gate=_GATE,
        online=_keys("budget interval lengthscale memory noise_ratio", gate=_GATE),
    ),
    scheduler=_keys("kind metric dwell range step"),
    certificate=_keys(
        "confidence from_time error_bound rkhs_norm", start=_keys("position velocity attitude rate rotors")
    ),
    monitor=_keys("band safe_scale"),
)

# Only for the message. Any other key is declined by its name.
_IN_WORDS = {
    "sensors": "the estimation error that sensors bring",
    **dict.fromkeys(
        ("wind.gusts", "wind.turbulence", "wind.table"),
        "a wind that changes, since it is no function of the oracle's features",
    ),
    "wind.field": "a wind that depends on the position",
    "oracle.observer": "an observer, whose own dynamics are in the loop",
    "oracle.look_ahead": "a look-ahead, which asks the GP about a state that the vehicle is not in",
    "oracle.training.fleet": "training over a fleet, whose labels' errors are not independent",
    "events": "timed events",
    "controller.integral_time": "integral action",
    "rotors.layout.axis": "the sideways force of canted rotors",
}

# Parameters of the shipped models whose effect is not a function of the state, each with the value that turns it off.
_NEUTRAL = {"ground": 0.0, "payload_mass": 0.0, "center_of_mass": 0.0, "efficiency": 1.0}
_NEUTRAL |= {"axis_x": 0.0, "axis_y": 0.0}


def uncovered(flight: BaseModel, airframe: BaseModel) -> str | None:
    """The first thing in a flight's keys or its airframe's that the analysis does not cover, if any."""
    for key in _unlisted(flight, FLIGHT):
        return _IN_WORDS.get(key, f"the key `{key}` as it is set")
    for key in _unlisted(airframe, AIRFRAME):
        return _IN_WORDS.get(key, f"the airframe's key `{key}` as it is set")
    return _uncovered_use(flight.model_dump(), airframe.model_dump())


def _unlisted(value: Any, covered: Covered | set[str] | None, path: str = "") -> Iterator[str]:
    """The keys at or below `path` that are in use and not covered."""
    if isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            own, key = getattr(value, name), f"{path}.{field.alias or name}".lstrip(".")
            if isinstance(covered, Mapping) and name in covered:
                yield from _unlisted(own, covered[name], key)
            elif own or own != field.get_default(call_default_factory=True):
                yield key
    elif isinstance(value, dict | tuple | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _unlisted(part, covered, path)
    elif isinstance(covered, set) and value not in covered:
        yield path


def _uncovered_use(flight: Mapping[str, Any], airframe: Mapping[str, Any]) -> str | None:
    """The limits on keys that are listed. Both files come with their defaults filled in."""
    state, slaves = airframe["state"], airframe["slaves"]
    slower = any(slave["rate"] and slave["rate"] < flight["rate"] for slave in slaves.values())
    parameters = {f"{name}.{key}": x for name, slave in slaves.items() for key, x in slave["parameters"].items()}
    reasons = {
        "a velocity or a rate that is derived": None in (state["velocity"], state["rate"]),
        "an airframe's slave with a slower rate than the flight's": slower,
        "the ground, a payload, an offset centre of mass, or a canted or a weak rotor": any(
            _has_an_effect(*item) for item in (parameters | flight["parameters"]).items()
        ),
        "a controller of your own": "controller" in flight["slaves"],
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

"""The changes to an airframe file that are worth trying, each with what it says in plain words."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pycosim.base.errors import InputError
from pycosim.config.document import Node
from pycosim.config.plant import Plant
from pycosim.cosim.units import Unit, conversion
from pycosim.intake.flow import rounded

_UNIT_WORDS = {"deg": "degrees", "rad": "radians", "mdeg": "millidegrees", "ft": "feet", "m": "metres"}


@dataclass(frozen=True)
class Correction:
    check: str  # the check that it fails
    path: tuple[str, ...]  # of the mapping that changes
    changes: Mapping[str, Any]  # None removes a key
    finding: str


def corrected(plant: Plant, corrections: Iterable[Correction]) -> Plant | None:
    """None if the result is no valid airframe."""

    def changed(node: Node, path: tuple[str, ...], changes: Mapping[str, Any]) -> Node:
        if path:
            return Node(
                node.value | {path[0]: changed(node.get(path[0]) or Node({}, node.where), path[1:], changes)},
                node.where,
            )
        new = {key: Node.of(value, (node.get(key) or node).where) for key, value in changes.items()}
        return Node(
            {key: child for key, child in ((node.value or {}) | new).items() if child.value is not None}, node.where
        )

    node = plant.node
    for correction in corrections:
        node = changed(node, correction.path, correction.changes)
    with contextlib.suppress(InputError):
        return Plant.of(node)
    return None


def _unit(signal: str, unit: str, subject: str) -> Correction:
    base, _, per = unit.partition("/")
    spoken = f"{_UNIT_WORDS.get(base, base)}{' a second' * bool(per)}"
    finding = f"{subject} in {spoken} ({unit}), which is not how the file reads it."
    return Correction("units", ("state", signal), {"unit": unit, "scale": None}, finding)


def lengths() -> Iterator[Correction]:
    return (_unit("position", unit, "The position is") for unit in ("m", "ft", "cm", "mm"))


def commands(plant: Plant, limits: tuple[float, float] | None) -> Iterator[Correction]:
    """`limits` are those that the FMU declares for its command."""
    if not plant.spec.command.per_rotor:
        flipped = [-1, 1, 1, 1] if plant.spec.command.scale[0] > 0 else None
        yield Correction("hover", ("command",), {"scale": flipped}, "The thrust has the opposite sign.")
        return
    blank = dict.fromkeys(("range", "unit", "scale", "offset"))
    for low, high in dict.fromkeys([*([limits] if limits else []), (1000, 2000), (0, 1), (0, 100), (0, 65535)]):
        finding = f"It does hover if the command is a throttle from {low:g} to {high:g}."
        yield Correction("hover", ("command",), blank | {"kind": "throttle", "range": [low, high]}, finding)
    if plant.spec.rotors and plant.spec.command.spans_speed_range:
        speeds = [rounded(speed * math.tau / 60) for speed in plant.spec.rotors.speed_range]
        yield Correction("hover", ("rotors",), {"speed_range": speeds}, "It does hover if speed_range is taken as rpm.")
    for kind, unit in (("speed", "rad/s"), ("speed", "rpm"), ("thrust", "N")):
        finding = f"It does hover if the command is each rotor's {kind} in {unit}."
        yield Correction("hover", ("command",), blank | {"kind": kind, "unit": unit}, finding)


def lag(found: float, told: float) -> Correction:
    finding = f"The thrust follows a step with a lag of {found:.2g} s, not {told:g} s."
    return Correction("lag", ("rotors",), {"lag": round(found, 3)}, finding)


def mass(kilograms: float) -> Correction:
    return Correction("hover", (), {"mass": rounded(kilograms)}, f"It behaves as a mass of {kilograms:.3g} kg would.")


def thrust_coefficient(value: float) -> Correction:
    finding = "The thrust coefficient is off by that factor, or else the command's range or the mass is."
    return Correction("hover", ("rotors",), {"thrust_coefficient": rounded(value)}, finding)


def worlds(plant: Plant) -> Iterator[Correction]:
    """For a z axis that points the other way. No open-loop test can tell ENU from NWU: both fly."""
    own = plant.spec.state.position.frame.world
    down = (own or plant.spec.frame.world) == "NED"
    finding = f"Gravity pulls along {'−z' if down else '+z'}, so the world's z axis points {'up' if down else 'down'}."
    for world in ("ENU", "NWU") if down else ("NED",):
        if not own:
            yield Correction("gravity", ("frame",), {"world": world}, finding)
        yield Correction("gravity", ("state", "position"), {"frame": world}, finding)
    yield Correction(
        "gravity", ("state", "position"), {"scale": [1, 1, -1]}, f"{finding} Its x and y are as the file says."
    )


def attitudes(plant: Plant, scalars: list[str]) -> Iterator[Correction]:
    """`scalars` are the names that the attitude is read from."""
    spec, path, convention = plant.spec.state.attitude, ("state", "attitude"), plant.convention("attitude")
    assert convention is not None
    if spec.form in ("wxyz", "xyzw"):
        other = "xyzw" if spec.form == "wxyz" else "wxyz"
        yield Correction("attitude", path, {"form": other}, f"The quaternion's order is {other}, not {spec.form}.")
        inverse = [1 if axis == "w" else -1 for axis in spec.form] if len(spec.scale) == 1 else None
        yield Correction("attitude", path, {"scale": inverse}, "The quaternion turns the other way: it is the inverse.")
    elif spec.form == "matrix":
        transposed = [scalars[3 * column + row] for row in range(3) for column in range(3)]
        yield Correction("attitude", path, {"from": transposed}, "The matrix is the transpose of what the file reads.")
    else:
        yield from (_unit("attitude", unit, "The Euler angles are") for unit in ("deg", "rad"))
        yield Correction("attitude", path, {"from": scalars[::-1]}, "The Euler angles come in the opposite order.")
    body = "FLU" if convention.body == "FRD" else "FRD"
    finding = f"The thrust is along the body's {'+z' if body == 'FLU' else '−z'}, so the body frame is {body}."
    yield Correction("attitude", ("frame",), {"body": body}, finding)
    for frame in ({"world": world, "body": body} for world in ("NED", "ENU", "NWU") for body in ("FRD", "FLU")):
        finding = f"The attitude is from {frame['body']} to {frame['world']}, unlike the rest of the file."
        yield Correction("attitude", path, {"frame": frame}, finding)


def yaw_offsets(plant: Plant, declared: str | Unit | None) -> Iterator[Correction]:
    """`declared` is the FMU's unit for its Euler angles."""
    spec, per_degree = plant.spec.state.attitude, math.radians(1)
    with contextlib.suppress(ValueError):
        per_degree = conversion("deg", spec.unit or declared or "rad")[0]
    for degrees in range(-165, 181, 15) if spec.form == "euler-zyx" else ():
        changes = {"offset": [0, 0, round(degrees * per_degree, 6)]}
        yield Correction("attitude", ("state", "attitude"), changes, f"The yaw needs an offset of {degrees}°.")


def vectors(plant: Plant, signal: str) -> Iterator[Correction]:
    """For the `velocity` or the `rate`."""
    convention, path = plant.convention(signal), ("state", signal)
    assert convention is not None
    check = "velocity" if signal == "velocity" else "kinematics"
    other = "body" if convention.axes == "world" else "world"
    finding = f"The {signal} is along the {other}'s axes, not the {convention.axes}'s."
    yield Correction(check, path, {"axes": other, "frame": None}, finding)
    for unit in (
        ("m/s", "ft/s", "cm/s", "km/h", "mm/s") if signal == "velocity" else ("deg/s", "rad/s", "mdeg/s", "rpm")
    ):
        yield _unit(signal, unit, f"The {signal} is")
    yield Correction(check, path, {"scale": [1, 1, -1]}, f"The {signal}'s z has the opposite sign.")
    for frame in ("FRD", "FLU", "NED", "ENU", "NWU"):
        finding = f"The {signal} is in the {frame} frame, unlike the rest of the file."
        yield Correction(check, path, {"frame": frame, "axes": None}, finding)

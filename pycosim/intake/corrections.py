"""What a check reports, and the corrections to an airframe file that are tried when a check fails."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from pycosim.base.errors import InputError
from pycosim.config.document import Node
from pycosim.config.plant import Plant
from pycosim.cosim.units import Unit, conversion
from pycosim.intake.yaml_values import inline_yaml, rounded

_PER_WORDS = {"": "", "s": " a second", "h": " an hour"}
_UNIT_WORDS = {"deg": "degrees", "rad": "radians", "mdeg": "millidegrees", "ft": "feet", "m": "metres"}
_USUAL_UNITS = {"velocity": ("m/s", "ft/s", "cm/s", "km/h", "mm/s"), "rate": ("deg/s", "rad/s", "mdeg/s", "rpm")}


class Check(StrEnum):
    """The checks, in the order in which they are reported."""

    HOVER = "hover"
    THRUST_CURVE = "thrust-curve"
    LAG = "lag"
    GRAVITY = "gravity"
    ATTITUDE = "attitude"
    UNITS = "units"
    KINEMATICS = "kinematics"
    VELOCITY = "velocity"
    ROTOR_POSITIONS = "rotor-positions"
    ROTOR_SPINS = "rotor-spins"
    ROTOR_AXES = "rotor-axes"
    MOMENT_COEFFICIENT = "moment-coefficient"
    TORQUE_AXES = "torque-axes"
    INERTIA = "inertia"
    FLIGHT = "flight"


@dataclass(frozen=True)
class Fix:
    where: str  # file:line
    line: str  # the corrected text


@dataclass(frozen=True)
class Finding:
    name: Check
    passed: bool
    message: str
    fixes: list[Fix] = field(default_factory=list)
    alternatives: list[list[Fix]] = field(default_factory=list)  # other sets of lines that fit the tests as well


@dataclass(frozen=True)
class Correction:
    check: Check  # the check that fails without this correction
    path: tuple[str, ...]  # the keys that lead to the mapping that changes
    changes: Mapping[str, Any]  # None removes a key
    message: str
    rotors: tuple[int, ...] = ()  # of a new layout, the entries that it is about


def corrected(plant: Plant, corrections: Iterable[Correction]) -> Plant | None:
    """The plant with these corrections applied, or None if that is not a valid airframe."""

    def changed(node: Node, path: tuple[str, ...], changes: Mapping[str, Any]) -> Node:
        if path:
            child = changed(node.get(path[0]) or Node({}, node.where), path[1:], changes)
            return Node(node.value | {path[0]: child}, node.where)
        new = {key: Node.of(value, (node.get(key) or node).where) for key, value in changes.items()}
        kept = {key: child for key, child in ((node.value or {}) | new).items() if child.value is not None}
        return Node(kept, node.where)

    node = plant.node
    for correction in corrections:
        node = changed(node, correction.path, correction.changes)
    with contextlib.suppress(InputError):
        return Plant.of(node)
    return None


def fixes(old: Plant, new: Plant, corrections: Iterable[Correction]) -> list[Fix]:
    """The lines of `old` that these corrections concern, as they are in `new`."""
    paths: list[tuple[str | int, ...]] = []
    for c in corrections:
        # A rotor has its own line, and so has a key at the top or under `rotors`. Any other shares its mapping's.
        own = (*c.path, *c.changes) if c.path in ((), ("rotors",)) else c.path
        paths += [(*own, rotor) for rotor in c.rotors] or [own]
    return [
        Fix(
            (old.node.get(*path) or old.node).where,
            ("- " if isinstance(path[-1], int) else f"{path[-1]}: ") + inline_yaml(new.node.plain_at(*path)),
        )
        for path in dict.fromkeys(paths)
    ]


def _unit(signal: str, unit: str, subject: str) -> Correction:
    base, _, per = unit.partition("/")
    spoken = f"{_UNIT_WORDS.get(base, base)}{_PER_WORDS[per]}"
    message = f"{subject} in {spoken} ({unit}), which is not how the file reads it."
    return Correction(Check.UNITS, ("state", signal), {"unit": unit, "scale": None}, message)


def length_units() -> Iterator[Correction]:
    return (_unit("position", unit, "The position is") for unit in ("m", "ft", "cm", "mm"))


def commands(plant: Plant, limits: tuple[float, float] | None) -> Iterator[Correction]:
    """`limits` are the minimum and the maximum that the FMU declares for its command."""
    if not plant.spec.command.per_rotor:
        flipped = [-1, 1, 1, 1] if plant.spec.command.scale[0] > 0 else None
        yield Correction(Check.HOVER, ("command",), {"scale": flipped}, "The thrust has the opposite sign.")
        return
    blank = dict.fromkeys(("range", "curve", "unit", "scale", "offset"))
    for low, high in dict.fromkeys([*([limits] if limits else []), (1000, 2000), (0, 1), (0, 100), (0, 65535)]):
        message = f"It does hover if the command is a throttle from {low:g} to {high:g}."
        yield Correction(Check.HOVER, ("command",), blank | {"kind": "throttle", "range": [low, high]}, message)
    if plant.spec.rotors and plant.spec.command.spans_speed_range:
        speeds = [rounded(speed * math.tau / 60) for speed in plant.spec.rotors.speed_range]
        message = "It does hover if speed_range is taken as rpm."
        yield Correction(Check.HOVER, ("rotors",), {"speed_range": speeds}, message)
    for kind, unit in (("speed", "rad/s"), ("speed", "rpm"), ("thrust", "N")):
        message = f"It does hover if the command is each rotor's {kind} in {unit}."
        yield Correction(Check.HOVER, ("command",), blank | {"kind": kind, "unit": unit}, message)


def lag(measured: float, stated: float) -> Correction:
    message = f"The thrust follows a step with a lag of {measured:.2g} s, not {stated:g} s."
    return Correction(Check.LAG, ("rotors",), {"lag": round(measured, 3)}, message)


def stand_in_mass(kilograms: float) -> Correction:
    """It lets the other tests fly, until they show whether the mass or something else is wrong."""
    return Correction(Check.HOVER, (), {"mass": float(kilograms)}, "")


def world_frames(plant: Plant) -> Iterator[Correction]:
    """Corrections for a z axis that points the other way. No open-loop test can tell ENU from NWU: both work."""
    own = plant.spec.state.position.frame.world
    down = (own or plant.spec.frame.world) == "NED"
    message = f"Gravity pulls along {'−z' if down else '+z'}, so the world's z axis points {'up' if down else 'down'}."
    for world in ("ENU", "NWU") if down else ("NED",):
        if not own:
            yield Correction(Check.GRAVITY, ("frame",), {"world": world}, message)
        yield Correction(Check.GRAVITY, ("state", "position"), {"frame": world}, message)
    message += " Its x and y are as the file says."
    yield Correction(Check.GRAVITY, ("state", "position"), {"scale": [1, 1, -1]}, message)


def attitudes(plant: Plant, scalars: list[str]) -> Iterator[Correction]:
    """`scalars` are the names that the attitude is read from."""
    spec, path, convention = plant.spec.state.attitude, ("state", "attitude"), plant.convention("attitude")
    assert convention is not None
    if spec.form in ("wxyz", "xyzw"):
        other = "xyzw" if spec.form == "wxyz" else "wxyz"
        yield Correction(Check.ATTITUDE, path, {"form": other}, f"The quaternion's order is {other}, not {spec.form}.")
        inverse = [1 if axis == "w" else -1 for axis in spec.form] if len(spec.scale) == 1 else None
        message = "The quaternion turns the other way: it is the inverse."
        yield Correction(Check.ATTITUDE, path, {"scale": inverse}, message)
    elif spec.form == "matrix":
        transposed = [scalars[3 * column + row] for row in range(3) for column in range(3)]
        message = "The matrix is the transpose of what the file reads."
        yield Correction(Check.ATTITUDE, path, {"from": transposed}, message)
    else:
        yield from (_unit("attitude", unit, "The Euler angles are") for unit in ("deg", "rad"))
        yield Correction(Check.ATTITUDE, path, {"from": scalars[::-1]}, "The Euler angles come in the opposite order.")
        for angle, signs in zip(("roll", "pitch", "yaw"), 1 - 2 * np.eye(3), strict=True):
            scale = (np.resize(spec.scale, 3) * signs).tolist()
            yield Correction(Check.ATTITUDE, path, {"scale": scale}, f"The {angle} has the opposite sign.")
    body = "FLU" if convention.body == "FRD" else "FRD"
    message = f"The thrust is along the body's {'+z' if body == 'FLU' else '−z'}, so the body frame is {body}."
    yield Correction(Check.ATTITUDE, ("frame",), {"body": body}, message)
    for frame in ({"world": world, "body": body} for world in ("NED", "ENU", "NWU") for body in ("FRD", "FLU")):
        message = f"The attitude is from {frame['body']} to {frame['world']}, unlike the rest of the file."
        yield Correction(Check.ATTITUDE, path, {"frame": frame}, message)


def yaw_offsets(plant: Plant, declared: str | Unit | None) -> Iterator[Correction]:
    """`declared` is the FMU's unit for its Euler angles."""
    spec, per_degree = plant.spec.state.attitude, math.radians(1)
    with contextlib.suppress(ValueError):
        per_degree = conversion("deg", spec.unit or declared or "rad")[0]
    for degrees in range(-165, 181, 15) if spec.form == "euler-zyx" else ():
        changes = {"offset": [0, 0, round(degrees * per_degree, 6)]}
        yield Correction(Check.ATTITUDE, ("state", "attitude"), changes, f"The yaw needs an offset of {degrees}°.")


def velocity_or_rate(plant: Plant, signal: str) -> Iterator[Correction]:
    convention, path = plant.convention(signal), ("state", signal)
    assert convention is not None
    check = Check.VELOCITY if signal == "velocity" else Check.KINEMATICS
    other = "body" if convention.axes == "world" else "world"
    message = f"The {signal} is along the {other}'s axes, not the {convention.axes}'s."
    yield Correction(check, path, {"axes": other, "frame": None}, message)
    for unit in _USUAL_UNITS[signal]:
        yield _unit(signal, unit, f"The {signal} is")
    yield Correction(check, path, {"scale": [1, 1, -1]}, f"The {signal}'s z has the opposite sign.")
    for frame in ("FRD", "FLU", "NED", "ENU", "NWU"):
        message = f"The {signal} is in the {frame} frame, unlike the rest of the file."
        yield Correction(check, path, {"frame": frame, "axes": None}, message)

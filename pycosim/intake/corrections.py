"""A correction to an airframe file: the check that it belongs to, the file that it gives, and its lines."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from pycosim.base.errors import InputError
from pycosim.config.document import Node
from pycosim.config.plant import Plant
from pycosim.intake.yaml_values import inline_yaml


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
    ROTOR_THRUSTS = "rotor-thrusts"
    MOMENT_COEFFICIENT = "moment-coefficient"
    TORQUE_AXES = "torque-axes"
    INERTIA = "inertia"
    FLIGHT = "flight"


@dataclass(frozen=True)
class Fix:
    where: str  # file:line
    line: str  # the corrected text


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

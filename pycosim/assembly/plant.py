"""The wiring between a flight's own slaves and those of its airframe file."""

from dataclasses import dataclass, replace

import numpy as np

from pycosim.assembly.system import Assembly
from pycosim.config.document import Node
from pycosim.config.plant import Plant
from pycosim.cosim import Connection, Port, units
from pycosim.flight.frames import INTO_OURS
from pycosim.methods.commands import Scaled


def connect_plant(plant: Plant, assembly: Assembly) -> None:
    """Add a reader named `state` behind the airframe's slaves, and connect their command from an `allocator`."""
    add_state_reader(plant, assembly, "state")
    command = plant.spec.command
    ours = [Port(f"allocator.{port.name}", unit=port.unit) for port in command.ports(plant.airframe)]
    link = Link(plant.node, ("command", "to"), command, command.to, ours, command.per_rotor)
    assembly.connections += link.resolved(assembly)


def add_state_reader(plant: Plant, assembly: Assembly, name: str) -> None:
    assembly.connections += [c for link in state_links(plant, name) for c in link.resolved(assembly)]
    assembly.add({name: plant.reader()})


def connect_wind(plant: Plant, assembly: Assembly) -> None:
    """Connect the airframe's input for the wind from a slave named `wind`."""
    wind = plant.spec.wind
    assert wind is not None
    turn = INTO_OURS[wind.frame.world or plant.spec.frame.world]
    ours = [Port(f"wind.velocity[{axis + 1}]", unit="m/s") for axis in np.abs(turn).argmax(axis=1)]
    connections = Link(plant.node, ("wind", "to"), wind, wind.to, ours).resolved(assembly)
    assembly.connections += [replace(c, before=(x, 0.0)) for c, x in zip(connections, turn.sum(axis=1), strict=True)]


def state_links(plant: Plant, reader: str = "state") -> list["Link"]:
    ours = {
        port.name: [Port(f"{reader}.{element}", unit=port.unit) for element in port.elements]
        for port in plant.reader().inputs
    }
    signals = plant.signals.items()
    return [Link(plant.node, ("state", name, "from"), signal, signal.from_, ours[name]) for name, signal in signals]


@dataclass(frozen=True)
class Link:
    """The scalars of one of our vectors, and the airframe's names for them, which may be vectors or scalars."""

    node: Node
    path: tuple[str, ...]
    signal: Scaled
    theirs: tuple[str, ...]
    ours: list[Port]
    per_rotor: bool = False

    def resolved(self, assembly: Assembly) -> list[Connection]:
        return self.connections(assembly.scalars(self.theirs, self.node.origin(*self.path)))

    def connections(self, scalars: list[str]) -> list[Connection]:
        """`scalars` are `theirs`, with each vector replaced by its elements."""
        size, unit = len(self.ours), getattr(self.signal, "unit", None)  # a throttle and a wrench have no such key
        unit = units.as_rotational_speed(unit) if unit and self.ours[0].unit == "rad/s" else unit
        if len(scalars) != size:
            why = ", one for each rotor of the layout" if self.per_rotor else ""
            raise self.node.error(self.path, f"expected {size} values{why}, found {len(scalars)}")
        for key in ("scale", "offset"):
            if len(getattr(self.signal, key)) not in (1, size):
                raise self.node.error([*self.path[:-1], key], f"expected one number, or a list of {size}")
        try:
            if unit:
                units.conversion(unit, self.ours[0].unit or "1")
        except ValueError as error:
            raise self.node.error([*self.path[:-1], "unit"], error) from error
        adjustments = zip(np.resize(self.signal.scale, size), np.resize(self.signal.offset, size), strict=True)
        origin = self.node.origin(*self.path)
        return [
            Connection(port.name, scalar, after=adjustment, target_unit=unit, origin=origin)
            if self.path[-1] == "to"
            else Connection(scalar, port.name, before=adjustment, source_unit=unit, origin=origin)
            for scalar, port, adjustment in zip(scalars, self.ours, adjustments, strict=True)
        ]

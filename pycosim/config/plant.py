"""An airframe file, as the nominal model in our frames and the wiring to and from its own slaves."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from pycosim.assembly.system import Assembly
from pycosim.base.arrays import Array
from pycosim.config.document import Node
from pycosim.config.overlay import read_extending
from pycosim.config.schema.airframe import Adjusted, AirframeSpec, RotorsSpec, SignalSpec
from pycosim.config.validation import validate
from pycosim.cosim import Connection, Port, units
from pycosim.flight.airframe import Airframe
from pycosim.flight.allocation import Allocator, command_map, command_ports
from pycosim.flight.frames import INTO_OURS
from pycosim.flight.state import Axes, Convention, StateReader

SIGNALS = ("position", "velocity", "attitude", "rate")


@dataclass(frozen=True)
class Plant:
    node: Node
    spec: AirframeSpec

    @classmethod
    def read(cls, path: Path) -> "Plant":
        return cls.of(read_extending(path, "airframe"))

    @classmethod
    def of(cls, node: Node) -> "Plant":
        plant = cls(node, validate(AirframeSpec, node))
        inertia = np.array(plant.spec.inertia)
        if not np.allclose(inertia, inertia.T, atol=0) or np.linalg.eigvalsh(inertia)[0] <= 0:
            raise node.error(["inertia"], "expected a matrix that is symmetric and positive definite")
        if plant.airframe.arm == 0:
            raise node.error(["rotors", "layout"], "every rotor is on the vertical axis")
        return plant

    def require_flyable(self) -> None:
        """A file that fails this can still be checked against its FMU, which is how to find out what is wrong."""
        if defect := self.airframe.defect():
            raise self.node.error(["rotors"], f"{defect}. `pycosim airframe check` may tell why.")

    @cached_property
    def airframe(self) -> Airframe:
        spec, body = self.spec, INTO_OURS[self.spec.frame.body]
        rotors = spec.rotors or _stand_in_rotors(spec)
        return Airframe(
            spec.mass,
            body @ np.array(spec.inertia) @ body.T,
            spec.gravity,
            positions=np.array([body @ rotor.position for rotor in rotors.layout]),
            spins=np.array([1.0 if rotor.spin == "ccw" else -1.0 for rotor in rotors.layout]),
            thrust_coefficient=rotors.thrust_coefficient,
            moment_coefficient=rotors.moment_coefficient,
            speed_range=rotors.speed_range,
            lag=rotors.lag,
        )

    @property
    def signals(self) -> dict[str, SignalSpec]:
        return {name: signal for name in SIGNALS if (signal := getattr(self.spec.state, name))}

    @property
    def source_names(self) -> list[str]:
        return [name for signal in self.signals.values() for name in signal.from_]

    def convention(self, name: str) -> Convention | None:
        """None for a signal that the airframe does not give. Naming only one kind of frame says which the axes are."""
        if (signal := self.signals.get(name)) is None:
            return None
        own, frame = signal.frame, self.spec.frame
        implied: Axes = "body" if name == "rate" else "world"
        if name in ("velocity", "rate") and (own.world is None) != (own.body is None):
            implied = "body" if own.body else "world"
        return Convention(own.world or frame.world, own.body or frame.body, getattr(signal, "axes", None) or implied)

    def reader(self) -> StateReader:
        position, velocity, attitude, rate = map(self.convention, SIGNALS)
        assert position is not None
        assert attitude is not None
        return StateReader(position, velocity, attitude, self.spec.state.attitude.form, rate)

    @cached_property
    def command_matrix(self) -> Array:
        command = self.spec.command
        return command_map(self.airframe, command.kind, command.range, command.frame.body or self.spec.frame.body)

    def command_for(self, thrusts: Array) -> Array:
        return self.command_matrix @ [*np.sqrt(thrusts / self.airframe.thrust_coefficient), *thrusts, 1.0]

    def allocator(self) -> Allocator:
        return Allocator(self.airframe, self.spec.command.kind, self.command_matrix)

    def attach(self, assembly: Assembly) -> None:
        """Put a reader named `state` behind the airframe's slaves, and connect their command from an `allocator`."""
        self.read_state(assembly, "state")
        assembly.connections += self.command_link().resolved(assembly)

    def read_state(self, assembly: Assembly, reader: str) -> None:
        assembly.connections += [c for link in self.state_links(reader) for c in link.resolved(assembly)]
        assembly.add({reader: self.reader()})

    def blow(self, assembly: Assembly) -> None:
        """Connect the airframe's input for the wind from a slave named `wind`."""
        wind = self.spec.wind
        assert wind is not None
        turn = INTO_OURS[wind.frame.world or self.spec.frame.world]
        ours = [Port(f"wind.velocity[{axis + 1}]", unit="m/s") for axis in np.abs(turn).argmax(axis=1)]
        connections = Link(self.node, ("wind", "to"), wind, wind.to, ours).resolved(assembly)
        assembly.connections += [
            replace(c, before=(x, 0.0)) for c, x in zip(connections, turn.sum(axis=1), strict=True)
        ]

    def state_links(self, reader: str = "state") -> list["Link"]:
        ports = {port.name: port for port in self.reader().inputs}
        return [
            Link(
                self.node,
                ("state", name, "from"),
                signal,
                signal.from_,
                [Port(f"{reader}.{e}", unit=ports[name].unit) for e in ports[name].elements],
            )
            for name, signal in self.signals.items()
        ]

    def command_link(self) -> "Link":
        command = self.spec.command
        ports = command_ports(command.kind, len(self.command_matrix))
        return Link(
            self.node, ("command", "to"), command, command.to, [Port(f"allocator.{p.name}", unit=p.unit) for p in ports]
        )


@dataclass(frozen=True)
class Link:
    """The scalars of one of our vectors, and the airframe's names for them, which may be vectors or scalars."""

    node: Node
    path: tuple[str, ...]
    signal: Adjusted
    theirs: tuple[str, ...]
    ours: list[Port]

    def resolved(self, assembly: Assembly) -> list[Connection]:
        return self.connections(assembly.scalars(self.theirs, self.node.origin(*self.path)))

    def connections(self, scalars: list[str]) -> list[Connection]:
        """`scalars` are `theirs`, with each vector spelled out."""
        size, unit = len(self.ours), self.signal.unit
        unit = units.of_turning(unit) if unit and self.ours[0].unit == "rad/s" else unit
        if len(scalars) != size:
            why = ", one for each rotor of the layout" if getattr(self.signal, "kind", "wrench") != "wrench" else ""
            raise self.node.error(self.path, f"expected {size} values{why}, found {len(scalars)}")
        for key in ("scale", "offset"):
            if len(getattr(self.signal, key)) not in (1, size):
                raise self.node.error([*self.path[:-1], key], f"expected one number, or a list of {size}")
        try:
            units.conversion(unit, self.ours[0].unit or "1") if unit else None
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


def _stand_in_rotors(spec: AirframeSpec) -> RotorsSpec:
    """For an airframe that takes a wrench and names no rotors: an X of ordinary proportions sets the limits."""
    arm = 1.25 * (spec.inertia[2][2] / spec.mass) ** 0.5
    coefficient, side = spec.mass * spec.gravity / 4 / 500**2, arm / 2**0.5
    layout = [
        {"position": [x * side, y * side, 0], "spin": "ccw" if x == y else "cw"} for x in (1, -1) for y in (1, -1)
    ]
    return RotorsSpec.model_validate(
        {
            "thrust_coefficient": coefficient,
            "moment_coefficient": coefficient * arm / 4,
            "speed_range": [0, 1000],
            "layout": layout,
        }
    )

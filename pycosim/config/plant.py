"""An airframe file, validated, and the nominal model that it gives in our frames."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.config.document import Node
from pycosim.config.overlay import read_extending
from pycosim.config.schema.airframe import AirframeSpec, RotorsSpec, SignalSpec
from pycosim.config.validation import validate
from pycosim.flight.airframe import Airframe
from pycosim.flight.allocation import Allocator
from pycosim.flight.frames import INTO_OURS
from pycosim.flight.state import Axes, Convention, StateReader

SIGNALS = ("position", "velocity", "attitude", "rate")
_ROUNDING = 1e-4  # of the largest moment of inertia: how far from symmetric a CAD tool's matrix may be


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
        if np.abs(inertia - inertia.T).max() > _ROUNDING * np.abs(inertia).max() or np.linalg.eigvalsh(inertia)[0] <= 0:
            raise node.error(["inertia"], "expected a matrix that is symmetric and positive definite")
        if plant.airframe.arm == 0:
            raise node.error(["rotors", "layout"], "every rotor is on the vertical axis")
        return plant

    def require_flyable(self) -> None:
        """Refuse an airframe that cannot fly. Reading does not, so that `airframe check` can look for the cause."""
        if defect := self.airframe.defect():
            raise self.node.error(["rotors"], f"{defect}. `pycosim airframe check` may tell why.")

    @cached_property
    def airframe(self) -> Airframe:
        spec, body = self.spec, INTO_OURS[self.spec.frame.body]
        rotors = spec.rotors or _stand_in_rotors(spec)
        axes = np.array([body @ rotor.axis if rotor.axis else [0.0, 0.0, -1.0] for rotor in rotors.layout])
        return Airframe(
            spec.mass,
            body @ (np.add(spec.inertia, np.transpose(spec.inertia)) / 2) @ body.T,
            spec.gravity,
            positions=np.array([body @ rotor.position for rotor in rotors.layout]),
            spins=np.array([1.0 if rotor.spin == "ccw" else -1.0 for rotor in rotors.layout]),
            thrust_coefficient=rotors.thrust_coefficient,
            moment_coefficient=rotors.moment_coefficient,
            speed_range=spec.command.reach(rotors.speed_range),
            lag=rotors.lag,
            axes=axes / np.hypot.reduce(axes, axis=1, keepdims=True) if any(r.axis for r in rotors.layout) else None,
        )

    @property
    def signals(self) -> dict[str, SignalSpec]:
        return {name: signal for name in SIGNALS if (signal := getattr(self.spec.state, name))}

    @property
    def source_names(self) -> list[str]:
        return [name for signal in self.signals.values() for name in signal.from_]

    def convention(self, name: str) -> Convention | None:
        """None if the airframe lacks the signal. If only a body frame is named, the vector is along its axes."""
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
        return self.spec.command.matrix(self.airframe, self.spec.frame.body)

    def command_for(self, thrusts: Array) -> Array:
        speeds, bends = np.sqrt(thrusts / self.airframe.thrust_coefficient), self.spec.command.bends()
        command = self.command_matrix @ [*speeds, *thrusts, 1.0]
        return command + np.maximum(speeds[:, None] - bends[:, 0], 0) @ bends[:, 1] if len(bends) else command

    def allocator(self) -> Allocator:
        command = self.spec.command
        return Allocator(self.airframe, command.ports(self.airframe), self.command_matrix, command.bends())


def _stand_in_rotors(spec: AirframeSpec) -> RotorsSpec:
    """Typical rotors in an X. They set the limits of an airframe that takes a wrench and lists no rotors."""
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

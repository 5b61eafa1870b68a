"""The keys of an airframe file."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pycosim.base.keys import Names, NonNegative, Positive, Range, Section, Vector, distinct, problem, sized
from pycosim.config.schema.system import Wired
from pycosim.flight.frames import Body, World
from pycosim.flight.state import AttitudeForm, Axes
from pycosim.methods.commands import COMMANDS, CommandMethod, Scaled, SignalFrame, SignalFrameSpec


def _as_matrix(value: Any) -> Any:
    if isinstance(value, list) and len(value) == 3 and not any(isinstance(row, list) for row in value):
        return [[x if i == j else 0 for j in range(3)] for i, x in enumerate(value)]
    return value


class FrameSpec(Section):
    world: World = "NED"
    body: Body = "FRD"


class RotorSpec(Section):
    position: Vector
    spin: Literal["cw", "ccw"]
    axis: Vector | None = None


class RotorsSpec(Section):
    thrust_coefficient: Positive
    moment_coefficient: Positive
    speed_range: Annotated[Range, AfterValidator(distinct)]
    lag: NonNegative = 0.0
    layout: Annotated[tuple[RotorSpec, ...], Field(min_length=4, max_length=64)]


class Adjusted(Scaled):
    unit: str | None = None
    frame: SignalFrame = Field(default_factory=SignalFrameSpec)


class WindInputSpec(Adjusted):
    to: Names


class SignalSpec(Adjusted):
    from_: Names = Field(alias="from")


class VectorSpec(SignalSpec):
    axes: Axes | None = None


class AttitudeSpec(SignalSpec):
    form: AttitudeForm


class StateSpec(Section):
    position: SignalSpec
    velocity: VectorSpec | None = None
    attitude: AttitudeSpec
    rate: VectorSpec | None = None


class AirframeSpec(Wired):
    frame: FrameSpec = Field(default_factory=FrameSpec)
    mass: Positive
    inertia: Annotated[tuple[Vector, ...], BeforeValidator(_as_matrix), sized(3)]
    gravity: Positive = 9.81
    rotors: RotorsSpec | None = None
    command: Annotated[CommandMethod, COMMANDS]
    state: StateSpec
    wind: WindInputSpec | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.slaves:
            raise problem("expected at least one slave, such as `plant: {fmu: Plant.fmu}`", "slaves")
        if self.rotors is None and self.command.per_rotor:
            raise problem("this key is required, unless the command is a wrench", "rotors")
        if self.rotors:
            self._check_rotors(self.rotors)
        self.state.position.frame.require_axes("world", "state", "position")
        if self.wind:
            self.wind.frame.require_axes("world", "wind")
        return self

    def _check_rotors(self, rotors: RotorsSpec) -> None:
        up = -1 if self.frame.body == "FRD" else 1
        for number, rotor in enumerate(rotors.layout):
            if rotor.axis and up * rotor.axis[2] <= 0:
                expected = f"expected the direction of the thrust, which is upwards: near [0, 0, {up}]"
                raise problem(f"{expected} in {self.frame.body}", "rotors", "layout", number, "axis")
        low, high = self.command.reach(rotors.speed_range)
        if low >= high:
            raise problem("expected [throttle, speed], and no speed is within `speed_range`", "command", "curve")

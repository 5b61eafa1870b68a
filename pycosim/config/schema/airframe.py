"""The keys of an airframe file."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pycosim.config.schema.system import Wired
from pycosim.config.validation import (
    ONE_OR_MORE,
    NonNegative,
    Number,
    Positive,
    Range,
    Section,
    Vector,
    problem,
    sized,
)
from pycosim.flight.allocation import CommandKind
from pycosim.flight.frames import Body, World
from pycosim.flight.state import AttitudeForm, Axes


def _as_matrix(value: Any) -> Any:
    if isinstance(value, list) and len(value) == 3 and not any(isinstance(row, list) for row in value):
        return [[x if i == j else 0 for j in range(3)] for i, x in enumerate(value)]
    return value


def _single_frame(value: Any) -> Any:
    return {"body" if value in get_args(Body) else "world": value} if isinstance(value, str) else value


def _distinct(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] == pair[1]:
        raise problem("expected two different limits")
    return pair


Names = Annotated[tuple[str, ...], ONE_OR_MORE, Field(min_length=1)]
Numbers = Annotated[tuple[Number, ...], ONE_OR_MORE, Field(min_length=1)]


class FrameSpec(Section):
    world: World = "NED"
    body: Body = "FRD"


class SignalFrameSpec(Section):
    world: World | None = None
    body: Body | None = None


class RotorSpec(Section):
    position: Vector
    spin: Literal["cw", "ccw"]


class RotorsSpec(Section):
    thrust_coefficient: Positive
    moment_coefficient: Positive
    speed_range: Annotated[Range, AfterValidator(_distinct)]
    lag: NonNegative = 0.0
    layout: Annotated[tuple[RotorSpec, ...], Field(min_length=4, max_length=64)]


class Adjusted(Section):
    """A signal of the airframe's own."""

    unit: str | None = None
    scale: Numbers = (1.0,)
    offset: Numbers = (0.0,)
    frame: Annotated[SignalFrameSpec, BeforeValidator(_single_frame)] = Field(default_factory=SignalFrameSpec)

    def require_axes(self, axes: Axes, *path: str) -> None:
        """For a vector that can only be along these. Naming the other kind of frame alone would say that it is not."""
        if (named := self.frame.world or self.frame.body) and not getattr(self.frame, axes):
            choices = ", ".join(get_args(World if axes == "world" else Body))
            raise problem(f"this must be along the {axes}'s axes ({choices}), and {named} is not", *path, "frame")


class CommandSpec(Adjusted):
    kind: CommandKind
    to: Names
    range: Annotated[tuple[Number, Number], sized(2), AfterValidator(_distinct)] = (0.0, 1.0)

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        meaningless = {
            "range": self.kind != "throttle",
            "frame": self.kind != "wrench",
            "unit": self.kind in ("throttle", "wrench"),
        }
        for key in self.model_fields_set:
            if meaningless.get(key):
                raise problem(f"this key has no meaning for a command of the kind {self.kind}", key)
        self.require_axes("body")
        return self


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
    command: CommandSpec
    state: StateSpec
    wind: WindInputSpec | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.slaves:
            raise problem("expected at least one slave, such as `plant: {fmu: Plant.fmu}`", "slaves")
        if self.rotors is None and self.command.kind != "wrench":
            raise problem("this key is required, unless the command is a wrench", "rotors")
        self.state.position.require_axes("world", "state", "position")
        if self.wind:
            self.wind.require_axes("world", "wind")
        return self

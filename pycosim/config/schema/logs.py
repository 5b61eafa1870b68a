"""The keys of a log configuration, which `pycosim learn` and `pycosim identify` read."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pycosim.base.keys import (
    FORMAT,
    ONE_OR_MORE,
    Format,
    NonNegative,
    Number,
    Positive,
    Section,
    Whole,
    existing_file,
    problem,
    sized,
)
from pycosim.config.schema.airframe import AttitudeSpec, FrameSpec, SignalSpec, VectorSpec
from pycosim.flight.state import Axes

LEAST_SAMPLES, MOST_SAMPLES = 20, 2000


def _names_alone(value: Any) -> Any:
    return {"from": value} if isinstance(value, str | list) else value


_NAMES_ALONE = BeforeValidator(_names_alone)


class RotorColumnsSpec(SignalSpec):
    kind: Literal["command", "measured"] = "command"
    range: Annotated[tuple[Number, Number], sized(2)] | None = None

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if self.range and self.unit:
            raise problem("a throttle with a `range` has no unit", "unit")
        if self.range and self.range[0] == self.range[1]:
            raise problem("expected two different limits", "range")
        return self


class ColumnsSpec(Section):
    time: Annotated[SignalSpec, _NAMES_ALONE]
    position: Annotated[SignalSpec | None, _NAMES_ALONE] = None
    velocity: Annotated[VectorSpec | None, _NAMES_ALONE] = None
    attitude: Annotated[AttitudeSpec, _NAMES_ALONE]
    rate: Annotated[VectorSpec | None, _NAMES_ALONE] = None
    specific_force: Annotated[SignalSpec | None, _NAMES_ALONE] = None
    rotors: Annotated[RotorColumnsSpec | None, _NAMES_ALONE] = None
    flying: Annotated[SignalSpec | None, _NAMES_ALONE] = None
    voltage: Annotated[SignalSpec | None, _NAMES_ALONE] = None

    @model_validator(mode="after")
    def _shows_motion(self) -> Self:
        if not (self.position or self.velocity):
            raise problem("expected `position`, `velocity` or both")
        if self.position:
            self.position.frame.require_axes("world", "position")
        if self.specific_force:
            self.specific_force.frame.require_axes("body", "specific_force")
        return self

    @property
    def signals(self) -> dict[str, Any]:
        return {name: signal for name, signal in self if signal}


class LogFeaturesSpec(Section):
    state: Annotated[tuple[Literal["p", "v", "q", "omega", "v_body"], ...], ONE_OR_MORE, Field(min_length=1)] = (
        "v_body",
    )
    frequencies: Annotated[tuple[Positive, ...], ONE_OR_MORE, Field(max_length=20)] = ()
    force_axes: Axes = "body"


class GroundSpec(Section):
    clearance: NonNegative = 0.3
    level: Number | None = None


class MotorsSpec(Section):
    """The motor outputs of a PX4 or an ArduPilot log."""

    source: Literal["auto", "speeds", "commands", "none"] = "auto"
    order: tuple[Whole, ...] | None = None
    range: Annotated[tuple[Number, Number], sized(2)] | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.range and self.range[0] >= self.range[1]:
            raise problem("expected the lower limit first", "range")
        return self


class LogsSpec(Section):
    format: Format = FORMAT
    description: str = ""
    airframe: Annotated[Path, existing_file("airframe")]
    features: LogFeaturesSpec = Field(default_factory=LogFeaturesSpec)
    frame: FrameSpec = Field(default_factory=FrameSpec)
    columns: ColumnsSpec | None = None
    motors: MotorsSpec = Field(default_factory=MotorsSpec)
    ground: GroundSpec = Field(default_factory=GroundSpec)
    max_gap: Annotated[Positive, Field(le=10)] | None = None
    samples: Annotated[Whole, Field(ge=LEAST_SAMPLES, le=MOST_SAMPLES)] = 600
    flight_offset: NonNegative | None = None

"""The keys of a flight's wind and sensors."""

import math
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from pycosim.base.keys import (
    ONE_OR_MORE,
    SWITCH,
    NonNegative,
    Number,
    Positive,
    Section,
    Vector,
    existing_file,
    problem,
    sized,
)

MAX_DIRECTION = 6.3  # rad; a whole turn, rounded up


def _for_each_axis(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value] * 3


Deviations = Annotated[tuple[NonNegative, ...], sized(3), BeforeValidator(_for_each_axis)]


class GustSpec(Section):
    at: NonNegative
    duration: Positive
    velocity: Vector


class TurbulenceSpec(Section):
    altitude: Annotated[Number, Field(ge=3, le=305)] = 6.096
    sigma: Deviations | None = None
    length: Annotated[tuple[Positive, ...], sized(3), BeforeValidator(_for_each_axis)] | None = None
    airspeed: Positive | None = None


class JetSpec(Section):
    center: Vector
    velocity: Vector
    width: Positive
    length: Positive | None = None


class FieldSpec(Section):
    jets: Annotated[tuple[JetSpec, ...], ONE_OR_MORE, Field(max_length=100)] = ()
    table: Annotated[Path, existing_file()] | None = None
    scale: Number = 1.0

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not (self.jets or self.table):
            raise problem("expected `jets` or a `table`")
        return self


class WindSpec(Section):
    mean: Vector = (0, 0, 0)
    speed: NonNegative | None = None
    direction: Number | None = None
    gusts: Annotated[tuple[GustSpec, ...], ONE_OR_MORE] = ()
    turbulence: Annotated[TurbulenceSpec | None, SWITCH] = None
    table: Annotated[Path, existing_file()] | None = None
    field: FieldSpec | None = None

    @property
    def mean_velocity(self) -> tuple[float, ...]:
        """The mean wind. `speed` and `direction`, if given, override the horizontal part of `mean`."""
        if self.speed is None and self.direction is None:
            return self.mean
        x, y, z = self.mean
        speed = math.hypot(x, y) if self.speed is None else self.speed
        direction = math.atan2(y, x) if self.direction is None else self.direction
        return speed * math.cos(direction), speed * math.sin(direction), z

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if self.direction is not None and abs(self.direction) > MAX_DIRECTION:
            raise problem(f"expected radians, from -2π to 2π, found {self.direction:g}. Is it in degrees?", "direction")
        if self.direction is not None and self.speed is None and not any(self.mean[:2]):
            raise problem("there is no horizontal wind to turn. Give `speed` too.", "direction")
        if self.turbulence and self.turbulence.sigma is None and self.speed is None and not any(self.mean):
            raise problem("its strength follows from the `mean` wind, and there is none. Give `sigma`.", "turbulence")
        return self


class ErrorsSpec(Section):
    noise: Deviations = (0, 0, 0)
    offset: Vector = (0, 0, 0)
    bias: Deviations = (0, 0, 0)
    drift: Deviations = (0, 0, 0)


class AccelerometerSpec(ErrorsSpec):
    noise: Deviations = (0.1, 0.1, 0.1)
    bias: Deviations = (0.05, 0.05, 0.05)


class GyroSpec(ErrorsSpec):
    noise: Deviations = (0.003, 0.003, 0.003)
    bias: Deviations = (0.003, 0.003, 0.003)


class ImuSpec(Section):
    rate: Positive | None = None
    delay: Annotated[NonNegative, Field(le=0.1)] = 0.002
    accelerometer: AccelerometerSpec = Field(default_factory=AccelerometerSpec)
    gyro: GyroSpec = Field(default_factory=GyroSpec)


class FixSpec(ErrorsSpec):
    rate: Positive = 50.0
    delay: Annotated[NonNegative, Field(le=1)] = 0.04
    noise: Deviations = (0.01, 0.01, 0.01)
    heading_noise: NonNegative = 0.02


class SensorsSpec(Section):
    imu: ImuSpec = Field(default_factory=ImuSpec)
    fix: FixSpec = Field(default_factory=FixSpec)

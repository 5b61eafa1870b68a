"""The keys of a flight's reference."""

import itertools
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_serializer,
    model_validator,
)

from pycosim.config.validation import NonNegative, Number, Positive, Section, Vector, existing_file, problem

Kind = Literal["lissajous", "hover", "circle", "waypoints", "table"]

#: For each kind, the keys that it needs and those that it may have, beside `yaw`.
KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "lissajous": (("center",), ("amplitude", "frequency", "phase")),
    "hover": (("center",), ()),
    "circle": (("center", "radius", "period"), ()),
    "waypoints": (("points",), ("times", "speed")),
    "table": (("table",), ("smoothing",)),
}


def keys_of(kind: str) -> set[str]:
    return {"kind", "yaw", *itertools.chain(*KEYS[kind])}


class YawSpec(Section):
    start: Number = 0.0
    rate: Number = 0.0
    amplitude: Number = 0.0
    frequency: Number = 0.0


def _one_form(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    """Pydantic would complain once for each of the forms."""
    if isinstance(value, dict):
        return YawSpec.model_validate(value)
    try:
        return handler(value)
    except ValueError:
        raise problem(
            f"expected a number, `tangent`, a list of numbers, or a mapping of start, rate, amplitude and frequency; "
            f"found {value!r}"
        ) from None


Yaw = Annotated[Number | Literal["tangent"] | tuple[Number, ...] | YawSpec, WrapValidator(_one_form)]


class ReferenceSpec(Section):
    kind: Kind = "lissajous"
    center: Vector = (0, 0, 0)
    amplitude: Vector = (0, 0, 0)
    frequency: Vector = (0, 0, 0)
    phase: Vector = (0, 0, 0)
    radius: NonNegative = 0.0
    period: Positive = 1.0
    points: Annotated[tuple[Vector, ...], Field(max_length=10_000)] = ()
    times: tuple[NonNegative, ...] | None = None
    speed: Positive = 1.0
    table: Annotated[Path, existing_file()] | None = None
    smoothing: NonNegative | None = None
    yaw: Yaw = 0.0

    @model_serializer(mode="wrap")
    def _without_other_kinds(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in handler(self).items() if key in keys_of(self.kind)}

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        for key in sorted(self.model_fields_set - keys_of(self.kind)):
            kinds = " or ".join(kind for kind in KEYS if key in keys_of(kind))
            raise problem(f"this key belongs to `kind: {kinds}`, and the kind is {self.kind}", key)
        for key in KEYS[self.kind][0]:
            if key not in self.model_fields_set or getattr(self, key) is None:
                raise problem("this key is required", key)
        return self

    @model_validator(mode="after")
    def _a_value_for_each_point(self) -> Self:
        if self.kind == "waypoints" and len(self.points) < 2:
            raise problem("expected at least 2 points. For one, use `kind: hover`.", "points")
        for key, values in (("times", self.times), ("yaw", self.yaw)):
            if isinstance(values, tuple) and len(values) != len(self.points):
                raise problem(f"expected one for each of the {len(self.points)} waypoints, found {len(values)}", key)
        for i, (before, after) in enumerate(itertools.pairwise(self.times or ()), start=1):
            if after <= before:
                raise problem(f"expected times that rise, found {after:g} after {before:g}", "times", i)
        for i, (first, second) in enumerate(itertools.pairwise(self.points), start=1):
            if first == second and self.times is None:
                raise problem("this point repeats the one before it. To stay there, give `times`.", "points", i)
        return self

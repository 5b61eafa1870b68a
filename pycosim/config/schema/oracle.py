"""The keys of a flight's oracle."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pycosim.config.validation import (
    ONE_OR_MORE,
    SWITCH,
    NonNegative,
    Number,
    Positive,
    Section,
    Whole,
    existing_file,
    problem,
)
from pycosim.flight.state import Axes


def _auto(value: Any) -> Any:
    return None if value == "auto" else value


class FeaturesSpec(Section):
    state: Annotated[tuple[Literal["p", "v", "q", "omega", "v_body"], ...], ONE_OR_MORE] = ("v", "q", "omega")
    frequencies: Annotated[
        Annotated[tuple[Positive, ...], ONE_OR_MORE, Field(max_length=20)] | None,
        BeforeValidator(_auto),
    ] = None
    parameters: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    scale_by: str | None = None
    force_axes: Axes = "world"

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not (self.state or self.parameters) and self.frequencies == ():
            raise problem("the oracle needs at least one feature")
        return self


class NoiseSpec(Section):
    force: NonNegative | None = None
    moment: NonNegative | None = None


class TrainingSpec(Section):
    flights: Annotated[tuple[dict[str, Any], ...], Field(min_length=1, max_length=50)] = ({},)
    samples: Annotated[Whole, Field(ge=2, le=10_000)] = 600
    excitation: NonNegative = 0.1
    noise: NoiseSpec = Field(default_factory=NoiseSpec)


class GateSpec(Section):
    threshold: Positive = 0.04
    width: Positive = 0.006


class OnlineGateSpec(GateSpec):
    threshold: Positive = 0.5
    width: Positive = 0.1


class OnlineSpec(Section):
    budget: Annotated[Whole, Field(ge=1, le=5000)] = 350
    interval: Positive | None = None
    lengthscale: Positive = 6.0
    memory: Positive | None = None
    noise_ratio: Annotated[Number, Field(ge=1e-4)] = 0.1
    gate: OnlineGateSpec = Field(default_factory=OnlineGateSpec)


class OracleSpec(Section):
    kind: Literal["none", "gp", "linear", "indi"] = "none"
    model: Annotated[Path, existing_file()] | None = None
    kernel: Literal["se", "se+linear"] = "se"
    features: FeaturesSpec = Field(default_factory=FeaturesSpec)
    training: TrainingSpec = Field(default_factory=TrainingSpec)
    gate: GateSpec = Field(default_factory=GateSpec)
    clip: Positive = 0.7
    cutoff: Positive = 10.0
    online: Annotated[OnlineSpec | None, SWITCH] = None

    @model_validator(mode="before")
    @classmethod
    def _a_model_is_a_gp(cls, data: Any) -> Any:
        return {"kind": "gp"} | data if isinstance(data, dict) and data.get("model") else data

    @property
    def trains(self) -> bool:
        return self.kind == "linear" or (self.kind == "gp" and self.model is None)

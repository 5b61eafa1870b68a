"""The keys of a study."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pycosim.base.keys import (
    FORMAT,
    ONE_OR_MORE,
    Format,
    NonNegative,
    Number,
    Positive,
    Section,
    Whole,
    ascending,
    blank_is,
    existing_file,
    problem,
    sized,
)
from pycosim.config.schema.requirements import VariantRequirements
from pycosim.methods.metrics import METRICS

MetricName = Literal[*METRICS]  # type: ignore[valid-type]
Values = Annotated[tuple[Any, ...], ONE_OR_MORE, Field(min_length=1)]


class DrawSpec(Section):
    uniform: Annotated[tuple[Number, Number], sized(2), AfterValidator(ascending)] | None = None
    loguniform: Annotated[tuple[Positive, Positive], sized(2), AfterValidator(ascending)] | None = None
    normal: Annotated[tuple[Number, NonNegative], sized(2)] | None = None
    choice: Values | None = None

    @model_validator(mode="after")
    def _one_distribution(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise problem("expected exactly one of uniform, loguniform, normal and choice")
        return self


class ToleranceSpec(Section):
    relative: NonNegative = 0.0
    absolute: NonNegative = 0.0


class StudySpec(Section):
    format: Format = FORMAT
    description: str = ""
    scenario: Annotated[Path, existing_file("scenario")]
    set: Annotated[dict[str, Any], blank_is({})] = Field(default_factory=dict)
    only: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    grid: Annotated[dict[str, Values], blank_is({})] = Field(default_factory=dict)
    random: Annotated[dict[str, DrawSpec], blank_is({})] = Field(default_factory=dict)
    sampling: Literal["random", "latin-hypercube"] = "random"
    samples: Annotated[Whole, Field(ge=1)] = 1
    seed: Annotated[Whole, Field(ge=0)] = 0
    redesign: bool = False
    timeout: Annotated[Positive, Field(le=1e5)] = 60.0
    require: Annotated[dict[str, VariantRequirements], blank_is({})] = Field(default_factory=dict)
    regression: Annotated[dict[MetricName, ToleranceSpec | None], blank_is({})] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _each_key_varies_once(self) -> Self:
        for key in self.grid.keys() & self.random.keys():
            raise problem("this key is in `grid` too", "random", key)
        if "seed" in self.random and not self.random["seed"].choice:
            raise problem("leave this out: each case gets a seed of its own", "random", "seed")
        earlier: list[str] = []
        for section in ("grid", "random"):
            for key in getattr(self, section):
                values = self.grid[key] if section == "grid" else self.random[key].choice or [0.0]
                if part := next((other for other in earlier if any(_replaces(key, x, other) for x in values)), None):
                    raise problem(f"it would overwrite {part}, which is set before it", section, key)
                earlier.append(key)
                if key.partition(".")[0] in ("require", "extends") or key == "variants":
                    raise problem("every case has the same variants and requirements", section, key)
        return self


def _replaces(key: str, value: Any, other: str) -> bool:
    """Whether setting `key` undoes a setting of `other`. A mapping changes only the keys that it has."""
    if isinstance(value, dict):
        return any(_replaces(f"{key}.{inner}", part, other) for inner, part in value.items())
    return f"{other}.".startswith((f"{key}.", f"{key}["))

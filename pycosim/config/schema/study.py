"""The keys of a study."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pycosim.base.distributions import DrawSpec, Values
from pycosim.base.keys import (
    FORMAT,
    ONE_OR_MORE,
    Format,
    NonNegative,
    Positive,
    Section,
    Whole,
    blank_is,
    existing_file,
    problem,
)
from pycosim.config.schema.requirements import VariantRequirements
from pycosim.config.schema.tuning import MetricName, TuneSpec
from pycosim.methods.oracles import VEHICLES, Vehicles, describes_a_fleet

MAX_CASES = 100_000


def _on_or_off(value: Any) -> Any:
    return (VEHICLES if value else None) if isinstance(value, bool) else value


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
    train_on_fleet: Annotated[Vehicles | None, BeforeValidator(_on_or_off)] = None
    redesign: bool = False
    timeout: Annotated[Positive, Field(le=1e5)] = 60.0
    require: Annotated[dict[str, VariantRequirements], blank_is({})] = Field(default_factory=dict)
    regression: Annotated[dict[MetricName, ToleranceSpec | None], blank_is({})] = Field(default_factory=dict)
    tune: TuneSpec = Field(default_factory=TuneSpec)

    @model_validator(mode="after")
    def _each_key_varies_once(self) -> Self:
        for key in self.grid.keys() & self.random.keys():
            raise problem("this key is in `grid` too", "random", key)
        if "seed" in self.random and not self.random["seed"].choice:
            raise problem("leave this out: each case gets a seed of its own", "random", "seed")
        if self.train_on_fleet and not any(map(describes_a_fleet, self.random)):
            raise problem("there is no fleet: `random` draws nothing that a training flight has", "train_on_fleet")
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

"""The keys of any system, which flights and airframes share."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pycosim.base.keys import (
    FORMAT,
    ONE_OR_MORE,
    Format,
    NonNegative,
    Number,
    Positive,
    Section,
    Whole,
    blank_is,
    existing_file,
    problem,
)
from pycosim.cosim import Algorithm
from pycosim.cosim.table_slave import Interpolation
from pycosim.fmi.options import Feedthrough, Interface, Solver
from pycosim.modelica import Compiler

_SOURCES = ("fmu", "model", "python", "table")
_ONLY_BESIDE = {
    **dict.fromkeys(("interface", "solver", "solver_step", "tolerance", "substeps", "feedthrough"), ("fmu", "model")),
    **dict.fromkeys(("isolate", "timeout"), ("fmu", "model")),
    "compiler": ("model",),
    "files": ("python",),
    "interpolation": ("table",),
    "parameters": ("fmu", "model", "python"),
}


def _slave_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w /-]*", name):
        raise problem("a slave's name may have letters, digits, spaces, _, - and /")
    return name


def _from_arrow(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    ends = [end.strip() for end in str(value).replace("→", "->").split("->")]
    if len(ends) != 2 or not all(ends):
        raise problem(f'expected "slave.output -> slave.input", found {value!r}')
    return {"from": ends[0], "to": ends[1]}


Parameters = Annotated[dict[str, Any], blank_is({})]
Rate = Annotated[Positive, Field(le=1e9)]


class SlaveSpec(Section):
    fmu: Annotated[Path, existing_file("fmu")] | None = None
    model: Annotated[Path, existing_file("model")] | None = None
    class_: str | None = Field(None, alias="class")
    compiler: Compiler | None = None
    python: str | None = None
    files: Annotated[tuple[Annotated[Path, existing_file()], ...], ONE_OR_MORE] = ()
    table: Annotated[Path, existing_file()] | None = None
    interpolation: Interpolation = "linear"
    parameters: Parameters = Field(default_factory=dict)
    rate: Rate | None = None
    interface: Interface | None = None
    solver: Solver = "auto"
    solver_step: Positive | None = None
    tolerance: Positive | None = None
    substeps: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None
    feedthrough: Feedthrough = "auto"
    isolate: bool = False
    timeout: Annotated[Positive, Field(le=1e5)] = 10.0

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [key for key in _SOURCES if getattr(self, key)]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            hint = "Set one to null" if given else "An airframe's slaves are in its own file"
            raise problem(f"expected exactly one of {', '.join(_SOURCES)}; found {found}. {hint}")
        if (self.model is None) != (self.class_ is None):
            raise problem("`model`, the Modelica file, and `class`, the model in it, go together")
        for key in self.model_fields_set:
            if given[0] not in _ONLY_BESIDE.get(key, _SOURCES):
                raise problem(f"this key has no meaning beside `{given[0]}`", key)
        if "timeout" in self.model_fields_set and not self.isolate:
            raise problem("only an FMU in a process of its own can be stopped. Add `isolate: true`.", "timeout")
        return self


class ConnectionSpec(Section):
    from_: str = Field(alias="from")
    to: str
    scale: Number = 1.0
    offset: Number = 0.0
    convert_units: bool = True


class EventSpec(Section):
    at: Number
    until: Number | None = None
    set: Parameters = Field(default_factory=dict)
    bias: dict[str, Annotated[tuple[Number, ...], ONE_OR_MORE]] = Field(default_factory=dict)
    scale: dict[str, Annotated[tuple[Number, ...], ONE_OR_MORE]] = Field(default_factory=dict)
    delay: dict[str, NonNegative] = Field(default_factory=dict)
    freeze: Annotated[tuple[str, ...], ONE_OR_MORE] = ()

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not self.names:
            raise problem("expected one of set, bias, scale, delay and freeze")
        if self.until is not None and self.until <= self.at:
            raise problem(f"expected a time after `at`, which is {self.at:g}", "until")
        return self

    @property
    def names(self) -> list[str]:
        return [*self.set, *self.bias, *self.scale, *self.delay, *self.freeze]


class Wired(Section):
    format: Format = FORMAT
    description: str = ""
    slaves: Annotated[dict[Annotated[str, AfterValidator(_slave_name)], SlaveSpec], blank_is({})] = Field(
        default_factory=dict
    )
    connections: Annotated[tuple[Annotated[ConnectionSpec, BeforeValidator(_from_arrow)], ...], ONE_OR_MORE] = ()


class SystemSpec(Wired):
    duration: Annotated[Positive, Field(le=1e12)]
    rate: Rate
    start_time: Number = 0.0
    seed: Annotated[Whole, Field(ge=0)] = 0
    algorithm: Algorithm = "gauss-seidel"
    compiler: Compiler | None = None
    loop_tolerance: Positive = 1e-9
    parameters: Parameters = Field(default_factory=dict)
    events: Annotated[tuple[EventSpec, ...], ONE_OR_MORE, Field(max_length=1000)] = ()
    record: Annotated[tuple[str, ...], ONE_OR_MORE] | None = None

    @model_validator(mode="after")
    def _events_are_on_its_clock(self) -> Self:
        for number, event in enumerate(self.events):
            if event.at < min(self.start_time, 0):
                raise problem(
                    f"expected a time from the start on, which is {self.start_time:g}", "events", number, "at"
                )
        return self

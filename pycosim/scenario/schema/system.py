"""The keys of any system, which flights and airframes share."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from pycosim.cosim import Algorithm
from pycosim.fmi import Interface, Solver
from pycosim.modelica import Compiler
from pycosim.scenario.validation import (
    FORMAT,
    ONE_OR_MORE,
    Format,
    Positive,
    Section,
    Whole,
    blank_is,
    existing_file,
    problem,
)

_SOURCES = ("fmu", "model", "python")
_FMU_KEYS = ("interface", "solver", "solver_step", "tolerance")


def _slave_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w -]*", name):
        raise problem("a slave's name may have letters, digits, spaces, _ and -")
    return name


def _connection(text: str) -> str:
    ends = [end.strip() for end in text.replace("→", "->").split("->")]
    if len(ends) != 2 or not all(ends):
        raise problem(f'expected "slave.output -> slave.input", found {text!r}')
    return " -> ".join(ends)


Parameters = Annotated[dict[str, Any], blank_is({})]
Rate = Annotated[Positive, Field(le=1e9)]


class SlaveSpec(Section):
    fmu: Annotated[Path, existing_file("fmu")] | None = None
    model: Annotated[Path, existing_file("model")] | None = None
    class_: str | None = Field(None, alias="class")
    compiler: Compiler | None = None
    python: str | None = None
    parameters: Parameters = Field(default_factory=dict)
    rate: Rate | None = None
    interface: Interface | None = None
    solver: Solver = "cvode"
    solver_step: Positive | None = None
    tolerance: Positive | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [key for key in _SOURCES if getattr(self, key)]
        if len(given) != 1:
            raise problem(f"expected exactly one of {', '.join(_SOURCES)}; found {' and '.join(given) or 'none'}")
        if (self.model is None) != (self.class_ is None):
            raise problem("`model`, the Modelica file, and `class`, the model in it, go together")
        for key in self.model_fields_set:
            if (key in _FMU_KEYS and not (self.fmu or self.model)) or (key == "compiler" and not self.model):
                raise problem(f"this key has no meaning beside `{given[0]}`", key)
        return self


class Wired(Section):
    format: Format = FORMAT
    description: str = ""
    slaves: Annotated[dict[Annotated[str, AfterValidator(_slave_name)], SlaveSpec], blank_is({})] = Field(
        default_factory=dict
    )
    connections: Annotated[tuple[Annotated[str, AfterValidator(_connection)], ...], ONE_OR_MORE] = ()


class SystemSpec(Wired):
    duration: Annotated[Positive, Field(le=1e12)]
    rate: Rate
    seed: Annotated[Whole, Field(ge=0)] = 0
    algorithm: Algorithm = "gauss-seidel"
    loop_tolerance: Positive = 1e-9
    parameters: Parameters = Field(default_factory=dict)
    record: Annotated[tuple[str, ...], ONE_OR_MORE] | None = None

"""An FMU's variables as the master's ports, and the user's parameters as values for them."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, Literal

import numpy as np

from pycosim.base import booleans
from pycosim.base.arrays import element_names
from pycosim.base.errors import InputError, listing
from pycosim.base.log import log
from pycosim.cosim import Port
from pycosim.cosim.names import Names
from pycosim.cosim.units import Unit
from pycosim.fmi.archive import Fmu
from pycosim.fmi.declared_units import declared_unit, from_quantity
from pycosim.fmi.openmodelica import STATE_PREFIX

Variable = Any  # FMPy's ModelVariable

REAL = ("Real", "Float64", "Float32")
TEXT = ("String", "Binary")  # binary data is written in hexadecimal


class ParameterError(InputError):
    """The value given for `name` cannot be set."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(reason)
        self.name = name


def attribute(variable: Variable, name: str) -> Any:
    """A unit or a limit, which a variable may inherit from its declared type."""
    return getattr(variable, name) or getattr(variable.declaredType, name, None)


def is_clocked(variable: Variable) -> bool:
    """Whether it is a clock, or has a value only while one ticks."""
    return variable.type == "Clock" or bool(variable.clocks)


def is_continuous(variable: Variable) -> bool:
    return variable.type in REAL and variable.variability == "continuous" and not is_clocked(variable)


class Variables:
    """The variables of one instance, whose sizes and start values depend on the `parameters` given to it."""

    def __init__(self, fmu: Fmu, parameters: Mapping[str, Any]) -> None:
        self._fmu = fmu
        self.all = list(fmu.description.modelVariables)
        self.given: dict[Variable, list[Any]] = {}  # the elements of each variable that the user sets
        structural = {v.name: v for v in self.all if v.causality == "structuralParameter"}
        for name in structural.keys() & parameters.keys():
            self.given[structural[name]] = [self._checked(name, structural[name], parameters[name])]
        self._scalars = [(v, i) for v in self.all for i in range(self.size(v))]
        self._names = Names(name for v in self.all for name in self.elements(v))
        for name, value in parameters.items():
            self._set_parameter(name, value)
        self._set_scalars = {self._names.all[place] for name in parameters for place in self._names[name]}

    def shape(self, variable: Variable) -> tuple[int, ...]:
        return tuple(int(self.start(d.variable)[0] if d.variable else d.start) for d in variable.dimensions)

    def size(self, variable: Variable) -> int:
        return math.prod(self.shape(variable))

    def elements(self, variable: Variable) -> list[str]:
        return element_names(variable.name, self.shape(variable))

    def named(self, names: Collection[str]) -> list[Variable]:
        """The variables that these names, of scalars or of vectors, refer to. Unknown names are skipped."""
        places = (place for name in names if name in self._names for place in self._names[name])
        return list(dict.fromkeys(self._scalars[place][0] for place in places))

    def start(self, variable: Variable) -> list[Any]:
        if variable in self.given:
            return self.given[variable]
        if variable.type in TEXT:
            return [variable.start or ""] * self.size(variable)
        words = (variable.start or "0").split()
        values, size = list(map(booleans.number, words)), self.size(variable)
        return values * size if len(values) == 1 else (values + [0.0] * size)[:size]

    def resized_without_values(self) -> list[str]:
        """The arrays whose start values are listed for another size, and which the user has not given in full."""
        listed = (v for v in self.all if v.dimensions and v.type not in TEXT and len((v.start or "").split()) > 1)
        resized = (v for v in listed if len(v.start.split()) != self.size(v))
        return [v.name for v in resized if not self._set_scalars.issuperset(self.elements(v))]

    def value(self, name: str) -> float:
        """The number that a scalar parameter has in this instance."""
        places = self._find(name)
        variable, index = self._scalars[places[0]]
        if len(places) != 1 or variable.type in TEXT or (variable.start is None and variable not in self.given):
            raise ParameterError(name, f"{name} is not a single number with a start value")
        return float(self.start(variable)[index])

    def ports(self, variables: list[Variable]) -> list[Port]:
        """A port for each scalar."""
        return [
            Port(name, unit=self._unit(variable), start=start, kind=_kind(variable))
            for variable in variables
            for name, start in zip(self.elements(variable), self.start(variable), strict=True)
        ]

    def _unit(self, variable: Variable) -> Unit | None:
        return declared_unit(self._fmu, variable)

    def _find(self, name: str) -> list[int]:
        if name not in self._names:
            settable = Names(n for v in self.all if _settable(v) for n in self.elements(v))
            raise ParameterError(name, f"{self._fmu.path.name} has no parameter '{name}'. {settable.hint(name)}")
        return self._names[name]

    def locate(self, name: str) -> tuple[Variable, int]:
        """A scalar's variable, and the scalar's index within it."""
        variable, index = self._scalars[self._find(name)[0]]
        return variable.alias or variable, index

    def is_parameter(self, name: str) -> bool:
        return name in self._names and self.locate(name)[0].causality.lower().endswith("parameter")

    def is_tunable(self, scalar: str) -> bool:
        return _tunable(self.locate(scalar)[0])

    def tunings(self, name: str, value: Any) -> dict[str, tuple[Any, Any]]:
        """For each scalar of a parameter, its start value and its element of `value`. An alias is resolved."""
        tunings = {}
        for scalar, element in self._paired(name, value):
            variable, index = self.locate(scalar)
            if variable.causality != "parameter":
                why = "it sets the size of an array" if variable.causality == "structuralParameter" else None
                raise self.not_tunable_error(name, why or _why_unsettable(variable) or "it is no parameter")
            own_name = self.elements(variable)[index]
            tunings[own_name] = (self.start(variable)[index], self._checked(name, variable, element))
        return tunings

    def not_tunable_error(self, name: str, why: str) -> ParameterError:
        """The error for a refused change to `name` during a run."""
        tunable = dict.fromkeys(v.name.partition("[")[0] for v in self.all if _tunable(v))
        rest = f". Its tunable ones are {listing(tunable)}. As for {name}, {why}." if tunable else f": {why}."
        return ParameterError(name, f"{self._fmu.path.name} does not let {name} change during a run{rest}")

    def _paired(self, name: str, value: Any) -> list[tuple[str, Any]]:
        places, values = self._find(name), _flattened(value)
        if len(places) != len(values):
            wanted = "one value" if len(places) == 1 else f"a list of {len(places)} values"
            raise ParameterError(name, f"expected {wanted}, found {len(values)}")
        return [(self._names.all[place], element) for place, element in zip(places, values, strict=True)]

    def _set_parameter(self, name: str, value: Any) -> None:
        for scalar, element in self._paired(name, value):
            variable, index = self.locate(scalar)
            if not _settable(variable) and self._fmu.by_openmodelica and STATE_PREFIX + scalar in self._names:
                variable, index = self.locate(STATE_PREFIX + scalar)  # which has the output's start value
            if why := _why_unsettable(variable):
                raise ParameterError(name, f"{name} cannot be set, because {why}")
            self.given.setdefault(variable, self.start(variable))[index] = self._checked(name, variable, element)

    def _checked(self, name: str, variable: Variable, value: Any) -> Any:
        if variable.type in TEXT:
            if variable.type == "Binary" and (len(str(value)) % 2 or str(value).lower().strip("0123456789abcdef")):
                raise ParameterError(name, f"expected pairs of hexadecimal digits, found {value!r}")
            if not isinstance(value, str):  # YAML has read 1.10 as 1.1, and 0010 as 10
                log.warning("%s is text, and gets '%s'. To keep your own spelling, put it in quotes.", name, value)
            return str(value)
        words = {item.name: item.value for item in getattr(variable.declaredType, "items", [])}
        is_boolean = variable.type == "Boolean"
        try:
            converted = None if words or is_boolean else from_quantity(value, self._unit(variable), name)
        except ValueError as error:
            raise ParameterError(name, str(error)) from error
        value = value if converted is None else converted
        try:
            number = booleans.number(value) if is_boolean else float(words.get(value, value))
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if is_boolean:
            if number not in (0, 1):
                raise ParameterError(name, f"expected one of true, false, 1, 0, found {value!r}")
            return number
        if words and number not in map(float, words.values()):
            raise ParameterError(name, f"expected one of {', '.join(words)}, found {value!r}")
        if not math.isfinite(number) or isinstance(value, bool) or (variable.type not in REAL and number % 1):
            raise ParameterError(name, f"expected a {'' if variable.type in REAL else 'whole '}number, found {value!r}")
        low, high = _limits(variable)
        nearest = min(max(number, low), high)
        if not math.isclose(number, nearest, rel_tol=0 if converted is None else 1e-12):  # converting rounds
            unit = "" if converted is None else f" {attribute(variable, 'unit')}"
            limit = f"at least {low:g}" if number < low else f"at most {high:g}"
            raise ParameterError(name, f"expected {limit}{unit}, found {number:g}{unit}")
        return nearest


def _limits(variable: Variable) -> tuple[float, float]:
    """The variable's declared minimum and maximum. For an integer, they are also within the range of its type."""
    low, high = float(attribute(variable, "min") or "-inf"), float(attribute(variable, "max") or "inf")
    if re.fullmatch(r"U?Int\d+|Integer", variable.type):
        bounds = np.iinfo(variable.type.lower().replace("integer", "int32"))
        return max(low, float(bounds.min)), min(high, float(bounds.max))
    return low, high


def _kind(variable: Variable) -> Literal["real", "integer", "text"]:
    return "real" if variable.type in REAL else "text" if variable.type in TEXT else "integer"


def _tunable(variable: Variable) -> bool:
    return (variable.causality, variable.variability) == ("parameter", "tunable")


def _settable(variable: Variable) -> bool:
    return variable.causality == "input" or (
        variable.initial in ("exact", "approx") and variable.variability != "constant"
    )


def _why_unsettable(variable: Variable) -> str | None:
    if _settable(variable):
        return None
    if variable.causality == "calculatedParameter":  # OpenModelica gives both kinds this causality
        return "the FMU computes it, or it was fixed when the FMU was built"
    return "it was fixed when the FMU was built" if variable.variability == "constant" else "the FMU computes it"


def _flattened(value: Any) -> list[Any]:
    return [x for item in value for x in _flattened(item)] if isinstance(value, list | tuple | np.ndarray) else [value]

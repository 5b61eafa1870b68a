"""Parameter bindings: values (SSV), with their mappings (SSM)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pycosim.config.ssp.package import Element, Package
from pycosim.fmi.archive import Fmu


@dataclass(frozen=True)
class Binding:
    name: str  # relative to the component or the system that has the binding
    parameter: Element
    entry: Element | None = None  # of the mapping

    @property
    def element(self) -> Element:
        """The one that gives the name."""
        return self.parameter if self.entry is None else self.entry


def bindings(package: Package, owner: Element, fmu: Fmu | None) -> Iterator[Binding]:
    """In their order of precedence: a later one wins."""
    for binding in owner.iterfind("ParameterBindings/ParameterBinding"):
        values = package.content(binding, "ParameterValues/ParameterSet", "application/x-ssp-parameter-set", fmu)
        parameters: dict[str, Element] = {}
        repeated, missing = [], []
        for parameter in values.iterfind("Parameters/Parameter"):
            if (name := binding.get("prefix", "") + package.text(parameter, "name")) in parameters:
                repeated.append((parameter, f"{name} is repeated, and the last value is used"))
            parameters[name] = parameter
        package.warn(repeated)
        if (mapping := binding.find("ParameterMapping")) is None:
            yield from (Binding(name, parameter) for name, parameter in parameters.items())
            continue
        if (entry := mapping.find("MappingEntry")) is not None:
            raise package.error(entry, "expected an ssm:ParameterMapping around the entries")
        mapping = package.content(mapping, "ParameterMapping", "application/x-ssp-parameter-mapping", fmu)
        sources: dict[str, str] = {}
        for entry in mapping.iterfind("MappingEntry"):
            source, target = package.text(entry, "source"), package.text(entry, "target")
            if source not in parameters:
                if source:  # tools write blank entries
                    missing.append((entry, f"the parameter set has no {source}"))
            elif sources.setdefault(target, source) != source:
                raise package.error(entry, f"both {sources[target]} and {source} are mapped to {target}")
            else:
                yield Binding(target, parameters[source], entry)
        package.warn(missing)


def values_of(package: Package, parameter: Element) -> tuple[list[Any], tuple[int, ...]]:
    """A parameter's elements in row-major order, and its shape."""
    name, typed = parameter.get("name"), package.typed(parameter)
    written = [] if typed is None else [package.text(e, "value") for e in typed.iterfind("Value")]
    if typed is None or bool(written) == ("value" in typed.attrib):
        raise package.error(
            parameter, f"the parameter {name} has {'both a value and Values' if written else 'no value'}"
        )
    shape = tuple(
        package.parsed(d, "size", package.text(d, "size"), "Integer") for d in parameter.iterfind("Dimension")
    )
    if not written:
        is_list = shape and typed.tag not in ("String", "Enumeration", "Binary")
        written = typed.get("value").split() if is_list else [typed.get("value")]
    if len(written) != math.prod(shape) or min(shape, default=0) < 0:
        raise package.error(parameter, f"{name} has {len(written)} values, and its dimensions need {math.prod(shape)}")
    return [package.parsed(typed, "value", word, typed.tag) for word in written], shape

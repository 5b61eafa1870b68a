"""Parameter bindings: values (SSV), with their mappings (SSM)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pycosim.config.ssp.package import Element, Linear, Package, suppresses_conversion
from pycosim.cosim.units import Unit


@dataclass(frozen=True)
class Binding:
    name: str  # relative to the component or the system that has the binding
    value: Any
    unit: str | Unit | None
    transformation: Linear
    element: Element


def bindings(package: Package, owner: Element) -> Iterator[Binding]:
    """In their order of precedence: a later one wins."""
    for binding in owner.iterfind("ParameterBindings/ParameterBinding"):
        if binding.get("type", "application/x-ssp-parameter-set") != "application/x-ssp-parameter-set":
            raise package.error(binding, f"parameters of the type {binding.get('type')} are not supported")
        if binding.get("source") and binding.get("sourceBase", "SSD") != "SSD":
            raise package.error(binding, "only sources that are relative to the SSD are supported")
        mapping = binding.find("ParameterMapping")
        entries = [] if mapping is None else package.content(mapping, "ParameterMapping").findall("MappingEntry")
        for parameter in package.content(binding, "ParameterValues/ParameterSet").iterfind("Parameters/Parameter"):
            name, typed = binding.get("prefix", "") + package.text(parameter, "name"), parameter.find("*[@value]")
            if typed is None:
                raise package.error(parameter, f"the parameter {name} has no value")
            value = package.number(typed, "value") if typed.tag in ("Real", "Integer") else typed.get("value")
            mapped = [entry for entry in entries if entry.get("source") == name]
            for entry in mapped:
                unit = None if suppresses_conversion(entry) else package.unit(typed)
                yield Binding(package.text(entry, "target"), value, unit, package.transformation(entry), parameter)
            if not mapped:
                yield Binding(name, value, package.unit(typed), Linear(), parameter)

"""What modelDescription.xml says of event mode and of clocks. FMPy does not read these attributes."""

import functools
from collections.abc import Mapping

from lxml import etree

from pycosim.base import booleans
from pycosim.fmi.archive import Fmu


@functools.lru_cache(maxsize=64)
def _attributes(fmu: Fmu) -> dict[str | int, dict[str, str]]:
    """The XML attributes of each interface, by its tag, and of each clock and its type, by its value reference."""
    root = etree.parse(fmu.folder / "modelDescription.xml", etree.XMLParser(recover=True, resolve_entities=False))
    types = {element.get("name"): dict(element.attrib) for element in root.iterfind("TypeDefinitions/ClockType")}
    found: dict[str | int, dict[str, str]] = {e.tag: dict(e.attrib) for e in root.iter("CoSimulation", "ModelExchange")}
    for clock in root.iterfind("ModelVariables/Clock"):
        found[int(clock.get("valueReference"))] = types.get(clock.get("declaredType"), {}) | dict(clock.attrib)
    return found


def has_flag(fmu: Fmu, interface: str, flag: str) -> bool:
    """Whether a capability flag of FMI 3 is set. `interface` is the element's tag."""
    return fmu.version == 3 and bool(booleans.number(_attributes(fmu).get(interface, {}).get(flag, "false")))


def has_event_mode(fmu: Fmu) -> bool:
    return has_flag(fmu, "CoSimulation", "hasEventMode")


def has_clocks(fmu: Fmu) -> bool:
    return any(variable.type == "Clock" for variable in fmu.description.modelVariables)


def clock_attributes(fmu: Fmu, value_reference: int) -> Mapping[str, str]:
    return _attributes(fmu)[value_reference]


def is_timed(fmu: Fmu, value_reference: int) -> bool:
    """Whether a clock's ticks follow from an interval. Otherwise it is triggered."""
    return clock_attributes(fmu, value_reference).get("intervalVariability", "triggered") != "triggered"

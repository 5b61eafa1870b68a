"""The units that an FMU declares, and the values that users write with a unit."""

import functools
import re
from typing import Any

from lxml import etree

from pycosim.base.booleans import is_set
from pycosim.base.errors import listing
from pycosim.cosim import units
from pycosim.cosim.units import BASE_UNITS, DisplayUnit, Unit
from pycosim.fmi.archive import Fmu

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A unit that begins with a digit, as 1/s does, needs a space before it. The e3 of 1e3 is not a unit.
_QUANTITY = re.compile(rf"({_NUMBER})(?:\s+(1/.+)|\s*((?![eE][-+]?\d)(?:[^\W\d_]|[%°℃℉]).*))")


def declared_unit(fmu: Fmu, variable: Any) -> Unit | None:
    if not (name := variable.unit or getattr(variable.declaredType, "unit", None)):
        return None
    marked, displays = _unread_by_fmpy(fmu)
    relative = marked.get((variable.alias or variable).name, getattr(variable.declaredType, "relativeQuantity", False))
    exponents, factor, offset = None, 1.0, 0.0
    if base := next((unit.baseUnit for unit in fmu.description.unitDefinitions if unit.name == name), None):
        given = tuple(getattr(base, symbol) for symbol in BASE_UNITS)
        if any(given) or base.rad or base.factor != 1 or base.offset:  # exporters leave it empty for an unknown unit
            exponents, factor, offset = given, base.factor, base.offset
    return Unit(name, exponents, factor, offset, relative, fmu.by_openmodelica, displays.get(name, ()))


@functools.lru_cache(maxsize=64)
def _unread_by_fmpy(fmu: Fmu) -> tuple[dict[str, bool], dict[str, tuple[DisplayUnit, ...]]]:
    """Each variable's own `relativeQuantity`, and each unit's display units with their `inverse`."""
    root = etree.parse(fmu.folder / "modelDescription.xml", etree.XMLParser(recover=True, resolve_entities=False))
    marked = {
        element.get("name") or element.getparent().get("name"): is_set(element.get("relativeQuantity"))
        for element in root.iterfind("ModelVariables//*[@relativeQuantity]")
    }
    displays = {
        unit.get("name"): tuple(
            DisplayUnit(d.get("name"), float(d.get("factor", 1)), float(d.get("offset", 0)), is_set(d.get("inverse")))
            for d in unit.iterfind("DisplayUnit")
        )
        for unit in root.iterfind("UnitDefinitions/Unit")
    }
    return marked, displays


def from_quantity(value: Any, unit: Unit | None, name: str, owner: str = "FMU") -> float | None:
    """A text such as `20 degC`, in the `unit` of the variable `name`. None if it is not a number with a unit."""
    if not (isinstance(value, str) and (match := _QUANTITY.fullmatch(value.strip()))):
        return None
    if unit is None:
        raise ValueError(f"expected a number alone, because the {owner} declares no unit for {name}; found {value!r}")
    try:
        return units.convert(float(match[1]), match[2] or match[3], unit, name)
    except ValueError as error:
        offered = listing([unit.name, *(display.name for display in unit.displays)])
        raise ValueError(f"cannot convert {value!r}: {error}. The {owner} gives {name} in {offered}") from error

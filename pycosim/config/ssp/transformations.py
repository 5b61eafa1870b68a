"""What happens to a value on its route. At each hop its unit is converted first, and then it is transformed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from pycosim.base.log import log
from pycosim.config.ssp.bindings import Binding
from pycosim.config.ssp.network import End, Network, Route
from pycosim.config.ssp.package import TRANSFORMATIONS, Element, Package
from pycosim.cosim import units
from pycosim.cosim.units import Unit
from pycosim.fmi.variables import REAL, TEXT, Variable


@dataclass(frozen=True)
class Conversion:
    have: Unit
    want: Unit
    element: Element

    def __call__(self, package: Package, value: Any) -> Any:
        """Of a number, or of the Linear that stands for a signal."""
        where = package.where(self.element)
        try:
            if isinstance(value, Linear):
                return value.then(*units.conversion(self.have, self.want, where))
            return units.convert(value, self.have, self.want, where) if type(value) in (int, float) else value
        except units.UnknownUnit as error:
            log.warning("%s: not converted from %s to %s: %s", where, self.have, self.want, error)
            return value
        except ValueError as error:
            raise package.error(self.element, error) from error


@dataclass(frozen=True)
class Linear:
    scale: float = 1.0
    offset: float = 0.0

    def then(self, scale: float, offset: float) -> "Linear":
        return Linear(scale * self.scale, scale * self.offset + offset)


@dataclass(frozen=True)
class Transformation:
    element: Element
    items: dict[str, int]  # of the enumeration that it is applied to, as far as they are known

    def __call__(self, package: Package, value: Any) -> Any:
        """Booleans are `bool`, integers `int`, and an enumeration's items are their names."""
        element, kind = self.element, self.element.tag.removesuffix("Transformation").removesuffix("Mapping")
        if kind == "Linear" and type(value) in (int, float, Linear):
            scale, offset = package.number(element, "factor", 1), package.number(element, "offset", 0)
            return value.then(scale, offset) if isinstance(value, Linear) else scale * value + offset
        key = self.items.get(value, value) if kind == "Integer" else value
        if kind == "Enumeration":
            key = value if type(value) is not int else next((k for k, v in self.items.items() if v == value), value)
        if type(key) is not {"Boolean": bool, "Integer": int, "Enumeration": str}.get(kind):
            what = "a signal of this type" if isinstance(value, Linear) else f"the value {value!r}"
            raise package.error(element, f"{element.tag} cannot be applied to {what}")
        table: dict[Any, Any] = {}
        for entry in element.iterfind("MapEntry"):
            source, target = (package.parsed(entry, a, package.text(entry, a), kind) for a in ("source", "target"))
            if table.setdefault(source, target) != target:
                raise package.error(entry, f"{entry.get('source')} is mapped twice")
        return table.get(key, key)


def _items(variable: Variable) -> dict[str, int]:
    return {item.name: int(item.value) for item in getattr(variable and variable.declaredType, "items", [])}


class Transfer:
    """The steps of a route. It starts at a component's variable, or else at the value of a `binding`."""

    def __init__(self, network: Network, route: Route, binding: Binding | None = None) -> None:
        self._network, self._package, self._route = network, network.package, route
        self._typed = self._package.typed(binding.parameter if binding else None)
        self._steps = list(self._hops(binding))

    def _hops(self, binding: Binding | None) -> Iterator[Conversion | Transformation]:
        network, package, route = self._network, self._package, self._route
        hops: list[tuple[Element, End]] = [(link.element, link.target) for link in route.links]
        if binding:
            hops.insert(0, (binding.element, route.start))
        suppressed = [package.flag(element, "suppressUnitConversion") for element, _ in hops]
        first, last = None if binding else network.variable_unit(route.start), network.variable_unit(route.end)
        relative = any(unit and unit.relative for unit in (first, last))

        def conversion(have: Unit, want: Unit, element: Element) -> Conversion:
            """A difference stays one in the units of the connectors between the ends."""
            have, want = (replace(u, relative=True) if relative and u.relative is None else u for u in (have, want))
            return Conversion(have, want, element)

        unit = package.unit(self._typed) if binding else network.unit(route.start)
        items = package.items(self._typed) if binding else _items(network.variable(route.start))
        if first and unit and not suppressed[0] and self._differs(route.start):
            yield conversion(first, unit, network.connector(route.start))
        elif first and unit and unit.name == first.name:
            unit = first
        for (element, end), suppress in zip(hops, suppressed, strict=True):
            wanted = network.unit(end)
            if end == route.end and last and wanted and wanted.name == last.name and not self._differs(end):
                wanted = last  # which also has the display units
            if unit and wanted and not suppress:
                yield conversion(unit, wanted, element)
            unit = wanted or (None if suppress else unit)
            there = _items(network.variable(end)) or package.items(package.typed(network.connector(end)))
            for transformation in element.iterchildren(*TRANSFORMATIONS):
                yield Transformation(transformation, items or there or _items(network.variable(route.end)))
            items = there or items
        if last and unit and not suppressed[-1] and self._differs(route.end):
            yield conversion(unit, last, network.connector(route.end))

    def _differs(self, end: End) -> bool:
        """Whether values have to be converted between a component's connector and its variable."""
        network = self._network
        declared, own = network.unit(end), network.variable_unit(end)
        if not (declared and own) or declared == own:
            return False
        where = self._package.where(network.connector(end))
        if (display := own.display(declared.name)) and display.inverse:
            return True
        try:
            scale, offset = units.conversion(declared, own, where)
        except ValueError as error:
            log.warning("%s: the FMU's %s is taken to be in %s, and not in %s: %s", where, end[1], declared, own, error)
            return False
        if differs := not math.isclose(scale, 1, rel_tol=1e-9) or abs(offset) > 1e-9:
            log.warning("%s: %s is in %s here, and converted to or from the FMU's %s", where, end[1], declared, own)
        return differs

    def _apply(self, value: Any) -> Any:
        for step in self._steps:
            value = step(self._package, value)
        return value

    def value(self, value: Any) -> Any:
        """A parameter's value, as the variable at the end takes it."""
        value, variable = self._apply(value), self._network.variable(self._route.end)
        assert self._typed is not None
        if type(value) is int and float(value) != value:
            raise self._package.error(self._typed, f"{value} is beyond 2^53, and cannot be passed exactly")
        if (variable.type in TEXT or self._typed.tag == "Binary") and self._typed.tag not in (variable.type, "String"):
            raise self._package.error(self._typed, f"{variable.name} is a {variable.type}, not a {self._typed.tag}")
        if self._typed.tag == "Enumeration" and not _items(variable):
            return self._package.items(self._typed).get(value, value)
        return value

    def signal(self) -> Linear | dict[int, float]:
        """A signal's scale and offset, or if there are none that do it, a table of the values that change."""
        source, target = (self._network.variable(end) for end in (self._route.start, self._route.end))
        ours, theirs = _items(source), _items(target)
        transformed = [step.element for step in self._steps if isinstance(step, Transformation)]
        if transformed and source.type in (*TEXT, "Clock"):
            raise self._package.error(transformed[0], f"{transformed[0].tag} cannot be applied to a {source.type}")
        mapped = any(element.tag != "LinearTransformation" for element in transformed)
        by_name = not transformed and ours and ours.keys() <= theirs.keys()
        domain: dict[Any, int] = {False: 0, True: 1} if source.type == "Boolean" else ours
        if not domain and source.type not in REAL and {e.tag for e in transformed} == {"IntegerMappingTransformation"}:
            entries = (entry for element in transformed for entry in element.iterfind("MapEntry"))
            listed = [self._package.parsed(e, "source", self._package.text(e, "source"), "Integer") for e in entries]
            return {x: self._number(x, transformed) for x in listed}
        if not (domain and (mapped or by_name)):
            result: Linear = self._apply(Linear())
            return result
        table = {x: self._number(key, transformed) for key, x in domain.items()}
        (x0, y0), (x1, y1) = min(table.items()), max(table.items())
        scale = (y1 - y0) / (x1 - x0) if x1 > x0 else 0.0
        is_linear = all(abs(y0 + scale * (x - x0) - y) <= 1e-9 for x, y in table.items())
        return Linear(scale, y0 - scale * x0) if is_linear else table

    def _number(self, value: Any, transformed: list[Element]) -> float:
        """The number that arrives for one value of a signal: a Boolean, an integer or the name of an item."""
        source, target = (self._network.variable(end) for end in (self._route.start, self._route.end))
        theirs, mapped = _items(target), self._apply(value)
        number = (theirs or _items(source)).get(mapped, mapped)
        if isinstance(number, str) or (theirs and number not in theirs.values()):
            raise self._package.error(transformed[-1], f"{value} becomes {number}, which is no item of {target.name}")
        return float(number)

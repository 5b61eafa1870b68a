"""The components, nested systems and connections of an SSD, and the routes that values take through them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pycosim.base.errors import InputError, suggestion
from pycosim.config.ssp.package import Element, Package
from pycosim.cosim.units import Unit
from pycosim.fmi.archive import Fmu, open_fmu
from pycosim.fmi.declared_units import declared_unit
from pycosim.fmi.variables import Variable, Variables

_FMU_TYPE = "application/x-fmu-sharedlibrary"
_INWARD = ("input", "parameter", "structuralParameter")
_OUTWARD = ("output", "calculatedParameter", "local", "constant", "independent")

End = tuple[Element, str]  # a component or a system, and the name of one of its connectors
Index = tuple[int, ...]  # counting from 1; empty for the whole connector


class Component:
    def __init__(self, slave: str, fmu: Fmu) -> None:
        self.slave, self.fmu, self.variables = slave, fmu, Variables(fmu, {})
        self._by_name = {variable.name: variable for variable in fmu.description.modelVariables}

    def variable(self, name: str) -> Variable:
        """That of a scalar, an array or an element. Of a vector that consists of several, the first. Or None."""
        found = self._by_name.get(name) or self._by_name.get(name.rpartition("[")[0])
        return found or next(iter(self.variables.named([name])), None)


@dataclass(frozen=True)
class Link:
    source: End
    target: End
    source_index: Index
    target_index: Index
    element: Element


@dataclass(frozen=True)
class Route:
    """The part `taken` of the connector `start` arrives as the part `at` of the connector `end`."""

    start: End
    end: End
    links: tuple[Link, ...] = ()
    taken: Index = ()
    at: Index = ()


class Network:
    def __init__(self, package: Package, top: Element) -> None:
        self.package = package
        self.components: dict[Element, Component] = {}
        self.owners: list[Element] = []  # components and systems, each after all that it contains
        self.links: dict[End, list[Link]] = defaultdict(list)  # by their sources
        self._connectors: dict[End, Element] = {}
        self._driven: dict[tuple[End, Index], Link] = {}
        self._collect(top, "")

    def _collect(self, system: Element, prefix: str) -> None:
        package = self.package
        children: dict[str, Element] = {}
        for child in system.xpath("Elements/Component | Elements/System | Elements/SignalDictionaryReference"):
            if children.setdefault(package.text(child, "name"), child) is not child:
                raise package.error(child, "two elements of this system have the same name")
        for owner in (system, *children.values()):
            self._connectors |= {(owner, package.text(c, "name")): c for c in owner.iterfind("Connectors/Connector")}
        used = set(children)
        for name, child in children.items():
            slave = re.sub(r"[^\w -]|^\W|^$", "_", name)  # a dot would read as the start of a variable
            while slave != name and slave in used:
                slave += "_"
            used.add(slave)
            if child.tag == "System":
                self._collect(child, f"{prefix}{slave}/")
            elif child.tag != "Component" or (child.get("type") or _FMU_TYPE) != _FMU_TYPE:
                kind = child.get("type", child.tag)
                raise package.error(child, f"{name} is a {kind}; only FMUs and systems are supported")
            else:
                path = package.source(child)
                try:
                    self.components[child] = Component(prefix + slave, open_fmu(path))
                except InputError as error:
                    raise package.error(child, error) from error
                self.owners.append(child)
        self.owners.append(system)
        for connection in system.iterfind("Connections/Connection"):
            self._link(connection, system, children)

    def _link(self, connection: Element, system: Element, children: dict[str, Element]) -> None:
        package, ends = self.package, []
        for side in ("start", "end"):
            name = connection.get(f"{side}Element")
            if name and name not in children:
                raise package.error(connection, f"there is no element '{name}'. {suggestion(name, children)}")
            end = (children[name] if name else system, package.text(connection, f"{side}Connector"))
            if not self.exists(end):
                if not (component := self.components.get(end[0])):
                    raise package.error(connection, f"the system {end[0].get('name')} has no connector '{end[1]}'")
                hint = suggestion(end[1], [variable.name for variable in component.variables.all])
                raise package.error(connection, f"{name} has no signal '{end[1]}'. {hint}")
            ends.append((end, package.indices(connection, f"{side}Indices")))
        first, second = (self._is_source(end, system) for end, _ in ends)
        if first is second is not None:
            role = "give" if first else "take"
            raise package.error(connection, f"both {ends[0][0][1]} and {ends[1][0][1]} {role} a value here")
        if first is False or second:  # start and end do not give the direction
            ends.reverse()
        link = Link(ends[0][0], ends[1][0], ends[0][1], ends[1][1], connection)
        if (other := self._driven.setdefault(ends[1], link)) is not link:
            raise package.error(connection, f"{link.target[1]} is already driven, at line {other.element.sourceline}")
        self.links[link.source].append(link)

    def _is_source(self, end: End, system: Element) -> bool | None:
        """Seen from inside, a system's inputs are sources. None if the kind gives no direction."""
        kind, connector = getattr(self.variable(end), "causality", None), self.connector(end)
        if kind in (None, "local") and connector is not None:  # a local's start value may serve as a parameter
            kind = connector.get("kind")
        return (kind in _INWARD) == (end[0] is system) if kind in (*_INWARD, *_OUTWARD) else None

    def exists(self, end: End) -> bool:
        return self.variable(end) is not None if end[0] in self.components else end in self._connectors

    def is_driven(self, end: End) -> bool:
        return any(target == end for target, _ in self._driven)

    def connector(self, end: End) -> Element | None:
        return self._connectors.get(end)

    def variable(self, end: End) -> Variable:
        return component.variable(end[1]) if (component := self.components.get(end[0])) else None

    def matches(self, owner: Element, name: str) -> Iterator[End]:
        """All that a hierarchical name means within `owner`. The names of elements may have dots too."""
        if self.exists((owner, name)):
            yield owner, name
        for child in owner.iterfind("Elements/*[@name]"):
            if name.startswith(prefix := f"{child.get('name')}."):
                yield from self.matches(child, name.removeprefix(prefix))

    def variable_unit(self, end: End) -> Unit | None:
        return declared_unit(self.components[end[0]].fmu, variable) if (variable := self.variable(end)) else None

    def unit(self, end: End, seen: tuple[End, ...] = ()) -> Unit | None:
        """That of the connector, or else of its variable, or of all that it feeds inside its system."""
        if declared := self.package.unit(self.package.typed(self.connector(end))):
            return declared
        if end[0] in self.components or end in seen:
            return self.variable_unit(end)
        inner = [
            self.unit(link.target, (*seen, end))
            for link in self.links.get(end, ())
            if link.element.getparent().getparent() is end[0]
            and not self.package.flag(link.element, "suppressUnitConversion")
        ]
        if len({unit and (unit.name, unit.factor) for unit in inner}) != 1 or inner[0] is None:
            return None
        return replace(inner[0], relative=None)  # it may feed both a temperature and a difference

    def routes(self, route: Route) -> Iterator[Route]:
        """The continuations of `route` that end at components, also through nested systems."""
        for link in self.links.get(route.end, ()):
            if link in route.links:
                raise self.package.error(link.element, "these connections run in a circle")
            shared = min(len(route.at), len(link.source_index))
            if route.at[:shared] == link.source_index[:shared]:
                taken, at = route.taken + link.source_index[shared:], link.target_index + route.at[shared:]
                longer = Route(route.start, link.target, (*route.links, link), taken, at)
                yield from [longer] if link.target[0] in self.components else self.routes(longer)

    def shape(self, end: End) -> tuple[int, ...] | None:
        """None if it is not known."""
        if component := self.components.get(end[0]):
            variable = component.variable(end[1])
            if variable and variable.name == end[1]:
                return component.variables.shape(variable)
            names = [v.name for v in component.variables.named([end[1]]) if v.name.startswith(f"{end[1]}[")]
            last = names[-1].rpartition("[")[2].removesuffix("]") if names else ""  # FMI 2 has a variable for each
            return tuple(map(int, last.split(","))) if re.fullmatch(r"\d+(,\d+)*", last) else None
        return self.declared_shape(end)

    def declared_shape(self, end: End) -> tuple[int, ...] | None:
        dimensions = [] if (connector := self.connector(end)) is None else connector.findall("Dimension")
        sizes = [size for dimension in dimensions for size in self.package.indices(dimension, "size")]
        return tuple(sizes) if sizes and len(sizes) == len(dimensions) else None

    def count_indices_from_one(self) -> None:
        """The standard does not say where indices start, so the file has to show it."""
        used = [
            (link.element, end, index)
            for links in self.links.values()
            for link in links
            for end, index in ((link.source, link.source_index), (link.target, link.target_index))
            if index
        ]
        first = 0 if any(0 in index for _, _, index in used) else 1
        certain = first == 0
        for element, end, index in used:
            if (shape := self.shape(end)) is not None:
                if len(index) != len(shape) or any(i - first >= size for i, size in zip(index, shape, strict=True)):
                    written = " ".join(map(str, index))
                    message = f"{end[1]} has the shape {list(shape)}, and no element {written}, counting from {first}"
                    raise self.package.error(element, message)
                certain |= any(i == size for i, size in zip(index, shape, strict=True))
        if used and not certain:
            element, (_, name), _ = used[0]
            message = "SSP does not say whether indices count from 0 or from 1, and those in this file could do either"
            raise self.package.error(element, f"{message}. Name the element instead: {name}[1] is the first")
        if first == 0:
            for links in self.links.values():
                links[:] = [
                    replace(link, source_index=_next(link.source_index), target_index=_next(link.target_index))
                    for link in links
                ]


def _next(index: Index) -> Index:
    return tuple(i + 1 for i in index)

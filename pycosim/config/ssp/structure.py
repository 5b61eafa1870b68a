"""The system structure (SSD): components, nested systems and connections, flattened."""

import re
from dataclasses import dataclass
from pathlib import Path

from pycosim.base.errors import InputError, suggestion
from pycosim.base.log import log
from pycosim.config.document import Node
from pycosim.config.ssp.bindings import Binding, bindings
from pycosim.config.ssp.package import Element, Linear, Package, suppresses_conversion
from pycosim.cosim import units
from pycosim.cosim.units import Unit
from pycosim.fmi.archive import open_fmu
from pycosim.fmi.variables import Variables

DEFAULT_DURATION = 1.0  # SSP may leave the duration and the rate to the tool
DEFAULT_RATE = 1000.0
_FMU_TYPE = "application/x-fmu-sharedlibrary"
_INTERFACES = {"ModelExchange": "model-exchange", "CoSimulation": "co-simulation"}

End = tuple[Element, str]  # a component or a system, and the name of one of its connectors


@dataclass(frozen=True)
class _Component:
    slave: str
    variables: Variables
    keys: dict[str, Node]


def read_ssp(path: Path) -> Node:
    package = Package(path)
    root, top = package.root, package.root.find("System")
    if root.tag != "SystemStructureDescription" or top is None:
        raise package.error(root, "expected a SystemStructureDescription with a System in it")
    if not root.get("version", "1").startswith(("1", "Draft")):
        raise package.error(root, f"SSP {root.get('version')} is not supported. Export it as SSP 1.0.")

    experiment, stepped = root.find("DefaultExperiment"), root.find(".//Annotation//*[@stepSize]")
    if experiment is not None and package.number(experiment, "startTime", 0.0) != 0:
        raise package.error(experiment, "startTime: a run starts at 0")
    duration = DEFAULT_DURATION if experiment is None else package.number(experiment, "stopTime", DEFAULT_DURATION)
    step = 0.0 if stepped is None else package.number(stepped, "stepSize")  # OMSimulator's annotation

    structure, where = _Structure(package, top), package.where(top)
    slaves = {c.slave: Node(c.keys, package.where(element)) for element, c in structure.components.items()}
    return Node(
        {
            "duration": Node(duration, where if experiment is None else package.where(experiment)),
            "rate": Node(1 / step if step > 0 else DEFAULT_RATE, where),
            "slaves": Node(slaves, where),
            "connections": Node(structure.connections(), where),
        },
        where,
    )


class _Structure:
    def __init__(self, package: Package, top: Element) -> None:
        self._package = package
        self.components: dict[Element, _Component] = {}
        self._links: list[tuple[End, End, Element]] = []
        self._collect(top, "")
        # The innermost first, because a system's binding wins over those inside it.
        for owner in reversed(list(top.iter("System", "Component"))):
            for binding in bindings(package, owner):
                if not self._bind(owner, binding.name, binding):
                    log.warning("%s: %s matches no parameter", package.where(binding.element), binding.name)

    def _collect(self, system: Element, prefix: str) -> None:
        package = self._package
        elements = system.findall("Elements/*")
        children = {package.text(child, "name"): child for child in elements}
        for name, child in children.items():
            slave = prefix + re.sub(r"[^\w -]|^\W", "_", name)  # a dot would read as the start of a variable
            if child.tag == "System":
                self._collect(child, f"{slave}/")
            elif child.tag != "Component" or child.get("type", _FMU_TYPE) != _FMU_TYPE:
                kind = child.get("type", child.tag)
                raise package.error(child, f"{name} is a {kind}; only FMUs and systems are supported")
            elif len(children) < len(elements) or any(c.slave == slave for c in self.components.values()):
                raise package.error(child, "two elements of this system have the same name")
            else:
                self.components[child] = self._component(child, slave)
        for connection in system.iterfind("Connections/Connection"):
            ends = []
            for side in ("start", "end"):
                name = connection.get(f"{side}Element")
                if name and name not in children:
                    raise package.error(connection, f"there is no element '{name}'. {suggestion(name, children)}")
                ends.append((children[name] if name else system, package.text(connection, f"{side}Connector")))
            for end in ends:
                if end[0].tag == "System" and self._connector(end) is None:
                    raise package.error(connection, f"the system {end[0].get('name')} has no connector '{end[1]}'")
            if not self._is_source(ends[0], system) and self._is_source(ends[1], system):  # SSP allows either order
                ends.reverse()
            self._links.append((ends[0], ends[1], connection))

    def _component(self, element: Element, slave: str) -> _Component:
        path, where = self._package.source(element), self._package.where(element)
        try:
            variables = Variables(open_fmu(path), {})
        except InputError as error:
            raise self._package.error(element, error) from error
        keys = {"fmu": Node(str(path.absolute()), where), "parameters": Node({}, where)}
        if interface := _INTERFACES.get(element.get("implementation")):
            keys["interface"] = Node(interface, where)
        return _Component(slave, variables, keys)

    def _connector(self, end: End) -> Element | None:
        return next((c for c in end[0].iterfind("Connectors/Connector") if c.get("name") == end[1]), None)

    def _kind(self, end: End) -> str | None:
        if (component := self.components.get(end[0])) and (found := component.variables.named([end[1]])):
            return str(found[0].causality)
        return None if (connector := self._connector(end)) is None else connector.get("kind")

    def _is_source(self, end: End, system: Element) -> bool:
        """Seen from inside, a system's inputs are sources."""
        return (self._kind(end) in ("input", "parameter")) == (end[0] is system)

    def _unit(self, end: End) -> str | Unit | None:
        connector, component = self._connector(end), self.components.get(end[0])
        found = component.variables.ports(component.variables.named([end[1]])) if component else []
        declared = self._package.unit(None if connector is None else connector.find("Real"))
        return declared or (found[0].unit if found else None)

    def _conversion(self, have: str | Unit | None, want: str | Unit | None, element: Element) -> Linear:
        try:
            return Linear(*units.conversion(have, want)) if have and want else Linear()
        except units.UnknownUnit as error:
            log.warning("%s: not converted from %s to %s: %s", self._package.where(element), have, want, error)
            return Linear()
        except ValueError as error:
            raise self._package.error(element, error) from error

    def _reached(self, start: End, unit: str | Unit | None, depth: int = 0) -> list[tuple[End, Linear, Element]]:
        """The component connectors that `start` feeds, also through nested systems, each with its transformation."""
        reached = []
        for source, target, element in self._links:
            if source == start:
                if depth > len(self._links):
                    raise self._package.error(element, "these connections run in a circle")
                wanted = self._unit(target) or unit
                hop = Linear() if suppresses_conversion(element) else self._conversion(unit, wanted, element)
                hop = hop.then(self._package.transformation(element))
                if target[0] in self.components:
                    reached.append((target, hop, element))
                else:
                    reached += [(end, hop.then(rest), e) for end, rest, e in self._reached(target, wanted, depth + 1)]
        return reached

    def connections(self) -> list[Node]:
        nodes = []
        for start in dict.fromkeys(source for source, _, _ in self._links if source[0] in self.components):
            for end, linear, element in self._reached(start, self._unit(start)):
                ends = [f"{self.components[owner].slave}.{name}" for owner, name in (start, end)]
                keys = {
                    "from": ends[0],
                    "to": ends[1],
                    "scale": linear.scale,
                    "offset": linear.offset,
                    "convert_units": False,
                }
                nodes.append(Node.of(keys, self._package.where(element)))
        return nodes

    def _bind(self, owner: Element, name: str, binding: Binding) -> bool:
        """Set the parameters that `name` refers to within `owner`. Returns whether the name was found."""
        for child in owner.iterfind("Elements/*"):
            if name.startswith(prefix := f"{child.get('name')}."):
                return self._bind(child, name.removeprefix(prefix), binding)
        end, component = (owner, name), self.components.get(owner)
        if not (component.variables.named([name]) if component else self._connector(end) is not None):
            return False
        unit = self._unit(end) or binding.unit
        where = self._package.where(binding.element)
        first = self._conversion(binding.unit, unit, binding.element).then(binding.transformation)
        for (target, variable), rest, _ in [(end, Linear(), None)] if component else self._reached(end, unit):
            value = first.then(rest)(binding.value) if isinstance(binding.value, float) else binding.value
            self.components[target].keys["parameters"].value[variable] = Node(value, where)
        return True

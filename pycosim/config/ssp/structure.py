"""A system structure (SSD), flattened into the keys of a scenario."""

import math
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.base.log import log
from pycosim.config.document import Node
from pycosim.config.ssp.bindings import Binding, bindings, values_of
from pycosim.config.ssp.network import End, Index, Network, Route
from pycosim.config.ssp.package import TRANSFORMATIONS, Element, Package
from pycosim.config.ssp.references import include_systems
from pycosim.config.ssp.transformations import Linear, Transfer
from pycosim.fmi.variables import ParameterError, Variables

DEFAULT_DURATION = 1.0  # SSP may leave the duration and the rate to the tool
DEFAULT_RATE = 1000.0
_INTERFACES = {"any": None, "ModelExchange": "model-exchange", "CoSimulation": "co-simulation"}


def read_ssp(path: Path) -> Node:
    package = Package(path)
    root, top = package.root, package.root.find("System")
    include_systems(package, top)
    network, where = Network(package, top), package.where(top)
    if not network.components:
        raise package.error(top, "the system has no FMU components")

    bound = _bound(network)
    _resize(network, bound)
    network.count_indices_from_one()
    _check_connectors(network)
    _warn_of_outputs(network, top)
    parameters = _parameters(network, bound)
    slaves = {c.slave: _slave(network, element, parameters[element]) for element, c in network.components.items()}
    connections = _connections(network, slaves)

    stepped = root.find(".//Annotation//*[@stepSize]")  # OMSimulator's annotation
    step = 0.0 if stepped is None else package.number(stepped, "stepSize")
    times = _times(package, where)
    duration = times["duration"].value
    is_short = 0 < duration < 1 / DEFAULT_RATE  # than one default step
    default = DEFAULT_RATE / duration if is_short else DEFAULT_RATE
    keys = {
        "rate": Node(1 / step if step > 0 else default, where),
        "slaves": Node(slaves, where),
        "connections": Node(connections, where),
    }
    return Node(times | keys, where)


def _times(package: Package, where: str) -> dict[str, Node]:
    if (experiment := package.root.find("DefaultExperiment")) is None:
        return {"duration": Node(DEFAULT_DURATION, where)}
    start, where = package.number(experiment, "startTime", 0), package.where(experiment)
    duration = DEFAULT_DURATION
    if experiment.get("stopTime") is not None:  # in binary, 0.3 − 0.1 is less than 0.2
        duration = float(Decimal(repr(package.number(experiment, "stopTime"))) - Decimal(repr(start)))
    if start and duration <= 0:
        raise package.error(experiment, f"stopTime: expected a time after the startTime, which is {start:g}")
    return {"duration": Node(duration, where)} | ({"start_time": Node(start, where)} if start else {})


def _slave(network: Network, element: Element, parameters: dict[str, Node]) -> Node:
    where, implementation = network.package.where(element), element.get("implementation", "any")
    if implementation not in _INTERFACES:
        message = f"implementation: expected one of {', '.join(_INTERFACES)}, found {implementation!r}"
        raise network.package.error(element, message)
    keys = {"fmu": Node(str(network.components[element].fmu.path), where), "parameters": Node(parameters, where)}
    if interface := _INTERFACES[implementation]:
        keys["interface"] = Node(interface, where)
    return Node(keys, where)


def _bound(network: Network) -> dict[End, tuple[Binding, Element]]:
    """The binding that wins for each variable and each system's connector, and its owner. In rising precedence."""
    bound: dict[End, tuple[Binding, Element]] = {}
    for owner in network.owners:
        component, unmatched = network.components.get(owner), []
        for binding in bindings(network.package, owner, component.fmu if component else None):
            if not (ends := list(network.matches(owner, binding.name))):
                unmatched.append((binding.element, f"{binding.name} matches no parameter"))
            for end in ends:
                bound.pop(end, None)
                bound[end] = binding, owner
        network.package.warn(unmatched)
    return bound


def _parameters(
    network: Network, bound: dict[End, tuple[Binding, Element]], causality: str | None = None
) -> dict[Element, dict[str, Node]]:
    """Each component's values, or only those for variables of one causality."""
    package = network.package
    routes = [
        route
        for end in bound
        for route in ([Route(end, end)] if end[0] in network.components else network.routes(Route(end, end)))
        if causality in (None, network.variable(route.end).causality)
    ]
    winners: dict[tuple[End, Index], Route] = {}
    for route in sorted(routes, key=lambda route: len(route.links)):  # a connection overrides what is bound at its end
        if (lost := winners.pop((route.end, route.at), None)) and not causality:
            (binding, owner), (_, winning_owner) = bound[lost.start], bound[route.start]
            if winning_owner not in owner.iterancestors():
                message = "%s: %s is not used, because it is connected to %s"
                log.warning(message, package.where(binding.parameter), binding.name, route.start[1])
        winners[route.end, route.at] = route
    parameters: dict[Element, dict[str, Node]] = {element: {} for element in network.components}
    for route in winners.values():
        binding = bound[route.start][0]
        node = Node.of(_value(network, route, binding), package.where(binding.parameter))
        parameters[route.end[0]][_element_name(route.end[1], route.at)] = node
    return parameters


def _value(network: Network, route: Route, binding: Binding) -> Any:
    values, shape = values_of(network.package, binding.parameter)
    index: Any = (*(i - 1 for i in route.taken), ...)
    try:
        part = np.array(values, object).reshape(shape)[index]
    except IndexError:
        raise network.package.error(
            binding.parameter, f"{binding.name} has too few elements for its connections"
        ) from None
    wanted = () if route.at else network.shape(route.end)
    if _contradict(part.shape, wanted):
        message = f"{binding.name} has the shape {list(part.shape)}, and {route.end[1]} has {list(wanted or ())}"
        raise network.package.error(binding.parameter, message)
    values = list(map(Transfer(network, route, binding).value, part.flat))
    return values if part.shape else values[0]


def _contradict(a: tuple[int, ...] | None, b: tuple[int, ...] | None) -> bool:
    """Whether two shapes differ although their sizes agree. Sizes are checked when the slaves are made."""
    return a is not None and b is not None and min(len(a), len(b)) > 1 and a != b and math.prod(a) == math.prod(b)


def _resize(network: Network, bound: dict[End, tuple[Binding, Element]]) -> None:
    """Give the arrays the sizes that the structural parameters set."""
    for element, nodes in _parameters(network, bound, "structuralParameter").items():
        if nodes:
            component = network.components[element]
            try:
                component.variables = Variables(component.fmu, {name: node.plain() for name, node in nodes.items()})
            except ParameterError as error:
                raise nodes[error.name].error([], f"{error.name}: {error}") from error


def _check_connectors(network: Network) -> None:
    for owner in network.owners:
        for connector in owner.iterfind("Connectors/Connector"):
            end = (owner, connector.get("name"))
            declared, shape = network.declared_shape(end), network.shape(end)
            if declared and shape is not None and declared != shape and max(math.prod(declared), math.prod(shape)) > 1:
                raise network.package.error(connector, f"{end[1]} has the shape {list(shape)} in its FMU")
            for clock in connector.iterfind("Clock"):
                _check_clock(network, end, clock)


def _check_clock(network: Network, end: End, clock: Element) -> None:
    """A clock ticks as its FMU declares. An SSD cannot give it another timing, or have a clock of its own."""
    package, variable = network.package, network.variable(end)
    timing = [key for key in ("intervalDecimal", "shiftDecimal", "intervalCounter", "shiftCounter") if clock.get(key)]
    if variable is None:
        if timing and end in network.links and not network.is_driven(end):
            raise package.error(clock, f"{end[1]} is a periodic clock of a system; only those of FMUs are supported")
        return
    for key in timing:
        if package.number(clock, key) != float(getattr(variable, key, None) or 0):
            raise package.error(clock, f"{key} differs from that of {end[1]} in its FMU, and cannot be set")


def _warn_of_outputs(network: Network, top: Element) -> None:
    """The results have the components' signals. Say so where the top system's output would be another number."""
    package, changed = network.package, []
    for link in (link for links in network.links.values() for link in links if link.target[0] is top):
        have, want = network.unit(link.source), network.unit(link.target)
        converted = have and want and have.name != want.name
        if converted or next(link.element.iterchildren(*TRANSFORMATIONS), None) is not None:
            message = f"the results have {link.source[1]}, before it is converted or transformed to {link.target[1]}"
            changed.append((link.element, message))
    package.warn(changed)


def _element_name(name: str, index: Index) -> str:
    return f"{name}[{','.join(map(str, index))}]" if index else name


def _connections(network: Network, slaves: dict[str, Node]) -> list[Node]:
    """A signal that is mapped by a table goes through a `Lookup`, which is added to the `slaves`."""
    package, nodes = network.package, []
    for start in (end for end in network.links if end[0] in network.components):
        for route in network.routes(Route(start, start)):
            element = route.links[-1].element
            source, target = (
                f"{network.components[owner].slave}.{_element_name(name, index)}"
                for (owner, name), index in ((start, route.taken), (route.end, route.at))
            )
            if network.variable(route.end).causality != "input":
                why = "a parameter can take its value from a system's parameter, but not from an FMU"
                raise package.error(element, f"cannot connect {source} -> {target}: {why}")
            if not (route.taken or route.at) and _contradict(network.shape(start), network.shape(route.end)):
                raise package.error(element, f"cannot connect {source} -> {target}: their shapes differ")
            change, where = Transfer(network, route).signal(), package.where(element)
            if isinstance(change, Linear):
                wires = [{"from": source, "to": target, "scale": change.scale, "offset": change.offset}]
            else:
                name = "mapping to " + re.sub(r"[^\w /-]", "_", target)
                while name in slaves:
                    name += "_"
                slaves[name] = Node.of(_lookup(change, None if route.taken else network.shape(start)), where)
                wires = [{"from": source, "to": f"{name}.u"}, {"from": f"{name}.y", "to": target}]
            nodes += [Node.of(wire | {"convert_units": False}, where) for wire in wires]
    return nodes


def _lookup(table: dict[int, float], shape: tuple[int, ...] | None) -> dict[str, Any]:
    parameters = {"sources": list(table), "targets": list(table.values())} | (
        {"size": math.prod(shape)} if shape else {}
    )
    return {"python": "pycosim.cosim.lookup:Lookup", "parameters": parameters}

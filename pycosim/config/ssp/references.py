"""Components that are systems in another SSD or SSP file. Each is replaced by the system that it names."""

from pathlib import Path

from pycosim.config.ssp.package import Element, Package

_TYPES = {"application/x-ssp-definition": False, "application/x-ssp-package": True}  # whether it is an archive
_MAX_SYSTEMS = 1000


def include_systems(package: Package, top: Element) -> None:
    pending: list[tuple[Element, tuple[Path, ...]]] = [(top, ())]
    for system, above in pending:
        for component in [c for c in system.iter("Component") if c.get("type") in _TYPES]:
            if (path := package.source(component)) in above:
                raise package.error(component, f"{path.name} contains itself")
            if len(pending) > _MAX_SYSTEMS:
                raise package.error(component, f"more than {_MAX_SYSTEMS} components are systems in other files")
            inner = package.included(component, path, _TYPES[component.get("type")])
            _replace(package, component, inner)
            pending.append((inner, (*above, path)))


def _replace(package: Package, component: Element, system: Element) -> None:
    connectors = {c.get("name"): c for c in system.iterfind("Connectors/Connector")}
    for outer in component.iterfind("Connectors/Connector"):
        if (inner := connectors.get(name := package.text(outer, "name"))) is None:
            raise package.error(outer, f"the system in {component.get('source')} has no connector '{name}'")
        here, there = (package.unit(package.typed(connector)) for connector in (outer, inner))
        if here and there and here.name != there.name:
            raise package.error(outer, f"{name} is in {here} here, but in {there} in {component.get('source')}")
        if here and not there:
            inner.getparent().replace(inner, package.movable(outer))
    for bindings in component.findall("ParameterBindings"):
        system.append(package.movable(bindings))  # after the system's own, so they win
    system.set("name", package.text(component, "name"))
    component.getparent().replace(component, system)

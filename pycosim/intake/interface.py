"""An FMU's variables, with the elements of each vector grouped, and the problems that its files show."""

from dataclasses import dataclass

from pycosim.fmi.archive import Fmu
from pycosim.fmi.binary import platform_name
from pycosim.fmi.capabilities import has_event_mode
from pycosim.fmi.openmodelica import STATE_PREFIX, steps_by_euler
from pycosim.fmi.variables import Variable, Variables, attribute
from pycosim.modelica import shipped_class


@dataclass(frozen=True)
class Entry:
    """A scalar or a vector."""

    name: str
    elements: list[str]
    starts: list[float | str]  # empty if the FMU gives none
    variable: Variable  # the first one, if the vector consists of several

    @property
    def unit(self) -> str | None:
        return attribute(self.variable, "unit") or None


def entries(fmu: Fmu) -> list[Entry]:
    variables = Variables(fmu, {})
    grouped: dict[tuple[str, str], Entry] = {}
    for variable in variables.all:
        if fmu.by_openmodelica and STATE_PREFIX in variable.name:  # it repeats an output
            continue
        name = variable.name.rpartition("[")[0] if variable.name.endswith("]") else variable.name
        entry = grouped.setdefault((name, variable.causality), Entry(name, [], [], variable))
        entry.elements.extend(variables.elements(variable))
        if variable.start is not None:
            entry.starts.extend(variables.start(variable))
    return list(grouped.values())


def problems(fmu: Fmu) -> list[str]:
    """The problems that can be found without running the FMU."""
    description, found = fmu.description, [f"modelDescription.xml: {problem}" for problem in fmu.problems]
    interfaces = [interface for interface in (description.coSimulation, description.modelExchange) if interface]
    if not interfaces:
        found.append("It offers neither Co-Simulation nor Model Exchange, so it cannot run.")
    if platform_name(fmu) not in fmu.platforms:
        remedy = "Its C sources will be compiled on first use." if fmu.has_sources else "It cannot run here."
        if shipped_class(fmu.folder):
            remedy = "The embedded compiler's build of the same model will be used."
        found.append(f"It has no binary for {platform_name(fmu)}. {remedy}")
    if any(interface.needsExecutionTool for interface in interfaces):
        found.append("It needs the tool that exported it to be installed.")
    if any(interface.canBeInstantiatedOnlyOncePerProcess for interface in interfaces):
        found.append("It allows one instance in a process, so each run loads a copy of its binary.")
    if step := description.coSimulation and description.coSimulation.fixedInternalStepSize:
        found.append(
            f"It has a fixed step of {float(step):g} s. At a higher rate its outputs are held between its steps."
        )
    if description.coSimulation and steps_by_euler(fmu):
        remedy = "So it runs as Model Exchange." if description.modelExchange else "Give it `substeps`."
        found.append(f"Its Co-Simulation takes one Euler step for each communication step. {remedy}")
    if not description.outputs:
        found.append("It declares no outputs. Its local variables can be connected and recorded by name.")
    has_clocks = any(variable.type == "Clock" for variable in description.modelVariables)
    if has_clocks and description.coSimulation and not has_event_mode(fmu):
        found.append("Its clocks cannot tick in its Co-Simulation, which has no event mode.")
    return found

"""How an FMU is to be stepped: the user's options, the choice of interface, and warnings about both."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from pycosim.base.errors import InputError
from pycosim.fmi import openmodelica
from pycosim.fmi.archive import Fmu
from pycosim.fmi.capabilities import has_clocks, has_event_mode

Interface = Literal["co-simulation", "model-exchange"]
Solver = Literal["auto", "cvode", "rk4"]
Feedthrough = Literal["auto", "rollback", "immediate", "late"]

MAX_DIVISIONS = 1000  # the FMU's own step divides a communication step into at most this many


@dataclass(frozen=True)
class Options:
    """None stands for a key that was not given."""

    interface: Interface | None = None
    solver: Solver | None = None
    solver_step: float | None = None
    tolerance: float | None = None
    substeps: int | None = None
    feedthrough: Feedthrough | None = None


def interfaces(fmu: Fmu) -> dict[Interface, Any]:
    """The FMU's description of each interface that it offers, the default first."""
    declared: list[tuple[Interface, Any]] = [
        ("co-simulation", fmu.description.coSimulation),
        ("model-exchange", fmu.description.modelExchange),
    ]
    return {name: what for name, what in (reversed(declared) if fmu.by_openmodelica else declared) if what}


def choose_interface(fmu: Fmu, wanted: Interface | None) -> Interface:
    offered = list(interfaces(fmu))
    if has_clocks(fmu) and not has_event_mode(fmu):
        if offered == ["co-simulation"] or (offered and wanted == "co-simulation"):
            raise InputError(f"{fmu.path}: its clocks cannot tick, because its Co-Simulation has no event mode")
        offered = offered[-1:]
    if not offered:
        raise InputError(f"{fmu.path}: it offers neither Co-Simulation nor Model Exchange")
    if wanted and wanted not in offered:
        raise InputError(f"{fmu.path}: it offers only {offered[0]}, not {wanted}")
    return wanted or offered[0]


def can_roll_back(fmu: Fmu) -> bool:
    """Whether its Co-Simulation can make a very short step, and undo it."""
    interface = fmu.description.coSimulation
    return bool(interface.canGetAndSetFMUstate and interface.canHandleVariableCommunicationStepSize)


def declared_step(fmu: Fmu) -> float:
    """The step size of the FMU's default experiment, or 0."""
    return float(getattr(fmu.description.defaultExperiment, "stepSize", None) or 0)


def longest_step(fmu: Fmu, options: Options, step: float) -> float:
    """The solver's maximum step within a communication `step`.

    Error control would step over a short pulse, and sample a delay too coarsely. So the FMU's own step is a limit too.
    """
    if options.solver_step or options.solver == "rk4" or not declared_step(fmu):
        return min(options.solver_step or step, step)
    return min(step, max(declared_step(fmu), step / MAX_DIVISIONS))


def warnings(fmu: Fmu, options: Options, interface: Interface, step: float) -> Iterator[str]:
    """Warnings about keys that have no effect, and about an FMU whose solver does not suit the communication `step`."""
    if problems := fmu.problems:
        more = f" (and {len(problems) - 1} more)" if problems[1:] else ""
        yield f"modelDescription.xml is not valid, but will be used: {problems[0]}{more}"
    for clock in (v for v in fmu.description.modelVariables if v.causality == "independent"):
        if (unit := clock.unit or getattr(clock.declaredType, "unit", None) or "s") not in ("s", "sec", "second"):
            yield f"its {clock.name} is in {unit}, and is not converted: one second of the run is 1 {unit} to this FMU."
    if options.feedthrough and (interface == "model-exchange" or has_event_mode(fmu)):
        yield "`feedthrough` has no effect, since this interface gives direct feedthrough by itself."
    if interface == "co-simulation":
        yield from _co_simulation_warnings(fmu, options, step)
        return
    if not options.solver_step and options.solver != "rk4" and 0 < declared_step(fmu) * MAX_DIVISIONS < step * 0.999:
        yield (
            f"the FMU's default experiment has a step of {declared_step(fmu):g} s, but the solver may take "
            f"{step / MAX_DIVISIONS:g} s, and miss a shorter pulse. Choose its longest step with `solver_step`."
        )
    if openmodelica.mixes_clocks_and_samples(fmu):
        yield (
            "the model has both clocks and sample(). OpenModelica's FMU then announces only some of their times, so a "
            "clock may tick late. Use one of the two."
        )
    if options.substeps:
        yield "`substeps` has no effect, since it runs as Model Exchange. `solver_step` limits the solver's step."
    if options.tolerance and options.solver == "rk4":
        yield "`tolerance` has no effect on rk4, whose step is fixed. Choose that with `solver_step`."


def _co_simulation_warnings(fmu: Fmu, options: Options, step: float) -> Iterator[str]:
    description, has_both = fmu.description, "model-exchange" in interfaces(fmu)
    ignored = ["solver", "solver_step", "tolerance"] if fmu.by_openmodelica else ["solver", "solver_step"]
    for key in (key for key in ignored if getattr(options, key)):
        remedy = "Give it `interface: model-exchange`." if has_both else "It offers no Model Exchange."
        yield f"`{key}` has no effect, since it runs as Co-Simulation, on its own solver. {remedy}"
    if openmodelica.steps_by_euler(fmu) and (options.substeps or 1) == 1:
        better = "use `interface: model-exchange`" if has_both else "have it exported with Model Exchange"
        yield (
            f"OpenModelica's Co-Simulation takes one explicit Euler step for each communication step ({step:g} s), "
            "with no error control, so its results may be far off. Give it `substeps`, and raise that until the "
            f"results settle. Better, {better}."
        )
    # FMI 2.0 has no place for a fixed step, so exporters put it here. OpenModelica puts its output interval.
    hint = declared_step(fmu) if fmu.version == 2 and not fmu.by_openmodelica else 0
    own = float(description.coSimulation.fixedInternalStepSize or hint)
    if own > step * (1 + 1e-9):
        yield (
            f"the FMU declares a step of {own:g} s, longer than the master's {step:g} s. If its step is fixed, its "
            f"outputs stand still in between; then give it `rate: {1 / own:g}`."
        )

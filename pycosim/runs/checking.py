"""Checking a variant for mistakes, and warning about it, before it runs."""

from collections.abc import Collection, Iterable

from pycosim.assembly.conditions import reference_of
from pycosim.assembly.flight import build_flight
from pycosim.assembly.fmus import uses_compiler
from pycosim.assembly.system import build_system
from pycosim.base.log import log
from pycosim.config.document import Node
from pycosim.config.schema.requirements import Requirement
from pycosim.config.variants import FlightVariant, Variant
from pycosim.cosim import Simulation
from pycosim.cosim.names import Names
from pycosim.flight.feasibility import first_obstacle
from pycosim.learning.labels import SETTLING, WINDOW
from pycosim.methods.metrics import METRICS
from pycosim.methods.quantities import QUANTITIES
from pycosim.runs.statistics import FlightStatistics


def check_wiring(variant: Variant) -> tuple[list[str], Collection[str]]:
    """Raise now any `InputError` that building the variant would raise later. Gives its columns and its quantities."""
    if not isinstance(variant, FlightVariant):
        return Simulation(build_system(variant)).recorded, ()
    flight = build_flight(variant)
    recorded = Simulation(flight.system).recorded
    plan = variant.spec.oracle.training_plan
    for training in variant.training_flights[: len(plan.flights) if plan else 0]:  # of a fleet, one for each overlay
        Simulation(build_flight(training, training_for=variant).system)
        if training.spec.duration < SETTLING * training.plant.airframe.lag + WINDOW + 5 / training.spec.rate:
            raise training.node.error(["duration"], "a training flight this short gives no label")
    return recorded if flight.record is None else flight.record, FlightStatistics(variant, flight).tallies


def check_variant(name: str, variant: Variant, requirements: Iterable[Requirement], required_in: Node) -> None:
    """Check its wiring, and that its requirements can be met and can fail."""
    columns, quantities = check_wiring(variant)
    recorded, duration = Names(columns), variant.spec.duration
    for requirement in requirements:
        if requirement.kind == "signal" and (signal := requirement.name) not in recorded:
            hint = f"{recorded.hint(signal)} An input or a local variable must be listed under `record`."
            raise required_in.error(["require", name, "signals", signal], f"no such signal is recorded. {hint}")
        if reason := why_never_met(requirement, variant, quantities):
            log.warning("the requirement '%s' cannot be met: %s", requirement, reason)
        if requirement.name == "settling_time" and (requirement.limits.max or 0) >= duration:
            log.warning("the requirement '%s' cannot fail: the flight ends at %g s", requirement, duration)


def why_never_met(requirement: Requirement, variant: Variant, quantities: Collection[str]) -> str | None:
    if requirement.kind == "signal" or not isinstance(variant, FlightVariant):
        start, end = variant.spec.start_time, variant.spec.start_time + variant.spec.duration
        if requirement.window[1] < start:
            return f"the run starts at {start:g} s"
        return f"the run ends at {end:g} s" if requirement.window[0] > end else None
    spec = variant.spec
    if requirement.kind == "margin":
        return None
    if requirement.kind == "certificate":
        if not spec.oracle.bounds_its_error:
            return "the variant has no GP"
        return None if spec.certificate else "the variant asks for no certificate"
    metric = METRICS[requirement.name]
    if metric.window == "steady" and spec.duration < spec.transient:
        return f"the flight ends within its transient of {spec.transient:g} s"
    return None if metric.quantity in quantities else QUANTITIES[metric.quantity].if_absent


def warn_before_flying(variant: Variant) -> None:
    spec, node, slaves = variant.spec, variant.node, list(variant.spec.slaves.values())
    for number, event in enumerate(spec.events):
        if event.at > (end := spec.start_time + spec.duration):
            log.warning("%s: it is after the end, at %g s", node.origin("events", number), end)
        elif event.at < spec.start_time:
            fate = "has no effect" if event.until is not None and event.until <= spec.start_time else "acts from there"
            log.warning(
                "%s: it is before the start at %g s, and %s", node.origin("events", number), spec.start_time, fate
            )
    if isinstance(variant, FlightVariant):
        slaves += variant.plant.spec.slaves.values()
        _warn_about_the_flight(variant)
    if spec.compiler and not any(map(uses_compiler, slaves)):
        log.warning("%s: it has no effect: no slave is a shipped FMU or a `model`", node.origin("compiler"))


def _warn_about_the_flight(variant: FlightVariant) -> None:
    spec, node, own_controller = variant.spec, variant.node, variant.brings("controller")
    if own_controller and spec.controller.integral_time:
        log.warning("%s: it has no effect on your own controller", node.origin("controller", "integral_time"))
    limited = spec.controller.limit_demand and not own_controller
    if obstacle := first_obstacle(reference_of(variant), variant.plant.airframe, spec.duration, limited):
        newest = next(reversed((node.get("reference") or node).value.values()))  # the last layer's
        turns = "Where a path turns back, `yaw: tangent` turns at once" if spec.reference.yaw == "tangent" else ""
        text = ". ".join(filter(None, (obstacle, spec.reference.advice, turns)))
        log.warning("%s: reference: the airframe cannot follow it: %s", newest.where, text)

"""What can be known of a variant before it runs: its mistakes, and what deserves a warning."""

from collections.abc import Iterable

from pycosim.assembly.flight import build_flight
from pycosim.assembly.fmus import heeds_compiler
from pycosim.assembly.oracles import features_of
from pycosim.assembly.references import reference_of
from pycosim.assembly.system import Assembly
from pycosim.base.log import log
from pycosim.config.schema.flight import FlightSpec
from pycosim.config.schema.requirements import Requirement
from pycosim.config.variants import FlightVariant, SystemVariant, Variant
from pycosim.cosim import Simulation, System
from pycosim.flight.feasibility import first_obstacle
from pycosim.learning.labels import SETTLING, WINDOW


def check_wiring(variant: Variant) -> list[str]:
    """Raise now whatever `InputError` building this variant's runs would raise later. Returns the trace's columns."""
    if isinstance(variant, SystemVariant):
        return Simulation(system_of(variant)).recorded
    flight = build_flight(variant)
    recorded = Simulation(flight.system).recorded
    columns = recorded if flight.record is None else flight.record
    for training in variant.training_flights() if variant.spec.oracle.trains else ():
        flight = build_flight(training, training_for=variant)
        Simulation(flight.system)
        if features_of(variant).scale(flight.known) == 0:
            raise variant.node.error(["oracle", "features", "scale_by"], "it is 0 in a training flight")
        if training.spec.duration < SETTLING * training.plant.airframe.lag + WINDOW + 5 / training.spec.rate:
            raise training.node.error(["duration"], "a training flight this short gives no label")
    return columns


def warn_before_flying(variant: Variant, requirements: Iterable[Requirement] = ()) -> None:
    spec = variant.spec
    for requirement in requirements:
        if reason := _why_never_met(requirement, variant):
            log.warning("the requirement '%s' cannot be met: %s", requirement, reason)
        if requirement.name == "settling_time" and (requirement.limits.max or 0) >= spec.duration:
            log.warning("the requirement '%s' cannot fail: the flight ends at %g s", requirement, spec.duration)
    for number, event in enumerate(spec.events):
        if event.at > spec.duration:
            log.warning("%s: it is after the end, at %g s", variant.node.origin("events", number), spec.duration)
    slaves = [
        *spec.slaves.values(),
        *(variant.plant.spec.slaves.values() if isinstance(variant, FlightVariant) else ()),
    ]
    if spec.compiler and not any(map(heeds_compiler, slaves)):
        log.warning("%s: it has no effect: no slave is a shipped FMU or a `model`", variant.node.origin("compiler"))
    if isinstance(variant, FlightVariant):
        if variant.brings("controller") and variant.spec.controller.integral_time:
            log.warning(
                "%s: it has no effect on your own controller", variant.node.origin("controller", "integral_time")
            )
        limited = variant.spec.controller.limit_demand and not variant.brings("controller")
        if obstacle := first_obstacle(reference_of(variant), variant.plant.airframe, spec.duration, limited):
            newest = next(reversed((variant.node.get("reference") or variant.node).value.values()))  # the last layer's
            if variant.spec.reference.table:
                obstacle += ". If the table is noisy, set `smoothing`"
            if variant.spec.reference.yaw == "tangent":
                obstacle += ". Where a path turns back, `yaw: tangent` turns at once"
            log.warning("%s: reference: the airframe cannot follow it: %s", newest.where, obstacle)


def _why_never_met(requirement: Requirement, variant: Variant) -> str | None:
    spec, name = variant.spec, requirement.name
    if requirement.kind == "signal" or not isinstance(spec, FlightSpec):
        return f"the run ends at {spec.duration:g} s" if requirement.window[0] > spec.duration else None
    if "steady" in name and spec.duration < spec.transient:
        return f"the flight ends within its transient of {spec.transient:g} s"
    if name.startswith(("gate", "rho", "online", "certified")) and spec.oracle.kind != "gp":
        return "the variant has no GP"
    if requirement.kind == "certificate" and not spec.certificate:
        return "the variant asks for no certificate"
    return "the variant has no sensors" if name.startswith("estimation") and not spec.sensors else None


def system_of(variant: SystemVariant) -> System:
    assembly = Assembly(variant.node, variant.spec)
    return assembly.system(assembly.recorded())

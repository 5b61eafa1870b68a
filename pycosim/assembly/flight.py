"""A flight as a system of slaves.

reference ──────────────────────────────────┐
scheduler ──────────────────────────────────┤                                 wind
state ── (imu, fix ── estimator) ─┬─ oracle ┼─ controller ── allocator ─┬─ the airframe's slaves ── (state)
                                  ├─────────┘                           │
                                  └─ labels ────────────────────────────┘  for training, and to an oracle that asks
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from pycosim.assembly.computer import exported_computer
from pycosim.assembly.conditions import imu_delay, reference_of, sensors_of, wind_of
from pycosim.assembly.plant import add_state_reader, connect_plant, connect_wind
from pycosim.assembly.system import Assembly
from pycosim.base.arrays import Array, Arrays
from pycosim.base.errors import InputError, near_miss
from pycosim.base.log import log
from pycosim.certificate.in_flight import RecertifyingScheduler
from pycosim.config.variants import FlightVariant
from pycosim.cosim import Connection, Port, System
from pycosim.cosim.system import DivergenceCheck
from pycosim.cosim.wiring import Wiring
from pycosim.flight.accelerometer import ImpliedAccelerometer
from pycosim.flight.controller import Controller
from pycosim.flight.gains import Gains, Scales, derive_gains
from pycosim.flight.integral import IntegralController
from pycosim.flight.reference import excitation
from pycosim.flight.scheduler import FallbackScheduler, Scheduler
from pycosim.flight.sensors import FIX, IMU
from pycosim.flight.signals import DISTURBANCE, REFERENCE, SCALES, STATE, WRENCH
from pycosim.learning.labels import LABEL, Labeller

# A scenario may name these slaves, although its training flights and some of its variants do not have them.
_OPTIONAL = {"oracle", "labels"}
_CONDITIONS = {"wind", "imu", "fix", "estimator"}  # only `record` may name these where they are absent
_ALSO_CALLED = {"torque": "moment", "tau": "moment"}  # among an oracle's outputs


@dataclass(frozen=True)
class WiredFlight:
    system: System
    record: list[str] | None  # what the user asked for, if not everything
    controller: Controller  # ours, which flies unless the scenario brings its own
    known: dict[str, float]  # the plant's parameters that the oracle is told


def build_flight(
    variant: FlightVariant,
    scales: Scales | None = None,
    trained: Arrays | None = None,
    training_for: FlightVariant | None = None,
    number: int = 0,
) -> WiredFlight:
    """Wire one flight. `trained` is what its oracle has learned. Without it, the flight can be checked but not flown.

    If it is a training flight, `training_for` is the variant that it trains, and `number` counts from 1.
    """
    spec, plant, owner = variant.spec, variant.plant, training_for or variant
    assembly = Assembly(variant.node, spec, [(plant.node, plant.spec)], plant.source_names)
    connect_plant(plant, assembly)
    known = owner.spec.oracle.known_parameters(owner.facts, assembly.parameter, training_for is not None)
    controller, reference = _controller(variant), reference_of(variant)
    if training_for and (plan := training_for.spec.oracle.training_plan) and plan.excitation:
        random = np.random.default_rng([spec.seed, number, *b"excitation"])
        reference = reference.plus(excitation(plan.excitation, random))

    scales = scales or spec.controller.scales
    monitor = spec.monitor if spec.oracle.bounds_its_error else None
    scheduler = FallbackScheduler(scales, monitor.safe_scales) if monitor else Scheduler(scales)
    assembly.add({"reference": reference, "scheduler": scheduler})
    if spec.computer:
        parts, wires = exported_computer(variant, controller, scales)
        assembly.add(parts)
        assembly.connections += wires
    else:
        if not variant.brings("controller"):
            assembly.add({"controller": controller})
        assembly.add({"allocator": plant.allocator()})
    if oracle := spec.oracle.slave(variant.facts, trained or {}, known):
        assembly.add({"oracle": oracle})
    if spec.wind:
        assembly.add({"wind": wind_of(variant, spec.wind, number)})
        connect_wind(plant, assembly)
        assembly.connections += [Connection("state.p", "wind.p")] if spec.wind.field else []
    sensed = _add_sensing(variant, assembly, number)
    oracle_inputs = assembly.slaves["oracle"].inputs if "oracle" in assembly.slaves else ()
    if training_for or any(port.name.startswith("label_") for port in oracle_inputs):
        assembly.add({"labels": Labeller(plant.airframe, spec.oracle.label_window(variant.facts), imu_delay(spec))})

    absent = _OPTIONAL - assembly.slaves.keys()
    written = [c for c in assembly.connections if absent.isdisjoint(_ends(c))]
    assembly.connections = _standard_wires(variant, assembly, sensed, written) + written
    record = assembly.recorded(absent | (_CONDITIONS - assembly.slaves.keys()))
    system = assembly.system(
        record and _whole_vectors(record, assembly, variant),
        absent,
        plant=[*plant.spec.slaves, *(["wind"] if spec.wind else [])],
        may_end_early=False,
        unaltered_readers=["state"],
        divergence_checks=[_position_check(spec.abort_error)],
    )
    return WiredFlight(system, record, controller, known)


def with_scheduler(flight: WiredFlight, scheduler: RecertifyingScheduler) -> WiredFlight:
    """The same flight, under a scheduler that certifies again as the oracle learns."""
    system = flight.system
    wires = [
        *(connection for connection in system.connections if connection.target != "scheduler.withdrawn"),
        *_wires("state", STATE, "scheduler.{}"),
        *_wires("oracle", (*DISTURBANCE, *FallbackScheduler.inputs), "scheduler.{}"),
        Connection("allocator.speed", "scheduler.speed"),
    ]
    return replace(flight, system=replace(system, slaves={**system.slaves, "scheduler": scheduler}, connections=wires))


def gains_of(variant: FlightVariant) -> Gains:
    """The variant's gains, before `trans_scale` and `rot_scale` are applied."""
    given = {name: np.array(value) for name, value in variant.spec.controller.gains if value is not None}
    return replace(derive_gains(variant.plant.airframe, variant.spec.rate), **given)


def _controller(variant: FlightVariant) -> Controller:
    spec = variant.spec.controller
    law = (variant.plant.airframe, gains_of(variant), spec.rate_feedforward, spec.limit_demand)
    return IntegralController(*law, spec.integral_time) if spec.integral_time else Controller(*law)


def _add_sensing(variant: FlightVariant, assembly: Assembly, stream: int) -> str:
    """Returns the slave whose state the controller, the oracle and the labels read. The metrics read `state`."""
    sensed, sources = "state", set(map(_slave, variant.plant.source_names))
    if any(_slave(name) in sources for event in variant.spec.events for name in event.names):
        add_state_reader(variant.plant, assembly, sensed := "measured")  # an event may falsify the airframe's outputs
    if not variant.spec.sensors:
        return sensed
    assembly.add(sensors_of(variant, stream))
    for name, ports in (("imu", IMU), ("fix", FIX)):
        assembly.connections += _wires(sensed, STATE, name + ".true_{}") + _wires(name, ports, f"estimator.{name}_{{}}")
    return "estimator"


def _standard_wires(
    variant: FlightVariant, assembly: Assembly, sensed: str, written: list[Connection]
) -> list[Connection]:
    """The default connections whose ports exist. A user's slave gets none if a `written` one names it."""
    readers = ("controller", "oracle", *(["computer"] if variant.spec.computer else []))
    wires = [
        *(wire for reader in readers for wire in _wires(sensed, STATE, reader + ".{}")),
        *(wire for reader in readers for wire in _wires("reference", REFERENCE, reader + ".{}_d")),
        *_wires("scheduler", SCALES, "controller.{}"),
        *_wires("oracle", DISTURBANCE, "controller.{}"),
        *_wires("controller", WRENCH, "allocator.{}"),
        *_wires(sensed, STATE, "labels.measured_{}"),
        *_wires("labels", LABEL, "oracle.label_{}"),
        Connection(f"{sensed}.v_correction", "labels.v_correction"),
        *(_wires(sensed, ImpliedAccelerometer.inputs, "computer_imu.{}") if variant.spec.computer else []),
        Connection("allocator.speed", "labels.speed"),
        Connection("oracle.withdrawn", "scheduler.withdrawn"),
    ]
    names = Wiring(assembly.slaves).names
    wires = [wire for wire in wires if wire.source in names and wire.target in names]
    for own, reader, ports in (("controller", "allocator", WRENCH), ("oracle", "controller", DISTURBANCE)):
        if not variant.brings(own):
            continue
        origin, its = variant.node.origin("slaves", own), [wire for wire in wires if own in _ends(wire)]
        wires = [wire for wire in wires if wire not in its]
        if any(own in _ends(connection) for connection in written):
            continue
        given = [port for port in ports if f"{own}.{port.name}" in names]
        if not given or (own == "controller" and len(given) < len(ports)):
            wanted = " and ".join(f"`{port.name}`" for port in ports)
            raise InputError(f"{origin}: nothing reads it. Name its outputs {wanted}, or connect them to the {reader}.")
        for output in dict.fromkeys(port.name.partition("[")[0] for port in assembly.slaves[own].outputs):
            if meant := near_miss(_ALSO_CALLED.get(output, output), [port.name for port in ports if port not in given]):
                log.warning("%s: nothing reads its output '%s'. Did you mean '%s'?", origin, output, meant)
        wires += [replace(wire, origin=origin) for wire in its]
    scaled = any(connection.source == "scheduler.trans_scale" for connection in wires + written)
    if variant.spec.scheduler.goes_by == "trial" and not scaled:
        raise variant.node.error(["scheduler", "kind"], "a sweep needs a controller with the input `trans_scale`")
    return wires


def _whole_vectors(record: list[str], assembly: Assembly, variant: FlightVariant) -> list[str]:
    """Replace each element of one of pycosim's vectors by the whole vector, which a change of frame needs."""
    theirs, names = variant.declared_slaves, Wiring(assembly.slaves).names
    wholes = (name if _slave(name) in theirs else name.partition("[")[0] for name in record)
    return [whole if whole in names else name for name, whole in zip(record, wholes, strict=True)]


def _slave(signal: str) -> str:
    return signal.partition(".")[0]


def _ends(connection: Connection) -> tuple[str, str]:
    return _slave(connection.source), _slave(connection.target)


def _wires(source: str, ports: Iterable[Port], target: str) -> list[Connection]:
    return [Connection(f"{source}.{port.name}", target.format(port.name)) for port in ports]


def _position_check(abort_error: float) -> DivergenceCheck:
    """Stops a flight whose position error has grown by more than `abort_error`."""
    start: list[float] = []

    def check(signal: Callable[[str], Array]) -> tuple[int, str] | None:
        error = np.linalg.norm(signal("state.p") - signal("reference.p"), axis=1)
        if not start:
            start.append(error[0])
        lost = np.flatnonzero(error > start[0] + abort_error)
        if len(lost) == 0:
            return None
        clipped = ", with its rotors at their limits" if signal("allocator.saturated")[lost[0]] else ""
        cause = f"the vehicle is {error[lost[0]]:.3g} m from its reference{clipped} (abort_error is {abort_error:g} m)"
        return int(lost[0]), cause

    return check

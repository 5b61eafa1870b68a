"""A flight as a system of slaves.

reference ──────────────┐
scheduler ──────────────┤
state ──┬── oracle ─────┼─ controller ── allocator ──┬── the airframe's slaves ── (state)
        ├───────────────┘                            │
        └── labels ──────────────────────────────────┘   labels go to training, and to an online oracle
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.cosim import Connection, Port, Slave, System
from pycosim.cosim.system import Watch
from pycosim.flight.controller import Controller
from pycosim.flight.frames import INTO_OURS, heading_into_ours
from pycosim.flight.gains import derive_gains
from pycosim.flight.reference import Lissajous
from pycosim.flight.signals import DISTURBANCE, REFERENCE, STATE, WRENCH
from pycosim.learning.features import Features
from pycosim.learning.labels import LABEL, Labeller
from pycosim.learning.oracle import Conditioning, Gate, OnlineLearning, OnlineOracle, Oracle
from pycosim.learning.posterior import Posterior
from pycosim.scenario.assembly import Assembly
from pycosim.scenario.loading import FlightVariant
from pycosim.scenario.schema.flight import FlightSpec
from pycosim.tuning.scheduler import Scheduler

OWN_SLAVES = ("state", "reference", "scheduler", "oracle", "controller", "allocator", "labels")

# The default noise on labels, as accelerations, so that it suits any vehicle.
FORCE_NOISE = 0.02  # m/s²
MOMENT_NOISE = 0.05  # rad/s²


@dataclass(frozen=True)
class Flight:
    system: System  # records what the metrics need, beside what the user asked for
    record: list[str] | None  # what the user asked for
    controller: Controller
    known: dict[str, float]  # the plant's parameters that the oracle is told


def features_of(variant: FlightVariant) -> Features:
    spec = variant.spec.oracle.features
    return Features(spec.state, spec.frequencies, spec.parameters, spec.scale_by)


def label_noise(variant: FlightVariant) -> Array:
    """The standard deviation of the noise that is added to each of the six labels."""
    airframe, noise = variant.plant.airframe, variant.spec.oracle.training.noise
    force = FORCE_NOISE * airframe.mass if noise.force is None else noise.force
    moment = MOMENT_NOISE * np.diag(airframe.inertia) if noise.moment is None else np.full(3, noise.moment)
    return np.array([force, force, force, *moment])


def build_flight(
    variant: FlightVariant,
    trans_scale: float | None = None,
    posterior: Posterior | None = None,
    training_for: FlightVariant | None = None,
) -> Flight:
    """Wire one flight. A variant with an oracle needs a `posterior` to fly, but not to have its wiring checked.

    `training_for` is the variant whose oracle this flight gives labels to.
    """
    spec, plant, airframe = variant.spec, variant.plant, variant.plant.airframe
    assembly = Assembly(variant.node, spec, [(plant.node, plant.spec)], plant.source_names)
    plant.attach(assembly)
    known = _known_parameters(training_for or variant, assembly)

    given = {name: np.array(value) for name, value in spec.controller.gains if value is not None}
    gains = replace(derive_gains(airframe, spec.rate), **given)
    controller = Controller(airframe, gains, spec.controller.rate_feedforward, spec.controller.limit_demand)
    own: dict[str, Slave] = {
        "reference": _reference(spec),
        "scheduler": Scheduler(trans_scale or spec.controller.trans_scale),
        "controller": controller,
        "allocator": plant.allocator(),
    }
    wires = [
        *_wires("state", STATE, "controller.{}"),
        *_wires("reference", REFERENCE, "controller.{}_d"),
        *_wires("scheduler", Scheduler.outputs, "controller.{}"),
        *_wires("controller", WRENCH, "allocator.{}"),
    ]
    online = spec.oracle.kind == "gp" and spec.oracle.online is not None
    if spec.oracle.kind == "gp":
        own["oracle"] = _oracle(variant, posterior, known)
        wires += [*_wires("state", STATE, "oracle.{}"), *_wires("oracle", DISTURBANCE, "controller.{}")]
    if online or training_for:
        own["labels"] = Labeller(airframe)
        wires += [*_wires("state", STATE, "labels.measured_{}"), Connection("allocator.speed", "labels.speed")]
    if online:
        wires += _wires("labels", LABEL, "oracle.label_{}")
    assembly.add(own)

    # A scenario may mention the oracle although some of its variants, and every training flight, have none.
    absent = set(OWN_SLAVES) - assembly.slaves.keys()
    assembly.connections = wires + [c for c in assembly.connections if c.source.partition(".")[0] not in absent]
    record = assembly.recorded(absent)
    needed = [f"{name}.{port.name}" for name in ("state", *own) for port in assembly.slaves[name].outputs]
    system = assembly.system(
        None if record is None else record + needed, plant=list(plant.spec.slaves), watches=[_watch(spec.abort_error)]
    )
    return Flight(system, record, controller, known)


def _reference(spec: FlightSpec) -> Slave:
    path, turn = spec.reference, INTO_OURS[spec.frame.world]
    shape = [turn @ path.center, turn @ path.amplitude, np.abs(turn) @ path.frequency, np.abs(turn) @ path.phase]
    return Lissajous(np.array(shape), heading_into_ours(spec.frame.world, path.yaw))


def _wires(source: str, ports: Iterable[Port], target: str) -> list[Connection]:
    return [Connection(f"{source}.{port.name}", target.format(port.name)) for port in ports]


def _known_parameters(variant: FlightVariant, assembly: Assembly) -> dict[str, float]:
    names = features_of(variant).known_parameters if variant.spec.oracle.kind == "gp" else ()
    try:
        return {name: assembly.parameter(name) for name in names}
    except InputError as error:
        raise variant.node.error(["oracle", "features"], error) from error


def _oracle(variant: FlightVariant, posterior: Posterior | None, known: dict[str, float]) -> Slave:
    spec, online = variant.spec.oracle, variant.spec.oracle.online
    if posterior is None:
        ports, kind = Slave(), OnlineOracle if online else Oracle
        ports.inputs, ports.outputs = kind.inputs, kind.outputs
        return ports
    conditioning = Conditioning(Gate(spec.gate.threshold, spec.gate.width), spec.clip, spec.cutoff)
    offline = (posterior, features_of(variant), known, variant.plant.airframe, conditioning)
    if online is None:
        return Oracle(*offline)
    gate = Gate(online.gate.threshold, online.gate.width)
    learning = OnlineLearning(online.budget, online.interval, online.lengthscale, online.noise_ratio, gate)
    return OnlineOracle(*offline, learning, label_noise(variant))


def _watch(abort_error: float) -> Watch:
    """Stops a flight whose position error has grown by more than `abort_error`."""
    start: list[float] = []

    def watch(signal: Callable[[str], Array]) -> tuple[int, str] | None:
        error = np.linalg.norm(signal("state.p") - signal("reference.p"), axis=1)
        if not start:
            start.append(error[0])
        lost = np.flatnonzero(error > start[0] + abort_error)
        if len(lost) == 0:
            return None
        clipped = ", with its rotors at their limits" if signal("allocator.saturated")[lost[0]] else ""
        return int(
            lost[0]
        ), f"the vehicle is {error[lost[0]]:.3g} m from its reference{clipped} (abort_error is {abort_error:g} m)"

    return watch

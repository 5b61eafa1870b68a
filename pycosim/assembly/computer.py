"""An exported flight computer, in place of the labeller, the oracle, the controller and the allocator."""

import json
from collections.abc import Iterable
from typing import Any

from pycosim.assembly.fmus import fmu_slave
from pycosim.base.errors import InputError
from pycosim.config.schema.system import SlaveSpec
from pycosim.config.variants import FlightVariant
from pycosim.cosim import Connection, Port, Slave
from pycosim.flight.accelerometer import ImpliedAccelerometer
from pycosim.flight.controller import Controller
from pycosim.flight.gains import Scales
from pycosim.flight.relays import EXPORTED, AllocatorRelay, Relay
from pycosim.flight.signals import DISTURBANCE, SCALES, WRENCH
from pycosim.fmi.archive import open_fmu

PARTS = ("labels", "oracle", "controller", "allocator")  # in the order in which they compute
ABOUT = "documentation/export.json"  # within the FMU: its `settings`, its oracle's ports and its allocator's


def settings(variant: FlightVariant, controller: Controller, scales: Scales) -> dict[str, Any]:
    """The settings that are built into an export. The metrics read them from the scenario, so the two must agree."""
    gains = {name: values.tolist() for name, values in vars(controller.gains).items()}
    chosen = {"trans_scale": float(scales[0]), "rot_scale": float(scales[1]), "gains": gains}
    return {"rate": variant.spec.rate, "controller": variant.spec.controller.model_dump() | chosen}


def require_closed(variant: FlightVariant) -> None:
    """Refuse a file's slaves, connections and events within the flight computer. Exported code cannot have them."""
    inside, node = (*PARTS, "scheduler"), variant.node
    for name in inside:
        if variant.brings(name):
            raise node.error(["slaves", name], f"your own {name} cannot be a part of an exported flight computer")
    for file, wired in ((node, variant.spec), (variant.plant.node, variant.plant.spec)):
        for number, wire in enumerate(wired.connections):
            if wire.to.partition(".")[0] in inside or wire.from_.startswith("labels."):
                problem = f"{wire.from_} -> {wire.to} reaches inside the flight computer, which exported code rules out"
                raise file.error(["connections", number], problem)
    for number, event in enumerate(variant.spec.events):
        for name in event.names:
            if name.partition(".")[0] in inside and not name.startswith("allocator.command"):
                raise node.error(["events", number], f"no event can reach {name} inside an exported flight computer")


def exported_computer(
    variant: FlightVariant, controller: Controller, scales: Scales
) -> tuple[dict[str, Slave], list[Connection]]:
    """The FMU as the slave `computer`, its relays and its accelerometer, and the wires between them."""
    require_closed(variant)
    node, path, allocator = variant.node, variant.spec.computer, variant.plant.allocator()
    assert path is not None
    try:
        fmu = open_fmu(path)
        if not (fmu.folder / ABOUT).is_file():
            raise InputError(f"{path.name} is not from `pycosim export`. Another FMU goes under `slaves.controller`.")
    except InputError as error:
        raise node.error(["computer"], error) from error
    about = json.loads((fmu.folder / ABOUT).read_bytes())
    for key, value in settings(variant, controller, scales).items():
        if value != about[key]:
            differing = [name for name in value if value[name] != about[key][name]] if key == "controller" else []
            was = about[key][differing[0]] if differing else about[key]
            raise node.error([key, *differing[:1]], f"{path.name} has {was} built in. To change it, export again.")
    if about["allocator"] != described(allocator.outputs):
        raise node.error(["computer"], f"{path.name} was exported for other rotors, or for another kind of command")

    slaves: dict[str, Slave] = {
        "controller": Relay(controller.outputs, (*DISTURBANCE, *SCALES)),
        "allocator": AllocatorRelay(allocator),
    }
    slaves |= {"oracle": Relay([Port(*port) for port in about["oracle"]])} if about["oracle"] else {}
    wires = [
        Connection(f"computer.{port.name}", f"{name}.{EXPORTED.format(port.name)}")
        for name, slave in slaves.items()
        for port in (*slave.outputs, *(WRENCH if name == "allocator" else ()))
    ]
    wires.append(Connection("computer_imu.accelerometer", "computer.accelerometer"))
    slaves["computer_imu"] = ImpliedAccelerometer(variant.plant.airframe.gravity)
    spec = SlaveSpec.model_construct(fmu=path, feedthrough="immediate")
    return slaves | {"computer": fmu_slave(fmu, spec, {}, (), ())}, wires


def described(ports: Iterable[Port]) -> list[list[Any]]:
    return [[port.name, port.size, port.unit] for port in ports]

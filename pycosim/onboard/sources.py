"""A wired flight's computer as controller.h and controller.c."""

import hashlib
import math
import re
import textwrap
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import jinja2
import numpy as np

from pycosim.assembly.computer import PARTS
from pycosim.base.output_folder import MARK
from pycosim.cosim import Port, Setup, System
from pycosim.cosim.compiled import CompiledSlave
from pycosim.flight.gains import Scales
from pycosim.flight.signals import REFERENCE, SCALES, STATE, renamed, size_of
from pycosim.learning.oracle import Oracle
from pycosim.learning.posterior import query
from pycosim.onboard.c_values import REAL, Code, Storage, View, literal
from pycosim.onboard.reduction import Reduced, query_reduced
from pycosim.onboard.translate import STATE as KEPT
from pycosim.onboard.translate import Translator

HEADER, SOURCE = "controller.h", "controller.c"
INPUTS = (*STATE, Port("v_correction", 3, "m/s"), *renamed(REFERENCE, "{}_d"))

MEANINGS = {
    "p": "position, NED",
    "v": "velocity, NED",
    "q": "attitude (w, x, y, z), which turns FRD into NED",
    "omega": "body rates from the gyro, less its bias, FRD",
    "v_correction": "the sum of what the estimator's fixes have added to v, NED",
    "p_d": "the reference's position, NED",
    "v_d": "its first derivative",
    "a_d": "its second",
    "jerk_d": "its third",
    "snap_d": "its fourth",
    "yaw_d": "the reference's heading, from north towards east",
    "yaw_rate_d": "its first derivative",
    "yaw_acceleration_d": "its second",
    "speed": "each rotor's commanded speed, in the order of the airframe's layout",
    "command": "the airframe's command, before its file's unit, scale and offset",
    "saturated": "1 if a rotor is at a limit, else 0",
    "thrust": "the wanted thrust",
    "torque": "the wanted torque, FRD",
    "integral": "the integral term, NED",
    "force": "the compensated force, NED",
    "moment": "the compensated moment, FRD",
    "mean": "the GP's force (N, NED) and moment (N.m, FRD)",
    "sigma": "their standard deviations",
    "rho": "the norm of sigma",
    "gate": "the share of the mean that is applied",
}

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("pycosim.onboard"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


@dataclass(frozen=True)
class Sources:
    files: dict[str, str]
    outputs: list[Port]
    single: bool
    rate: float

    @property
    def dtype(self) -> type[np.floating]:
        return np.float32 if self.single else np.float64

    @property
    def digest(self) -> str:
        return hashlib.sha256("".join(self.files.values()).encode()).hexdigest()[:32]


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(f"{template}.jinja").render(mark=MARK, **values)


def generate(system: System, scales: Scales, title: str, single: bool, reduced: Reduced | None = None) -> Sources:
    """`title` says what it was made from. `reduced` takes the place of the oracle's GP."""
    slaves: dict[str, Any] = {name: system.slaves[name] for name in PARTS if name in system.slaves}
    memories = {name: _memory(name, slave, system, reduced) for name, slave in slaves.items()}
    outputs = _whole(port for name, slave in reversed(slaves.items()) if name != "labels" for port in slave.outputs)

    def translated(state: Collection[str]) -> tuple[Translator, dict[str, list[str]]]:
        translator = Translator(single, state, {query: query_reduced} if reduced else {})
        return translator, _calls(translator, system, slaves, memories, scales)

    state = [array.name for array in translated(())[0].arrays if array.written]
    translator, calls = translated(state)
    values = calls | {
        "title": re.sub(r"[^\w .,+=()-]", "_", title, flags=re.ASCII),
        "single": single,
        "rate": literal(system.rate, single),
        "dt": literal(1 / system.rate, single),
        "rotors": slaves["allocator"].outputs[0].size,
        "commands": next(port.size for port in outputs if port.name == "command"),
        "inputs": INPUTS,
        "input_fields": [_field("in", port) for port in INPUTS],
        "outputs": outputs,
        "meanings": MEANINGS,
        "signals": {name: (size_of(slave.inputs), size_of(slave.outputs)) for name, slave in slaves.items()},
        "state": [(array, np.size(array.values)) for array in translator.arrays if array.written],
        "starts": [line for array in translator.arrays if array.written for line in _starts(array, single)],
        "tables": [_table(array, single) for array in translator.arrays if array.used and not array.written],
        "structs": translator.structs,
        "functions": translator.functions.values(),
        "results": [
            _copying(_field("out", port), _places(slaves, name, "y", port.name))
            for name, slave in slaves.items()
            if name != "labels"
            for port in _whole(slave.outputs)
        ],
    }
    return Sources({name: render(name, **values) for name in (HEADER, SOURCE)}, outputs, single, system.rate)


def _memory(name: str, slave: CompiledSlave, system: System, reduced: Reduced | None) -> Any:
    memory = slave.prepare(Setup(name, 1 / system.rate, system.duration, system.seed))
    if not isinstance(slave, Oracle):
        return memory
    reader = memory.reader
    z = np.where(np.arange(len(reader.z)) < len(reader.places) + 2 * len(reader.frequencies), 0.0, reader.z)
    return memory._replace(gp=reduced or memory.gp, reader=reader._replace(z=z))  # without a flight's last features


def _calls(
    c: Translator, system: System, slaves: Mapping[str, Any], memories: Mapping[str, Any], scales: Scales
) -> dict[str, list[str]]:
    """The lines of one tick, as the master would run it: all outputs, and then all steps."""
    lines: dict[str, list[str]] = {"computing": [], "stepping": []}
    time, dt = Code("now", REAL), 1 / system.rate
    for name, slave in slaves.items():
        u, y = (
            View(f"{name}_{side}", (Storage(f"{name}_{side}", REAL),), (size_of(ports),))
            for side, ports in (("u", slave.inputs), ("y", slave.outputs))
        )
        memory, feeding = c.memory(memories[name], name), _feeding(c, system, slaves, name, scales)
        lines["computing" if slave.feedthrough else "stepping"] += feeding
        lines["computing"].append(f"{c.call(slave.kernels.output, [time, u, y, memory])[0]};")
        if name == "allocator":
            lines["idling"] = lines["computing"][-1:]
        if slave.steps:
            lines["stepping"].append(f"{c.call(slave.kernels.step, [time, dt, u, y, memory])[0]};")
    return lines


def _feeding(c: Translator, system: System, slaves: Mapping[str, Any], name: str, scales: Scales) -> list[str]:
    """The lines that give a slave its inputs, by the flight's own connections. One that has none stays at 0."""
    sources, lines = {wire.target: wire.source.partition(".") for wire in system.connections}, []
    outside, gains = {port.name: port for port in INPUTS}, {x.name: y for x, y in zip(SCALES, scales, strict=True)}
    for port in slaves[name].inputs:
        target = _places(slaves, name, "u", port.name)
        slave, _, signal = sources.get(f"{name}.{port.name}", ("", "", port.name))
        if slave in slaves:
            lines.append(_copying(target, _places(slaves, slave, "y", signal)))
        elif signal in gains:
            lines.append(f"{target[0]} = {c.code(float(gains[signal])).text}; /* {signal} */")
        elif slave or signal in outside:
            lines.append(_copying(target, _field("in", outside[signal + "_d" * (slave == "reference")])))
    return lines


def _copying(targets: list[str], sources: list[str]) -> str:
    """Written out, since a loop or a call would take several times the instructions."""
    return " ".join(f"{target} = {source};" for target, source in zip(targets, sources, strict=True))


def _places(slaves: Mapping[str, Any], slave: str, side: str, name: str) -> list[str]:
    ports = slaves[slave].inputs if side == "u" else slaves[slave].outputs
    names = [element.partition("[")[0] for port in ports for element in port.elements]
    return [f"{slave}_{side}[{i}]" for i, other in enumerate(names) if other == name]


def _field(struct: str, port: Port) -> list[str]:
    return [f"{struct}->{port.name}[{i}]" for i in range(port.size)] if port.size else [f"{struct}->{port.name}"]


def _whole(ports: Iterable[Port]) -> list[Port]:
    """The ports `command[1]`, `command[2]`, … become one vector. It has a unit if they all have the same."""
    found = []
    for name, group in groupby(ports, lambda port: port.name.partition("[")[0]):
        first, *rest = group
        unit = first.unit if all(port.unit == first.unit for port in rest) else None
        found.append(first if name == first.name else replace(first, name=name, size=1 + len(rest), unit=unit))
    return found


def _numbers(array: Storage, single: bool) -> list[str]:
    return [literal(x, single) if array.type == REAL else str(int(x)) for x in array.values.ravel().tolist()]


def _starts(array: Storage, single: bool) -> list[str]:
    numbers = enumerate(_numbers(array, single))
    return [f"{KEPT}->{array.name}[{i}] = {x};" for i, x in numbers if x not in ("0", "0.0", "0.0f")]


def _table(array: Storage, single: bool) -> str:
    shape = array.values.shape
    rows = textwrap.fill(", ".join(_numbers(array, single)), 116, break_on_hyphens=False)
    size = " * ".join(map(str, shape)) if math.prod(shape) else "1"
    return f"static const {array.type.name} {array.name}[{size}] = {{\n{textwrap.indent(rows or '0', '    ')}\n}};"

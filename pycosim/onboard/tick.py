"""The lines of C for one tick: the slaves' kernels, joined by the flight's own connections."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from pycosim.assembly.computer import PARTS
from pycosim.cosim import Port, Setup, System
from pycosim.flight.gains import Scales
from pycosim.flight.signals import SCALES, size_of
from pycosim.learning.labels import OnboardLabeller
from pycosim.learning.oracle import Oracle
from pycosim.learning.posterior import query
from pycosim.onboard.c_file import CFile
from pycosim.onboard.c_values import REAL, Code, Storage, View
from pycosim.onboard.interface import INPUTS
from pycosim.onboard.reduction import Reduced, query_reduced
from pycosim.onboard.translate import translate_call


@dataclass
class Lines:
    """As the master runs a tick: all outputs, and then all steps."""

    c: CFile
    computing: list[str] = field(default_factory=list)
    stepping: list[str] = field(default_factory=list)
    idling: list[str] = field(default_factory=list)  # for the outputs before the first tick: no thrust and no torque
    reporting: list[str] = field(default_factory=list)  # which copy to the outputs
    has_phases: bool = False


class Tick:
    """Each slave has its inputs in the C array `NAME_u`, and its outputs in `NAME_y`."""

    def __init__(self, system: System, scales: Scales, reduced: Reduced | None) -> None:
        self._system, self._reduced = system, reduced
        self._scales = {port.name: float(scale) for port, scale in zip(SCALES, scales, strict=True)}
        self.slaves: dict[str, Any] = {name: system.slaves[name] for name in PARTS if name in system.slaves}
        self._reported = [name for name in reversed(self.slaves) if name != "labels"]
        self.outputs = _as_vectors(port for name in self._reported for port in self.slaves[name].outputs)
        if "labels" in self.slaves:
            self.slaves["labels"] = OnboardLabeller(self.slaves["labels"])

    def translated(self, single: bool) -> Lines:
        """It takes two passes, since only the first shows which arrays are written and so belong to the state."""
        first = self._translated(single, ())
        return self._translated(single, [array.name for array in first.c.arrays if array.written])

    def _translated(self, single: bool, state: Collection[str]) -> Lines:
        lines, dt = Lines(c := CFile(single, state)), 1 / self._system.rate
        replaced = {query: query_reduced} if self._reduced else {}
        for name, slave in self.slaves.items():
            u, y = _array(f"{name}_u", slave.inputs), _array(f"{name}_y", slave.outputs)
            memory = c.memory(self._memory(name), name)
            time: Any = Code("now", REAL)
            if isinstance(slave, Oracle):
                lines.computing += _phases(memory.reader.phases, slave.features.frequencies * dt)
                time, lines.has_phases = 0.0, len(slave.features.frequencies) > 0
            (lines.computing if slave.feedthrough else lines.stepping).extend(self._feeding(c, name))
            lines.computing.append(f"{translate_call(c, slave.kernels.output, [time, u, y, memory], replaced)[0]};")
            if slave.steps:
                step = translate_call(c, slave.kernels.step, [time, dt, u, y, memory], replaced)[0]
                lines.stepping.append(f"{step};")
            if name == "allocator":
                lines.idling = [lines.computing[-1], *self._reporting(name)]
        lines.reporting = [line for name in self._reported for line in self._reporting(name)]
        return lines

    def _memory(self, name: str) -> Any:
        slave, system = self.slaves[name], self._system
        memory = slave.prepare(Setup(name, 1 / system.rate, system.duration, system.seed))
        if not isinstance(slave, Oracle):
            return memory
        reader, z = memory.reader, memory.reader.z.copy()
        z[: len(reader.places) + 2 * len(reader.frequencies)] = 0  # a flight has left its last features there
        return memory._replace(gp=self._reduced or memory.gp, reader=reader._replace(z=z))

    def _feeding(self, c: CFile, name: str) -> list[str]:
        """The lines that set a slave's inputs."""
        sources, lines = {wire.target: wire.source for wire in self._system.connections}, []
        outside = {port.name: fields_of("in", port) for port in INPUTS}
        if c.single:
            outside["yaw_d"] = ["within_a_turn(in->yaw_d)"]
        for port in self.slaves[name].inputs:
            targets = self._elements(name, "u", port.name)
            source, _, signal = sources.get(f"{name}.{port.name}", f".{port.name}").partition(".")
            signal += "_d" if source == "reference" else ""
            if source in self.slaves:
                lines.append(_copying(targets, self._elements(source, "y", signal)))
            elif signal in self._scales:
                lines.append(f"{targets[0]} = {c.code(self._scales[signal]).text}; /* {signal} */")
            elif signal in outside:
                lines.append(_copying(targets, outside[signal]))
            else:
                assert not source or signal == "v_correction", signal
                lines.append(f"{_copying(targets, ['0'] * len(targets))} /* {signal} */")
        return lines

    def _reporting(self, name: str) -> list[str]:
        ports = _as_vectors(self.slaves[name].outputs)
        return [_copying(fields_of("out", port), self._elements(name, "y", port.name)) for port in ports]

    def _elements(self, slave: str, side: str, name: str) -> list[str]:
        """Where a port is in `u` or `y`."""
        ports = self.slaves[slave].inputs if side == "u" else self.slaves[slave].outputs
        names = [element.partition("[")[0] for port in ports for element in port.elements]
        return [f"{slave}_{side}[{i}]" for i, other in enumerate(names) if other == name]


def _phases(phases: View, radians_per_step: np.ndarray) -> list[str]:
    """A GP's clock stays at 0, and its phases advance instead. They are whole numbers that wrap around at a turn.

    A time in single precision would become coarse within hours, and libm's sine of a large angle is 30 times slower.
    """
    steps = [round(angle / math.tau % 1 * 2**64) % 2**64 for angle in radians_per_step.tolist()]
    if steps:
        phases.touch(write=True)
    return [f"{phases.pointer}[{i}] = phase(kept->steps, UINT64_C({step}));" for i, step in enumerate(steps)]


def _array(name: str, ports: Iterable[Port]) -> View:
    return View(name, (Storage(name, REAL),), (size_of(ports),))


def _copying(targets: list[str], sources: list[str]) -> str:
    """Written out, since a loop or a call would take several times the instructions."""
    return " ".join(f"{target} = {source};" for target, source in zip(targets, sources, strict=True))


def fields_of(struct: str, port: Port) -> list[str]:
    return [f"{struct}->{port.name}[{i}]" for i in range(port.size)] if port.size else [f"{struct}->{port.name}"]


def _as_vectors(ports: Iterable[Port]) -> list[Port]:
    """The ports `command[1]`, `command[2]`, … become one vector. It has a unit if they all have the same."""
    found = []
    for name, group in groupby(ports, lambda port: port.name.partition("[")[0]):
        first, *rest = group
        unit = first.unit if all(port.unit == first.unit for port in rest) else None
        found.append(first if name == first.name else replace(first, name=name, size=1 + len(rest), unit=unit))
    return found

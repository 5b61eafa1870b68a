"""Resolving names, once, to places in the one array that holds every signal."""

from collections.abc import Mapping, Sequence

import numpy as np

from pycosim.base.errors import InputError, suggestion
from pycosim.base.log import log
from pycosim.cosim import units
from pycosim.cosim.names import Names
from pycosim.cosim.slave import Port, Slave
from pycosim.cosim.system import Connection


class Wiring:
    """Every slave's inputs and outputs as slices of one array, and where each input takes its value from."""

    def __init__(self, slaves: Mapping[str, Slave], connections: Sequence[Connection] = ()) -> None:
        self.inputs: dict[str, slice] = {}
        self.outputs: dict[str, slice] = {}
        self.ports: list[Port] = []  # these lists have an entry for each place in the array
        self.owner: list[str] = []
        names: list[str] = []
        for slave_name, slave in slaves.items():
            for slices, ports in ((self.inputs, slave.inputs), (self.outputs, slave.outputs)):
                first = len(names)
                names += [f"{slave_name}.{element}" for port in ports for element in port.elements]
                self.ports += [port for port in ports for _ in port.elements]
                slices[slave_name] = slice(first, len(names))
            self.owner += [slave_name] * (len(names) - len(self.owner))
        if len(set(names)) < len(names):
            raise InputError(f"two ports are both named {next(n for n in names if names.count(n) > 1)}")
        self.names = Names(names)
        self.start = np.array(
            [x for slave in slaves.values() for port in (*slave.inputs, *slave.outputs) for x in port.starts]
        )

        # An input reads scale × array[source] + offset. An output, or an unconnected input, is its own source.
        self.source = np.arange(len(names))
        self.scale, self.offset = np.ones(len(names)), np.zeros(len(names))
        for connection in connections:
            try:
                self._connect(connection)
            except ValueError as error:
                origin = f"{connection.origin}: " if connection.origin else ""
                raise InputError(f"{origin}cannot connect {connection}: {error}") from error

    def require_complete(self) -> None:
        for place, port in enumerate(self.ports):
            if self.is_input(place) and self.source[place] == place and port.start is None:
                raise InputError(f"the input {self.names.all[place]} is not connected, and has no start value")

    def is_input(self, place: int) -> bool:
        return place < self.inputs[self.owner[place]].stop

    def find(self, name: str) -> list[int]:
        """The places of a scalar or a vector. Raises ValueError, with a suggestion, if there is none."""
        if name in self.names:
            return self.names[name]
        slave = next((slave for slave in self.inputs if name.startswith(f"{slave}.")), None)
        if slave is None:
            first = name.partition(".")[0]
            if first in self.inputs:
                raise ValueError(f"expected slave.variable, found only the slave '{name}'.")
            raise ValueError(f"there is no slave '{first}'. {suggestion(first, self.inputs)}")
        variable = name.removeprefix(f"{slave}.")
        raise ValueError(f"{slave} has no signal '{variable}'. {self.names.hint(name, f'{slave}.')}")

    def _connect(self, connection: Connection) -> None:
        sources, targets = self.find(connection.source), self.find(connection.target)
        if any(map(self.is_input, sources)):
            raise ValueError(f"{connection.source} is an input, and a connection runs from an output to an input")
        if not all(map(self.is_input, targets)):
            raise ValueError(f"{connection.target} is an output, and a connection runs from an output to an input")
        if len(sources) != len(targets):
            raise ValueError(f"the sizes differ: {len(sources)} and {len(targets)}")
        for source, target in zip(sources, targets, strict=True):
            if self.source[target] != target:
                raise ValueError(f"{self.names.all[target]} is already driven by {self.names.all[self.source[target]]}")
            if (self.ports[source].kind == "text") != (self.ports[target].kind == "text"):
                raise ValueError("one end is text and the other a number")
            self.source[target] = source
            conversion = self._conversion(connection, self.ports[source], self.ports[target])
            for scale, offset in (connection.before, conversion, connection.after):
                self.scale[target] *= scale
                self.offset[target] = scale * self.offset[target] + offset

    @staticmethod
    def _conversion(connection: Connection, source: Port, target: Port) -> tuple[float, float]:
        have, want = connection.source_unit or source.unit, connection.target_unit or target.unit
        try:
            return units.conversion(have, want, str(connection)) if have and want else (1.0, 0.0)
        except units.UnknownUnit as error:
            log.warning("%s is not converted from %s to %s: %s", connection, have, want, error)
            return 1.0, 0.0

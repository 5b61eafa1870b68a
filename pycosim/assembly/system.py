"""Making the slaves and the connections that files describe, and a system of them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pycosim.assembly.events import resolve_events
from pycosim.assembly.fmus import fmu_of, fmu_slave
from pycosim.assembly.python_slaves import python_slave
from pycosim.base.errors import InputError, suggestion
from pycosim.base.tables import read_table
from pycosim.config.document import Node
from pycosim.config.schema.system import ConnectionSpec, SlaveSpec, SystemSpec, Wired
from pycosim.config.variants import SystemVariant
from pycosim.cosim import Connection, Slave, System
from pycosim.cosim.clock import Clock
from pycosim.cosim.isolation import Isolated
from pycosim.cosim.table_slave import TableSlave
from pycosim.cosim.wiring import Wiring
from pycosim.fmi.fmu_slave import as_fmu
from pycosim.fmi.variables import ParameterError


def _connection(spec: ConnectionSpec, origin: str) -> Connection:
    unit = None if spec.convert_units else "1"
    return Connection(
        spec.from_, spec.to, after=(spec.scale, spec.offset), source_unit=unit, target_unit=unit, origin=origin
    )


class Assembly:
    """Collects the parts of one run. Slaves have state, so each run needs its own.

    `files` are those that declare slaves and connections: the scenario, and a flight's airframe. `mentioned` are more
    signals that will be read, which matters because an FMU shows a local variable only on request.
    """

    def __init__(
        self, node: Node, spec: SystemSpec, files: Sequence[tuple[Node, Wired]] = (), mentioned: Collection[str] = ()
    ) -> None:
        self._node, self._spec = node, spec
        files = [*files, (node, spec)]
        self.connections = [
            _connection(connection, file.origin("connections", number))
            for file, wired in files
            for number, connection in enumerate(wired.connections)
        ]
        self._mentioned = [*mentioned, *(spec.record or ()), *(connection.source for connection in self.connections)]
        self._declared: dict[str, tuple[Node, SlaveSpec]] = {}
        for file, wired in files:
            for name, slave in wired.slaves.items():
                if self._declared.setdefault(name, (file, slave))[0] is not file:
                    raise file.error(["slaves", name], "the airframe already has a slave of this name")
        for key in spec.parameters:
            try:
                self._split(key)
            except InputError as error:
                raise node.error(["parameters", key], error) from error
        self.slaves = {name: self._make(name) for name in self._declared}

    def add(self, slaves: Mapping[str, Slave]) -> None:
        for name in slaves.keys() & self._declared.keys():
            raise self._declared[name][0].error(["slaves", name], "a flight has a slave of this name already")
        self.slaves |= slaves

    def keep_python_in_process(self) -> None:
        """Do not isolate a Python FMU. In many short runs, each child process would import its libraries again.

        This is safe only if there is just one: it shares modules with no other, and they are unloaded when it closes.
        """
        fmus = {name: fmu for name, slave in self.slaves.items() if (fmu := as_fmu(slave)) and fmu.fmu.runs_python}
        for name in fmus if len(fmus) == 1 else ():
            if isinstance(slave := self.slaves[name], Isolated) and not self._declared[name][1].isolate:
                self.slaves[name] = slave.slave

    def _split(self, key: str) -> tuple[str, str]:
        name, _, parameter = key.partition(".")
        if name not in self._declared:
            hint = suggestion(name, self._declared)
            raise InputError(f"expected slave.parameter, and there is no slave '{name}'. {hint}")
        if not parameter:
            raise InputError(f"expected {name}.parameter, with the name of one of its parameters")
        return name, parameter

    def _parameters(self, name: str) -> Iterator[tuple[str, Any, str]]:
        """Each name, value and origin: those beside the slave, and then the scenario's, which win."""
        file, slave = self._declared[name]
        for key, value in slave.parameters.items():
            yield key, value, file.origin("slaves", name, "parameters", key)
        for key, value in self._spec.parameters.items():
            if key.startswith(f"{name}."):
                yield key.removeprefix(f"{name}."), value, self._node.origin("parameters", key)

    def _make(self, name: str) -> Slave:
        file, slave = self._declared[name]
        parameters: dict[str, Any] = {}
        for key, value, _ in self._parameters(name):
            parameters.pop(key, None)  # a later setting goes last, over any of the same vector's elements
            parameters[key] = value
        try:
            if slave.python:
                written = file.get("slaves", name, "python")
                return python_slave(slave.python, getattr(written and written.value, "folder", Path()), parameters)
            if slave.table:
                if parameters:
                    raise ParameterError(next(iter(parameters)), "a table has no parameters")
                used = [x.removeprefix(f"{name}.") for x in self._mentioned if x.startswith(f"{name}.")]
                return TableSlave(read_table(slave.table, whole=used), slave.interpolation)
            return self._fmu_slave(name, slave, parameters)
        except ParameterError as error:
            origins = {key: origin for key, _, origin in self._parameters(name)}
            raise InputError(f"{origins[error.name]}: {error}") from error
        except InputError as error:
            raise file.error(["slaves", name], error) from error

    def _fmu_slave(self, name: str, slave: SlaveSpec, parameters: dict[str, Any]) -> Slave:
        prefix = f"{name}."
        expose = [signal.removeprefix(prefix) for signal in self._mentioned if signal.startswith(prefix)]
        settings = [
            (key.removeprefix(prefix), value, self._node.origin("events", number, "set", key))
            for number, event in enumerate(self._spec.events)
            for key, value in event.set.items()
            if key.startswith(prefix)
        ]
        return fmu_slave(fmu_of(slave, self._spec.compiler), slave, parameters, expose, settings)

    def parameter(self, key: str) -> float:
        """The value that a slave's scalar parameter has in this run."""
        name, parameter = self._split(key)
        if fmu := as_fmu(self.slaves[name]):
            return fmu.variables.value(parameter)
        value = {key: value for key, value, _ in self._parameters(name)}.get(parameter)
        if not isinstance(value, int | float):
            raise InputError(f"{key} must be given a number under `parameters`")
        return value

    def scalars(self, names: Sequence[str], origin: str) -> list[str]:
        """`names`, with each vector replaced by its elements."""
        wiring = Wiring(self.slaves)
        try:
            return [wiring.names.all[place] for name in names for place in wiring.find(name)]
        except ValueError as error:
            raise InputError(f"{origin}: {error}") from error

    def recorded(self, absent: Collection[str] = ()) -> list[str] | None:
        """The scalars that `record` names, except those of the `absent` slaves."""
        if self._spec.record is None:
            return None
        present = [name for name in self._spec.record if name.partition(".")[0] not in absent]
        return self.scalars(present, self._node.origin("record"))

    def system(self, record: Sequence[str] | None, absent: Collection[str] = (), **options: Any) -> System:
        spec = self._spec
        tunings, alterations = resolve_events(self._node, spec, self.slaves, absent)
        rates = {name: slave.rate for name, (_, slave) in self._declared.items() if slave.rate}
        try:
            Clock(spec.duration, spec.rate, rates, spec.start_time)
        except InputError as error:
            raise self._node.error(["duration"], error) from error
        return System(
            self.slaves,
            self.connections,
            spec.duration,
            spec.rate,
            rates,
            spec.algorithm,
            record,
            spec.seed,
            spec.loop_tolerance,
            spec.start_time,
            tunings=tunings,
            alterations=alterations,
            **options,
        )


def build_system(variant: SystemVariant) -> System:
    assembly = Assembly(variant.node, variant.spec)
    return assembly.system(assembly.recorded())

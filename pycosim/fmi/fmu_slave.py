"""An FMU as a slave."""

import importlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from fmpy.fmi1 import FMICallException

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError
from pycosim.base.log import log
from pycosim.cosim import Setup, Signals, Slave, text
from pycosim.cosim.slave import SlaveProxy
from pycosim.fmi import binary
from pycosim.fmi.archive import Fmu
from pycosim.fmi.instance import Instance
from pycosim.fmi.options import Options, choose_interface, interfaces, warnings
from pycosim.fmi.stdout_capture import capture_prints
from pycosim.fmi.transfer import Direction, Transfer, transfer
from pycosim.fmi.variables import REAL, TEXT, Variable, Variables

if TYPE_CHECKING:
    from pycosim.fmi.model_exchange import ModelExchange


class FmuSlave(Slave):
    """An FMU's inputs and outputs as ports. Any other variable that `expose` names becomes an output too.

    The constructor checks the parameters and runs none of the FMU's code.
    """

    continuous = True
    feedthrough: dict[str, set[str]]
    exchange: "ModelExchange"  # once a Model Exchange FMU has started

    def __init__(
        self,
        fmu: Fmu,
        parameters: Mapping[str, Any] | None = None,
        expose: Collection[str] = (),
        options: Options | None = None,
    ) -> None:
        self.fmu, self.variables, self.options = fmu, Variables(fmu, parameters or {}), options or Options()
        self.interface = choose_interface(fmu, self.options.interface)
        binary.library(fmu, interfaces(fmu)[self.interface].modelIdentifier)

        every = self.variables.all
        self._inputs = [v for v in every if v.causality == "input" and v.alias is None]
        self._outputs = [v for v in every if v.causality == "output"]
        self._outputs += [v for v in self.variables.named(expose) if v.causality not in ("input", "output")]
        self.inputs, self.outputs = self.variables.ports(self._inputs), self.variables.ports(self._outputs)
        self.feedthrough = self._dependencies()
        self._instance: Instance | None = None
        self._parameters, self._expose = parameters or {}, expose
        for method in ("initialize", "start", "output", "step", "tune", "close") if fmu.runs_python else ():
            setattr(self, method, capture_prints(getattr(self, method)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self.fmu, self._parameters, self._expose, self.options)

    def with_parameters(self, values: Mapping[str, Any]) -> "FmuSlave":
        """A new Model Exchange slave like this one, in which `values` override the parameters."""
        kept = {name: value for name, value in self._parameters.items() if name not in values}
        return FmuSlave(self.fmu, kept | dict(values), self._expose, replace(self.options, interface="model-exchange"))

    def _dependencies(self) -> dict[str, set[str]]:
        """The declared feedthrough. By the standard, an output that declares none depends on every input."""
        description, elements = self.fmu.description, self.variables.elements
        declared = {unknown.variable: unknown.dependencies for unknown in description.outputs + description.derivatives}
        states = {unknown.variable.derivative for unknown in description.derivatives}
        feedthrough: dict[str, set[str]] = {}
        for output in self._outputs:
            needs = declared.get(output.alias or output)
            if needs is None:
                settled = output in states or output.variability in ("constant", "fixed", "tunable")
                needs = [] if settled else self._inputs
            names = {name for variable in needs if variable.causality == "input" for name in elements(variable)}
            feedthrough |= dict.fromkeys(elements(output), names)
        return feedthrough

    @contextmanager
    def _translated_errors(self) -> Iterator[Instance]:
        assert self._instance is not None
        try:
            yield self._instance
        except FMICallException as failure:
            raise self._instance.explain(failure) from failure

    def _transfer(self, direction: Direction, variables: list[Variable], array: Array, **options: Any) -> Transfer:
        assert self._instance is not None
        return transfer(direction, self._instance, self.variables, variables, array, **options)

    def _given(self, *causalities: str) -> tuple[list[Variable], Array]:
        given = {v: values for v, values in self.variables.given.items() if v.causality in causalities}
        return list(given), np.array([text.encode(x) if v.type in TEXT else x for v in given for x in given[v]], float)

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        for warning in warnings(self.fmu, self.options, self.interface, setup.step):
            log.warning("%s: %s", setup.name, warning)
        self.load(setup, u, y)

    def load(self, setup: Setup, u: Signals, y: Signals) -> None:
        """Make the instance, and take it into initialisation mode."""
        self._instance, self._dt = Instance(self.fmu, setup.name, self.interface == "model-exchange"), setup.step
        # Results depend on when a value is set. Parameters go before initialisation mode, and inputs inside it.
        with self._translated_errors() as instance:
            instance.instantiate()
            if (structure := self._given("structuralParameter"))[0]:
                instance.api.enterConfigurationMode()
                self._transfer("Set", *structure)()
                instance.api.exitConfigurationMode()
            self._transfer("Set", *self._given("parameter", "local", "output"))()
            # OpenModelica would use a tolerance only to delay its events.
            instance.enter_initialization(None if self.fmu.by_openmodelica else self.options.tolerance)
        set_inputs = self._transfer("Set", self._inputs, u.array)
        self._get = self._transfer("Get", self._outputs, y.array)
        # Until every slave has started, the outputs that feed this one may not be finite.
        self._set: Transfer = lambda: np.all(np.isfinite(u.array)) and set_inputs()
        self._always_set = True

    def start(self, u: Signals, y: Signals) -> None:
        with self._translated_errors() as instance:
            self._set()
            instance.exit_initialization()
            self._verify_parameters()
            self._always_set = any(self.feedthrough.values())
            if self.interface == "model-exchange":
                from pycosim.fmi.model_exchange import ModelExchange  # its import loads compiled code

                self.exchange = ModelExchange(instance, self.variables, self.options, self._dt)
                self._set = self._setter_with_events(u.array)
                self._as_event: Callable[[Transfer], object] = self.exchange.event
                self._step: Callable[[float, float], object] = self.exchange.step
            else:
                self._set = self._transfer("Set", self._inputs, u.array)
                self._step = instance.stepper(self.options.substeps or 1)
                self._as_event = lambda call: call()

    def _setter_with_events(self, inputs: Array) -> Transfer:
        def is_continuous(variable: Variable) -> bool:
            return variable.variability == "continuous" and variable.type in REAL

        set_continuous = self._transfer("Set", self._inputs, inputs, only=is_continuous)
        set_discrete = self._transfer("Set", self._inputs, inputs, only=lambda variable: not is_continuous(variable))
        discrete = np.flatnonzero([not is_continuous(v) for v in self._inputs for _ in self.variables.elements(v)])
        has_discrete, exchange, self._held = len(discrete) > 0, self.exchange, inputs.tobytes()

        def set_inputs() -> None:
            if (now := inputs.tobytes()) != self._held:  # a tenth of the time that NumPy takes to compare
                is_event = has_discrete and (inputs[discrete] != self.held_inputs[discrete]).any()
                self._held = now
                set_continuous()
                exchange.event(set_discrete) if is_event else exchange.inputs_changed()

        return set_inputs

    @property
    def held_inputs(self) -> Array:
        """The inputs that were last set on a Model Exchange FMU."""
        return np.frombuffer(self._held)

    def jump(self, time: float, states: Array) -> None:
        """Put a Model Exchange FMU at this time and these states, on its present inputs."""
        with self._translated_errors():
            self._set()
            self.exchange.jump(time, states)

    def read(self, variables: list[Variable]) -> dict[str, float]:
        """The present values of the scalars. A text is given by its code."""
        names = [name for variable in variables for name in self.variables.elements(variable)]
        values = np.zeros(len(names))
        with self._translated_errors():
            self._transfer("Get", variables, values)()
        return dict(zip(names, values.tolist(), strict=True))

    def tune(self, name: str, value: Any) -> None:
        variable, index = self.variables.locate(name)
        values = np.array(list(self.read([variable]).values()))  # an FMI 3 array can only be set whole
        values[index] = text.encode(value) if variable.type in TEXT else value
        with self._translated_errors():
            self._as_event(self._transfer("Set", [variable], values))

    def _verify_parameters(self) -> None:
        """An exporter may have compiled a parameter's value in, and still offer the parameter."""
        variables, wanted = self._given("parameter")
        held = np.empty_like(wanted)
        self._transfer("Get", variables, held)()
        scalars = [(name, v) for v in variables for name in self.variables.elements(v)]
        for (name, variable), a, b in zip(scalars, wanted, held, strict=True):
            if variable.type not in TEXT and abs(a - b) > 1e-6 * abs(a):
                raise InputError(f"the FMU ignores the parameter {name}: it was set to {a:g} and reads {b:g}")

    # These two run at every tick, where a context manager would cost more than the FMU does.

    def output(self, time: float, u: Signals, y: Signals) -> None:
        try:
            if self._always_set:
                self._set()
            self._get()
        except FMICallException:
            with self._translated_errors():
                raise

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        try:
            self._set()
            self._step(time, dt)
        except FMICallException:
            with self._translated_errors():
                raise

    def close(self) -> None:
        if self._instance is not None:
            with self._translated_errors() as instance:
                instance.close()


def _unpickle(*arguments: Any) -> FmuSlave:
    """Rebuild the slave in a child process. Compile the solvers now, so that no call with a timeout waits for that."""
    slave = FmuSlave(*arguments)
    for module in ("model_exchange", "cvode") if slave.interface == "model-exchange" else ():
        with suppress(OSError):  # there may be no CVode for this platform
            importlib.import_module(f"pycosim.fmi.{module}")
    return slave


def as_fmu(slave: Slave) -> FmuSlave | None:
    """The `FmuSlave` behind any proxies, or None if the slave is not an FMU."""
    while isinstance(slave, SlaveProxy):
        slave = slave.slave
    return slave if isinstance(slave, FmuSlave) else None

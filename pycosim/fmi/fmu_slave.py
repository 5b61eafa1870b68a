"""An FMU as a slave."""

import importlib
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from fmpy.fmi1 import FMICallException

from pycosim.base.arrays import Array, Indices
from pycosim.base.errors import InputError, listing
from pycosim.base.log import log
from pycosim.cosim import Setup, Signals, Slave, text
from pycosim.cosim.slave import DONE, HANDLE_EVENTS, MAY_HAVE_JUMPED, STEP, Finished, HybridSlave, SlaveProxy
from pycosim.fmi import binary
from pycosim.fmi.archive import Fmu
from pycosim.fmi.capabilities import has_event_mode, is_timed
from pycosim.fmi.clocks import Clocks
from pycosim.fmi.co_simulation import CoSimulation, EventCoSimulation, trial_step
from pycosim.fmi.feedthrough import choose_feedthrough
from pycosim.fmi.instance import Instance
from pycosim.fmi.options import Feedthrough, Options, can_roll_back, choose_interface, interfaces, warnings
from pycosim.fmi.ports import Ports
from pycosim.fmi.stdout_capture import capture_prints
from pycosim.fmi.transfer import Direction, Transfer, transfer
from pycosim.fmi.variables import TEXT, Variable, Variables, is_clocked, is_continuous

if TYPE_CHECKING:
    from pycosim.fmi.fast_path import FastPath
    from pycosim.fmi.model_exchange import ModelExchange

_PORTS = ("input", "output")
_METHODS = ("initialize", "start", "output", "handle_events", "step", "tune", "close")


class Driver(Protocol):
    """Calls an FMU that has left initialisation, in the order that its interface requires."""

    @property
    def step_result(self) -> int: ...
    @property
    def quiet_until(self) -> float:
        """Until this time the driver has no special work, so the compiled fast path may take its place."""

    def output(self, time: float) -> None: ...
    def handle_events(self, time: float) -> bool: ...
    def step(self, time: float, dt: float) -> None: ...
    def tune(self, change: Transfer) -> None: ...


class FmuSlave(HybridSlave):
    """An FMU's inputs and outputs as ports. Any other variable that `expose` names becomes an output too.

    The constructor checks the parameters and runs none of the FMU's code.
    """

    feedthrough: dict[str, set[str]]
    driver: Driver  # once the FMU has started
    exchange: "ModelExchange"  # the driver, in Model Exchange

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
        if self.options.feedthrough == "rollback" and self.interface == "co-simulation" and not can_roll_back(fmu):
            raise InputError(
                f"{fmu.path}: `feedthrough: rollback` needs an FMU that saves its state and varies its step"
            )

        every = self.variables.all
        timed = [v for v in every if v.type == "Clock" and v.causality == "input" and is_timed(fmu, v.valueReference)]
        self._inputs = [v for v in every if v.causality == "input" and v.alias is None and v not in timed]
        self._outputs = [v for v in every if v.causality == "output"]
        self._outputs += [v for v in self.variables.named(expose) if v in timed or v.causality not in _PORTS]
        self.inputs, self.outputs = self.variables.ports(self._inputs), self.variables.ports(self._outputs)
        self.feedthrough, self.declares_feedthrough = self._dependencies()
        self.discrete = {name for v in self._outputs if not is_continuous(v) for name in self.variables.elements(v)}
        if self.interface == "model-exchange":
            indicators = fmu.description.numberOfEventIndicators + len(fmu.description.eventIndicators)
            crosses = bool(self._inputs and indicators)
            self.has_events = bool(timed) or crosses or not all(map(is_continuous, self._inputs))
        else:
            self.has_events = has_event_mode(fmu)
        self._instance: Instance | None = None
        self._parameters, self._expose = parameters or {}, expose
        self._fast: FastPath | None = None
        self._tuned: dict[Variable, Array] = {}
        for method in _METHODS if fmu.runs_python else ():
            setattr(self, method, capture_prints(getattr(self, method)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self.fmu, self._parameters, self._expose, self.options)

    def with_parameters(self, values: Mapping[str, Any]) -> "FmuSlave":
        """A new Model Exchange slave like this one, in which `values` override the parameters."""
        kept = {name: value for name, value in self._parameters.items() if name not in values}
        return FmuSlave(self.fmu, kept | dict(values), self._expose, replace(self.options, interface="model-exchange"))

    def with_feedthrough(self, way: Feedthrough) -> "FmuSlave":
        return FmuSlave(self.fmu, self._parameters, self._expose, replace(self.options, feedthrough=way))

    def _dependencies(self) -> tuple[dict[str, set[str]], set[str]]:
        """The inputs that each output reads, and the outputs that declare this. The others may read any input."""
        description, elements = self.fmu.description, self.variables.elements
        declared = {unknown.variable: unknown.dependencies for unknown in description.outputs + description.derivatives}
        states = {unknown.variable.derivative for unknown in description.derivatives}
        feedthrough: dict[str, set[str]] = {}
        listed: set[str] = set()
        for output in self._outputs:
            needs = declared.get(output.alias or output)
            if needs is None:
                settled = output in states or output.variability in ("constant", "fixed", "tunable")
                needs = [] if settled else self._inputs
            else:
                listed.update(elements(output))
            names = {name for v in needs if (v.alias or v) in self._inputs for name in elements(v.alias or v)}
            feedthrough |= dict.fromkeys(elements(output), names)
        return feedthrough, listed

    @contextmanager
    def translated_errors(self) -> Iterator[Instance]:
        assert self._instance is not None
        try:
            yield self._instance
        except FMICallException as failure:
            raise self._instance.explain(failure) from failure

    def _transfer(self, direction: Direction, variables: list[Variable], array: Array) -> Transfer:
        assert self._instance is not None
        return transfer(direction, self._instance, self.variables, variables, array)

    def _given(self, *causalities: str) -> tuple[list[Variable], Array]:
        given = {v: values for v, values in self.variables.given.items() if v.causality in causalities}
        return list(given), np.array([text.encode(x) if v.type in TEXT else x for v in given for x in given[v]], float)

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        for warning in warnings(self.fmu, self.options, self.interface, setup.step):
            log.warning("%s: %s", setup.name, warning)
        if resized := self.variables.resized_without_values():
            log.warning("%s: the start values of %s are for another size. Give them all.", setup.name, listing(resized))
        if idle := [v.name for v in self._inputs if v.type == "Clock" and v.name not in setup.in_use]:
            log.warning("%s: nothing is connected to the clock %s, so it never ticks.", setup.name, listing(idle))
        self.load(setup, u, y)

    def load(self, setup: Setup, u: Signals, y: Signals) -> None:
        """Make the instance, and take it into initialisation mode."""
        self._instance, self._setup = Instance(self.fmu, setup.name, self.interface == "model-exchange"), setup
        # Results depend on when a value is set. Parameters go before initialisation mode, and inputs inside it.
        with self.translated_errors() as instance:
            instance.instantiate()
            if (structure := self._given("structuralParameter"))[0]:
                instance.api.enterConfigurationMode()
                self._transfer("Set", *structure)()
                instance.api.exitConfigurationMode()
            set_parameters = self._transfer("Set", *self._given("parameter", "local", "output"))
            # OpenModelica would use a tolerance only to delay its events.
            tolerance = None if self.fmu.by_openmodelica else self.options.tolerance
            instance.enter_initialization(tolerance, setup.start_time, self._stop_time(setup), set_parameters)
        used = self.variables.named(setup.in_use)  # FMI 2.0 lets few other variables be read in this mode
        self._ports = ports = Ports(instance, self.variables, self._inputs, self._outputs, u.array, y.array, used)
        get = ports.getter(lambda v: (v.causality == "output" or v in used) and not is_clocked(v))

        def initial_output(time: float) -> None:
            self._set_initial_inputs()
            get()

        self._output: Callable[[float], None] = initial_output

    def _stop_time(self, setup: Setup) -> float:
        """An FMU must refuse a step beyond this time. So it allows for rounding, and for a trial step at the end."""
        end = setup.start_time + setup.duration
        rolls_back = self.interface == "co-simulation" and can_roll_back(self.fmu) and not self.fmu.by_pycosim
        return end + 1e-12 * setup.duration + 8 * math.ulp(end) + (2 * trial_step(end, setup.step) if rolls_back else 0)

    def _set_initial_inputs(self) -> None:
        if np.isfinite(self._ports.u).all():  # inputs may be NaN or infinite until every slave has started
            self._ports.set()
            self._ports.note_inputs()

    def start(self, u: Signals, y: Signals) -> None:
        setup = self._setup
        with self.translated_errors() as instance:
            self._set_initial_inputs()
            self._clocks = Clocks(self._ports, setup.start_time, 1e-9 * setup.step + 1e-13 * abs(setup.start_time))
            instance.exit_initialization()
            self._verify_parameters()
            try:
                self.driver = self._make_driver()
            except Finished as finished:
                self._finish(finished)
        self._output = self.driver.output

    def _make_driver(self) -> Driver:
        ports, clocks, start, dt = self._ports, self._clocks, self._setup.start_time, self._setup.step
        direct, substeps = any(self.feedthrough.values()), self.options.substeps or 1
        if self.interface == "model-exchange":
            from pycosim.fmi.model_exchange import ModelExchange  # its import loads compiled code

            self.exchange = ModelExchange(ports, clocks, direct, self.options, start, dt)
            return self.exchange
        if ports.instance.uses_event_mode:
            return EventCoSimulation(ports, clocks, direct, start, dt, substeps)
        indirect = [place for place, port in enumerate(self.outputs) if not self.feedthrough[port.name]]
        return CoSimulation(ports, choose_feedthrough(self, self._setup, ports.u), indirect, dt, substeps)

    def _finish(self, finished: Finished) -> None:
        self.driver = _Ended(self._ports, self._clocks, finished)
        self._output = self.driver.output

    @property
    def step_result(self) -> int:  # type: ignore[override]
        return self.driver.step_result if hasattr(self, "driver") else DONE

    def entry(self, method: int) -> Indices | None:
        has_text = any(port.kind == "text" for port in (*self.inputs, *self.outputs))
        if self._fast is None and not (has_text or self._clocks.all or self.fmu.runs_python or self._has_ended):
            from pycosim.fmi.fast_path import FastPath

            setup, direct = self._setup, any(self.feedthrough.values())
            self._fast = FastPath(
                self._ports, self.driver, direct, self.options.substeps or 1, setup.start_time, setup.step
            )
            self._tell_fast_path()
        return self._fast.entry.words if self._fast and self._fast.complete else None

    @property
    def _has_ended(self) -> bool:
        return isinstance(self.driver, _Ended)

    def _tell_fast_path(self) -> None:
        if self._fast:
            self._fast.state.quiet_until = self.driver.quiet_until

    def jump(self, time: float, states: Array) -> None:
        """Put a Model Exchange FMU at this time and these states, on its present inputs."""
        with self.translated_errors():
            self.exchange.jump(time, states)

    def read(self, variables: list[Variable]) -> dict[str, float]:
        """The present values of the scalars. A text is given by its code."""
        names = [name for variable in variables for name in self.variables.elements(variable)]
        values = np.zeros(len(names))
        with self.translated_errors():
            self._transfer("Get", variables, values)()
        return dict(zip(names, values.tolist(), strict=True))

    def tune(self, name: str, value: Any) -> None:
        variable, index = self.variables.locate(name)
        # An FMI 3 array can only be set whole, and the driver may not set it at once.
        if variable not in self._tuned:
            self._tuned[variable] = np.array(list(self.read([variable]).values()))
        values = self._tuned[variable]
        values[index] = text.encode(value) if variable.type in TEXT else value
        try:
            with self.translated_errors():
                self.driver.tune(self._transfer("Set", [variable], values))
        except Finished as finished:
            self._finish(finished)
        self._tell_fast_path()

    def _verify_parameters(self) -> None:
        """An exporter may have compiled a parameter's value in, and still offer the parameter."""
        variables, wanted = self._given("parameter")
        held = np.empty_like(wanted)
        self._transfer("Get", variables, held)()
        scalars = [(name, v) for v in variables for name in self.variables.elements(v)]
        for (name, variable), a, b in zip(scalars, wanted, held, strict=True):
            if variable.type not in TEXT and abs(a - b) > 1e-6 * abs(a):
                hint = ". It is tunable, so an event at the start may set it" if self.variables.is_tunable(name) else ""
                raise InputError(f"the FMU ignores the parameter {name}: it was set to {a:g} and reads {b:g}{hint}")

    def output(self, time: float, u: Signals, y: Signals) -> None:
        self._drive(self._output, time)

    def handle_events(self, time: float, u: Signals, y: Signals) -> bool:
        with suppress(Finished):  # its next step raises that again
            if not self._drive(self.driver.handle_events, time):
                return False
        return self._outputs_change(time, u, y)

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        self._drive(self.driver.step, time, dt)

    def attend(self, method: int, time: float, dt: float, u: Signals, y: Signals) -> bool:
        assert self._fast is not None
        with nullcontext() if method == STEP else suppress(Finished):  # the next step raises `Finished` again
            self._drive(self._fast.attend, method, time, dt)
        return method == HANDLE_EVENTS and self._outputs_change(time, u, y)

    def _outputs_change(self, time: float, u: Signals, y: Signals) -> bool:
        before = y.array.tobytes()
        self.output(time, u, y)
        return y.array.tobytes() != before

    def _drive(self, call: Callable[..., object], *arguments: float) -> object:
        try:
            return call(*arguments)
        except Finished as finished:
            self._finish(finished)
            raise
        except FMICallException:
            with self.translated_errors():
                raise
        finally:
            self._tell_fast_path()

    def close(self) -> None:
        if self._instance is not None:
            with self.translated_errors() as instance:
                instance.close()


class _Ended:
    """Drives an FMU that has ended the run, and may only be read."""

    step_result, quiet_until = MAY_HAVE_JUMPED, -math.inf

    def __init__(self, ports: Ports, clocks: Clocks, finished: Finished) -> None:
        self._ports, self._clocks, self._finished = ports, clocks, finished

    def output(self, time: float) -> None:
        self._ports.get()
        self._clocks.restore_outputs()

    def handle_events(self, time: float) -> bool:
        return False

    def step(self, time: float, dt: float) -> None:
        raise self._finished

    def tune(self, change: Transfer) -> None:
        pass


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

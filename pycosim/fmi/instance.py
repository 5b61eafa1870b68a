"""One loaded and instantiated FMU, with one interface for FMI 2.0 and 3.0."""

import contextlib
import ctypes
import inspect
import itertools
import logging
import os
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import fmpy
from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException

from pycosim.base.errors import InputError, SimulationError
from pycosim.base.log import log
from pycosim.base.native import address_of
from pycosim.cosim.slave import Finished
from pycosim.fmi import binary, python_modules, sharing
from pycosim.fmi.archive import Fmu
from pycosim.fmi.capabilities import has_clocks, has_event_mode
from pycosim.fmi.omc_runtime import Runtime
from pycosim.fmi.private_copy import PrivateCopy
from pycosim.fmi.stdout_capture import capture

WARNING, DISCARD, ERROR, FATAL = 1, 2, 3, 4
MAX_WARNINGS = 5  # from one instance; an FMU may repeat one at every step
MAX_MESSAGES = 4  # the FMU's last log messages that are added to an error
_PROBLEM_CATEGORIES = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")

_instances: dict[int, "Instance"] = {}
_numbers = itertools.count(1)


@fmi2.fmi2CallbackLoggerTYPE
def _fmi2_logger(environment: int | None, name: bytes | None, status: int, category: bytes, message: bytes) -> None:
    """The logger of all instances, since FMPy's native formatter for `%s` has one callback for the whole process."""
    named = (instance for instance in _instances.values() if instance.name.encode() == name)
    if instance := _instances.get(environment or 0) or next(named, None):
        instance.on_message(status, message)
    else:  # the program uses FMPy itself too
        fmi2.printLogMessage(environment, name, status, category, message)


class StepAnswer(NamedTuple):
    """What `doStep` has returned."""

    status: int
    wants_event: bool
    terminate: bool
    early: bool
    reached: float


class _Exports:
    """A library in which a missing function fails only when it is called. FMPy binds every function of the standard."""

    def __init__(self, library: Any, identifier: str) -> None:
        self._library, self._identifier = library, identifier

    def __getattr__(self, name: str) -> Any:
        def missing(*_: Any) -> None:
            raise SimulationError(f"the FMU does not export {name}")

        # Sources that are meant for static linking put the model's identifier before each name.
        return getattr(self._library, name, None) or getattr(self._library, f"{self._identifier}_{name}", missing)


@cache
def _allowing_missing_functions(base: Any, identifier: str) -> Any:
    for name, method in inspect.getmembers(base, inspect.isfunction):
        if name.startswith("fmi"):  # FMPy would work out each signature again for every instance
            method.__signature__ = inspect.signature(method)  # type: ignore[attr-defined]

    def load_functions(self: Any) -> None:
        library, self.dll = self.dll, _Exports(self.dll, identifier)
        base._loadFunctions(self)
        self.dll = library

    return type(base.__name__, (base,), {"_loadFunctions": load_functions})  # FMPy reads the version from the name


class Instance:
    """`api` is FMPy's object. Its calls raise FMICallException, which `explain` turns into our error."""

    def __init__(self, fmu: Fmu, name: str, model_exchange: bool) -> None:
        self.fmu, self.name, self.is_model_exchange = fmu, name, model_exchange
        self._interface = fmu.description.modelExchange if model_exchange else fmu.description.coSimulation
        self._messages: deque[str] = deque(maxlen=MAX_MESSAGES)
        self._warnings, self._status, self._running = 0, 0, False
        self._number = next(_numbers)
        self.uses_event_mode = not model_exchange and has_event_mode(fmu)  # that of Co-Simulation
        self.runtime: Runtime | None = None  # only for OpenModelica's FMUs
        classes = {2: (fmi2.FMU2Slave, fmi2.FMU2Model), 3: (fmi3.FMU3Slave, fmi3.FMU3Model)}
        capture.begin()
        try:
            self.api = self._load(classes[fmu.version][model_exchange])
        except BaseException:
            capture.end()
            raise
        self._exports = _Exports(self.api.dll, self._interface.modelIdentifier)
        _instances[self._number] = self

    def _load(self, base: Any) -> Any:
        identifier = self._interface.modelIdentifier
        try:
            return self._load_library(base, binary.library(self.fmu, identifier))
        except OSError as error:
            failure = f"{self.fmu.path}: its binary cannot be loaded: {error}"
        if "cannot open shared object file" in failure or "Library not loaded" in failure:
            failure += ". Install that library, or ask for an FMU that includes it"
        if self.fmu.has_sources:  # the binary may be for another processor, or for a newer system
            try:
                return self._load_library(base, binary.compiled(self.fmu, identifier))
            except (OSError, InputError) as error:
                failure += f". Its sources are of no help: {error}"
        raise InputError(failure)

    def _load_library(self, base: Any, path: Path) -> Any:
        identifier = self._interface.modelIdentifier
        contents = sharing.contents(self.fmu, identifier, path)
        copy = PrivateCopy(self.fmu, contents)
        with contextlib.ExitStack() as files:
            files.callback(copy.release)
            try:
                with contextlib.chdir("."):  # FMPy changes the working directory, and leaves it so when it fails
                    api = _allowing_missing_functions(base, identifier)(
                        guid=self.fmu.description.guid or "",
                        modelIdentifier=identifier,
                        unzipDirectory=str(copy.folder),
                        instanceName=self.name,
                    )
            except Exception as error:
                raise OSError(copy.in_original_names(str(error.__context__ or error))) from error
            if contents.runs_python:
                files.callback(python_modules.forget, copy.folder)
                api.instantiate = partial(python_modules.instantiate, api.instantiate, copy.folder, self._messages)
            self._files = files.pop_all()
        return api

    def instantiate(self) -> None:
        if self.fmu.version == 2:
            callbacks = fmi2.fmi2CallbackFunctions(
                _fmi2_logger,
                fmi2.fmi2CallbackAllocateMemoryTYPE(fmpy.calloc),
                fmi2.fmi2CallbackFreeMemoryTYPE(fmpy.free),
                componentEnvironment=self._number,
            )
            if format_messages := getattr(fmi2, "addLoggerProxy", None):  # FMPy has it only for x86
                format_messages(ctypes.byref(callbacks))
            options: dict[str, Any] = {"callbacks": callbacks}
        else:
            options = {"logMessage": lambda _, status, category, message: self.on_message(status, message)}
        if self.fmu.by_openmodelica and self.fmu.version == 2 and os.name == "posix":
            self.runtime = Runtime(self.fmu, self.api.dll)
        try:
            if not (self.uses_event_mode and self._instantiate_with_event_mode(options)):
                self.api.instantiate(**options)
        except Exception as error:
            raise self.error("the FMU could not be instantiated") from error
        if self.runtime:
            self.runtime.instantiated()
        if categories := [c.name for c in self.fmu.description.logCategories if c.name in _PROBLEM_CATEGORIES]:
            with contextlib.suppress(FMICallException, SimulationError):  # the messages are optional
                self.api.setDebugLogging(True, categories)

    def _instantiate_with_event_mode(self, options: dict[str, Any]) -> bool:
        """Some FMUs declare event mode and then refuse it. One that has no clocks can run without it."""
        varies = self._interface.canHandleVariableCommunicationStepSize
        try:
            self.api.instantiate(**options, eventModeUsed=True, earlyReturnAllowed=varies)
        except Exception:
            if has_clocks(self.fmu):
                raise
            log.debug("%s: the FMU refuses the event mode that it declares", self.name)
            self.uses_event_mode = False
        return self.uses_event_mode

    def enter_initialization(
        self, tolerance: float | None, start: float, stop: float, set_parameters: Callable[[], object]
    ) -> None:
        if self.fmu.version == 2:
            self.api.setupExperiment(tolerance, start, stop)  # first, since 20-sim resets its parameters in this call
            set_parameters()
            self.api.enterInitializationMode()
        else:
            set_parameters()
            self.api.enterInitializationMode(tolerance, start, stop)

    def exit_initialization(self) -> None:
        self.api.exitInitializationMode()
        self._running = True

    def address(self, name: str) -> int:
        """The address of a function of the standard, or 0 if the FMU does not export it."""
        function = getattr(self._exports, name)
        return address_of(function) if hasattr(function, "argtypes") else 0

    def bind(self, name: str, *arguments: Any) -> Callable[[], None]:
        """A call on this instance with arguments that are ctypes objects already, to be made at every tick.

        It goes straight to the function that FMPy loaded. Converting the arguments would cost more than the call.
        """
        function = getattr(self._exports, name)
        if address := self.address(name):
            function = type(function)(address)
        function = partial(function, ctypes.c_void_p(self.api.component), *arguments)

        def call() -> None:
            if (status := function()) > WARNING:
                raise FMICallException(name, status)

        return call

    def stepper(self) -> Callable[[float, float, bool], tuple[float, bool] | None]:
        """A fast `step(time, dt, is_trial)` for Co-Simulation. A trial step is one that will be undone.

        It returns None after a normal step, or else the time that was reached and whether the FMU wants event mode.
        """
        point, size, reached = ctypes.c_double(), ctypes.c_double(), ctypes.c_double()
        event, terminate, early = ctypes.c_bool(), ctypes.c_bool(), ctypes.c_bool()
        if self.fmu.version == 2:
            do_step = self.bind("fmi2DoStep", point, size, ctypes.c_int(True))
        else:
            results = ctypes.byref(event), ctypes.byref(terminate), ctypes.byref(early), ctypes.byref(reached)
            do_step = self.bind("fmi3DoStep", point, size, ctypes.c_bool(True), *results)

        def step(time: float, dt: float, is_trial: bool) -> tuple[float, bool] | None:
            point.value, size.value, reached.value = time, dt, time + dt
            event.value = terminate.value = early.value = False
            try:
                do_step()
                status = 0
            except FMICallException as failure:
                status = failure.status
            answer = StepAnswer(status, event.value, terminate.value, early.value, reached.value)
            return self.after_step(time + dt, answer, is_trial)

        return step

    def after_step(self, end: float, answer: StepAnswer, is_trial: bool) -> tuple[float, bool] | None:
        """Turn the answer of `doStep` into the result of `stepper`. Raises if the FMU has failed or ended the run."""
        status, event, terminate, early, reached = answer
        if status == DISCARD and not terminate:
            terminate, reached = self._has_terminated(reached)
        if status > DISCARD or (status == DISCARD and not terminate):
            raise FMICallException(f"fmi{self.fmu.version}DoStep", status)
        if (terminate or (self.runtime and self.runtime.terminated)) and not is_trial:
            raise self.ended(min(reached, end))
        return (reached if early else end, event) if event or early else None

    def _has_terminated(self, reached: float) -> tuple[bool, float]:
        """After a discarded step of FMI 2.0, ask whether the FMU wants to end the run, and how far it came."""
        with contextlib.suppress(FMICallException, SimulationError):
            if self.fmu.version == 2 and self.api.getBooleanStatus(fmi2.fmi2Terminated):
                with contextlib.suppress(FMICallException, SimulationError):
                    reached = self.api.getRealStatus(fmi2.fmi2LastSuccessfulTime)
                return True, reached
        return False, reached

    @contextlib.contextmanager
    def restored_afterwards(self) -> Iterator[None]:
        """Save the FMU's state, and go back to it after the block, unless that raises."""
        name = "FMUstate" if self.fmu.version == 2 else "FMUState"
        state = getattr(self.api, f"get{name}")()
        yield
        getattr(self.api, f"set{name}")(state)
        getattr(self.api, f"free{name}")(state)

    def on_message(self, status: int, message: bytes | None) -> None:
        line = (message or b"").decode(errors="replace").strip()
        if self.runtime and line.startswith("The following assertion has been violated"):
            log.debug("%s: %s", self.name, line)  # it may be at a trial point only; the details go to stdout
            return
        self._messages.append(line)
        self._warnings += status == WARNING
        loud = status == WARNING and self._warnings <= MAX_WARNINGS
        log.log(logging.WARNING if loud else logging.DEBUG, "%s: %s", self.name, line)

    def error(self, what: str) -> SimulationError:
        """An error with the FMU's last messages attached."""
        if self._messages:
            what += f". Its last messages: {' | '.join(self._messages)}"
        if printed := capture.drain()[-MAX_MESSAGES:]:
            what += f". The last that any FMU printed: {' | '.join(printed)}"
        return SimulationError(what)

    def ended(self, time: float) -> Finished:
        if self.runtime and self.runtime.terminated:
            self._messages.append(self.runtime.termination)
        return Finished(str(self.error(f"the FMU ended the run at t = {time:.6g} s")), time)

    def explain(self, failure: Any) -> SimulationError:
        self._status = max(self._status, failure.status)
        if failure.status != DISCARD or not failure.function.endswith("DoStep"):
            return self.error(str(failure).rstrip("."))
        if self.fmu.version == 2:
            with contextlib.suppress(FMICallException, SimulationError):
                reached = self.api.getRealStatus(fmi2.fmi2LastSuccessfulTime)
                return self.error(f"the FMU discarded the step, having reached t = {reached:.6g} s")
        return self.error("the FMU discarded the step")

    def close(self) -> None:
        """The standard allows only freeing after an error, and no call at all after a fatal one."""
        with contextlib.ExitStack() as afterwards:
            afterwards.callback(capture.end)
            afterwards.callback(_instances.pop, self._number)
            afterwards.push(self._files)
            if self._status < FATAL:
                afterwards.callback(self._free)
            if self._running and self._status < ERROR:
                self.api.terminate()

    def _free(self) -> None:
        if self.api.component:
            getattr(self.api, f"fmi{self.fmu.version}FreeInstance")(self.api.component)
        if self.runtime:
            self.runtime.release()
        self.api.freeLibrary()

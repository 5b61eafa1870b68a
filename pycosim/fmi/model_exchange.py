"""A Model Exchange FMU with a solver, which together step as a Co-Simulation FMU does."""

import contextlib
import ctypes
import math
from functools import partial

import numpy as np
from fmpy.fmi1 import FMICallException

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError, SimulationError
from pycosim.base.log import log
from pycosim.cosim.slave import DONE, JUMPED, MAY_HAVE_JUMPED
from pycosim.fmi import stepping
from pycosim.fmi.clocks import Clocks
from pycosim.fmi.equations import (
    BEGIN_STEP,
    CHECK_INDICATORS,
    COMPLETED_STEP,
    CONTINUE_STEP,
    FUNCTIONS,
    ITERATE,
    NOT_EXPORTED,
    RESUME,
    TASKS,
    Model,
)
from pycosim.fmi.options import Options, longest_step
from pycosim.fmi.ports import Ports
from pycosim.fmi.solvers import CVODE, DORMAND_PRINCE, RK4, ROWS
from pycosim.fmi.transfer import Transfer
from pycosim.fmi.variables import attribute, is_continuous

DEFAULT_TOLERANCE = 1e-8
_SMALL = (1e-14, 1e-4)  # a start value in this range is the state's nominal; a smaller one is a rounding error

_call = ctypes.CFUNCTYPE(ctypes.c_int)(stepping.do_task.address)  # untyped: converting arguments would be slow


class ModelExchange:
    """Steps an FMU that has just left initialisation, in communication steps of `dt`.

    A time event on a communication point is handled at the end of the step before it. Sampled outputs are therefore
    fresh when they are read, and a sampled input takes the value that was held during that step. A clock that is due
    there ticks later, on the new inputs.
    """

    quiet_until = math.inf

    def __init__(self, ports: Ports, clocks: Clocks, direct: bool, options: Options, start: float, dt: float) -> None:
        instance, table, self._ports, self._clocks, self._direct = ports.instance, ports.table, ports, clocks, direct
        fmu, description = instance.fmu, instance.fmu.description
        self._instance, self._api = instance, instance.api
        derivatives = dict.fromkeys(unknown.variable for unknown in description.derivatives)  # one may be listed twice
        n = sum(map(table.size, derivatives))
        indicators = sum(table.size(unknown.variable) for unknown in description.eventIndicators)
        indicators = indicators or description.numberOfEventIndicators
        max_step = longest_step(fmu, options, dt)

        sizes = {"x": n, "trial": n, "slopes": ROWS * n, "nominals": n, "indicators": indicators, "sides": indicators}
        sizes["before_event"] = sizes["after_event"] = sum(map(table.size, ports.watched))
        self._watched = np.array([variable.valueReference for variable in ports.watched], np.uint32)
        self._arrays = {name: np.zeros(size) for name, size in (sizes | {"answers": 1, "event_info": 4}).items()}
        self.states = self._arrays["x"]
        functions = tuple(instance.address(names[fmu.version - 2]) for names in FUNCTIONS)
        self.model = model = Model(
            functions=functions,
            version=fmu.version,
            component=instance.api.component,
            openmodelica=fmu.by_openmodelica and fmu.version == 2,
            needs_completed_step=description.modelExchange.needsCompletedIntegratorStep
            or bool(functions[COMPLETED_STEP]),
            terminated=ctypes.addressof(instance.runtime.terminated) if instance.runtime else 0,
            has_clocks=bool(clocks.all),
            time=start,
            fmu_time=start,
            n_states=n,
            n_indicators=indicators,
            watched=self._watched.ctypes.data,
            n_watched=len(ports.watched),
            n_watched_values=sizes["after_event"],
            method=RK4 if options.solver == "rk4" else DORMAND_PRINCE,
            tolerance=options.tolerance or DEFAULT_TOLERANCE,
            step=max_step,
            max_step=max_step,
            **{name: array.ctypes.data for name, array in self._arrays.items()},
        )
        self._time, self._dt = ctypes.c_double(), ctypes.c_double()
        self._tasks = [partial(_call, ctypes.byref(model), ctypes.c_int(task), self._time, self._dt) for task in TASKS]
        if model.openmodelica:  # its choice of states needs the equations evaluated once, after initialisation
            self._api.setTime(start)
            self._api.getReal([])
        self.reacts = bool(indicators or clocks.all) or not all(map(is_continuous, ports.inputs))
        self._get = self._get_with_clocks if clocks.all else ports.get
        self._iterate(tick=False)  # an FMU leaves initialisation in event mode
        model.all_events = 0
        self._fetch_nominals([attribute(variable.derivative or variable, "nominal") for variable in derivatives])
        if options.solver == "cvode" and n and not self._use_cvode():
            raise InputError("FMPy has no CVode for this platform. Leave `solver` out, or choose rk4.")

    @property
    def time(self) -> float:
        return float(self.model.time)

    @property
    def next_event(self) -> float:
        return float(self.model.next_event)

    @property
    def has_had_events(self) -> bool:
        """Whether there was an event since the start, or since the last `jump`."""
        return bool(self.model.all_events)

    @property
    def step_result(self) -> int:
        return JUMPED if self.model.jumped else MAY_HAVE_JUMPED if self.model.events else DONE

    @property
    def held_inputs(self) -> Array:
        """The inputs as they were last set."""
        return self._ports.last_set

    @property
    def sides(self) -> Array:
        """For each event indicator, 1 if it is above zero."""
        return (self._arrays["sides"] > 0).astype(float)

    def _fetch_nominals(self, declared: list[str | None]) -> None:
        nominals = self._arrays["nominals"]
        if self.model.openmodelica:  # its function gives 1, whatever the model says
            nominals[:] = [abs(float(nominal or 1)) for nominal in declared]
        elif len(nominals):
            with contextlib.suppress(SimulationError):  # not exported
                self._api.getNominalsOfContinuousStates(np.ctypeslib.as_ctypes(nominals), len(nominals))
        nominals[~(nominals > 0)] = 1.0
        starts = np.abs(self.states)
        unscaled = (nominals == 1) & (starts > _SMALL[0]) & (starts < _SMALL[1])
        nominals[unscaled] = starts[unscaled]

    def _use_cvode(self) -> bool:
        try:
            from pycosim.fmi.cvode import CVode
        except OSError:
            return False
        self._cvode = CVode(self.model, self._arrays["nominals"])
        return True

    def _set_continuous(self) -> None:
        """Set the continuous inputs. This causes no event, so a loop solver's trial values have no lasting effect."""
        if self._ports.changed():
            self._ports.last_set[:], self.model.unchecked, self.model.changed = self._ports.u, True, True
            self._ports.set_continuous()

    def _get_with_clocks(self) -> None:
        self._ports.get()
        self._clocks.restore_outputs()

    def output(self, time: float) -> None:
        if self._direct:
            self._set_continuous()
        self._get()

    def handle_events(self, time: float) -> bool:
        self._set_continuous()
        unchecked, self.model.unchecked, before = self.model.unchecked, False, self.model.all_events
        if self._ports.discrete_changed() or (self._clocks.all and self._clocks.due(time)):
            self._api.enterEventMode()
            self._ports.set_discrete()
            self._iterate(tick=True)
        elif unchecked and self.model.n_indicators:
            self._do(CHECK_INDICATORS)
        return bool(self.model.all_events != before)

    def tune(self, change: Transfer) -> None:
        self._api.enterEventMode()
        change()
        self._iterate(tick=False)

    def _iterate(self, tick: bool) -> None:
        """The event iteration. Without `tick`, clocks that are due now wait for `handle_events`."""
        if not self._clocks.all:
            self._do(ITERATE)
            return
        next_event = self._clocks.iterate(self.time, tick)
        self.model.next_event = next_event if self._clocks.due(self.time) else min(next_event, self._clocks.next_tick)
        self._do(RESUME)

    def jump(self, time: float, states: Array) -> None:
        """Go to a later time and to other states, through each time event on the way, but without integrating."""
        model = self.model
        self.handle_events(self.time)
        self.states[:] = states
        if len(states):
            self._api.setContinuousStates(np.ctypeslib.as_ctypes(self.states), len(states))
        while model.time < time:
            model.time = model.fmu_time = min(model.next_event, time)
            self._api.setTime(model.time)
            if model.needs_completed_step:
                self._api.completedIntegratorStep()
            self.tune(lambda: None)
        model.changed = model.unchecked = True
        self.handle_events(time)
        model.all_events = 0

    def step(self, time: float, dt: float) -> None:
        self.model.jumped = False
        if self.reacts:
            self.handle_events(time)
        else:
            self._set_continuous()
        self._time.value, self._dt.value = time, dt
        self.finish_task(time, dt, self._tasks[BEGIN_STEP]())

    def finish_task(self, time: float, dt: float, result: int) -> None:
        """Go on from a result of `do_task` until the step is done."""
        self._time.value, self._dt.value = time, dt
        while result:
            if result == stepping.EVENT:
                self._iterate(tick=self.time < time + dt * (1 - 1e-9) - 1e-13 * abs(time))
            elif result == stepping.STIFF:
                self.model.stiff_steps = 0 if self._use_cvode() else -(2**62)  # without CVode, never try again
                log.debug("%s: the model is stiff from t = %g s on", self._instance.name, self.time)
            elif result != stepping.UNFINISHED:
                raise self._failure(result)
            result = self._tasks[CONTINUE_STEP]()

    def _do(self, task: int) -> None:
        if (result := self._tasks[task]()) == stepping.EVENT:
            self._iterate(tick=True)
        elif result:
            raise self._failure(result)

    def _failure(self, result: int) -> Exception:
        model, instance = self.model, self._instance
        if result == stepping.CALL_FAILED:
            name = FUNCTIONS[model.failed][model.version - 2]
            if model.status == NOT_EXPORTED:
                return SimulationError(f"the FMU does not export {name}")
            return FMICallException(name, model.status)
        if result == stepping.ENDED:
            return instance.ended(self.time)
        solver = f"CVode (flag {model.cvode_flag})" if model.method == CVODE else "the solver"
        reasons = {
            stepping.NO_STEP: f"{solver} cannot get past t = {self.time:.9g} s: the model diverges or is singular",
            stepping.TOO_MANY_STEPS: f"the solver needs more than {stepping.MAX_STEPS:,} steps for one communication "
            "step: the model chatters, or its `rate` is too low",
            stepping.TOO_MANY_EVENTS: f"more than {stepping.MAX_EVENTS:,} events in one step: the model chatters",
            stepping.NO_FIXED_POINT: "the discrete states do not come to rest at an event",
        }
        return instance.error(reasons[result])

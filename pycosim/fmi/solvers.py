"""Integrators for Model Exchange: each advances to a time, or to the first state event before it."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, Literal, Protocol

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError, SimulationError
from pycosim.fmi.instance import Instance

Solver = Literal["cvode", "rk4"]

DEFAULT_TOLERANCE = 1e-8  # tight, because CVode starts afresh at first order whenever an input changes


class Equations:
    """The continuous part of an FMU. `x`, `dx` and `z` are the buffers that its calls work on."""

    def __init__(self, instance: Instance, states: int, indicators: int) -> None:
        api = self.api = instance.api
        self.get_dx = api.getDerivatives if instance.fmu.version == 2 else api.getContinuousStateDerivatives
        self.x, self.dx, self.z = np.zeros(states), np.zeros(states), np.zeros(indicators)
        self._x, self._dx, self._z = map(np.ctypeslib.as_ctypes, (self.x, self.dx, self.z))
        self._sides = self.z > 0

    def restart(self) -> None:
        """After an event: fetch the states, and note on which side of zero each indicator is."""
        if len(self.x):
            self.api.getContinuousStates(self._x, len(self.x))
        self.crossed()
        self._sides = self.z > 0

    def crossed(self) -> bool:
        if not len(self.z):
            return False
        self.api.getEventIndicators(self._z, len(self.z))
        return bool(np.any((self.z > 0) != self._sides))

    def move(self, time: float, x: Array) -> None:
        self.api.setTime(time)
        if len(x):
            self.x[:] = x
            self.api.setContinuousStates(self._x, len(x))

    def rates(self, time: float, x: Array) -> Array:
        self.move(time, x)
        if len(x):
            self.get_dx(self._dx, len(x))
        return self.dx.copy()


class Integrator(Protocol):
    def advance(self, time: float, target: float) -> tuple[float, bool]:
        """Move the FMU towards `target`. Returns the time reached, and whether a state event is there."""

    def restart(self, time: float) -> None:
        """The equations have changed abruptly, so their history is of no use."""


class RungeKutta:
    """The classical fourth-order method, with a fixed step. It finds a state event by bisection."""

    def __init__(self, equations: Equations, step: float) -> None:
        self._equations, self._step = equations, step

    def restart(self, time: float) -> None:
        pass

    def advance(self, time: float, target: float) -> tuple[float, bool]:
        f, x = self._equations.rates, self._equations.x.copy()
        steps = max(1, math.ceil((target - time) / self._step - 1e-9))
        k1 = f(time, x)

        def crosses(end: float) -> bool:
            h = end - time
            k2 = f(time + h / 2, x + h / 2 * k1)
            k3 = f(time + h / 2, x + h / 2 * k2)
            k4 = f(end, x + h * k3)
            self._equations.move(end, x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
            return self._equations.crossed()

        before, after = time, target if steps == 1 else time + (target - time) / steps
        if not crosses(after):
            return after, False
        while after - before > 1e-12 * (1 + after):
            middle = (before + after) / 2
            before, after = (before, middle) if crosses(middle) else (middle, after)
        return after, crosses(after)


class CVode:
    """SUNDIALS' variable-order BDF method, which FMPy ships. It suits stiff models."""

    def __init__(self, equations: Equations, max_step: float, tolerance: float) -> None:
        try:
            from fmpy.sundials import CVodeSolver
        except OSError as error:
            raise InputError("FMPy has no CVode for this platform. Use `solver: rk4`.") from error
        self._equations = equations
        self._failure: Exception | None = None
        api, guard = equations.api, self._guarded
        self._solver = CVodeSolver(
            len(equations.x),
            len(equations.z),
            get_x=api.getContinuousStates,
            set_x=guard(api.setContinuousStates),
            get_dx=guard(equations.get_dx),
            get_z=guard(api.getEventIndicators),
            get_nominals=self._nominals,
            set_time=guard(api.setTime),
            input=SimpleNamespace(apply=lambda time: None),  # inputs are held
            startTime=0.0,
            maxStep=max_step,
            relativeTolerance=tolerance,
            maxNumSteps=20_000,
        )

    def _nominals(self, pointer: Any, size: int) -> None:
        nominals = np.ctypeslib.as_array(pointer, (size,))
        nominals[:] = 1.0
        try:
            self._equations.api.getNominalsOfContinuousStates(pointer, size)
        except SimulationError:  # not exported
            return
        nominals[~(nominals > 0)] = 1.0

    def _guarded(self, call: Callable[..., object]) -> Callable[..., None]:
        """An exception cannot pass through CVode's C code, so keep it until CVode returns."""

        def guarded(*args: Any) -> None:
            try:
                if self._failure is None:
                    call(*args)
            except Exception as error:
                self._failure = error

        return guarded

    def restart(self, time: float) -> None:
        self._solver.reset(time)

    def advance(self, time: float, target: float) -> tuple[float, bool]:
        try:
            found_root, _, reached = self._solver.step(time, target)
            self._equations.api.setTime(reached)  # CVode steps beyond and interpolates back
        except RuntimeError as error:
            self._failure = self._failure or SimulationError(str(error))
        if self._failure:
            raise self._failure
        return reached, found_root or self._equations.crossed()

"""Stepping a Model Exchange FMU: integration between events, and the events themselves."""

import math

from pycosim.fmi.instance import Instance
from pycosim.fmi.solvers import DEFAULT_TOLERANCE, CVode, Equations, Integrator, RungeKutta, Solver
from pycosim.fmi.transfer import Transfer
from pycosim.fmi.variables import Variables

MAX_EVENTS = 10_000  # in one communication step, and passes at one event


class ModelExchange:
    """Makes an initialised FMU behave as a Co-Simulation one.

    A time event on a communication point is handled at the end of the step before it. Sampled outputs are therefore
    fresh when they are read, and a sampled input takes the value that was held during that step.
    """

    def __init__(
        self, instance: Instance, table: Variables, solver: Solver, step: float, tolerance: float | None
    ) -> None:
        description = instance.fmu.description
        states = sum(table.size(unknown.variable) for unknown in description.derivatives)
        indicators = sum(table.size(unknown.variable) for unknown in description.eventIndicators)
        self._instance, self._api = instance, instance.api
        self._equations = Equations(instance, states, indicators or description.numberOfEventIndicators)
        self._time, self._next_event = 0.0, math.inf
        self._settle()  # an FMU leaves initialisation in event mode
        self._integrator: Integrator = (
            RungeKutta(self._equations, step)
            if solver == "rk4"
            else CVode(self._equations, step, tolerance or DEFAULT_TOLERANCE)
        )

    def inputs_changed(self, set_discrete: Transfer | None) -> None:
        """The continuous inputs have new values. So have the discrete ones, if a call that sets them is given."""
        if set_discrete or self._equations.crossed():
            self._api.enterEventMode()
            if set_discrete:
                set_discrete()
            self._settle()
        self._integrator.restart(self._time)

    def step(self, time: float, dt: float) -> None:
        # Two clocks that mean the same instant differ by rounding. No solver can step across so small a gap.
        end, same = time + dt, 1e-9 * dt + 1e-13 * time
        events = 0
        while (timed := self._next_event <= end + same) or self._time < end - same:
            target, crossed = self._next_event if timed else end, False
            if target - self._time > same:
                self._time, crossed = self._integrator.advance(self._time, target)
            else:
                self._time = max(self._time, target)
                self._api.setTime(self._time)
            requested, terminate = self._api.completedIntegratorStep()
            if terminate:
                raise self._instance.ended(self._time)
            if crossed or requested or self._time >= self._next_event:
                if (events := events + 1) > MAX_EVENTS:
                    raise self._instance.error(f"more than {MAX_EVENTS:,} events in one step: the model chatters")
                self._api.enterEventMode()
                self._settle()
                self._integrator.restart(self._time)

    def _settle(self) -> None:
        """Update the discrete states until they rest, and go back to continuous time."""
        update = self._api.newDiscreteStates if self._instance.fmu.version == 2 else self._api.updateDiscreteStates
        for _ in range(MAX_EVENTS):
            again, terminate, _, _, has_next, next_event = update()
            if terminate:
                raise self._instance.ended(self._time)
            if not again:
                self._next_event = next_event if has_next and next_event > self._time else math.inf
                self._api.enterContinuousTimeMode()
                self._equations.restart()
                return
        raise self._instance.error("the discrete states do not come to rest at an event")

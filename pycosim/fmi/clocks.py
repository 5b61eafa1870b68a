"""FMI 3's clocks, and the event iteration in which they tick.

As a signal, a clock is the count of its ticks. So a tick between two communication points is not lost, and a triggered
input clock can follow another FMU's clock, a counter or a Boolean: it ticks once for each rise by 1.
"""

import ctypes
import math
import operator
from functools import partial

from pycosim.base.errors import InputError
from pycosim.fmi.capabilities import clock_attributes, has_flag, is_timed
from pycosim.fmi.ports import Choice, Ports
from pycosim.fmi.variables import Variable

MAX_ITERATIONS = 10_000  # of one event
_NOT_YET_KNOWN, _UNCHANGED, _CHANGED = range(3)  # fmi3IntervalQualifier


class _TimedClock:
    """Periodic (constant, fixed or tunable) or aperiodic (changing or countdown). Make it in initialisation mode."""

    def __init__(self, ports: Ports, variable: Variable, start: float) -> None:
        self._api, self._reference = ports.instance.api, (ctypes.c_uint * 1)(variable.valueReference)
        written = clock_attributes(ports.instance.fmu, variable.valueReference)
        self._kind, resolution = written["intervalVariability"], float(written.get("resolution", 1))
        interval, shift = (
            float(written[f"{name}Counter"]) / resolution
            if float(written.get(f"{name}Counter", 0))
            else float(written.get(f"{name}Decimal", 0))
            for name in ("interval", "shift")
        )
        self.next, self._periodic = math.inf, self._kind in ("constant", "fixed", "tunable")
        self._asks = not (self._periodic and interval)
        if not self._periodic:
            self.after_event(start, ticked=True)
            return
        if self._asks:
            interval, found = self._ask()[0], (ctypes.c_double * 1)()
            self._api.getShiftDecimal(self._reference, found)
            shift = found[0]
        elif self._kind != "constant":
            self._api.setIntervalDecimal(self._reference, (ctypes.c_double * 1)(interval))
        if not 0 < interval < math.inf:
            raise InputError(f"its periodic clock {variable.name} has an interval of {interval:g} s")
        self.next = self._first = start + shift
        self._interval, self._ticks = interval, 0  # since `_first`, so that rounding errors do not add up

    def _ask(self) -> tuple[float, int]:
        interval, qualifier = (ctypes.c_double * 1)(), (ctypes.c_int * 1)()
        self._api.getIntervalDecimal(self._reference, interval, qualifier)
        return interval[0], qualifier[0]

    def after_event(self, time: float, ticked: bool) -> None:
        if self._periodic:
            self._ticks += ticked
            if self._kind == "tunable" and self._asks and (answer := self._ask())[1] == _CHANGED and answer[0] > 0:
                if self._ticks:  # the new interval counts from the last tick
                    last = self._first + (self._ticks - 1) * self._interval
                    self._first, self._ticks = max(last, time - answer[0]), 1
                self._interval = answer[0]
            self.next = self._first + self._ticks * self._interval
        elif ticked or self._kind == "countdown":
            interval, qualifier = self._ask()
            if qualifier == _CHANGED or (ticked and qualifier == _UNCHANGED and self._kind == "changing"):
                self.next = time + interval
            elif ticked or qualifier == _NOT_YET_KNOWN:
                self.next = math.inf


class Clocks:
    """An instance's clocks, if any. Create this in initialisation mode. Times closer than `slack` count as equal."""

    def __init__(self, ports: Ports, start: float, slack: float) -> None:
        self._ports, self._slack, instance = ports, slack, ports.instance
        self.all = [variable for variable in ports.table.all if variable.type == "Clock"]
        inputs = [clock for clock in self.all if clock.causality == "input"]
        timed = [clock for clock in inputs if is_timed(instance.fmu, clock.valueReference)]
        self._timed = {clock: _TimedClock(ports, clock, start) for clock in timed}
        self._own = [clock for clock in self.all if clock not in inputs]  # the FMU makes these tick
        self._count_in = {
            c: int(ports.places(ports.inputs, partial(operator.is_, c))[0]) for c in inputs if c not in timed
        }
        self._followed = dict.fromkeys(self._count_in, 0)  # how far each triggered clock has followed its input
        self._count_out = {clock: ports.places(ports.outputs, partial(operator.is_, clock)) for clock in self.all}
        self._transfers = {clock: (ports.setter(_on(clock)), ports.getter(_on(clock))) for clock in self.all}
        # The master may overwrite `y`, and the FMU cannot be asked for these values between ticks.
        self._places = ports.places(ports.outputs, lambda variable: variable in self.all or bool(variable.clocks))
        self._held = ports.y[self._places]
        interface = "ModelExchange" if instance.is_model_exchange else "CoSimulation"
        self._evaluates = bool(self.all) and has_flag(instance.fmu, interface, "providesEvaluateDiscreteStates")

    @property
    def next_tick(self) -> float:
        return min((clock.next for clock in self._timed.values()), default=math.inf)

    def due(self, time: float) -> list[Variable]:
        triggered = []
        for clock, place in self._count_in.items():
            count = round(self._ports.u[place])
            self._followed[clock] = min(self._followed[clock], count)
            if count > self._followed[clock]:
                triggered.append(clock)
        return [clock for clock, timing in self._timed.items() if timing.next <= time + self._slack] + triggered

    def restore_outputs(self) -> None:
        self._ports.y[self._places] = self._held

    def iterate(self, time: float, tick: bool = True) -> float:
        """In event mode, update the discrete states until they settle. Returns the time of the FMU's next event.

        With `tick`, the input clocks that are due tick. `ports.y` is left as it was.
        """
        instance, before = self._ports.instance, self._ports.y.copy()
        for _ in range(MAX_ITERATIONS):
            ticking = self.due(time) if tick else []
            if self.all:
                self.restore_outputs()
                self._activate(ticking)
                self._held = self._ports.y[self._places]
                self._ports.y[:] = before
            again, terminate, _, _, has_next, next_event = instance.api.updateDiscreteStates()
            if terminate:
                raise instance.ended(time)
            for clock, timing in self._timed.items():
                timing.after_event(time, clock in ticking)
            if not (again or (tick and self.due(time))):
                return next_event if has_next and next_event > time else math.inf
        raise instance.error("the discrete states do not come to rest at an event")

    def _activate(self, ticking: list[Variable]) -> None:
        api, active = self._ports.instance.api, list(ticking)
        if ticking:
            api.setClock([clock.valueReference for clock in ticking], [True] * len(ticking))
        for clock in ticking:
            self._transfers[clock][0]()
            if clock in self._followed:
                self._followed[clock] += 1
        if self._own:
            states = api.getClock([clock.valueReference for clock in self._own])
            for clock in (clock for clock, ticks in zip(self._own, states, strict=True) if ticks):
                self._transfers[clock][0]()
                active.append(clock)
        if active and self._evaluates:
            api.fmi3EvaluateDiscreteStates(api.component)
        for clock in active:
            self._transfers[clock][1]()
            self._ports.y[self._count_out[clock]] += 1


def _on(clock: Variable) -> Choice:
    return lambda variable: variable.type != "Clock" and clock in (variable.clocks or ())

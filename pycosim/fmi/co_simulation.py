"""Driving a Co-Simulation FMU, with or without FMI 3's event mode."""

import math
from collections.abc import Callable

import numpy as np

from pycosim.base.errors import InputError
from pycosim.cosim.slave import DONE, JUMPED, MAY_HAVE_JUMPED
from pycosim.fmi.clocks import MAX_ITERATIONS, Clocks
from pycosim.fmi.options import Feedthrough
from pycosim.fmi.ports import SAME_VALUE, Ports
from pycosim.fmi.transfer import Transfer, transfer

Interruption = tuple[float, bool] | None  # the time that a step has reached, and whether the FMU wants event mode

TRIAL_STEP = 1e-9  # of the communication step


def trial_step(time: float, dt: float) -> float:
    return max(TRIAL_STEP * dt, 8 * math.ulp(time))


class CoSimulation:
    """Without event mode, the standard forbids reading outputs after setting inputs until a step has been made.

    `feedthrough` says how outputs that depend directly on inputs are still brought up to date. `rollback` saves
    the FMU's state, makes a very short step, reads, and restores the state. `immediate` reads anyway, which many FMUs
    allow. `late` does nothing, so the change shows after the next step.
    """

    def __init__(self, ports: Ports, feedthrough: Feedthrough, indirect: list[int], dt: float, substeps: int) -> None:
        """`indirect` are the places of the outputs that depend directly on no input."""
        self.indirect = indirect
        self._ports, self.feedthrough, self._dt, self._substeps = ports, feedthrough, dt, substeps
        self._do_step = ports.instance.stepper()
        self._has_stepped = False  # until then, it may have computed no output
        self._tunings: list[Transfer] = []
        self.step_result = DONE if ports.instance.fmu.by_pycosim else MAY_HAVE_JUMPED  # our own have no events

    def tune(self, change: Transfer) -> None:
        self._tunings.append(change)

    @property
    def quiet_until(self) -> float:
        return -math.inf if self._tunings or (self.feedthrough == "rollback" and not self._has_stepped) else math.inf

    def output(self, time: float) -> None:
        if self.feedthrough != "late" and (self.quiet_until < time or self._ports.changed()):
            self.read_ahead(time)
        else:
            self._ports.get()

    def read_ahead(self, time: float) -> None:
        ports = self._ports
        if self.feedthrough == "immediate":
            self._set()
            ports.get()
            return
        ports.get()
        kept = ports.y[indirect := [] if self._tunings else self.indirect]
        with ports.instance.restored_afterwards():
            for call in (*self._tunings, ports.set):
                call()
            self._do_step(time, trial_step(time, self._dt), True)
            ports.get()
        ports.y[indirect] = kept  # a discrete-time FMU advances in any step, however short

    def handle_events(self, time: float) -> bool:
        return False

    def _set(self) -> None:
        while self._tunings:
            self._tunings.pop(0)()
        self._ports.set()
        self._ports.note_inputs()

    def step(self, time: float, dt: float) -> None:
        self._set()
        self._has_stepped = True
        for part in range(parts := self._substeps):
            self.finish_step(time, dt, self._do_step(time + dt * part / parts, dt / parts, False))

    def finish_step(self, time: float, dt: float, interruption: Interruption) -> None:
        if interruption:
            raise self._ports.instance.error("the FMU returned early or asked for an event, which was not allowed")


class EventCoSimulation:
    """An FMI 3 FMU with event mode, in which outputs can be read after inputs are set, and clocks can tick."""

    def __init__(self, ports: Ports, clocks: Clocks, direct: bool, start: float, dt: float, substeps: int) -> None:
        self._ports, self._clocks, self._direct, self._substeps = ports, clocks, direct, substeps
        self._api, self._do_step = ports.instance.api, ports.instance.stepper()
        self._varies_its_step = ports.instance.fmu.description.coSimulation.canHandleVariableCommunicationStepSize
        self._slack = 1e-9 * dt + 1e-13 * abs(start)
        self._in_event_mode, self._unsettled = True, False  # an FMU leaves initialisation in event mode
        self.step_result, self._watched = MAY_HAVE_JUMPED, np.zeros(sum(map(ports.table.size, ports.watched)))
        self._get_watched = transfer("Get", ports.instance, ports.table, ports.watched, self._watched)
        self._next_event = clocks.iterate(start, tick=False)

    @property
    def quiet_until(self) -> float:
        return -math.inf if self._in_event_mode or self._substeps > 1 else self._next_event - self._slack

    def _enter_event_mode(self) -> None:
        if not self._in_event_mode:
            self._api.enterEventMode()
        self._in_event_mode = self._unsettled = True

    def _set_continuous(self) -> None:
        self._ports.set_continuous()
        self._ports.last_set[:] = self._ports.u

    def _set_all(self) -> None:
        self._set_continuous()
        self._ports.set_discrete()

    def _event(self, time: float, tick: bool = True, change: Callable[[], object] = lambda: None) -> None:
        self._enter_event_mode()
        change()
        self._next_event, self._unsettled = self._clocks.iterate(time, tick), False

    def tune(self, change: Transfer) -> None:
        self._enter_event_mode()
        change()

    def output(self, time: float) -> None:
        if self._direct and self._ports.changed():
            self._enter_event_mode()
            self._set_continuous()
        self._ports.get()
        self._clocks.restore_outputs()

    def handle_events(self, time: float) -> bool:
        """Return whether the event changes an output. A change from an algebraic loop's residual does not count."""
        if not self._has_event(time):
            return False
        y, solved = self._ports.y, self._ports.y.copy()
        self.output(time)
        before = y.tobytes()
        self._event(time, change=self._set_all)
        self.output(time)
        changed, y[:] = y.tobytes() != before, solved
        return changed

    def _has_event(self, time: float) -> bool:
        return self._unsettled or self._ports.discrete_changed() or bool(self._clocks.due(time))

    def step(self, time: float, dt: float) -> None:
        self.step_result = MAY_HAVE_JUMPED
        if self._has_event(time):
            self._event(time, change=self._set_all)
        for part in range(1, self._substeps + 1):
            self._advance(time + dt * (part - 1) / self._substeps, dt / self._substeps, part == self._substeps)

    def finish_step(self, time: float, dt: float, interruption: Interruption) -> None:
        self.step_result = MAY_HAVE_JUMPED
        self._advance(time, dt, True, interruption or (time + dt, False))

    def _advance(self, now: float, dt: float, is_last: bool, interruption: Interruption = None) -> None:
        """A clock that is due at the end of the communication step ticks later, when the new inputs have arrived."""
        end, left = now + dt, dt
        for _ in range(MAX_ITERATIONS):
            (now, wants_event), interruption = interruption or self._step_towards(now, end, left), None
            done, left = now >= end - self._slack, end - now
            tick = not (done and is_last)
            if wants_event or self._next_event <= now + self._slack or (tick and self._clocks.due(now)):
                self._event_within_step(now, tick)
            if done:
                return
        raise self._ports.instance.error(f"more than {MAX_ITERATIONS:,} events in one step: the model chatters")

    def _event_within_step(self, time: float, tick: bool) -> None:
        self._get_watched()
        before = self._watched.copy()
        self._event(time, tick)
        self._get_watched()
        if not np.allclose(self._watched, before, rtol=SAME_VALUE, atol=0):
            self.step_result = JUMPED

    def _step_towards(self, now: float, end: float, left: float) -> tuple[float, bool]:
        if self._in_event_mode:
            self._api.enterStepMode()
            self._in_event_mode = False
        self._set_continuous()
        if self._clocks.next_tick < end - self._slack and not self._varies_its_step:
            raise InputError(
                f"a clock ticks at t = {self._clocks.next_tick:g} s, between two communication points, and the FMU "
                "cannot vary its step. Give it a `rate` on which its clocks fall."
            )
        if (target := min(self._next_event, self._clocks.next_tick)) < end - self._slack and self._varies_its_step:
            end, left = target, target - now
        return self._do_step(now, left, False) or (end, False)

"""Finding out how a Co-Simulation FMU can give its direct feedthrough within a tick.

Its files do not say. So spare instances make a few steps with changed inputs: once as the standard prescribes, and
once in each other way. A way is used only if it leaves the results of those steps as they were. The instance of the
run itself takes no part in this.
"""

import os
from contextlib import closing, suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import InputError, SimulationError, listing
from pycosim.base.log import log, without_warnings
from pycosim.base.processes import LAUNCH_LIMIT, Child, ChildExited
from pycosim.cosim import Setup, Signals, text
from pycosim.cosim.slave import Finished
from pycosim.fmi.co_simulation import CoSimulation
from pycosim.fmi.options import Feedthrough, can_roll_back
from pycosim.fmi.sharing import why_alone
from pycosim.fmi.variables import REAL, TEXT, attribute

if TYPE_CHECKING:
    from pycosim.fmi.fmu_slave import FmuSlave

CHANGED = (1, 1, 0, 1)  # whether the inputs are changed, in each step of a trial
LAG_SHARE = 0.75  # an output follows a state if its response after one step is at most this share of that after two
_BEFORE, _AHEAD, _AFTER = range(3)  # the outputs before the inputs are set, read ahead of the step, and after it


class _Finding(NamedTuple):
    way: Feedthrough
    late: list[str]  # the outputs that may still be a step late


_findings: dict[tuple[object, ...], _Finding] = {}  # a sweep or a batch starts one FMU many times


def choose_feedthrough(slave: "FmuSlave", setup: Setup, inputs: Array) -> Feedthrough:
    """The user's choice, or else the best way that works. `inputs` are those at the start."""
    if slave.options.feedthrough not in (None, "auto"):
        return slave.options.feedthrough or "late"
    suspects = [output for output, needs in slave.feedthrough.items() if not needs.isdisjoint(setup.in_use)]
    tuned = [name for name in setup.in_use if slave.variables.is_parameter(name) and name not in slave.feedthrough]
    if not (suspects or tuned):
        return "late"
    if slave.fmu.by_pycosim:
        return "immediate"
    key = (slave.fmu.sha256, setup.step, *sorted(setup.in_use), *slave.feedthrough)
    if key not in _findings:
        trials = _Trials(slave, setup, inputs, tuned)
        safe = can_roll_back(slave.fmu) and not why_alone(slave.fmu, slave.fmu.description.coSimulation.modelIdentifier)
        with without_warnings():
            _findings[key] = trials.finding(suspects) if safe or os.name != "posix" else _in_child(trials, suspects)
    way, late = _findings[key]
    if late:
        remedy = "Use `interface: model-exchange`" if slave.fmu.description.modelExchange else "Raise the `rate`"
        log.warning(
            "%s: the FMU updates its outputs only in a step. So the direct feedthrough to %s comes one step "
            "(%g s) late, and an algebraic loop through it is not solved. %s, or accept that with `feedthrough: late`.",
            *(setup.name, listing(late, 4), setup.step, remedy),
        )
    return way


def _in_child(trials: "_Trials", suspects: list[str]) -> _Finding:
    """Make the trials in a child process. The FMU may crash on a forbidden call, or share state between instances."""
    with suppress(ChildExited, TimeoutError), closing(Child(serve)) as child:
        child.send((trials, suspects))
        return _Finding(*child.receive(LAUNCH_LIMIT))
    return _Finding("late", suspects)


def serve(pipe: Connection) -> None:
    trials, suspects = pipe.recv()
    with without_warnings():
        pipe.send(tuple(trials.finding(suspects)))


class _Trials:
    def __init__(self, slave: "FmuSlave", setup: Setup, inputs: Array, tuned: list[str]) -> None:
        self._slave, self._tuned = slave, tuned
        self._setup = replace(setup, duration=max(setup.duration, len(CHANGED) * setup.step))
        changed = [
            self._changed(port.name, value) if port.name in setup.in_use else value
            for port, value in zip(slave.inputs, inputs.tolist(), strict=True)
        ]
        self._inputs = inputs.copy(), np.array(changed)
        self._texts = {i: text.decode(inputs[i]) for i, port in enumerate(slave.inputs) if port.kind == "text"}

    def _changed(self, name: str, value: float) -> float:
        """Another value for an input, within its limits."""
        variable, _ = self._slave.variables.locate(name)
        if variable.type in TEXT:
            return value
        items = [float(item.value) for item in getattr(variable.declaredType, "items", ())]
        if items or variable.type == "Boolean":
            return next((item for item in items or (0.0, 1.0) if item != value), value)
        size = 0.1 * max(abs(value), float(attribute(variable, "nominal") or 1)) if variable.type in REAL else 1.0
        low, high = float(attribute(variable, "min") or "-inf"), float(attribute(variable, "max") or "inf")
        return min(value + size, high) if value < high else max(value - size, low)

    def _run(self, way: Feedthrough, changed: tuple[int, ...] = CHANGED) -> Array | None:
        """The outputs before, ahead of and after each step. None if the FMU fails. NaN after it has ended the run."""
        spare, setup = self._slave.with_feedthrough(way), self._setup
        u, y = Signals(spare.inputs, self._inputs[0].copy()), Signals(spare.outputs, np.zeros(len(spare.outputs)))
        rows = np.full((len(changed), 3, len(y.array)), np.nan)
        with suppress(SimulationError, InputError), closing(spare):
            spare.load(setup, u, y)
            spare.start(u, y)
            spare.output(setup.start_time, u, y)
            driver = spare.driver
            if not isinstance(driver, CoSimulation):  # it has ended the run at once
                return None
            for name in self._tuned:
                spare.tune(name, spare.variables.value(name))
            for number, (row, which) in enumerate(zip(rows, changed, strict=True)):
                time, row[_BEFORE] = setup.start_time + number * setup.step, y.array
                for values in (self._inputs[1 - which], self._inputs[which]):  # first a wrong value, as in a loop
                    u.array[:] = values
                    if way != "late":
                        with spare.translated_errors():
                            driver.read_ahead(time)
                row[_AHEAD] = y.array
                try:
                    spare.step(time, setup.step, u, y)
                except Finished:
                    return rows if number >= 2 else None  # `finding` needs two whole steps
                spare.output(time + setup.step, u, y)
                row[_AFTER] = y.array
            return rows
        return None

    def finding(self, suspects: list[str]) -> _Finding:
        slave = self._slave
        for place, string in self._texts.items():  # each process has its own codes
            self._inputs[0][place] = self._inputs[1][place] = text.encode(string)
        plain, unchanged = self._run("late"), self._run("late", (0, 0))
        if plain is None or unchanged is None:
            return _Finding("late", suspects)
        first, second = np.abs(plain[:2, _AFTER] - unchanged[:, _AFTER])
        states = self._named((second > 0) & (first <= LAG_SHARE * second))
        found, harmful = [], False
        ways: list[Feedthrough] = ["rollback", "immediate"] if can_roll_back(slave.fmu) else ["immediate"]
        for way in ways:
            if (tried := self._run(way)) is None:
                continue
            # The second step has the inputs of the first, so reading ahead of it must change nothing.
            if not (_same(tried[:, _AFTER], plain[:, _AFTER]) and _same(tried[1, _AHEAD], tried[1, _BEFORE])):
                harmful = True
                continue
            missed = self._named((first > 0) & (np.abs(tried[0, _AHEAD] - tried[0, _BEFORE]) <= 1e-3 * first)) - states
            found.append(_Finding(way, [name for name in suspects if name in missed]))
            if not found[-1].late:
                break
        excused = set() if harmful else states - slave.declares_feedthrough
        otherwise = _Finding("late", [name for name in suspects if name not in excused])
        return min(found, key=lambda finding: len(finding.late), default=otherwise)

    def _named(self, mask: Array) -> set[str]:
        return {port.name for port, chosen in zip(self._slave.outputs, mask, strict=True) if chosen}


def _same(a: Array, b: Array) -> bool:
    return np.allclose(a, b, rtol=1e-6, atol=1e-9, equal_nan=True)

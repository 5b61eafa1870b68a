"""Events at set times: a parameter is tuned, or a signal is altered before it reaches the inputs that read it."""

import copy
import math
from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.errors import InputError, SimulationError
from pycosim.cosim.clock import Clock
from pycosim.cosim.slave import Slave
from pycosim.cosim.system import ORIGINAL_VALUE, Alteration, System, Tuning
from pycosim.cosim.wiring import Wiring

#: Maps (tick, values, remember) to the altered values. `remember` is true once in each tick, when signals are final.
_Change = Callable[[int, Array, bool], Array]


def tuner(slave: Slave, tunings: Iterable[Tuning], clock: Clock) -> Callable[[float], None]:
    """A call for the start of each tick, which applies the tunings that are due."""
    pending = deque(sorted(tunings, key=lambda tuning: tuning.time))
    restored = {tuning.parameter for tuning in pending if tuning.value is ORIGINAL_VALUE}
    before: dict[str, object] = {}

    def tune(time: float) -> None:
        while pending and clock.tick(pending[0].time) <= clock.tick(time):
            tuning = pending.popleft()
            if (name := tuning.parameter) in restored and name not in before:
                if not hasattr(slave, name):
                    raise SimulationError(f"it has no attribute {name}, whose value an event's `until` could restore")
                before[name] = copy.copy(getattr(slave, name))
            slave.tune(name, before[name] if tuning.value is ORIGINAL_VALUE else tuning.value)

    return tune


class AlteredInputs:
    """Computes one slave's inputs, and applies their alterations in the order given."""

    def __init__(self, wiring: Wiring, slave: str) -> None:
        places = wiring.inputs[slave]
        self._unconnected = wiring.source[places] == np.arange(places.start, places.stop)
        self._start, self._scale, self._offset = wiring.start[places], wiring.scale[places], wiring.offset[places]
        self.changes: list[tuple[Indices, _Change]] = []  # each with the inputs that it affects

    def __call__(self, tick: int, sources: Array, remember: bool = False) -> Array:
        values = np.where(self._unconnected, self._start, sources * self._scale + self._offset)
        for inputs, change in self.changes:
            values[inputs] = change(tick, values[inputs], remember)
        return values


def altered_inputs(system: System, wiring: Wiring, clock: Clock) -> dict[str, AlteredInputs]:
    """The altered inputs of each slave. Altering an output alters every input that reads it."""
    altered: dict[str, AlteredInputs] = {}
    for alteration in system.alterations:
        try:
            affected = _affected_inputs(alteration, wiring, system)
        except ValueError as error:
            raise InputError(f"{alteration.origin or 'an event'}: {error}") from error
        for slave in dict.fromkeys(wiring.owner[place] for place in affected):
            places = [place for place in affected if wiring.owner[place] == slave]
            change = _change(alteration, np.array([affected[place] for place in places]), clock)
            inputs = np.array(places, dtype=np.intp) - wiring.inputs[slave].start
            altered.setdefault(slave, AlteredInputs(wiring, slave)).changes.append((inputs, change))
    return altered


def _affected_inputs(alteration: Alteration, wiring: Wiring, system: System) -> dict[int, tuple[float, float, float]]:
    """For each input: the alteration's value for it, and the scale and offset from the named signal to that input."""
    name, timing = alteration.signal, alteration.kind in ("freeze", "delay")
    if timing and name in wiring.outputs:
        places = list(range(wiring.outputs[name].start, wiring.outputs[name].stop))
    else:
        places = wiring.find(name)
    if len(alteration.values) not in (1, len(places)):
        raise ValueError(f"expected one number or a list of {len(places)}, found {len(alteration.values)}")
    if not timing and any(wiring.ports[place].kind == "text" for place in places):
        raise ValueError(f"{name} is text, which can only be frozen or delayed")
    affected = {}
    for place, value in zip(places, np.resize(alteration.values, len(places)), strict=True):
        if wiring.is_input(place):
            affected[place] = (value, 1.0, 0.0)
            continue
        for reader in map(int, np.flatnonzero(wiring.source == place)):
            if reader != place and wiring.owner[reader] not in system.unaltered_readers:
                affected[reader] = (value, wiring.scale[reader], wiring.offset[reader])
    if not affected:
        raise ValueError(f"no slave reads {name}, so this would change nothing")
    return affected


def _change(alteration: Alteration, numbers: Array, clock: Clock) -> _Change:
    first = max(clock.tick(alteration.start), 0)
    last = math.inf if alteration.end is None else clock.tick(alteration.end) - 1
    values, scale, offset = numbers.T
    if alteration.kind in ("freeze", "delay"):
        lag = min(clock.ticks_in(alteration.values[0]), clock.ticks + 1) if alteration.kind == "delay" else None
        return _FreezeOrDelay(first, last, lag)
    operation = {
        "set": lambda x: values * scale + offset,
        "bias": lambda x: x + values * scale,
        "scale": lambda x: (x - offset) * values + offset,
    }[alteration.kind]
    return lambda tick, values, remember: operation(values) if first <= tick <= last else values


class _FreezeOrDelay:
    """Delays the values by `lag` ticks. If `lag` is None, freezes them at the `first` tick."""

    def __init__(self, first: int, last: float, lag: int | None) -> None:
        self._first, self._last, self._lag = first, last, lag
        self._past: deque[Array] = deque(maxlen=(lag or 0) + 1)
        self._latest = -1  # the tick of the newest values

    def __call__(self, tick: int, values: Array, remember: bool) -> Array:
        if remember and (self._lag is not None or tick <= self._first):
            self._past.append(values)
            self._latest = tick
        wanted = self._first if self._lag is None else max(tick - self._lag, 0)
        if not self._first <= tick <= self._last or wanted > self._latest:
            return values
        return self._past[wanted - self._latest - 1]

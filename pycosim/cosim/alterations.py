"""Events that alter a signal before it reaches the inputs that read it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.errors import InputError
from pycosim.base.kernels import inner_kernel
from pycosim.base.pointers import Entry
from pycosim.cosim.clock import Clock
from pycosim.cosim.slave import DONE, STEP
from pycosim.cosim.system import Alteration, System
from pycosim.cosim.wiring import Wiring

_KINDS = ("set", "bias", "scale", "freeze", "delay")
_SET, _BIAS, _SCALE, _FREEZE, _DELAY = range(5)


class _Memory(NamedTuple):
    u: Array
    inputs: Indices  # within `u`
    numbers: Array
    kind: int
    first: int  # tick
    last: int
    lag: int
    past: Array  # a ring buffer of the inputs' earlier values
    latest: Indices  # the tick of the newest row of `past`
    start: float
    rate: float


@dataclass
class Change:
    """What one alteration does to one slave's inputs."""

    alteration: Alteration
    slave: str
    places: list[int]
    first_input: int  # the place of the slave's first input
    numbers: Array  # for each place: the alteration's value, and the scale and offset from the named signal to it
    clock: Clock

    def bind(self, u: Array) -> Indices:
        """An entry that alters `u`. Its STEP is called once in each tick, when the signals are final."""
        alteration, clock, kind = self.alteration, self.clock, _KINDS.index(self.alteration.kind)
        first = max(clock.tick(alteration.start), 0)
        last = clock.ticks if alteration.end is None else clock.tick(alteration.end) - 1
        lag = min(clock.ticks_in(alteration.values[0]), clock.ticks + 1) if kind == _DELAY else 0
        inputs, past = np.array(self.places, np.intp) - self.first_input, np.zeros((lag + 1, len(self.places)))
        timing = float(clock.start), 1 / clock.seconds(1)
        self._entry = Entry(_alter)
        self._entry.bind(_Memory(u, inputs, self.numbers, kind, first, last, lag, past, np.full(1, -1), *timing))
        return self._entry.words


def changes_of(system: System, wiring: Wiring, clock: Clock) -> list[Change]:
    """The changes that the alterations make, in their order. Altering an output alters every input that reads it."""
    changes = []
    for alteration in system.alterations:
        try:
            affected = _affected_inputs(alteration, wiring, system)
        except ValueError as error:
            raise InputError(f"{alteration.origin or 'an event'}: {error}") from error
        for slave in dict.fromkeys(wiring.owner[place] for place in affected):
            places = [place for place in affected if wiring.owner[place] == slave]
            numbers = np.array([affected[place] for place in places], float)
            changes.append(Change(alteration, slave, places, wiring.inputs[slave].start, numbers, clock))
    return changes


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


@inner_kernel
def _alter(m: _Memory, method: int, time: float, _dt: float) -> int:
    u, tick = m.u, round((time - m.start) * m.rate)
    if method == STEP and (m.kind == _DELAY or (m.kind == _FREEZE and tick <= m.first)):
        m.latest[0] = tick
        for i, place in enumerate(m.inputs):
            m.past[tick % len(m.past), i] = u[place]
    wanted = m.first if m.kind == _FREEZE else max(tick - m.lag, 0)
    if m.first <= tick <= m.last:
        for i, place in enumerate(m.inputs):
            value, scale, offset = m.numbers[i, 0], m.numbers[i, 1], m.numbers[i, 2]
            if m.kind == _SET:
                u[place] = value * scale + offset
            elif m.kind == _BIAS:
                u[place] += value * scale
            elif m.kind == _SCALE:
                u[place] = (u[place] - offset) * value + offset
            elif wanted <= m.latest[0]:
                u[place] = m.past[wanted % len(m.past), i]
    return DONE

"""Events that set a slave's parameter during a run."""

import copy
from collections import deque
from collections.abc import Iterable

from pycosim.base.errors import SimulationError
from pycosim.cosim.clock import Clock
from pycosim.cosim.slave import Slave
from pycosim.cosim.system import ORIGINAL_VALUE, Tuning


class Tuner:
    def __init__(self, slave: Slave, tunings: Iterable[Tuning], clock: Clock) -> None:
        self._slave, self._clock = slave, clock
        self._pending = deque(sorted(tunings, key=lambda tuning: tuning.time))
        self._restored = {tuning.parameter for tuning in self._pending if tuning.value is ORIGINAL_VALUE}
        self._before: dict[str, object] = {}

    @property
    def next_tick(self) -> int:
        return self._clock.tick(self._pending[0].time) if self._pending else self._clock.ticks + 1

    def apply(self, tick: int) -> None:
        """Apply the tunings that are due."""
        while self.next_tick <= tick:
            tuning = self._pending.popleft()
            if (name := tuning.parameter) in self._restored and name not in self._before:
                if not hasattr(self._slave, name):
                    raise SimulationError(f"it has no attribute {name}, whose value an event's `until` could restore")
                self._before[name] = copy.copy(getattr(self._slave, name))
            self._slave.tune(name, self._before[name] if tuning.value is ORIGINAL_VALUE else tuning.value)

"""The slaves that give the controller its gains in flight."""

import math

from pycosim.base.kernels import kernel
from pycosim.cosim import Port, Setup, Signals, Slave
from pycosim.flight.gains import Scales
from pycosim.flight.signals import SCALES

HANDOVER = 0.5  # s over which new gains, or a new model, take over


@kernel
def eased(share: float) -> float:
    """From 0 to 1 as `share` goes from 0 to 1, with no jump in the slope."""
    share = min(max(share, 0.0), 1.0)
    return share**2 * (3 - 2 * share)


class Scheduler(Slave):
    """Gives the controller its two scales."""

    outputs = SCALES

    def __init__(self, scales: Scales) -> None:
        self._scales = scales

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        y.array[:] = self._scales


class FallbackScheduler(Scheduler):
    """Once the oracle is `withdrawn`, it raises the scales to at least `safe`, smoothly so that nothing jumps."""

    inputs: tuple[Port, ...] = (Port("withdrawn", kind="integer"),)
    feedthrough = False

    def __init__(self, scales: Scales, safe: Scales) -> None:
        super().__init__(scales)
        self._safe, self._fell_back = safe, False
        self._ease_to(scales, -math.inf, scales)

    def _ease_to(self, scales: Scales, time: float, now: Scales) -> None:
        self._scales, self._since, self._before = scales, time, now

    def output(self, time: float, u: Signals, y: Signals) -> None:
        if time < self._since + 2 * HANDOVER:
            share = eased((time - self._since) / HANDOVER)
            y.array[:] = [(1 - share) * old + share * new for old, new in zip(self._before, self._scales, strict=True)]

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        if u.array[0] and not self._fell_back:
            now, self._fell_back = (y["trans_scale"], y["rot_scale"]), True
            self._ease_to((max(now[0], self._safe[0]), max(now[1], self._safe[1])), time, now)

"""The scheduler slaves, and the sweep that picks a gain by trial."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pycosim.cosim import Port, Setup, Signals, Slave
from pycosim.flight.signals import SCALES
from pycosim.learning.oracle import HANDOVER, eased


class Scheduler(Slave):
    """Gives the controller its two scales."""

    outputs = SCALES

    def __init__(self, scales: tuple[float, float]) -> None:
        self._scales = scales

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        y.array[:] = self._scales


class FallbackScheduler(Scheduler):
    """Once the oracle is `withdrawn`, it eases up to at least the `safe` scales, so that the command does not jump."""

    inputs: tuple[Port, ...] = (Port("withdrawn", kind="integer"),)
    feedthrough = False

    def __init__(self, scales: tuple[float, float], safe: tuple[float, float]) -> None:
        super().__init__(scales)
        self._safe, self._fell_back = safe, False
        self._ease_to(scales, -math.inf, scales)

    def _ease_to(self, scales: tuple[float, float], time: float, now: tuple[float, float]) -> None:
        self._scales, self._since, self._before = scales, time, now

    def output(self, time: float, u: Signals, y: Signals) -> None:
        if time < self._since + 2 * HANDOVER:
            share = eased((time - self._since) / HANDOVER)
            y.array[:] = [(1 - share) * old + share * new for old, new in zip(self._before, self._scales, strict=True)]

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        if u.array[0] and not self._fell_back:
            now, self._fell_back = (y["trans_scale"], y["rot_scale"]), True
            self._ease_to((max(now[0], self._safe[0]), max(now[1], self._safe[1])), time, now)


@dataclass(frozen=True)
class Sweep:
    pick: float
    feasible: bool
    errors: dict[float, float | None]  # of each scale that was tried; None if its flight did not finish


def grid(low: float, high: float, step: float) -> list[float]:
    """From `low` by `step`, and always ending at `high`. Rounded, so that 1 + 2 × 0.1 is 1.2."""
    return [round(low + i * step, 10) for i in range(math.ceil((high - low) / step - 1e-9))] + [high]


def sweep(error_at: Callable[[float], float | None], scales: Sequence[float], tolerance: float) -> Sweep:
    """The smallest scale whose error is within the tolerance. If there is none, the best, marked as infeasible.

    The scales are tried in turn, not by bisection, because the error need not fall as the gain rises.
    """
    errors: dict[float, float | None] = {}
    for scale in scales:
        error = errors[scale] = error_at(scale)
        if error is not None and error <= tolerance:
            return Sweep(scale, True, errors)
    return Sweep(min(errors, key=lambda scale: errors[scale] or math.inf), False, errors)

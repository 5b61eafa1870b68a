"""The scheduler slaves, and the sweep that picks a gain by trial."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pycosim.cosim import Port, Setup, Signals, Slave
from pycosim.flight.signals import SCALES

RAMP = 0.5  # s


class Scheduler(Slave):
    """Gives the controller its two scales."""

    outputs = SCALES

    def __init__(self, scales: tuple[float, float]) -> None:
        self._scales = scales

    def initialize(self, setup: Setup, u: Signals, y: Signals) -> None:
        y.array[:] = self._scales


class FallbackScheduler(Scheduler):
    """Once the oracle is `withdrawn`, it eases over to the `safe` scales, so that the command does not jump."""

    inputs = (Port("withdrawn", kind="integer"),)
    feedthrough = False

    def __init__(self, scales: tuple[float, float], safe: tuple[float, float]) -> None:
        super().__init__(scales)
        self._safe, self._share = safe, 0.0

    def output(self, time: float, u: Signals, y: Signals) -> None:
        if self._share:
            eased = self._share**2 * (3 - 2 * self._share)
            y.array[:] = [now + eased * (safe - now) for now, safe in zip(self._scales, self._safe, strict=True)]

    def step(self, time: float, dt: float, u: Signals, y: Signals) -> None:
        if u.array[0]:
            self._share = min(1.0, self._share + dt / RAMP)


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

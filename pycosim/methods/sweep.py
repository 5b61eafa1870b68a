"""Picking a gain by trial."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass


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

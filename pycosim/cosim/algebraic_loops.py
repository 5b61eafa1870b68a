"""Solving an algebraic loop at one instant."""

from collections.abc import Callable

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import SimulationError

QUICK_SWEEPS = 3
MAX_SWEEPS = 200


class LoopError(SimulationError):
    """An algebraic loop has no solution that could be found."""


def solve_loop(sweep: Callable[[Array], Array], guess: Array, names: list[str], tolerance: float) -> None:
    """Find a fixed point of `sweep`, one pass through the loop's slaves. Its last call is at the solution.

    A false loop, caused by an FMU that declares no dependencies, converges in the first passes. Powell's hybrid method
    solves the other loops, even with a gain above 1. Fixed-point iteration is the last resort, for signals that are
    piecewise constant or in single precision and so have no useful derivative.
    """
    change = np.zeros_like(guess)

    def converges(x: Array, passes: int) -> bool:
        for _ in range(passes):
            x, before = sweep(x), x
            change[:] = np.abs(x - before)
            if np.all(change <= tolerance * (1 + np.abs(x))) and np.all(np.isfinite(x)):
                return True
        return False

    if converges(guess, QUICK_SWEEPS):
        return
    from scipy.optimize import root

    with np.errstate(all="ignore"):
        solution = root(lambda x: sweep(x) - x, guess, options={"xtol": tolerance * 1e-3}).x
        # If the signals have grown huge, any residual is small relative to them. That is divergence, not a solution.
        near = np.all(np.abs(sweep(solution) - solution) <= np.sqrt(tolerance) * (1 + np.abs(guess)))
        if (near and converges(solution, 1)) or converges(guess, MAX_SWEEPS):
            return
    signals = ", ".join(f"{name} (still changes by {x:.3g})" for name, x in zip(names, change, strict=True) if x)
    raise LoopError(f"an algebraic loop does not converge: {signals}. Break it with a state, or loosen loop_tolerance.")

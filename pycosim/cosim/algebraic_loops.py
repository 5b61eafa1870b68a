"""Solving an algebraic loop at one instant."""

from collections.abc import Callable

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import SimulationError

QUICK_PASSES = 3
MAX_PASSES = 200

Pass = Callable[[Array], Array]  # one pass through the loop's slaves


class LoopError(SimulationError):
    """An algebraic loop has no solution that could be found."""


def solve_loop(one_pass: Pass, guess: Array, names: list[str], tolerance: float) -> None:
    """Find a fixed point of `one_pass`. Its last call is at the solution.

    A false loop, caused by an FMU that declares no dependencies, converges in the first passes. Powell's hybrid method
    solves the other loops, even with a gain above 1. Fixed-point iteration is the last resort, for signals that are
    piecewise constant or in single precision and so have no useful derivative.
    """
    change = np.zeros_like(guess)

    def converges(x: Array, passes: int, floor: float = 1.0) -> bool:
        for _ in range(passes):
            x, before = one_pass(x), x
            change[:] = np.abs(x - before)
            if np.all(change <= tolerance * (floor + np.abs(x))) and np.all(np.isfinite(x)):
                return True
        return False

    if converges(guess, QUICK_PASSES, floor=0.0):  # with a floor, any value of a very small signal would pass
        return
    with np.errstate(all="ignore"):
        size = np.maximum(np.abs(guess), np.abs(np.nan_to_num(one_pass(guess), posinf=0, neginf=0)))
        # A signal's size may be only a rounding error. So the second try uses a scale of at least 1.
        for scale in (np.where(size > 0, size, size.max() or 1.0), np.maximum(size, 1.0)):
            solution = _powell(one_pass, guess, scale, tolerance)
            # If the signals have grown huge, any residual is small beside them. That is divergence, not a solution.
            if np.all(np.abs(one_pass(solution) - solution) <= np.sqrt(tolerance) * scale) and converges(solution, 1):
                return
        if converges(guess, MAX_PASSES):
            return
    signals = ", ".join(f"{name} (still changes by {x:.3g})" for name, x in zip(names, change, strict=True) if x)
    raise LoopError(f"an algebraic loop does not converge: {signals}. Break it with a state, or loosen loop_tolerance.")


def _powell(one_pass: Pass, guess: Array, scale: Array, tolerance: float) -> Array:
    """Powell's hybrid method. The unknowns are divided by `scale`, so that its steps suit signals of any size."""
    from scipy.optimize import root

    def residual(z: Array) -> Array:
        x = guess + scale * z
        return (one_pass(x) - x) / scale

    options = {"xtol": tolerance * 1e-3, "eps": tolerance}  # a loose tolerance suggests noise, and so wider differences
    return guess + scale * np.asarray(root(residual, np.zeros_like(guess), options=options).x)

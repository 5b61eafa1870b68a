"""Solving an algebraic loop at one instant."""

from collections.abc import Callable

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.errors import SimulationError

QUICK_SWEEPS = 3
PATIENT_SWEEPS = 200


def solve_loop(sweep: Callable[[Array], Array], guess: Array, names: list[str], tolerance: float) -> None:
    """Find signals that `sweep`, one pass through the loop's slaves, leaves unchanged. Its last call is at them.

    A loop that exists only on paper, because an FMU declares no dependencies, settles in the first passes. Powell's
    hybrid method takes the rest, including those with a gain above 1. Plain passes are the last resort, for signals
    that are stepwise or in single precision and so have no useful derivative.
    """
    change = np.zeros_like(guess)

    def settles(x: Array, passes: int) -> bool:
        for _ in range(passes):
            x, before = sweep(x), x
            change[:] = np.abs(x - before)
            if np.all(change <= tolerance * (1 + np.abs(x))) and np.all(np.isfinite(x)):
                return True
        return False

    if settles(guess, QUICK_SWEEPS):
        return
    from scipy.optimize import root

    with np.errstate(all="ignore"):
        solution = root(lambda x: sweep(x) - x, guess, options={"xtol": tolerance * 1e-3}).x
        # Far enough out, any residual is small beside the signals. That is a runaway, not a solution.
        near = np.all(np.abs(sweep(solution) - solution) <= np.sqrt(tolerance) * (1 + np.abs(guess)))
        if (near and settles(solution, 1)) or settles(guess, PATIENT_SWEEPS):
            return
    signals = ", ".join(f"{name} (still changes by {x:.3g})" for name, x in zip(names, change, strict=True))
    raise SimulationError(
        f"an algebraic loop does not converge: {signals}. Break it with a state, or loosen loop_tolerance."
    )

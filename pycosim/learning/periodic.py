"""Finding the periodic parts of a disturbance in its labels."""

import numpy as np

from pycosim.base.arrays import Array

MAX_WAVES = 4
LEAST_SHARE = 0.3  # of an output's unexplained variance, that a wave must account for
LEAST_EVIDENCE = 60.0  # twice the gain in log-likelihood; noise reaches about 25 somewhere in the search
MAX_FREQUENCY = 30.0  # rad/s; the rotors cannot counter anything faster


def find_frequencies(times: Array, states: Array, targets: Array) -> tuple[float, ...]:
    """Add, one at a time, the wave that most improves a linear fit of some output on the state and the waves so far.

    Fitting the state alongside matters: in closed loop the state oscillates with the reference, and drag then looks
    periodic too.
    """
    distinct = np.unique(times)
    if len(distinct) < 50:
        return ()
    spacing = np.pi / 4 / np.ptp(times)
    grid = np.arange(4 * spacing, min(MAX_FREQUENCY, 0.5 * np.pi / np.median(np.diff(distinct))), spacing)

    def shares(candidates: Array, known: list[float]) -> Array:
        """For each candidate, the share of an output's remaining variance that it explains, at the best output."""
        basis, sizes, _ = np.linalg.svd(np.column_stack([np.ones_like(times), states, *_waves(times, known)]), False)
        basis = basis[:, sizes > 1e-9 * sizes[0]]
        left, sine, cosine = (x - basis @ (basis.T @ x) for x in (targets, *_waves(times, candidates)))
        ss, cc, sc = ((a * b).sum(axis=0)[:, None] for a, b in ((sine, sine), (cosine, cosine), (sine, cosine)))
        s, c = sine.T @ left, cosine.T @ left
        explained = (cc * s * s - 2 * sc * s * c + ss * c * c) / (ss * cc - sc * sc + 1e-9)
        return np.max(explained / ((left**2).sum(axis=0) + 1e-12 * (targets**2).sum(axis=0) + 1e-300), axis=1)

    def refined(frequency: float, known: list[float]) -> float:
        for width in spacing * 0.1 ** np.arange(4):
            near = frequency + width * np.linspace(-1, 1, 21)
            frequency = near[shares(near, known).argmax()]
        return float(frequency)

    found: list[float] = []
    while len(found) < MAX_WAVES and len(grid):
        best = refined(grid[shares(grid, found).argmax()], found)
        share = min(float(shares(np.array([best]), found)[0]), 1 - 1e-12)
        if share < LEAST_SHARE or -len(times) * np.log1p(-share) < LEAST_EVIDENCE:
            break
        found.append(best)
        for i in range(len(found) - 1):  # two waves in one output bias each other's estimates
            found[i] = refined(found[i], found[:i] + found[i + 1 :])
    return tuple(sorted(round(frequency, 5) for frequency in found))


def _waves(times: Array, frequencies: Array | list[float]) -> tuple[Array, Array]:
    phases = np.outer(times, frequencies)
    return np.sin(phases), np.cos(phases)

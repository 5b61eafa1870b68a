"""A cheap model of the candidates so far, with which the search picks the steps that are worth a flight."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.interpolate import RBFInterpolator

from pycosim.base.arrays import Array

SMOOTHING = 1e-4
NEAREST = 8  # it is fitted to this many candidates for each key, those that are nearest to the leader
CLEAR = 0.005  # by how much a step should stay within a limit


def predicted_scores(steps: Array, points: Array, known: Sequence[Mapping[int, float]], leader: Array) -> Array:
    """A score for each step, the lower the better.

    `known` has logarithms, by the row of `points`: first of the effort, and then of loads, which must be below 0.
    """
    nearest = np.argsort(np.linalg.norm(points - leader, axis=1), kind="stable").tolist()
    effort, *loads = (_predicted(steps, points, each, nearest) for each in known)
    beyond = sum(np.maximum(load + CLEAR, 0) for load in loads)
    return np.where(beyond > 0, effort.max() + 1 + beyond, effort)


def _predicted(steps: Array, points: Array, known: Mapping[int, float], nearest: list[int]) -> Array:
    size = points.shape[1]
    if not (rows := [row for row in nearest if row in known][: NEAREST * (size + 1)]):
        return np.full(len(steps), -1.0)
    values = [known[row] for row in rows]
    if len(rows) > size + 1 and np.linalg.matrix_rank(points[rows] - points[rows[0]], tol=1e-6) == size:
        return np.asarray(RBFInterpolator(points[rows], values, kernel="cubic", smoothing=SMOOTHING)(steps))
    return np.asarray(RBFInterpolator(points[rows], values, kernel="linear", smoothing=SMOOTHING)(steps))

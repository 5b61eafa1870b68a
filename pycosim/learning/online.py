"""An exact GP that takes its points one at a time, and keeps the latest."""

import math
from typing import Any, NamedTuple

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import inner_kernel, kernel
from pycosim.cosim.compiled import assign


class OnlineGP(NamedTuple):
    """All outputs share one squared-exponential kernel and one ratio of noise to signal, and so one Cholesky factor.

    A new point adds a row to that factor. Once there are `budget` points, the oldest is removed. Each of these costs
    about as much as a query, so no tick is much slower than the others.
    """

    size: Indices  # how many points it has
    noise: float
    inverse_lengths: Array
    points: Array
    factor: Array  # Lᵀ, where L Lᵀ = K + noise I
    whitened: Array  # L⁻¹ Y
    solved: Array  # L⁻¹ k of the last query
    spare: Array  # room for a row of `whitened`

    @classmethod
    def empty(cls, lengthscales: Array, noise_ratio: float, budget: int, outputs: int = 6) -> "OnlineGP":
        shapes: tuple[Any, ...] = ((len(lengthscales), budget), (budget, budget), (budget, outputs), budget, outputs)
        return cls(np.zeros(1, np.intp), noise_ratio**2, 1 / lengthscales, *map(np.zeros, shapes))


@kernel
def add_point(gp: OnlineGP, z: Array, label: Array) -> None:
    if gp.size[0] == len(gp.factor):
        _drop_the_oldest(gp)
    n, mean = gp.size[0], gp.spare
    pivot = math.sqrt(query(gp, z, mean, 1.0) ** 2 + gp.noise)
    for feature in range(len(z)):
        gp.points[feature, n] = z[feature] * gp.inverse_lengths[feature]
    for i in range(n):
        gp.factor[i, n] = gp.solved[i]
    gp.factor[n, n], gp.size[0] = pivot, n + 1
    for j in range(len(mean)):
        gp.whitened[n, j] = (label[j] - mean[j]) / pivot


@inner_kernel
def _drop_the_oldest(gp: OnlineGP) -> None:
    """Rotate the first row of (Lᵀ, L⁻¹ Y) into the others, each of which then moves up and left.

    Rotations preserve L Lᵀ and L L⁻¹ Y. So without the first column, the result is the factor of the remaining points.
    """
    _, _, _, points, factor, whitened, first, first_whitened = gp
    n, gp.size[0] = len(factor), len(factor) - 1
    assign(first, factor[0])
    assign(first_whitened, whitened[0])
    for i in range(1, n):
        length = math.hypot(factor[i, i], first[i])
        cosine, sine = factor[i, i] / length, first[i] / length
        _rotate(cosine, sine, factor[i, i:], first[i:], factor[i - 1, i - 1 :])
        _rotate(cosine, sine, whitened[i], first_whitened, whitened[i - 1])
        for feature in range(len(points)):
            points[feature, i - 1] = points[feature, i]


@inner_kernel
def _rotate(cosine: float, sine: float, row: Array, other: Array, out: Array) -> None:
    for k in range(len(row)):
        out[k], other[k] = cosine * row[k] + sine * other[k], cosine * other[k] - sine * row[k]


@kernel
def query(gp: OnlineGP, z: Array, mean: Array, fade: float) -> float:
    """Write the posterior mean, and return the standard deviation as a share of the prior's.

    As `fade` goes from 0 to 1, the newest point goes from having no effect to having its full effect.
    """
    n, (_, _, inverse_lengths, points, factor, whitened, v, _) = gp.size[0], gp
    for i in range(n):
        v[i] = 0.0
    for feature in range(len(z)):
        coordinate, row = z[feature] * inverse_lengths[feature], points[feature]
        for i in range(n):
            v[i] += (coordinate - row[i]) ** 2
    for i in range(n):
        v[i] = math.exp(-0.5 * v[i])
    variance = 1.0
    for output in range(len(mean)):
        mean[output] = 0.0
    for i in range(n):  # forward substitution, column by column
        solved = v[i] = v[i] / factor[i, i]
        later, column = v[i + 1 : n], factor[i, i + 1 : n]
        for k in range(len(later)):
            later[k] -= solved * column[k]
        counted = solved * fade if i == n - 1 else solved
        for output in range(len(mean)):
            mean[output] += counted * whitened[i, output]
        variance -= counted * solved
    return math.sqrt(max(variance, 0.0))

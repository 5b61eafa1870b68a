"""An exact GP that takes its points one at a time, and keeps the latest."""

import math

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.kernels import kernel


class OnlineGP:
    """All outputs share one squared-exponential kernel and one ratio of noise to signal, and so one Cholesky factor.

    A new point adds a row to that factor. Once there are `budget` points, the oldest is removed. Each of these costs
    about as much as a query, so no tick is much slower than the others.
    """

    def __init__(self, lengthscales: Array, noise_ratio: float, budget: int, outputs: int = 6) -> None:
        self.size = 0
        self._noise, self._inverse_lengths = noise_ratio**2, 1 / lengthscales
        self._points = np.zeros((len(lengthscales), budget))
        self._factor = np.zeros((budget, budget))  # Lᵀ, where L Lᵀ = K + noise I
        self._whitened = np.zeros((budget, outputs))  # L⁻¹ Y
        self._solved = np.zeros(budget)  # L⁻¹ k of the last query

    def query(self, z: Array, mean: Array, fade: float = 1.0) -> float:
        """Write the posterior mean, and return the standard deviation as a share of the prior's.

        As `fade` goes from 0 to 1, the answer moves from that without the newest point to that with it.
        """
        return _query(
            z, mean, fade, self.size, self._inverse_lengths, self._points, self._factor, self._whitened, self._solved
        )

    def add(self, z: Array, label: Array) -> None:
        if self.size == len(self._factor):
            _drop_the_oldest(self._points, self._factor, self._whitened)
            self.size -= 1
        n, mean = self.size, np.empty_like(label)
        pivot = math.sqrt(self.query(z, mean) ** 2 + self._noise)
        self._points[:, n] = z * self._inverse_lengths
        self._factor[:n, n], self._factor[n, n] = self._solved[:n], pivot
        self._whitened[n] = (label - mean) / pivot
        self.size += 1


@kernel
def _drop_the_oldest(points: Array, factor: Array, whitened: Array) -> None:
    """Rotate the first row of (Lᵀ, L⁻¹ Y) into the others, each of which then moves up and left.

    Rotations preserve L Lᵀ and L L⁻¹ Y. So without the first column, the result is the factor of the remaining points.
    """
    n, first, first_whitened = len(factor), factor[0].copy(), whitened[0].copy()
    for i in range(1, n):
        length = math.hypot(factor[i, i], first[i])
        cosine, sine = factor[i, i] / length, first[i] / length
        _rotate(cosine, sine, factor[i, i:], first[i:], factor[i - 1, i - 1 :])
        _rotate(cosine, sine, whitened[i], first_whitened, whitened[i - 1])
        for feature in range(len(points)):
            points[feature, i - 1] = points[feature, i]


@kernel
def _rotate(cosine: float, sine: float, row: Array, other: Array, out: Array) -> None:
    for k in range(len(row)):
        out[k], other[k] = cosine * row[k] + sine * other[k], cosine * other[k] - sine * row[k]


@kernel
def _query(
    z: Array,
    mean: Array,
    fade: float,
    n: int,
    inverse_lengths: Array,
    points: Array,
    factor: Array,
    whitened: Array,
    v: Array,
) -> float:
    v[:n] = 0.0
    for feature in range(len(z)):
        coordinate, row = z[feature] * inverse_lengths[feature], points[feature]
        for i in range(n):
            v[i] += (coordinate - row[i]) ** 2
    for i in range(n):
        v[i] = math.exp(-0.5 * v[i])
    mean[:], variance = 0.0, 1.0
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

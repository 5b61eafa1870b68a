"""A GP's posterior, frozen into arrays that answer in microseconds.

A smooth kernel's Gram matrix has a low numerical rank, so a few pivot points, chosen by pivoted Cholesky, carry
nearly all of it. Write f = φ(z)ᵀw + r(z), where φ is spanned by the pivots, w ~ N(0, I), and the rest r is independent
of w, with variance k(z, z) − ‖φ(z)‖². The mean is that of Bayesian linear regression on φ with all the points. Call
that regression's variance s². Its weights c on the labels have ‖c‖ ≤ s/noise, so its true mean squared error is

    s² + Var(r(z) − cᵀr(points))  ≤  s² + (std r(z) + s √η)²,     η = Σ Var r(points) / noise².

No estimator has a smaller error than the exact posterior mean. So this σ², which we report, is never below the exact
one. Pivots are added until η ≤ `LEFT_OUT`, which keeps σ within about 2% of it, near the data and far from them.
"""

import math

import numpy as np
from threadpoolctl import threadpool_limits

from pycosim.base.arrays import Array, Indices
from pycosim.flight.vectors import kernel
from pycosim.learning.model import Model

LEFT_OUT = 1e-3
_SMALLEST_PIVOT = 1e-12  # of the prior variance; below it, rounding takes over


class Posterior:
    def __init__(self, model: Model) -> None:
        self.model = model
        with threadpool_limits(1):
            parts = [_freeze(model, j) for j in range(len(model.mean))]
        self.ranks = np.array([len(projection) for _, projection, *_ in parts], dtype=np.intp)
        outputs, rank = len(parts), int(self.ranks.max())
        pivots, projections = np.zeros((outputs, model.inputs.shape[1], rank)), np.zeros((outputs, rank, rank))
        regression, scalars = np.zeros((outputs, 2, rank)), np.zeros((outputs, 3))
        for j, (points, projection, weights, variances, eta) in enumerate(parts):
            n = len(projection)
            pivots[j, :, :n], projections[j, :n, :n], regression[j, :, :n] = points.T, projection, (weights, variances)
            scalars[j] = model.mean[j], model.signal[j], math.sqrt(eta)
        self._arrays = (
            self.ranks,
            1 / model.lengthscales,
            pivots,
            projections,
            regression,
            scalars,
            np.zeros((2, rank)),
        )

    def query(self, z: Array, out: Array) -> None:
        """Write the outputs' means to `out[0]`, and their standard deviations, without the noise, to `out[1]`."""
        _query(z, out, *self._arrays)


def _freeze(model: Model, j: int) -> tuple[Array, Array, Array, Array, float]:
    """The pivots, the map from their kernel values to φ, w's posterior mean and variances, and η. The signal is 1."""
    points, noise = model.inputs / model.lengthscales[j], (model.noise[j] / model.signal[j]) ** 2
    left, basis = np.ones(len(points)), np.empty((len(points), len(points)))
    pivots: list[int] = []
    while not pivots or (left.sum() > LEFT_OUT * noise and left.max() > _SMALLEST_PIVOT):
        pivot, done = int(left.argmax()), basis[: len(pivots)]
        column = np.exp(-0.5 * ((points - points[pivot]) ** 2).sum(axis=1)) - done[:, pivot] @ done
        basis[len(pivots)] = column / math.sqrt(left[pivot])
        left = np.maximum(left - basis[len(pivots)] ** 2, 0)
        left[pivot] = 0
        pivots.append(pivot)
    basis = basis[: len(pivots)]
    # Turn φ so that w's posterior is uncorrelated. One product then serves the mean and both parts of the variance.
    turn, singular, across = np.linalg.svd(basis, full_matrices=False)
    projection = np.linalg.solve(np.triu(basis[:, pivots]), turn)
    labels = (model.targets[:, j] - model.mean[j]) / model.signal[j]
    precision = singular**2 + noise
    return points[pivots], projection, singular * (across @ labels) / precision, noise / precision, left.sum() / noise


@kernel
def _query(
    z: Array,
    out: Array,
    ranks: Indices,
    inverse_lengths: Array,
    pivots: Array,
    projections: Array,
    regression: Array,
    scalars: Array,
    scratch: Array,
) -> None:
    # The inner loops run along contiguous rows and hold no sum, so that they vectorise.
    for j, n in enumerate(ranks):
        distances, phi = scratch[0, :n], scratch[1, :n]
        distances[:], phi[:] = 0.0, 0.0
        for feature in range(len(z)):
            coordinate, row = z[feature] * inverse_lengths[j, feature], pivots[j, feature]
            for i in range(n):
                distances[i] += (coordinate - row[i]) ** 2
        for pivot in range(n):
            k, row = math.exp(-0.5 * distances[pivot]), projections[j, pivot]
            for i in range(n):
                phi[i] += k * row[i]
        mean, variance, rest = 0.0, 0.0, 1.0
        for i in range(n):
            mean += regression[j, 0, i] * phi[i]
            variance += regression[j, 1, i] * phi[i] ** 2
            rest -= phi[i] ** 2
        offset, signal, root_eta = scalars[j]
        out[0, j] = offset + signal * mean
        out[1, j] = signal * math.sqrt(variance + (math.sqrt(max(rest, 0.0)) + root_eta * math.sqrt(variance)) ** 2)

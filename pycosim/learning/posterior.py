"""A GP's posterior, frozen into arrays that answer in microseconds.

A smooth kernel's Gram matrix has a low numerical rank, so a few pivot points, chosen by pivoted Cholesky, carry
nearly all of it. Write f = φ(z)ᵀw + r(z), where φ is spanned by the pivots, w ~ N(0, I), and the rest r is independent
of w, with variance k(z, z) − ‖φ(z)‖². The mean is that of Bayesian linear regression on φ with all the points. Call
that regression's variance s². Its weights c on the labels have ‖c‖ ≤ s/noise, so its true mean squared error is

    s² + Var(r(z) − cᵀr(points))  ≤  s² + (std r(z) + s √η)²,     η = Σ Var r(points) / noise².

No estimator has a smaller error than the exact posterior mean. So this σ², which we report, is never below the exact
one. Pivots are added until η ≤ `LEFT_OUT`, which keeps σ within about 2% of it, near the data and far from them.
The variance of a flight's own offset, where the model has one, is added to σ².
"""

import math
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import kernel
from pycosim.learning.model import Model

LEFT_OUT = 1e-3
_SMALLEST_PIVOT = 1e-12  # of the prior variance; below it, rounding takes over


class _Output(NamedTuple):
    """One output, with its signal taken as 1."""

    pivots: Array  # minus the centre
    projection: Array  # from the kernel's values at the pivots to φ
    weights: Array  # w's posterior mean
    variances: Array  # w's posterior variances
    eta: float


class Frozen(NamedTuple):
    """All outputs, padded to the largest rank."""

    ranks: Indices
    shape: Array  # the centre, and the kernel's curvature and slope along each feature
    pivots: Array
    projections: Array
    regression: Array  # w's means and variances
    scalars: Array
    scratch: Array


class Posterior:
    def __init__(self, model: Model) -> None:
        self.model = model
        with threadpool_limits(1):
            parts = [_freeze(model, j) for j in range(len(model.mean))]
        self.ranks = np.array([len(part.pivots) for part in parts], dtype=np.intp)
        #: An upper bound on ½ ln det(I + K/noise²), and the RKHS norm of the posterior mean.
        self.information_gain = np.array([(part.eta - np.log(part.variances).sum()) / 2 for part in parts])
        self.eta = max(part.eta for part in parts)  # above LEFT_OUT only if rounding stopped the factorisation
        self.mean_norm = np.array([np.linalg.norm(part.weights) for part in parts])

        outputs, rank = len(parts), int(self.ranks.max())
        pivots, projections = np.zeros((outputs, model.inputs.shape[1], rank)), np.zeros((outputs, rank, rank))
        regression, scalars = np.zeros((outputs, 2, rank)), np.zeros((outputs, 4))
        scalars[:, 3] = (model.offset / model.signal) ** 2
        for j, (part, n) in enumerate(zip(parts, self.ranks, strict=True)):
            pivots[j, :, :n], projections[j, :n, :n] = part.pivots.T, part.projection
            regression[j, :, :n] = part.weights, part.variances
            scalars[j, :3] = model.mean[j], model.signal[j], part.eta**0.5
        centre = np.broadcast_to(model.centre, model.slopes.shape)
        shape = np.array([centre, model.lengthscales**-2.0, (model.slopes / model.signal[:, None]) ** 2])
        self.frozen = Frozen(self.ranks, shape, pivots, projections, regression, scalars, np.zeros((3, rank)))

    def query(self, z: Array, out: Array) -> None:
        """Write the outputs' means to `out[0]`, and their standard deviations, without the noise, to `out[1]`."""
        query(self.frozen, z, out)


def _freeze(model: Model, j: int) -> _Output:
    points, noise = model.inputs - model.centre, (model.noise[j] / model.signal[j]) ** 2
    curved, straight = points / model.lengthscales[j], points * model.slopes[j] / model.signal[j]
    left, basis = 1 + (straight**2).sum(axis=1), np.empty((len(points), len(points)))
    smallest = _SMALLEST_PIVOT * left.max()
    pivots: list[int] = []
    while not pivots or (left.sum() > LEFT_OUT * noise and left.max() > smallest):
        pivot, done = int(left.argmax()), basis[: len(pivots)]
        column = np.exp(-0.5 * ((curved - curved[pivot]) ** 2).sum(axis=1)) + straight @ straight[pivot]
        basis[len(pivots)] = (column - done[:, pivot] @ done) / math.sqrt(left[pivot])
        left = np.maximum(left - basis[len(pivots)] ** 2, 0)
        left[pivot] = 0
        pivots.append(pivot)
    basis = basis[: len(pivots)]
    # Rotate φ so that w's posterior is uncorrelated. One product then serves the mean and both parts of the variance.
    turn, singular, across = np.linalg.svd(basis, full_matrices=False)
    projection = np.linalg.solve(np.triu(basis[:, pivots]), turn)
    labels = (model.targets[:, j] - model.mean[j]) / model.signal[j]
    precision = singular**2 + noise
    weights = singular * (across @ labels) / precision
    return _Output(points[pivots], projection, weights, noise / precision, left.sum() / noise)


@kernel
def query(gp: Frozen, z: Array, out: Array) -> None:
    ranks, shape, pivots, projections, regression, scalars, scratch = gp
    # The inner loops run along contiguous rows and hold no sum, so that they vectorise.
    for j, n in enumerate(ranks):
        distances, covariances, phi = scratch[0, :n], scratch[1, :n], scratch[2, :n]
        rest = 1.0
        for i in range(n):
            distances[i] = covariances[i] = phi[i] = 0.0
        for feature in range(len(z)):
            x, row = z[feature] - shape[0, j, feature], pivots[j, feature]
            curvature, slope = shape[1, j, feature], shape[2, j, feature] * x
            rest += slope * x
            for i in range(n):
                distances[i] += curvature * (x - row[i]) ** 2
            if slope != 0:
                for i in range(n):
                    covariances[i] += slope * row[i]
        for i in range(n):
            covariances[i] += math.exp(-0.5 * distances[i])
        for pivot in range(n):
            k, row = covariances[pivot], projections[j, pivot]
            for i in range(n):
                phi[i] += k * row[i]
        mean, variance = 0.0, 0.0
        for i in range(n):
            mean += regression[j, 0, i] * phi[i]
            variance += regression[j, 1, i] * phi[i] ** 2
            rest -= phi[i] ** 2
        constant, signal, root_eta, between_flights = scalars[j, 0], scalars[j, 1], scalars[j, 2], scalars[j, 3]
        out[0, j] = constant + signal * mean
        variance += (math.sqrt(max(rest, 0.0)) + root_eta * math.sqrt(variance)) ** 2
        out[1, j] = signal * math.sqrt(variance + between_flights)

"""A GP that fits a microcontroller's budget, in a form that is sound in single precision.

Each output has a basis b(z): the kernel's linear terms, if any, and its values at a few pivots.

    mean = constant + wᵀb          σ² = k(z, z) − ‖F b‖²

The weights w are fitted to the exact mean, with a ridge that stands for the rounding of b, so they stay too small to
amplify it. F is triangular, and uses only the first pivots, since its cost grows with their square. What those leave
of the prior stays in σ², so fewer pivots raise σ and close the gate sooner. Far from the data σ is the exact one.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from pycosim.base.arrays import Array, Indices
from pycosim.base.errors import InputError
from pycosim.base.kernels import inner_kernel, kernel
from pycosim.learning.model import Model
from pycosim.learning.oracle import Oracle

RIDGE = 3e-7  # a few times the rounding of a number near 1, in single precision
JITTER = 1e-6  # of the prior variance. It bounds F, and covers the rounding of σ²
POINTS, CANDIDATES, MOST_PIVOTS = 800, 400, 160
SIGMA_WEIGHT = 20.0  # the error in the force that an error in σ² causes through the gate, both relative to the weight
NEGLIGIBLE = 1e-13  # a squared error, relative to the weight, that is not worth a hundredth of the budget
WORTH_MOVING, MOVES = 1e-8, 40  # from this squared error on, the pivots are also moved, with so many trials

# Estimates for a Cortex-M4F, on the high side: all but the GP, libm included; and the instructions of a query's parts.
OTHER_INSTRUCTIONS, OTHER_BYTES = 8_000, 26 * 1024
PER_PIVOT, PER_FEATURE, PER_ROW, PER_PRODUCT, PER_FREQUENCY = 40, 4, 14, 5, 240


class Budget(NamedTuple):
    """Of one whole step on a Cortex-M4F."""

    instructions: int = 100_000
    kib: int = 64  # of flash and RAM together

    def less_the_excess(self, instructions: int, kib: float) -> "Budget":
        """What to aim for, if aiming for this budget gave that cost. It is this budget if the cost is within it."""
        over = max(instructions - self.instructions, 0), max(kib - self.kib, 0)
        return Budget(self.instructions - math.ceil(1.1 * over[0]), self.kib - math.ceil(1.1 * over[1]))


class Reduced(NamedTuple):
    counts: Indices  # for each output, the pivots of its mean and of its σ
    centre: Array
    inverse_lengths: Array
    slopes: Array  # with no column if the kernel has no linear part
    scalars: Array  # for each output, the constant, the prior variance, and what is added to σ²
    pivots: Array  # in lengthscales from the centre. Here and below, one output follows another
    weights: Array
    factors: Array  # the rows of F, up to the diagonal
    exponentials: Array  # the table of `_gaussian`
    x: Array  # room for the features, as the pivots are given
    basis: Array  # room for b


#: exp(−d/2) in the middle of each quarter of d, up to where it is 1e-14, and then 0.
EXPONENTIALS = np.append(np.exp(-(np.arange(256) + 0.5) / 8), 0.0)


@inner_kernel
def _gaussian(d: float, table: Array) -> float:
    """exp(−d/2) within 1e-8 of itself, for d ≥ 0. It takes a fixed time, and a fifth of that of libm's `expf`."""
    quarters = min(len(table) - 1.0, 4 * d)
    i = int(quarters)
    r = 0.125 * (i - quarters) + 0.0625
    return table[i] + table[i] * r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24))))


@kernel
def query_reduced(gp: Reduced, z: Array, out: Array) -> None:
    linear, pivot, weight, factor = len(gp.slopes[0]), 0, 0, 0
    for j in range(len(gp.counts)):
        mean, variance = gp.scalars[j, 0], gp.scalars[j, 1]
        for feature in range(len(z)):
            gp.x[feature] = gp.inverse_lengths[j, feature] * (z[feature] - gp.centre[feature])
        for feature in range(linear):
            gp.basis[feature] = gp.slopes[j, feature] * (z[feature] - gp.centre[feature])
            variance += gp.basis[feature] ** 2
        for i in range(gp.counts[j, 0]):
            distance = 0.0
            for feature in range(len(z)):
                distance += (gp.x[feature] - gp.pivots[pivot, feature]) ** 2
            gp.basis[linear + i] = _gaussian(distance, gp.exponentials)
            pivot += 1
        for i in range(linear + gp.counts[j, 0]):
            mean += gp.weights[weight] * gp.basis[i]
            weight += 1
        for i in range(linear + gp.counts[j, 1]):
            explained = 0.0
            for k in range(i + 1):
                explained += gp.factors[factor + k] * gp.basis[k]
            variance -= explained**2
            factor += i + 1
        out[0, j] = mean
        out[1, j] = math.sqrt(max(variance, 0.0) + gp.scalars[j, 2])


def probes(oracle: Oracle, spreads: Array, random: np.random.Generator) -> Array:
    """Features around the training points, each moved by so many of their standard deviations."""
    inputs, reader = oracle.posterior.model.inputs, oracle.features
    z = inputs[np.resize(random.permutation(len(inputs)), len(spreads))]
    z = z + spreads[:, None] * inputs.std(axis=0) * random.standard_normal(z.shape)
    known = len(reader.places) + 2 * len(reader.frequencies)
    z[:, known:] = reader.z[known:]  # the plant's parameters are built in
    return z


def predictions(oracle: Oracle, z: Array, reduced: Reduced | None = None) -> tuple[Array, Array]:
    """The means and the gate at each row of features, from the exact GP or from a reduced one."""
    found = np.empty((len(z), 2, 6))
    for row, out in zip(z, found, strict=True):
        query_reduced(reduced, row, out) if reduced else oracle.posterior.query(row, out)
    return found[:, 0], oracle.gate_at(abs(oracle.scale) * found[:, 1])


@dataclass(frozen=True)
class _Ranking:
    """One output's pivots, the best first, and the squared errors that remain with none, one, two, … of them."""

    pivots: Array
    mean_errors: Array
    sigma_errors: Array


def reduce(oracle: Oracle, budget: Budget) -> Reduced:
    """It sees only the training data, so a flight is a fair test of it."""
    model, random = oracle.posterior.model, np.random.default_rng(0)
    spreads = np.repeat([0.0, 0.15, 0.6], POINTS)
    z = probes(oracle, spreads, random)
    means, gates = predictions(oracle, z)
    shares = np.where(spreads > 0.5, 0.1, 1.0) * (gates + 0.02)  # the mean matters where the gate lets it through
    roots, outputs = np.sqrt(shares / shares.sum()), range(len(model.mean))
    candidates = z[random.choice(len(z), CANDIDATES, replace=False, p=np.sqrt(shares) / np.sqrt(shares).sum())]
    targets, sizes = (means - model.mean) * roots[:, None], abs(oracle.scale) / oracle.typical
    with threadpool_limits(1):
        rankings = [_rank(model, j, z, roots, targets[:, j], candidates, sizes[j]) for j in outputs]
        counts = _share_out(rankings, oracle, budget)
        pivots = [ranking.pivots[:count] for ranking, count in zip(rankings, counts[:, 0], strict=True)]
        for j, (ranking, (n, m)) in enumerate(zip(rankings, counts, strict=True)):
            if ranking.mean_errors[n] + ranking.sigma_errors[m] > WORTH_MOVING:
                pivots[j] = _moved(model, j, z, roots, targets[:, j], pivots[j], m, sizes[j])
        weights = [_weights(roots[:, None] * _basis(model, j, z, pivots[j]), targets[:, j]) for j in outputs]
        factors = [_factor(model, j, pivots[j][: counts[j, 1]]) for j in outputs]
    linear = _linear_terms(model)
    return Reduced(
        counts,
        model.centre,
        1 / model.lengthscales,
        np.ascontiguousarray(model.slopes[:, :linear]),
        np.column_stack([model.mean, model.signal**2, model.offset**2 + JITTER * model.signal**2]),
        np.vstack([(pivots[j] - model.centre) / model.lengthscales[j] for j in outputs]),
        np.concatenate(weights),
        np.concatenate([factor[np.tril_indices(len(factor))] for factor in factors]),
        EXPONENTIALS,
        np.zeros(z.shape[1]),
        np.zeros(linear + counts.max()),
    )


def _linear_terms(model: Model) -> int:
    return model.slopes.shape[1] if model.slopes.any() else 0


def _correlation(model: Model, j: int, a: Array, b: Array) -> Array:
    return np.exp(-0.5 * cdist(a / model.lengthscales[j], b / model.lengthscales[j], "sqeuclidean"))


def _basis(model: Model, j: int, z: Array, pivots: Array) -> Array:
    return np.hstack(
        [(model.slopes[j] * (z - model.centre))[:, : _linear_terms(model)], _correlation(model, j, z, pivots)]
    )


def _triangle(matrix: Array) -> Array:
    """Upper triangular, with the same inner products between its columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _with_ridge(basis: Array, target: Array) -> tuple[Array, Array]:
    return np.vstack([basis, RIDGE * np.eye(basis.shape[1])]), np.append(target, np.zeros(basis.shape[1]))


def _weights(basis: Array, target: Array) -> Array:
    return np.asarray(np.linalg.lstsq(*_with_ridge(basis, target), rcond=0)[0], float)


def _rank(model: Model, j: int, z: Array, roots: Array, target: Array, candidates: Array, size: float) -> _Ranking:
    """Forward selection. Each pivot is the candidate that most lowers the sum of the two errors."""
    linear, scale = _linear_terms(model), SIGMA_WEIGHT * (size * model.signal[j]) ** 2
    basis = roots[:, None] * _basis(model, j, z, candidates)
    # Least squares for the mean, and Cholesky's method for σ².
    square = _triangle(np.column_stack(_with_ridge(basis, size * target)))
    across = _triangle(basis[:, linear:])
    among, rest = _correlation(model, j, candidates, candidates) + JITTER * np.eye(len(candidates)), 1.0

    def take(column: int) -> None:
        direction = square[:, column] / np.linalg.norm(square[:, column])
        square[:] -= np.outer(direction, direction @ square)

    for column in range(linear):
        take(column)
    order, errors = list[int](), [(square[:, -1] @ square[:, -1], scale**2)]
    for _ in range(MOST_PIVOTS):
        columns = square[:, linear:-1]
        mean_gains = (square[:, -1] @ columns) ** 2 / np.maximum((columns**2).sum(axis=0), RIDGE**2)
        explained = (across**2).sum(axis=0) / np.maximum(among.diagonal(), JITTER)
        gains = mean_gains + scale**2 * (rest**2 - (rest - explained) ** 2)
        gains[order] = -np.inf
        order.append(best := int(gains.argmax()))
        take(linear + best)
        row, rest = among[best] / among[best, best], rest - explained[best]
        across -= np.outer(across[:, best], row)
        among -= np.outer(among[:, best], row)
        errors.append((square[:, -1] @ square[:, -1], (scale * rest) ** 2))
    return _Ranking(candidates[order], *np.transpose(errors))


def _moved(model: Model, j: int, z: Array, roots: Array, target: Array, pivots: Array, m: int, size: float) -> Array:
    """The pivots after a descent on the errors of `_rank`. The first `m` serve σ."""
    linear, lengths = _linear_terms(model), model.lengthscales[j]
    scale, x = SIGMA_WEIGHT * (size * model.signal[j]) ** 2, z / lengths

    def error(flat: Array) -> tuple[float, Array]:
        """Its logarithm, and the gradient of that. `pull` is the derivative by the logarithm of each correlation."""
        p = flat.reshape(pivots.shape)
        basis = roots[:, None] * _basis(model, j, z, p * lengths)
        across, among = basis[:, linear:], _correlation(model, j, p[:m] * lengths, p[:m] * lengths)
        weights = _weights(basis, size * target)
        misfit = basis @ weights - size * target
        solved = np.linalg.solve(among + JITTER * np.eye(m), across[:, :m].T).T
        rest = 1 - np.sum(solved * across[:, :m])
        total = misfit @ misfit + RIDGE**2 * weights @ weights + (scale * rest) ** 2
        pull = 2 * np.outer(misfit, weights[linear:]) * across
        pull[:, :m] -= 4 * scale**2 * rest * solved * across[:, :m]
        mutual = 4 * scale**2 * rest * (solved.T @ solved) * among
        gradient = pull.T @ x - pull.sum(axis=0)[:, None] * p
        gradient[:m] += mutual @ p[:m] - mutual.sum(axis=0)[:, None] * p[:m]
        return math.log(total), gradient.ravel() / total

    found = minimize(error, (pivots / lengths).ravel(), jac=True, method="L-BFGS-B", options={"maxfun": MOVES})
    return found.x.reshape(pivots.shape) * lengths


def _share_out(rankings: list[_Ranking], oracle: Oracle, budget: Budget) -> Indices:
    """For each output, how many pivots its mean and its σ get.

    Each output minimises its error plus a price times its share of the budget. The price rises until all fit.
    """
    model, queries = oracle.posterior.model, oracle.queries
    features, linear = model.inputs.shape[1], _linear_terms(model)
    n, m = np.tril_indices(MOST_PIVOTS + 1)
    n, m = n[m > 0], m[m > 0]
    products = (linear + m) * (linear + m + 1) / 2
    work = (n + 4) * features * PER_FEATURE + n * PER_PIVOT + (linear + m) * PER_ROW + products * PER_PRODUCT
    costs = np.array([queries * work, 4 * (n * (features + 1) + 3 * features + products)])
    others = np.array([OTHER_INSTRUCTIONS + queries * PER_FREQUENCY * len(oracle.features.frequencies), OTHER_BYTES])
    room, least = np.array([budget.instructions, 1024 * budget.kib]) - others, len(rankings) * costs[:, 0]
    if (least > room).any():
        instructions, size = least + others
        raise InputError(
            f"this GP needs a budget of at least {instructions:.0f} instructions and {size // 1024 + 1:.0f} KiB"
        )
    shares = costs / room[:, None]
    errors = np.array([ranking.mean_errors[n] + ranking.sigma_errors[m] for ranking in rankings])
    for price in 100 * NEGLIGIBLE * 1.1 ** np.arange(500):
        chosen = (errors + price * shares.sum(axis=0)).argmin(axis=1)
        if shares[:, chosen].sum(axis=1).max() <= 1:
            break
    return np.column_stack([n[chosen], m[chosen]])


def _factor(model: Model, j: int, pivots: Array) -> Array:
    """With φ = `whiten` b, the output is φᵀu + a rest, and u ~ N(0, I). The data explain the part FᵀF of that."""
    whiten, first = np.eye(_linear_terms(model) + len(pivots)), _linear_terms(model)
    lower = np.linalg.cholesky(_correlation(model, j, pivots, pivots) + JITTER * np.eye(len(pivots)))
    whiten[first:, first:] = model.signal[j] * solve_triangular(lower, np.eye(len(pivots)), lower=True)
    _, singular, turn = np.linalg.svd(_triangle(_basis(model, j, model.inputs, pivots) @ whiten.T))
    singular = np.pad(singular, (0, len(turn) - len(singular)))
    explained = (singular / np.hypot(singular, model.noise[j]))[:, None] * turn
    return _triangle(explained[:, ::-1])[::-1, ::-1] @ whiten

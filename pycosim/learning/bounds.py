"""Bounds on the model's error that hold everywhere at once: |f − μ| ≤ ρ = β σ + γ, for each output.

The confidence is shared equally among the outputs. Both forms take the fitted hyperparameters as given.
"""

from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array
from pycosim.learning.posterior import Posterior

MEAN_SLACK = 0.25  # σ, for the gap between the frozen posterior's mean and the exact one. Tests keep it below 0.1 σ
_LEVELS = np.arange(1, 41)[:, None]


@dataclass(frozen=True)
class ErrorBound:
    beta: Array
    gamma: Array  # in the units of the model's targets


def rkhs_bound(posterior: Posterior, confidence: float, norm: float | None) -> ErrorBound:
    """Assumes that f − mean has an RKHS norm of at most `norm`, and sub-Gaussian noise of the fitted size.

    The self-normalised bound of Abbasi-Yadkori then gives β = norm + √(2 I + 2 ln(1/p)) on the whole space, where I is
    the information gain of the data. With no `norm` given, twice the posterior mean's is taken, which is a guess.
    """
    risk = (1 - confidence) / len(posterior.ranks)
    size = 2 * posterior.mean_norm if norm is None else norm
    beta = size + np.sqrt(2 * posterior.information_gain - 2 * np.log(risk)) + MEAN_SLACK
    return ErrorBound(beta, np.zeros_like(beta))


def bayesian_bound(posterior: Posterior, confidence: float, path: Array, radii: Array, typical: Array) -> ErrorBound:
    """Assumes that f is a draw from the prior. Holds within `radii` of the features' `path`, by chaining.

    Measure distance by the prior's deviation of f(z) − f(z'), which conditioning can only shrink. Cover the tube with
    M points, each within τ of all that it stands for. A union bound gives |f − μ| ≤ β σ on those, at half the risk.
    Finer covers, of radius τ/2^j and M 2^(jD) points, reach any other z in links of deviation at most 3τ/2^j, which a
    union bound at the risk p/2^(j+1) limits in turn. Their sum, and β τ for the change in σ, make γ. Any τ is valid;
    we take the one that minimises ρ where σ is `typical`.
    """
    model, risk = posterior.model, (1 - confidence) / len(posterior.ranks)
    betas, gammas = [], []
    for j, metric in enumerate(np.hypot(model.signal[:, None] / model.lengthscales, model.slopes)):
        length = np.linalg.norm(np.diff(path, axis=0) * metric, axis=1).sum()
        widths = (radii * metric)[radii > 0]
        tau = typical[j] * np.geomspace(1e-4, 1, 41)
        # Half of τ is spent along the path, and half across it.
        log_points = np.log1p(length / tau) + np.log1p(2 * np.sqrt(len(widths)) * widths[:, None] / tau).sum(axis=0)
        beta = np.sqrt(2 * (log_points + np.log(4 / risk)))
        links = np.sqrt(2 * (log_points + _LEVELS * (len(widths) + 2) * np.log(2) + np.log(4 / risk)))
        gamma = tau * (beta + (3 * 0.5**_LEVELS * links).sum(axis=0))
        best = np.argmin(beta * typical[j] + gamma)
        betas.append(beta[best] + MEAN_SLACK)
        gammas.append(gamma[best])
    return ErrorBound(np.array(betas), np.array(gammas))

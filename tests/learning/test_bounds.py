import numpy as np
import pytest

from pycosim.learning.bounds import bayesian_bound, rkhs_bound
from pycosim.learning.model import Model
from pycosim.learning.monitor import Monitor, excess
from pycosim.learning.periodic import find_frequencies
from pycosim.learning.posterior import Posterior
from tests.learning.test_posterior import frozen

GRID = np.linspace(-2, 2, 201)[:, None]
GRAM = np.exp(-0.5 * (GRID - GRID.T) ** 2) + 0.25 * GRID * GRID.T


def model_of(f, random):
    return Model(
        GRID[::5],
        f[::5, None] + 0.05 * random.normal(size=(41, 1)),
        *np.array([[0.0], [1], [0.05]]),
        np.ones((1, 1)),
        np.full((1, 1), 0.5),
        np.zeros(1),
    )


def test_both_bounds_cover_functions_that_meet_their_assumptions():
    random = np.random.default_rng(0)
    for _ in range(50):
        weights = random.normal(size=201)
        drawn = random.multivariate_normal(np.zeros(201), GRAM, method="eigh")
        of_norm_3 = 3 * GRAM @ weights / np.sqrt(weights @ GRAM @ weights)
        for f, bound in (
            (drawn, lambda p: bayesian_bound(p, 0.95, GRID, np.array([0.1]), np.array([0.02]))),
            (of_norm_3, lambda p: rkhs_bound(p, 0.95, 3.0)),
        ):
            model = model_of(f, random)
            (mean, sigma), rho = frozen(model, GRID), bound(Posterior(model))
            assert np.all(np.abs(f - mean[:, 0]) <= rho.beta * sigma[:, 0] + rho.gamma)
            assert 3 < rho.beta[0] < 12


def test_the_information_gain_and_the_norm_are_those_of_the_exact_gp():
    model = model_of(np.sin(GRID[:, 0]), np.random.default_rng(1))
    posterior, K = Posterior(model), GRAM[::5, ::5]
    alpha = np.linalg.solve(K + 0.05**2 * np.eye(41), model.targets[:, 0])
    assert 0 <= posterior.information_gain[0] - np.linalg.slogdet(np.eye(41) + K / 0.05**2)[1] / 2 < 1e-3
    assert posterior.mean_norm[0] == pytest.approx(np.sqrt(alpha @ K @ alpha), rel=1e-3)


def test_the_monitor_bears_noise_and_catches_an_offset_below_its_single_band():
    random, monitor, nothing = np.random.default_rng(2), Monitor.empty(5.0, np.full(6, 0.02)), np.zeros(6)
    assert max(excess(monitor, 0.02 * random.normal(size=6), nothing, nothing) for _ in range(5000)) < 1
    assert max(excess(monitor, 0.05 + 0.02 * random.normal(size=6), nothing, nothing) for _ in range(10)) > 1


def test_waves_are_found_beside_drag_and_not_in_noise():
    random, t = np.random.default_rng(3), np.linspace(0, 20, 600)
    states = np.column_stack([np.sin(0.55 * t), np.cos(1.1 * t) + 0.2 * np.sin(3 * t)])
    drag = -2 * states + 0.02 * random.normal(size=states.shape)
    assert find_frequencies(t, states, drag) == ()
    waves = np.column_stack([np.sin(0.8 * t + 1) + 0.3 * np.sin(7 * t), 0.1 * np.cos(2.2 * t)])
    assert find_frequencies(t, states, drag + waves) == pytest.approx([0.8, 2.2, 7], abs=0.01)

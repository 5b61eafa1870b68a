"""The frozen posterior and the online GP against GPyTorch's exact ones."""

import gpytorch
import numpy as np
import pytest
import torch

import pycosim
from pycosim.base.errors import InputError
from pycosim.learning.fit import _evidence_slope, _IndependentGPs, fit
from pycosim.learning.model import Model
from pycosim.learning.online import OnlineGP, add_point, query
from pycosim.learning.posterior import Posterior
from pycosim.learning.training import cached_fit
from pycosim.runs.design import train


def exact(model, queries):
    class GP(gpytorch.models.ExactGP):
        def forward(self, x):
            covariance = self.kernel(x) + self.linear((x - torch.tensor(model.centre)) * self.slopes)
            return gpytorch.distributions.MultivariateNormal(torch.zeros(len(x), dtype=x.dtype), covariance)

    means, deviations = [], []
    for j, lengths in enumerate(model.lengthscales):
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=gpytorch.constraints.Positive())
        targets = (model.targets[:, j] - model.mean[j]) / model.signal[j]
        gp = GP(torch.tensor(model.inputs), torch.tensor(targets), likelihood)
        gp.kernel = gpytorch.kernels.RBFKernel(ard_num_dims=len(lengths))
        gp.linear, gp.slopes = gpytorch.kernels.LinearKernel(), torch.tensor(model.slopes[j] / model.signal[j])
        gp.double().eval()
        gp.linear.variance = 1.0
        gp.kernel.lengthscale = torch.tensor(lengths)
        likelihood.noise = torch.tensor((model.noise[j] / model.signal[j]) ** 2)
        with torch.no_grad(), gpytorch.settings.max_cholesky_size(10_000):
            posterior = gp(torch.tensor(queries))
            means.append(model.mean[j] + model.signal[j] * posterior.mean.numpy())
            deviations.append(model.signal[j] * posterior.stddev.numpy())
    return np.array(means).T, np.array(deviations).T


def frozen(model, queries):
    posterior, answers = Posterior(model), np.empty((len(queries), 2, len(model.mean)))
    for z, out in zip(queries, answers, strict=True):
        posterior.query(z, out)
    return answers[:, 0], answers[:, 1]


def assert_matches(model, queries):
    (mean, sigma), (true_mean, true_sigma) = frozen(model, queries), exact(model, queries)
    assert np.all(sigma >= true_sigma * (1 - 1e-6))
    assert np.all(sigma <= true_sigma * 1.03)
    assert np.all(np.abs(mean - true_mean) <= 0.1 * true_sigma)


@pytest.mark.parametrize(("variant", "points", "linear"), [("gp-aware", 1162, False), ("certified", 1900, True)])
def test_the_benchmarks_models_on_their_data_near_it_and_far_from_it(variant, points, linear):
    model = Model.of(train(pycosim.load("certified").variants[variant]))
    assert (model.inputs.shape, model.targets.shape, model.slopes.any()) == ((points, 20), (points, 6), linear)
    random = np.random.default_rng(0)
    centres = model.inputs[::12]
    assert_matches(model, np.vstack([centres + size * random.normal(size=centres.shape) for size in (0, 0.1, 1, 30)]))


def test_a_rough_kernel_that_has_no_low_rank():
    random = np.random.default_rng(1)
    x = random.normal(size=(200, 5))
    model = Model(
        x,
        np.sin(3 * x[:, :1]),
        np.array([0.3]),
        np.array([2.0]),
        np.array([0.05]),
        np.full((1, 5), 0.7),
        np.ones((1, 5)),
        np.ones(5),
    )
    assert_matches(model, random.normal(size=(100, 5)))


@pytest.mark.parametrize("budget", [60, 25, 2])
def test_the_online_gp_is_exact_on_its_latest_points_and_fades_the_newest_in(budget):
    random = np.random.default_rng(2)
    x, y, queries = random.normal(size=(60, 3)), random.normal(size=(60, 2)), random.normal(size=(10, 3))
    lengths, mean = np.array([1.0, 2.0, 3.0]), np.empty(2)
    online = OnlineGP.empty(lengths, 0.1, budget, 2)
    assert query(online, queries[0], mean, 1.0) == 1
    for point in zip(x, y, strict=True):
        add_point(online, *point)
    for fade, n in ((1.0, 60), (0.0, 59)):
        model = Model(
            x[60 - budget : n],
            y[60 - budget : n],
            np.zeros(2),
            np.ones(2),
            np.full(2, 0.1),
            np.array([lengths] * 2),
            np.zeros((2, 3)),
            np.zeros(3),
        )
        for z, true_mean, true_sigma in zip(queries, *exact(model, queries), strict=True):
            assert query(online, z, mean, fade) == pytest.approx(true_sigma[0])
            assert mean == pytest.approx(true_mean)


def test_fitting_finds_the_noise_and_the_feature_that_matters():
    random = np.random.default_rng(3)
    x = random.normal(size=(150, 3)) * [1, 100, 0.01]
    y = np.column_stack([50 * np.sin(x[:, 1] / 50), 1e-3 * x[:, 0] ** 2]) + [1, 1e-4] * random.normal(size=(150, 2))
    model = fit(x, y, x.std(axis=0))
    assert model.noise == pytest.approx([1, 1e-4], rel=0.2)
    assert list((model.lengthscales / x.std(axis=0)).argmin(axis=1)) == [1, 0]


def test_a_damaged_cache_entry_is_fitted_again(tmp_path, monkeypatch):
    monkeypatch.setenv("PYCOSIM_CACHE", str(tmp_path))
    x = np.linspace(0, 1, 10)[:, None]
    first = cached_fit(x, x**2, np.ones(1), False, None)
    (entry,) = tmp_path.glob("models/*.npz")
    entry.write_bytes(entry.read_bytes()[:100])
    with pytest.raises(InputError, match="not a readable model"):
        Model.load(entry)
    assert np.array_equal(cached_fit(x, x**2, np.ones(1), False, None).lengthscales, first.lengthscales)


@pytest.mark.parametrize("linear", [False, True])
def test_the_fit_climbs_gpytorch_s_marginal_likelihood(linear):
    random = np.random.default_rng(0)
    x, y = torch.tensor(random.normal(size=(40, 3))), torch.tensor(random.normal(size=(2, 40)))
    gp = _IndependentGPs(x, y, linear).train()
    theirs = len(x) * gpytorch.mlls.ExactMarginalLogLikelihood(gp.likelihood, gp)(gp(x), y).sum()
    gradients = (torch.autograd.grad(value, list(gp.parameters())) for value in (_evidence_slope(gp, x, y), theirs))
    for ours, expected in zip(*gradients, strict=True):
        assert ours.numpy() == pytest.approx(expected.numpy(), rel=1e-8)

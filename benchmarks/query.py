"""One query of the benchmark's GP, against GPyTorch's on the same data and hyperparameters."""

import time
from collections.abc import Iterator
from typing import Any

import gpytorch
import numpy as np
import torch

from benchmarks.measuring import Row, faster, flight, medians
from pycosim.learning.model import Model
from pycosim.learning.posterior import Posterior

QUERIES = 300


class Peer(gpytorch.models.ExactGP):
    """The six outputs as one batch, which is GPyTorch's fastest way, each with its signal taken as 1."""

    def __init__(self, model: Model) -> None:
        batch, positive = torch.Size([len(model.mean)]), gpytorch.constraints.Positive()
        likelihood = gpytorch.likelihoods.GaussianLikelihood(batch_shape=batch, noise_constraint=positive)
        super().__init__(
            torch.tensor(model.inputs), torch.tensor(((model.targets - model.mean) / model.signal).T), likelihood
        )
        self.mean = gpytorch.means.ZeroMean(batch_shape=batch)
        self.kernel = gpytorch.kernels.RBFKernel(ard_num_dims=model.inputs.shape[1], batch_shape=batch)
        self.double().eval()
        self.kernel.lengthscale = torch.tensor(model.lengthscales[:, None])
        likelihood.noise = torch.tensor((model.noise / model.signal)[:, None] ** 2)

    def forward(self, x: Any) -> Any:
        return gpytorch.distributions.MultivariateNormal(self.mean(x), self.kernel(x))


def rows() -> Iterator[Row]:
    model = Model.of(flight("online", "gp-offline")[1])
    posterior, random = Posterior(model), np.random.default_rng(0)
    # On the data, near it, and up to three of the features' deviations away.
    strays = np.repeat([0, 0.1, 1, 3], QUERIES // 4)[:, None] * random.standard_normal((QUERIES, model.inputs.shape[1]))
    points = model.inputs[random.choice(len(model.inputs), QUERIES)] + strays * model.inputs.std(axis=0)
    answers, peer, tensors = np.empty((QUERIES, 2, 6)), Peer(model), torch.tensor(points)

    def ours() -> float:
        began = time.perf_counter()
        for point, answer in zip(points, answers, strict=True):
            posterior.query(point, answer)
        return (time.perf_counter() - began) / QUERIES

    def theirs(count: int = 40) -> float:
        began = time.perf_counter()
        with torch.no_grad(), gpytorch.settings.fast_pred_var():
            for point in tensors[:count]:
                prediction = peer(point[None])
                _ = prediction.mean, prediction.stddev
        return (time.perf_counter() - began) / count

    times = medians({"ours": ours, "theirs": theirs}, 5)
    work = f"One query: 6 outputs, {len(model.inputs)} points"
    yield faster(work, times["ours"], "GPyTorch with `fast_pred_var`", times["theirs"])

    with torch.no_grad(), gpytorch.settings.max_cholesky_size(10_000):
        exact = Peer(model)(tensors)
        mean, sigma = model.mean + model.signal * exact.mean.numpy().T, model.signal * exact.stddev.numpy().T
    ratios, miss = answers[:, 1] / sigma, np.max(np.abs(answers[:, 0] - mean) / sigma)
    span = f"{ratios.min():.4f} to {ratios.max():.4f}"
    yield Row(f"Its σ, at {QUERIES} points", "", "GPyTorch's exact one", span)
    yield Row("Its mean's largest error", "", "GPyTorch's exact one", f"{miss:.2g} σ")

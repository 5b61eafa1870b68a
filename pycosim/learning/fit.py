"""Fitting the hyperparameters with GPyTorch. This is the only module that imports torch."""

from collections.abc import Callable
from typing import Any

import gpytorch
import numpy as np
import torch
from linear_operator import to_linear_operator
from threadpoolctl import threadpool_limits

from pycosim.base.arrays import Array
from pycosim.learning.model import Model

# The likelihood costs the cube of the number of points, and a few hundred settle the hyperparameters. The posterior
# is conditioned on all of them.
POINTS = 300
STEPS = 80
LEARNING_RATE = 0.4

# In standardised units. A long start, and a normal prior on each inverse lengthscale, let a feature count only once
# the data ask for it. Without them an output that is pure noise can be fitted by short lengthscales, confidently.
START_LENGTHSCALE = 10.0
INVERSE_LENGTHSCALE_STD = 0.5
LEAST_LENGTHSCALE = 0.3
LEAST_NOISE = 3e-3


class _IndependentGPs(gpytorch.models.ExactGP):
    def __init__(self, x: Any, y: Any, linear: bool) -> None:
        def at_least(bound: float) -> Any:  # searched on a log scale, since useful values span decades
            return gpytorch.constraints.GreaterThan(bound, transform=torch.exp, inv_transform=torch.log)

        batch = y.shape[:1]
        likelihood = gpytorch.likelihoods.GaussianLikelihood(
            batch_shape=batch, noise_constraint=at_least(LEAST_NOISE**2)
        )
        super().__init__(x, y, likelihood)
        self.mean = gpytorch.means.ConstantMean(batch_shape=batch)
        shape = gpytorch.kernels.RBFKernel(
            ard_num_dims=x.shape[-1], batch_shape=batch, lengthscale_constraint=at_least(LEAST_LENGTHSCALE)
        )
        self.kernel = gpytorch.kernels.ScaleKernel(shape, batch_shape=batch, outputscale_constraint=at_least(1e-6))
        # The slopes' logarithms. They scale the features of a plain dot-product kernel.
        self.log_slopes = torch.nn.Parameter(torch.full((*batch, 1, x.shape[-1]), -2.0)) if linear else None
        self.double()
        shape.lengthscale, self.kernel.outputscale, likelihood.noise = START_LENGTHSCALE, 1.0, 0.05

    def forward(self, x: Any) -> Any:
        covariance = self.kernel(x)
        if self.log_slopes is not None:
            scaled = x * self.log_slopes.exp()
            covariance = to_linear_operator(covariance.to_dense() + scaled @ scaled.mT)
        return gpytorch.distributions.MultivariateNormal(self.mean(x), covariance)


def fit(
    inputs: Array,
    targets: Array,
    spread: Array,
    linear: bool = False,
    progress: Callable[[float], object] | None = None,
) -> Model:
    """Maximise each output's marginal likelihood. `spread` is each feature's typical change. Nothing is random."""
    centre, size = targets.mean(axis=0), np.maximum(targets.std(axis=0), 1e-12)
    chosen = np.unique(np.linspace(0, len(inputs) - 1, POINTS).round().astype(int))
    x = torch.tensor((inputs[chosen] - inputs.mean(axis=0)) / spread)
    y = torch.tensor(((targets[chosen] - centre) / size).T.copy())

    gp = _IndependentGPs(x, y, linear).train()
    evidence = gpytorch.mlls.ExactMarginalLogLikelihood(gp.likelihood, gp)
    optimiser = torch.optim.Adam(gp.parameters(), lr=LEARNING_RATE, betas=(0.8, 0.9))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS, eta_min=LEARNING_RATE / 10)
    with threadpool_limits(1):  # so that the result does not depend on the number of cores
        for step in range(STEPS):
            optimiser.zero_grad()
            log_prior = -0.5 * ((INVERSE_LENGTHSCALE_STD * gp.kernel.base_kernel.lengthscale) ** -2).sum()
            (-evidence(gp(x), y).sum() - log_prior / len(x)).backward()  # GPyTorch's evidence is for one point
            optimiser.step()
            schedule.step()
            if progress:
                progress((step + 1) / STEPS)

    def numbers(tensor: Any) -> Array:
        return np.array(tensor.detach().numpy())

    return Model(
        inputs,
        targets,
        mean=centre + size * numbers(gp.mean.constant),
        signal=size * np.sqrt(numbers(gp.kernel.outputscale)),
        noise=size * np.sqrt(numbers(gp.likelihood.noise)[:, 0]),
        lengthscales=spread * numbers(gp.kernel.base_kernel.lengthscale)[:, 0],
        slopes=size[:, None] / spread * (np.exp(numbers(gp.log_slopes))[:, 0] if linear else 0.0),
        centre=inputs.mean(axis=0),
    )

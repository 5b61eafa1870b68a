"""Fitting the hyperparameters with GPyTorch. This is the only module that imports torch."""

from typing import Any

import gpytorch
import numpy as np
import torch
from linear_operator import to_linear_operator
from linear_operator.utils.cholesky import psd_safe_cholesky
from threadpoolctl import threadpool_limits

from pycosim.base.arrays import Array
from pycosim.base.progress import Meter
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


class _FlightErrors(torch.nn.Module):
    """What belongs to one flight and not to the features: a constant, and a drift that forgets exponentially."""

    def __init__(self, outputs: int) -> None:
        super().__init__()
        start = torch.tensor([0.3, 0.1, 1.0])  # the two standard deviations, and the drift's memory in s
        self.logs = torch.nn.Parameter(start.log()[:, None, None, None].repeat(1, outputs, 1, 1))

    def forward(self, stamps: Any) -> Any:
        (flight, time), (constant, drift, memory) = stamps.T, self.logs.exp()
        return (flight[:, None] == flight) * (constant**2 + drift**2 * (-(time[:, None] - time).abs() / memory).exp())


class _IndependentGPs(gpytorch.models.ExactGP):
    def __init__(self, x: Any, y: Any, linear: bool, stamps: Any = None) -> None:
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
        self.stamps, self.flight_errors = stamps, None if stamps is None else _FlightErrors(len(y))
        self.double()
        shape.lengthscale, self.kernel.outputscale, likelihood.noise = START_LENGTHSCALE, 1.0, 0.05

    def forward(self, x: Any) -> Any:
        covariance = self.kernel(x)
        if self.log_slopes is not None:
            scaled = x * self.log_slopes.exp()
            covariance = to_linear_operator(covariance.to_dense() + scaled @ scaled.mT)
        if self.flight_errors is not None:
            covariance = to_linear_operator(covariance.to_dense() + self.flight_errors(self.stamps))
        return gpytorch.distributions.MultivariateNormal(self.mean(x), covariance)

    def likeliest_flight_errors(self, x: Any, y: Any, stamps: Any) -> Any:
        """Their posterior mean. A GP with white noise on the labels less these has this one's posterior mean."""
        assert self.flight_errors is not None
        self.stamps = stamps
        labels = self.likelihood(self.forward(x))
        weights = torch.linalg.solve(labels.covariance_matrix, (y - labels.mean)[..., None])
        return (self.flight_errors(stamps) @ weights)[..., 0]


def _evidence_slope(gp: _IndependentGPs, x: Any, y: Any) -> Any:
    """A sum with the gradient of the log marginal likelihood: ½ tr((ααᵀ − K⁻¹) ∂K) + αᵀ∂m, where α = K⁻¹(y − m).

    Differentiating through the Cholesky factorisation gives the same, and takes twice as long.
    """
    prior = gp(x)
    covariance, noise = prior.covariance_matrix, gp.likelihood.noise
    with torch.no_grad():
        noisy = covariance.clone()
        noisy.diagonal(dim1=-2, dim2=-1).add_(noise)
        inverse = torch.cholesky_inverse(psd_safe_cholesky(noisy))
        alpha = inverse @ (y - prior.mean)[..., None]
        weights = torch.baddbmm(inverse, alpha, alpha.mT, beta=-0.5, alpha=0.5)
    on_the_diagonal = weights.diagonal(dim1=-2, dim2=-1) * noise
    return (weights * covariance).sum() + on_the_diagonal.sum() + (alpha[..., 0] * prior.mean).sum()


def fit(
    inputs: Array,
    targets: Array,
    spread: Array,
    linear: bool = False,
    progress: Meter | None = None,
    stamps: Array | None = None,
) -> Model:
    """Maximise each output's marginal likelihood. `spread` is each feature's typical change. Nothing is random.

    `stamps` has each point's flight number and time. With it, errors that last within a flight are not mistaken for
    an effect of the features, and the model's targets are cleared of them.
    """
    centre, size = targets.mean(axis=0), np.maximum(targets.std(axis=0), 1e-12)
    chosen = np.unique(np.linspace(0, len(inputs) - 1, POINTS).round().astype(int))
    every_x, every_y = (inputs - inputs.mean(axis=0)) / spread, (targets - centre) / size
    x, y = torch.tensor(every_x[chosen]), torch.tensor(every_y[chosen].T.copy())

    gp = _IndependentGPs(x, y, linear, None if stamps is None else torch.tensor(stamps[chosen])).train()
    optimiser = torch.optim.Adam(gp.parameters(), lr=LEARNING_RATE, betas=(0.8, 0.9))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS, eta_min=LEARNING_RATE / 10)
    with threadpool_limits(1):  # so that the result does not depend on the number of cores
        for step in range(STEPS):
            optimiser.zero_grad()
            log_prior = -0.5 * ((INVERSE_LENGTHSCALE_STD * gp.kernel.base_kernel.lengthscale) ** -2).sum()
            (-(_evidence_slope(gp, x, y) + log_prior) / len(x)).backward()
            optimiser.step()
            schedule.step()
            if progress:
                progress((step + 1) / STEPS)
        if stamps is not None:
            with torch.no_grad():
                errors = gp.likeliest_flight_errors(*map(torch.tensor, (every_x, every_y.T, stamps)))
            targets = targets - size * errors.numpy().T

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

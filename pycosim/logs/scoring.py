"""Score the GP and two baselines on whole flights, in m/s² along the body's axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from pycosim.base.arrays import Array
from pycosim.learning.posterior import Posterior
from pycosim.logs.config import Config
from pycosim.logs.fitting import learnable, predict
from pycosim.logs.residuals import Labels

AXES = ("x", "y", "z")
MODELS = ("gp", "linear", "none")
BAND = NormalDist().inv_cdf(0.975)  # half the width of a 95% band, in standard deviations

Scores = dict[str, dict[str, dict[str, float | None]]]  # by model, axis and measure


@dataclass(frozen=True, eq=False)
class Forecast:
    """The predictions for one flight. Each array is windows × axes."""

    flight: Labels
    measured: Array  # NaN along an axis that this flight or the training flights cannot give
    means: dict[str, Array]  # by model
    bands: dict[str, Array]  # half the width of the 95% band, noise included


def forecasts(train: Sequence[Labels], test: Sequence[Labels], posterior: Posterior, config: Config) -> list[Forecast]:
    mass, known = config.airframe.mass, learnable(train)[:3]
    design = np.vstack([_affine(flight) for flight in train])
    targets = np.where(known, np.vstack([flight.residuals[:, :3] for flight in train]) / mass, 0.0)
    drag = np.linalg.lstsq(design, targets)[0]
    # A baseline has no σ, so its band comes from its RMS error in training.
    bands = {"linear": BAND * _rms(targets - design @ drag), "none": BAND * _rms(targets)}
    results = []
    for flight in test:
        mean, deviation = _gp_force(flight, posterior, config)
        measured = np.where(known, flight.residuals[:, :3] / mass, np.nan)
        means = {"gp": mean / mass, "linear": _affine(flight) @ drag, "none": np.zeros_like(mean)}
        constant = {name: np.broadcast_to(band, mean.shape) for name, band in bands.items()}
        results.append(Forecast(flight, measured, means, {"gp": BAND * deviation / mass} | constant))
    return results


def scores(flights: Sequence[Forecast]) -> Scores:
    """Pooled over the flights, so that every label counts the same. None along an axis that has no labels."""
    table: Scores = {}
    for model in MODELS:
        errors = np.vstack([flight.measured - flight.means[model] for flight in flights])
        bands = np.vstack([flight.bands[model] for flight in flights])
        table[model] = {axis: _score(error, band) for axis, error, band in zip(AXES, errors.T, bands.T, strict=True)}
    return table


def _score(error: Array, band: Array) -> dict[str, float | None]:
    if not (valid := np.isfinite(error)).any():
        return dict.fromkeys(("rms", "coverage", "band"))
    error, band = error[valid], band[valid]
    return {"rms": float(_rms(error)), "coverage": float((np.abs(error) <= band).mean()), "band": float(band.mean())}


def _gp_force(flight: Labels, posterior: Posterior, config: Config) -> tuple[Array, Array]:
    """The force along the body's axes, and the standard deviation of a label about it."""
    mean, sigma = predict(posterior, flight.inputs(config.features))
    force, variance = mean[:, :3], sigma[:, :3] ** 2 + posterior.model.noise[:3] ** 2
    if config.features.force_axes == "world":
        R = flight.attitude.as_matrix()
        force, variance = np.einsum("nij,ni->nj", R, force), np.einsum("nij,ni->nj", R**2, variance)
    return force, np.sqrt(variance)


def _affine(flight: Labels) -> Array:
    return np.column_stack([flight.body_velocity, np.ones(len(flight.states))])


def _rms(values: Array) -> Array:
    return np.sqrt((values**2).mean(axis=0))

"""Whether the training data bear out what the bound on the model's error assumes."""

from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array
from pycosim.learning.bounds import ErrorBound
from pycosim.learning.posterior import Posterior

# Only a positive autocorrelation counts, since fitting makes a negative one. Any oscillation has one at some lag.
LAGS = 10  # samples
DEVIATIONS = 4.5  # white noise passes this, at any lag of any output, in one model of 5000

# A label is only as exact as the co-simulation, which errs where the commands change fast. So a few may pass the bound.
OUTLIERS = 0.01  # of the labels
WORST_OUTLIER = 4.0  # times the bound

_OUTPUTS = [f"{what} {axis}" for what in ("force along", "moment about") for axis in "xyz"]
_REMEDY = "Give oracle.features what it depends on, such as its frequency"


@dataclass(frozen=True)
class Residuals:
    """A posterior's errors on its own labels, which are in the order of time, and on labels without noise."""

    noisy: Array
    exact: Array
    sigma: Array  # at the labels without noise

    @classmethod
    def of(cls, posterior: Posterior, inputs: Array, targets: Array) -> "Residuals":
        fitted, predicted = (_predictions(posterior, points) for points in (posterior.model.inputs, inputs))
        return cls(posterior.model.targets - fitted[:, 0], targets - predicted[:, 0], predicted[:, 1])

    def coloured(self) -> str | None:
        """Why the residuals are not white noise, if they are not."""
        found, deviation = autocorrelations(self.noisy)
        scores = found / np.maximum(deviation, 1e-300)
        if scores.max() <= DEVIATIONS:
            return None
        lag, output = at = np.unravel_index(np.where(scores > DEVIATIONS, found, 0).argmax(), found.shape)
        return (
            f"the training residuals are not white: those of the {_OUTPUTS[output]} have an autocorrelation of "
            f"{found[at]:.2f} at lag {lag + 1}, and noise would stay within {DEVIATIONS * deviation[at]:.2f}. "
            f"The features do not explain the disturbance. {_REMEDY}."
        )

    def beyond(self, bound: ErrorBound) -> str | None:
        """Where the bound is already false. Few samples can make a disturbance that the features miss look white."""
        shares = np.abs(self.exact) / (bound.beta * self.sigma + bound.gamma)
        worst = shares.max(axis=0, initial=0)
        broken = (np.sum(shares > 1, axis=0) > OUTLIERS * len(shares)) | (worst > WORST_OUTLIER)
        if not broken.any():
            return None
        output = (broken * worst).argmax()
        return (
            f"in the training flights, the model's error in the {_OUTPUTS[output]} reaches {worst[output]:.3g} times "
            f"its bound, so the GP has taken a part of the disturbance for noise. {_REMEDY}. "
            "Train on more samples if it has that already."
        )


def autocorrelations(series: Array) -> tuple[Array, Array]:
    """With a row for each lag from 1 on, and a column for each of `series`. Then their standard deviations if it is
    white, which allow for noise whose size differs between flights."""
    centred = series - series.mean(axis=0)
    total = np.maximum((centred**2).sum(axis=0), 1e-300)
    products = [centred[lag:] * centred[:-lag] / total for lag in range(1, LAGS + 1)]
    return np.array([x.sum(axis=0) for x in products]), np.array([np.linalg.norm(x, axis=0) for x in products])


def _predictions(posterior: Posterior, inputs: Array) -> Array:
    predictions = np.empty((len(inputs), 2, len(posterior.ranks)))
    for z, prediction in zip(np.ascontiguousarray(inputs), predictions, strict=True):
        posterior.query(z, prediction)
    return predictions

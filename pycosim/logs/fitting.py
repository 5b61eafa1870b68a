"""Fit a GP to the labels of several flights, with a σ and a noise that also hold for a new flight."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.progress import Meter
from pycosim.learning.model import Model
from pycosim.learning.posterior import Posterior
from pycosim.logs.config import Config
from pycosim.logs.flight_log import Mask
from pycosim.logs.residuals import Labels

BLOCK = 0.1  # s of labels that one point averages. A multirotor's velocity changes little in that time
ACCELEROMETER_OFFSET = 0.1  # m/s²: a bias of 10 mg, or a tilt of 0.6° in its mount
NEGLIGIBLE = 1e-9  # of the weight


def learnable(flights: Sequence[Labels]) -> Mask:
    """The outputs that every one of the flights has labels for."""
    return np.isfinite(sum(flight.residuals[0] for flight in flights))


def fit_model(flights: Sequence[Labels], config: Config, progress: Meter | None = None) -> Model:
    from pycosim.learning.fit import fit

    features, known = config.features, learnable(flights)
    inputs = [flight.inputs(features) for flight in flights]
    targets = [_targets(flight, config)[:, known] for flight in flights]
    total, points = sum(map(len, inputs)), []
    for number, (flight, z, y) in enumerate(zip(flights, inputs, targets, strict=True)):
        rows = np.column_stack([np.full(len(z), number), flight.windows.middle, z, y])
        points.append(_block_means(rows, max(2, round(config.spec.samples * len(z) / total))))
    stamps, z, y = map(np.ascontiguousarray, np.split(np.vstack(points), [2, 2 + len(features.names)], axis=1))
    model = fit(z, y, features.spread(z), linear=True, progress=progress, stamps=stamps)

    # The fitted noise describes block means. The band must cover single labels, with their drift and flight offset.
    posterior = Posterior(model)
    errors = [y - predict(posterior, z)[0] for z, y in zip(inputs, targets, strict=True)]
    offsets = np.array([error.mean(axis=0) for error in errors])
    noisiest = np.max([error.std(axis=0) for error in errors], axis=0)
    expected = np.repeat([config.airframe.mass * expected_offset(flights, config), 0.0], 3)[known]
    model = replace(model.with_noise_of_at_least(noisiest), offset=_new_flight_offset(offsets, expected))
    # The fit weights the offsets of short and long flights equally. Shift the mean, so that each second counts equally.
    shift = np.vstack(errors).mean(axis=0)
    model = replace(model, mean=model.mean + shift, targets=model.targets + shift)
    return _with_all_outputs(model, known, config)


def expected_offset(flights: Sequence[Labels], config: Config) -> float:
    """The prior for a flight's offset, in m/s²."""
    if config.spec.flight_offset is not None:
        return config.spec.flight_offset
    return ACCELEROMETER_OFFSET * any(flight.from_accelerometer for flight in flights)


def predict(posterior: Posterior, inputs: Array) -> tuple[Array, Array]:
    """The mean and σ at each row, from the same query that the oracle uses in flight."""
    answers = np.empty((len(inputs), 2, len(posterior.ranks)))
    for z, out in zip(inputs, answers, strict=True):
        posterior.query(z, out)
    return answers[:, 0], answers[:, 1]


def _targets(flight: Labels, config: Config) -> Array:
    if config.features.force_axes == "body":
        return flight.residuals
    return np.hstack([flight.attitude.apply(flight.residuals[:, :3]), flight.residuals[:, 3:]])


def _block_means(rows: Array, count: int) -> Array:
    """The means of `count` separate blocks, spread evenly over the rows. The second column is the time."""
    parts = np.array_split(rows, min(count, len(rows)))
    return np.array([part[part[:, 1] < part[0, 1] + 0.99 * BLOCK].mean(axis=0) for part in parts])


def _new_flight_offset(offsets: Array, expected: Array) -> Array:
    """The standard deviation of a new flight's offset from the mean of these `offsets`.

    A few flights may agree by chance, and one flight shows no spread. So the expected offset adds one degree of freedom
    to their n − 1. The mean is uncertain too, which adds 1/n of the variance.
    """
    n = len(offsets)
    variance = (expected**2 + n * offsets.var(axis=0)) / np.maximum(n - 1 + (expected > 0), 1)
    return np.sqrt(variance * (1 + 1 / n))


def _with_all_outputs(model: Model, known: Mask, config: Config) -> Model:
    """Add the outputs without labels as zero, with a negligible σ. They are constant, so each costs one pivot."""

    def widened(values: Array, rest: Array | float) -> Array:
        every = np.empty((6, *values.shape[1:]))
        every[:], every[known] = rest, values
        return every

    tiny = NEGLIGIBLE * config.airframe.weight * np.repeat([1, config.airframe.arm], 3)
    return replace(
        model,
        targets=np.ascontiguousarray(widened(model.targets.T, 0.0).T),
        mean=widened(model.mean, 0.0),
        signal=widened(model.signal, tiny),
        noise=widened(model.noise, tiny),
        lengthscales=widened(model.lengthscales, 1e6 * config.features.spread(model.inputs)),
        slopes=widened(model.slopes, 0.0),
        offset=widened(model.offset, 0.0),
    )

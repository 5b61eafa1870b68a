"""Read the logs, learn from the training flights, and predict the test flights."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pycosim.base.errors import listing
from pycosim.base.progress import Meter
from pycosim.learning.posterior import Posterior
from pycosim.learning.stored import StoredOracle, nominal_numbers
from pycosim.logs.config import Config
from pycosim.logs.fitting import fit_model, learnable
from pycosim.logs.log_sets import Remarks, read_log, read_set, warn_of_shared_flights
from pycosim.logs.residuals import Labels, labels_of
from pycosim.logs.scoring import Forecast, forecasts

MAX_LOGS = 500  # in each set


@dataclass(frozen=True)
class Flights:
    train: list[Labels]
    test: list[Labels]
    warnings: list[str]
    skipped: dict[Path, str] = field(default_factory=dict)  # the reason for each log that could not be used


@dataclass(frozen=True)
class LearningResult:
    config: Config
    flights: Flights
    oracle: StoredOracle
    forecasts: list[Forecast]  # of the test flights


def read_flights(config: Config, train: Sequence[Path], test: Sequence[Path]) -> Flights:
    """Each warning is logged at once, and also kept in the result."""
    remarks = Remarks()

    def read(path: Path) -> Labels:
        return labels_of(read_log(path, config), config)

    for message in config.warnings:
        remarks.warn(message)
    training = read_set(train, "--train", MAX_LOGS, read, remarks)
    testing = read_set(test, "--test", MAX_LOGS, read, remarks)
    warn_of_shared_flights(training, testing, remarks)
    known = learnable(training)
    if any(np.isfinite(flight.residuals[0, ~known]).any() for flight in training):
        lacking = listing(str(flight.path) for flight in training if np.isnan(flight.residuals[0]).any())
        remarks.warn(
            f"only what every training log gives is learned, and these lack the rotors' speeds or the rate: {lacking}"
        )
    return Flights(training, testing, remarks.warnings, remarks.skipped)


def learn(config: Config, flights: Flights, progress: Meter | None = None) -> LearningResult:
    model = fit_model(flights.train, config, progress)
    oracle = StoredOracle(model, config.features, nominal_numbers(config.airframe))
    return LearningResult(config, flights, oracle, forecasts(flights.train, flights.test, Posterior(model), config))

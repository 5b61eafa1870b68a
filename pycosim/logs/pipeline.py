"""Read the logs, learn from the training flights, and predict the test flights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pycosim.base.errors import InputError, listing
from pycosim.base.files import require_file
from pycosim.base.log import log
from pycosim.base.progress import Meter
from pycosim.learning.posterior import Posterior
from pycosim.learning.stored import StoredOracle, nominal_numbers
from pycosim.logs.config import Config
from pycosim.logs.csv_logs import read_csv
from pycosim.logs.fitting import fit_model, learnable
from pycosim.logs.flight_log import Log
from pycosim.logs.overlap import overlaps
from pycosim.logs.residuals import Labels, TooLittleFlight, labels_of
from pycosim.logs.scoring import Forecast, forecasts
from pycosim.logs.ulog import MAGIC, read_ulog

MAX_LOGS = 500  # in each set


@dataclass(frozen=True)
class Flights:
    train: list[Labels]
    test: list[Labels]
    warnings: list[str]


@dataclass(frozen=True)
class LearningResult:
    config: Config
    flights: Flights
    oracle: StoredOracle
    forecasts: list[Forecast]  # of the test flights


def read_log(path: Path, config: Config) -> Log:
    require_file(path)
    try:
        with path.open("rb") as file:
            start = file.read(len(MAGIC))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    return read_ulog(path) if start == MAGIC or path.suffix.lower() == ".ulg" else read_csv(path, config)


def read_flights(config: Config, train: Sequence[Path], test: Sequence[Path]) -> Flights:
    """Each warning is logged at once, and also kept in the result."""
    warnings: list[str] = []

    def warn(message: str) -> None:
        if message not in warnings:
            warnings.append(message)
            log.warning("%s", message)

    for message in config.warnings:
        warn(message)
    training, testing = _read_set(config, train, "--train", warn), _read_set(config, test, "--test", warn)
    flights = Flights(list(training.values()), list(testing.values()), warnings)
    copies = dict(overlaps(flights.train, flights.test))
    copies |= {flight: training[key] for key, flight in testing.items() if key in training}
    for flight, copy in copies.items():
        alias = f", as {copy.path} in the first" if copy.path != flight.path else ""
        warn(f"{flight.path}: this flight is in both --train and --test{alias}, so its scores are too good")
    known = learnable(flights.train)
    if any(np.isfinite(flight.residuals[0, ~known]).any() for flight in flights.train):
        lacking = listing(str(flight.path) for flight in flights.train if np.isnan(flight.residuals[0]).any())
        warn(f"only what every training log gives is learned, and these lack the rotors' speeds or the rate: {lacking}")
    return flights


def learn(config: Config, flights: Flights, progress: Meter | None = None) -> LearningResult:
    model = fit_model(flights.train, config, progress)
    oracle = StoredOracle(model, config.features, nominal_numbers(config.airframe))
    return LearningResult(config, flights, oracle, forecasts(flights.train, flights.test, Posterior(model), config))


def _read_set(config: Config, paths: Sequence[Path], option: str, warn: Callable[[str], None]) -> dict[str, Labels]:
    """The flights by fingerprint. A log with too little flight only gives a warning, as a glob often includes one."""
    if not 0 < len(paths) <= MAX_LOGS:
        raise InputError(f"{option}: expected 1 to {MAX_LOGS} logs, found {len(paths)}")
    flights, too_short = dict[str, Labels](), []
    for path in paths:
        try:
            flight = labels_of(read_log(path, config), config)
        except TooLittleFlight as error:
            too_short.append(str(error))
            continue
        if (first := flights.setdefault(flight.fingerprint, flight)) is not flight:
            warn(f"{path}: the same flight as {first.path}, so it counts once in {option}")
        for message in flight.warnings:
            warn(message)
    if not flights:
        raise InputError("\n".join(too_short[:8]))
    for message in too_short:
        warn(f"{message}. It is left out.")
    return flights

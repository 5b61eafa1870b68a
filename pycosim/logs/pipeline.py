"""Read the logs, learn from the training flights, and predict the test flights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pycosim.base.errors import InputError, listing
from pycosim.base.files import require_file
from pycosim.base.log import log
from pycosim.base.progress import Meter
from pycosim.learning.posterior import Posterior
from pycosim.learning.stored import StoredOracle, nominal_numbers
from pycosim.logs.ardupilot import read_ardupilot
from pycosim.logs.config import Config
from pycosim.logs.csv_logs import read_csv
from pycosim.logs.file_types import file_type
from pycosim.logs.fitting import fit_model, learnable
from pycosim.logs.flight_log import Log
from pycosim.logs.overlap import overlaps
from pycosim.logs.residuals import Labels, labels_of
from pycosim.logs.scoring import Forecast, forecasts
from pycosim.logs.ulog import read_ulog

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


def read_log(path: Path, config: Config) -> Log:
    kind = file_type(path)
    if kind == "csv":
        return read_csv(path, config)
    if kind == "ulog":
        return read_ulog(path, config)
    return read_ardupilot(path, config, binary=kind == "ardupilot-binary")


def read_flights(config: Config, train: Sequence[Path], test: Sequence[Path]) -> Flights:
    """Each warning is logged at once, and also kept in the result."""
    warnings: list[str] = []

    def warn(message: str) -> None:
        if message not in warnings:
            warnings.append(message)
            log.warning("%s", message)

    for message in config.warnings:
        warn(message)
    skipped = dict[Path, str]()
    training = _read_set(config, train, "--train", warn, skipped)
    testing = _read_set(config, test, "--test", warn, skipped)
    flights = Flights(list(training.values()), list(testing.values()), warnings, skipped)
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


def _read_set(
    config: Config,
    paths: Sequence[Path],
    option: str,
    warn: Callable[[str], None],
    skipped: dict[Path, str] | None = None,
) -> dict[str, Labels]:
    """The flights by fingerprint. A log that cannot be used only gives a warning, as a glob often includes one."""
    if not 0 < len(paths) <= MAX_LOGS:
        raise InputError(f"{option}: expected 1 to {MAX_LOGS} logs, found {len(paths)}")
    for path in paths:
        require_file(path)  # a mistyped name is the command's fault, not the log's
    flights, reasons = dict[str, Labels](), dict[Path, str]()
    for path in paths:
        try:
            flight = labels_of(read_log(path, config), config)
        except InputError as error:
            if len(paths) == 1:
                raise
            reasons[path] = str(error)
            continue
        if (first := flights.setdefault(flight.fingerprint, flight)) is not flight:
            warn(f"{path}: the same flight as {first.path}, so it counts once in {option}")
        for message in flight.warnings:
            warn(message)
    if not flights:
        raise InputError("\n".join(list(reasons.values())[:8]))
    for message in reasons.values():
        warn(f"{message.removesuffix('.')}. It is left out.")
    if skipped is not None:
        skipped |= reasons
    return flights

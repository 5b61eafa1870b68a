"""Learning from some flights and scoring on others."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pycosim.base.errors import InputError, listing
from pycosim.base.progress import Meter
from pycosim.learning.posterior import Posterior
from pycosim.learning.stored import StoredOracle, nominal_numbers
from pycosim.logs.config import Config
from pycosim.logs.fitting import fit_model, learnable
from pycosim.logs.labels import Labels, NoFlight, labels_of
from pycosim.logs.overlap import overlaps
from pycosim.logs.reading import read_log
from pycosim.logs.scoring import Forecast, forecasts

logger = logging.getLogger("pycosim")

MAX_LOGS = 500  # in each set


@dataclass(frozen=True)
class Flights:
    train: list[Labels]
    test: list[Labels]
    warnings: list[str]


@dataclass(frozen=True)
class Lesson:
    config: Config
    flights: Flights
    oracle: StoredOracle
    forecasts: list[Forecast]  # of the test flights


def read_flights(config: Config, train: Sequence[Path], test: Sequence[Path]) -> Flights:
    """Warnings are logged as they arise, and kept."""
    warnings: list[str] = []

    def warn(message: str) -> None:
        if message not in warnings:
            warnings.append(message)
            logger.warning("%s", message)

    for message in config.warnings:
        warn(message)
    taught, held_out = _read_set(config, train, "--train", warn), _read_set(config, test, "--test", warn)
    twins = dict(overlaps(list(taught.values()), list(held_out.values())))
    twins |= {flight: taught[key] for key, flight in held_out.items() if key in taught}
    for flight, twin in twins.items():
        alias = f", as {twin.path} in the first" if twin.path != flight.path else ""
        warn(f"{flight.path}: this flight is in both --train and --test{alias}, so its scores are too good")
    known = learnable(list(taught.values()))
    if any(np.isfinite(flight.residuals[0, ~known]).any() for flight in taught.values()):
        lacking = listing(str(flight.path) for flight in taught.values() if np.isnan(flight.residuals[0]).any())
        warn(f"only what every training log gives is learned, and these lack the rotors' speeds or the rate: {lacking}")
    return Flights(list(taught.values()), list(held_out.values()), warnings)


def learn(config: Config, flights: Flights, progress: Meter | None = None) -> Lesson:
    model = fit_model(flights.train, config, progress)
    oracle = StoredOracle(model, config.features, nominal_numbers(config.airframe))
    return Lesson(config, flights, oracle, forecasts(flights.train, flights.test, Posterior(model), config))


def _read_set(config: Config, paths: Sequence[Path], option: str, warn: Callable[[str], None]) -> dict[str, Labels]:
    """By their fingerprints. A glob may well catch a log that never took off, which is no reason to stop."""
    if not 0 < len(paths) <= MAX_LOGS:
        raise InputError(f"{option}: expected 1 to {MAX_LOGS} logs, found {len(paths)}")
    flights, grounded = dict[str, Labels](), []
    for path in paths:
        try:
            flight = labels_of(read_log(path, config), config)
        except NoFlight as error:
            grounded.append(str(error))
            continue
        if (first := flights.setdefault(flight.fingerprint, flight)) is not flight:
            warn(f"{path}: the same flight as {first.path}, so it counts once in {option}")
        for message in flight.warnings:
            warn(message)
    if not flights:
        raise InputError("\n".join(grounded[:8]))
    for message in grounded:
        warn(f"{message}. It is left out.")
    return flights

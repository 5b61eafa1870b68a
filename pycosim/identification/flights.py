"""Read the logs to fit and to test on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pycosim.base.errors import InputError
from pycosim.identification.pieces import MIN_ROWS, RUN, STEP, Piece, pieces_of
from pycosim.logs.config import Config
from pycosim.logs.flight_log import Log
from pycosim.logs.overlap import overlaps
from pycosim.logs.pipeline import read_log
from pycosim.logs.residuals import Labels, labels_of

MAX_LOGS = 50  # in each set
MAX_SECONDS = 3600.0  # of flight to fit
LONG_LAG = 0.06  # s. The rotors get five times this to settle after a gap

Warn = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Flight:
    labels: Labels
    pieces: list[Piece]
    throttled: bool = False  # its speeds are a throttle, mapped in a straight line

    @property
    def seconds(self) -> float:
        return sum(float(piece.usable.sum()) * piece.step for piece in self.pieces)


def read_flights(
    config: Config, train: Sequence[Path], test: Sequence[Path], warn: Warn
) -> tuple[list[Flight], list[Flight]]:
    training = _read_set(config, train, "--train", warn)
    if (seconds := sum(flight.seconds for flight in training)) > MAX_SECONDS:
        raise InputError(
            f"--train: {seconds:.0f} s of flight; the limit is {MAX_SECONDS:.0f} s. Give the liveliest logs."
        )
    testing = _read_set(config, test, "--test", warn) if test else []
    fitted, tested = ([flight.labels for flight in flights] for flights in (training, testing))
    copies = {labels for labels, _ in overlaps(fitted, tested)}
    for labels in tested:
        if labels in copies or any(labels.fingerprint == other.fingerprint for other in fitted):
            warn(f"{labels.path}: this flight is in both --train and --test, so its scores are too good")
    return training, testing


def _read_set(config: Config, paths: Sequence[Path], option: str, warn: Warn) -> list[Flight]:
    if not 0 < len(paths) <= MAX_LOGS:
        raise InputError(f"{option}: expected 1 to {MAX_LOGS} logs, found {len(paths)}")
    flights, unusable = dict[str, Flight](), []
    for path in paths:
        try:
            flight = _flight(read_log(path, replace(config, curve=None)), config)  # the curve is to be estimated
        except InputError as error:
            if not path.is_file():
                raise
            unusable.append(str(error))
            continue
        if (first := flights.setdefault(flight.labels.fingerprint, flight)) is not flight:
            warn(f"{path}: the same flight as {first.labels.path}, so it counts once in {option}")
        for message in flight.labels.warnings:
            warn(message)
    if not flights:
        raise InputError("\n".join(list(dict.fromkeys(unusable))[:8]))
    for message in unusable:
        warn(f"{message.rstrip('.')}. It is left out.")
    return list(flights.values())


def _flight(log: Log, config: Config) -> Flight:
    speeds = log.streams["rotors"].present.values if "rotors" in log.streams else np.zeros((0, 1))
    if not (speeds > 0).any():
        where = f" Name their columns under `columns.rotors` in {config.path}." if config.spec.columns else ""
        raise InputError(f"{log.path}: identifying needs the motors' commands or speeds, and it gives none.{where}")
    # The file's thrust coefficient and lag may be far off, and the checks of the log must not go by them.
    squares = (speeds**2).sum(axis=1)
    coefficient = config.airframe.weight / float(np.quantile(squares[squares > 0], 0.8))
    rough = replace(config.airframe, thrust_coefficient=coefficient, lag=LONG_LAG)
    labels = labels_of(log, replace(config, airframe=rough))
    if not (pieces := pieces_of(log, labels.windows, rough.gravity)):
        raise InputError(
            f"{log.path}: its {labels.windows.seconds:.3g} s of flight are too short, or too broken by gaps. "
            f"Identifying needs about {(MIN_ROWS + RUN) * STEP + 0.5:.0f} s in one stretch, and more of a slow log."
        )
    return Flight(labels, pieces, log.rotors_from_throttle)

"""Read the logs to fit and to test on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pycosim.base.errors import InputError
from pycosim.identification.pieces import Piece, pieces_of
from pycosim.logs.config import Config
from pycosim.logs.flight_log import Log
from pycosim.logs.log_sets import Remarks, read_log, read_set, warn_of_shared_flights
from pycosim.logs.residuals import Labels, labels_of

MAX_LOGS = 50  # in each set
MAX_SECONDS = 3600.0  # of flight to fit
LONG_LAG = 0.06  # s. The rotors get five times this to settle after a gap
MIN_HOVER = 0.05  # of the top speed. Rotors that carry the vehicle at less are not given in rad/s


@dataclass(frozen=True, eq=False)
class Flight:
    labels: Labels
    pieces: list[Piece]
    throttled: bool = False  # its speeds are a throttle, mapped in a straight line

    @property
    def seconds(self) -> float:
        return sum(float(piece.usable.sum()) * piece.step for piece in self.pieces)


def read_flights(
    config: Config, train: Sequence[Path], test: Sequence[Path], remarks: Remarks
) -> tuple[list[Flight], list[Flight]]:
    flights = dict[Labels, Flight]()

    def read(path: Path) -> Labels:
        flight = _flight(read_log(path, replace(config, curve=None)), config)  # the curve is to be estimated
        flights[flight.labels] = flight
        return flight.labels

    training = read_set(train, "--train", MAX_LOGS, read, remarks)
    if (seconds := sum(flights[labels].seconds for labels in training)) > MAX_SECONDS:
        raise InputError(
            f"--train: {seconds:.0f} s of flight; the limit is {MAX_SECONDS:.0f} s. Give the liveliest logs."
        )
    testing = read_set(test, "--test", MAX_LOGS, read, remarks) if test else []
    warn_of_shared_flights(training, testing, remarks)
    if len(kinds := {flight.throttled: labels.path for labels, flight in flights.items()}) > 1:
        raise InputError(
            f"{kinds[True]} gives throttles and {kinds[False]} gives speeds, which are on different scales. Identify "
            f"from each kind apart, or for autopilots' logs put `motors: {{source: commands}}` in {config.path}."
        )
    return [flights[labels] for labels in training], [flights[labels] for labels in testing]


def _flight(log: Log, config: Config) -> Flight:
    speeds = log.streams["rotors"].present.values if "rotors" in log.streams else np.zeros((0, 1))
    if not (speeds > 0).any():
        raise InputError(_without_rotors(log, config))
    squares = (speeds**2).mean(axis=1)
    hover, top = float(np.quantile(squares[squares > 0], 0.8)) ** 0.5, config.airframe.speed_range[1]
    # The file's thrust coefficient and lag may be far off, and the checks of the log must not go by them.
    coefficient = config.airframe.weight / config.airframe.rotor_count / hover**2
    rough = replace(config.airframe, thrust_coefficient=coefficient, lag=LONG_LAG)
    labels = labels_of(log, replace(config, airframe=rough))
    pieces = pieces_of(log, labels.windows, rough.gravity)
    if (usual := float(np.median(pieces[0].rotors_in_flight))) < MIN_HOVER * top:
        raise InputError(
            f"{log.path}: the rotors fly at about {usual:.3g} rad/s, and `speed_range` in {config.spec.airframe} ends "
            f"at {top:g}. If the log has a throttle, give its `range` under `columns.rotors`, as in `range: [0, 1]`."
        )
    return Flight(labels, pieces, log.rotors_from_throttle)


def _without_rotors(log: Log, config: Config) -> str:
    problem = f"{log.path}: identifying needs the motors' commands or speeds"
    if log.unused_motors:
        return f"{problem}, and its motor outputs cannot be used: {log.unused_motors}."
    if log.format.simulated:
        return f"{problem}, and it gives none. Record `allocator.speed`."
    where = "" if log.format.autopilot else f" Name their columns under `columns.rotors` in {config.path}."
    return f"{problem}, and it gives none.{where}"

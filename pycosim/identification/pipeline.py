"""Read the logs, fit the training flights, and predict flights that were not fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.base.log import log
from pycosim.config.plant import Plant
from pycosim.identification.estimates import Estimate, estimates_of, layout_fault, thrust_by_piece
from pycosim.identification.flights import Flight, Warn, read_flights
from pycosim.identification.model import Model
from pycosim.identification.parameters import coefficients_of, stated_by
from pycosim.identification.pieces import Piece
from pycosim.identification.prediction import AXES, Prediction, is_windy, predict, scores
from pycosim.identification.regression import Fit
from pycosim.identification.throttle_curve import ThrottleCurve, throttle_curve
from pycosim.logs.config import Config

FITTED_SHARE = 0.75  # of each piece, in the second fit that stands in for test flights


@dataclass(frozen=True, eq=False)
class Identified:
    config: Config
    plant: Plant
    train: list[Flight]
    test: list[Flight]
    estimates: dict[str, Estimate]
    values: dict[str, float]  # all that the airframe file gets, identified or not
    thrusts: Array  # the thrust coefficient in each piece
    curve: ThrottleCurve | None
    fastest: float  # the highest speed that the rotors reached
    windy: bool
    predictions: list[Prediction]
    warnings: list[str]

    @property
    def tested_on(self) -> str:
        return "the test flights" if self.test else "the last quarter of each flight, by a fit to the rest"


def identify_vehicle(config: Config, train: Sequence[Path], test: Sequence[Path]) -> Identified:
    warnings: list[str] = []

    def warn(message: str) -> None:
        if message not in warnings:
            warnings.append(message)
            log.warning("%s", message)

    plant = Plant.read(config.spec.airframe)
    if plant.spec.rotors is None:
        raise plant.node.error([], "identifying needs `rotors`, with the layout that you measured")
    training, testing = read_flights(config, train, test, warn)
    pieces, unseen = ([piece for flight in flights for piece in flight.pieces] for flights in (training, testing))
    model, stated = Model(config.airframe, pieces, any(flight.throttled for flight in training)), stated_by(plant)
    fit = Fit(model, pieces)
    if fault := layout_fault(fit):
        advice = "Check the order of the rotors in the logs against this list, and the frames."
        raise plant.node.error(["rotors", "layout"], f"{fault}. {advice}")
    estimates = estimates_of(fit, stated)
    values = tested = stated | {name: estimate.value for name, estimate in estimates.items()}

    if not testing:
        early, unseen = _split(pieces)
        if early:
            tested = stated | {name: found.value for name, found in estimates_of(Fit(model, early), stated).items()}
        else:
            warn("the flights are too short to hold a part back, so nothing checks the fit. Give --test.")
    airframes = {"identified": tested, "given": stated | {"delay": tested["delay"]}}
    coefficients = {name: coefficients_of(parameters, model) for name, parameters in airframes.items()}
    predictions = [predict(model, piece, coefficients, is_windy(fit)) for piece in unseen]

    curve = throttle_curve(model, pieces, values) if "throttle_slope" in estimates else None
    fastest = max(float(piece.rotors_in_flight.max()) for piece in pieces)
    found = estimates, values, thrust_by_piece(fit), curve, fastest, is_windy(fit), predictions
    result = Identified(config, plant, training, testing, *found, warnings)
    _warn_of_doubts(result, warn)
    return result


def _split(pieces: Sequence[Piece]) -> tuple[list[Piece], list[Piece]]:
    """The first part of each piece that is long enough, and the rest of it."""
    firsts = [np.cumsum(piece.usable) <= FITTED_SHARE * piece.usable.sum() for piece in pieces]
    pairs = [(piece.only(first), piece.only(~first)) for piece, first in zip(pieces, firsts, strict=True)]
    pairs = [pair for pair in pairs if pair[0].is_long_enough]
    return [early for early, _ in pairs], [late for _, late in pairs]


def _warn_of_doubts(result: Identified, warn: Warn) -> None:
    top = result.config.airframe.speed_range[1]
    if result.fastest > 1.05 * top:
        warn(
            f"the rotors reach {result.fastest:.4g} rad/s, and `speed_range` in {result.config.spec.airframe} ends at "
            f"{top:g}. Check that, and the unit of the rotors' columns."
        )
    if (spread := np.ptp(result.thrusts) / result.thrusts.mean()) > 0.06:
        warn(
            f"the thrust for one command differs by {spread:.0%} among the flights, as a battery, a payload or the "
            "wind can make it. The airframe has the mean, and the study covers them all."
        )
    if result.predictions:
        table = scores(result.predictions)
        for key in ("acceleration", "angular_acceleration"):
            if table["identified"][key] > 1.1 * table["given"][key]:
                warn(f"the identified airframe predicts the {key.replace('_', ' ')} worse than the given one does")
        poor = [axis for axis in AXES if table["identified"][axis] > 1.2 * table["constant"][axis]]
        if poor:
            warn(
                f"in {', '.join(poor)}, the identified airframe predicts worse than a constant. The vehicle feels "
                "something that the FMUs lack, such as a sagging battery, gusts or moments from the airflow."
            )

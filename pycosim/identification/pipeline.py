"""Read the logs, fit the training flights, and predict flights that were not fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pycosim.base.arrays import Array
from pycosim.config.plant import Plant
from pycosim.identification.battery import Battery, battery_of
from pycosim.identification.completion import completed
from pycosim.identification.estimates import Estimate, thrust_by_piece
from pycosim.identification.flights import Flight, read_flights
from pycosim.identification.layout import layout_fault
from pycosim.identification.model import Model
from pycosim.identification.parameters import coefficients_of, inertia_scale, stated_by
from pycosim.identification.pieces import Piece
from pycosim.identification.prediction import AXES, Prediction, is_windy, predict, scores
from pycosim.identification.regression import QUIETEST, Fit
from pycosim.identification.throttle_curve import ThrottleCurve, throttle_curve
from pycosim.logs.config import Config
from pycosim.logs.log_sets import Remarks

MAX_SLOPE_ERROR = 0.1  # of commands that are said to be speeds
LOW_HOVER = 0.2  # of the top speed. It means a thrust of 25 times the weight
MAX_THRUST_SPREAD = 0.06
FITTED_SHARE = 0.75  # of each piece, in the second fit that stands in for test flights


@dataclass(frozen=True, eq=False)
class Identified:
    config: Config
    train: list[Flight]
    test: list[Flight]
    estimates: dict[str, Estimate]
    values: dict[str, float]  # all that the airframe file gets, identified or not
    thrusts: Array  # the thrust coefficient in each piece, at that piece's voltage
    battery: Battery | None
    curve: ThrottleCurve | None
    fastest: float  # the highest speed that the rotors reached
    windy: bool
    predictions: list[Prediction]
    remarks: Remarks

    @property
    def tested_on(self) -> str:
        return "the test flights" if self.test else "the last quarter of each flight, by a fit to the rest"


def identify_vehicle(config: Config, train: Sequence[Path], test: Sequence[Path]) -> Identified:
    plant, remarks = Plant.read(config.spec.airframe), Remarks()
    if plant.spec.rotors is None:
        raise plant.node.error([], "identifying needs `rotors`, with the layout that you measured")
    training, testing = read_flights(config, train, test, remarks)
    logged, unseen = ([piece for flight in flights for piece in flight.pieces] for flights in (training, testing))
    throttled, (idle, top) = training[0].throttled, config.airframe.speed_range
    battery = battery_of(logged, idle) if throttled else None

    def corrected(piece: Piece) -> Piece:
        return battery.at_mean_voltage(piece) if battery else piece

    pieces = [corrected(piece) for piece in logged]
    fit = _fitted(config, pieces, throttled, remarks)
    if fault := layout_fault(fit):
        advice = "Check the order of the rotors in the logs against this list, and the frames."
        raise plant.node.error(["rotors", "layout"], f"{fault}. {advice}")
    model, stated, scale = fit.model, stated_by(plant), inertia_scale(plant)
    estimates = completed(fit, stated, scale)
    values = tested = stated | {name: estimate.value for name, estimate in estimates.items()}

    if not testing:
        early, unseen = _split(logged)
        if early:
            second = completed(Fit(model, [corrected(piece) for piece in early]), stated, scale)
            tested = stated | {name: estimate.value for name, estimate in second.items()}
        else:
            remarks.warn("the flights are too short to hold a part back, so nothing checks the fit. Give --test.")
    identified, given = coefficients_of(tested, model), coefficients_of(stated | {"delay": tested["delay"]}, model)
    predictions = [
        predict(model, {"identified": (identified, corrected(piece)), "given": (given, piece)}, is_windy(fit))
        for piece in unseen
    ]

    def mean_square(piece: Piece) -> float:
        speeds = model.curve(piece.rotors_in_flight, values["throttle_slope"], values["throttle_bend"])
        return float(np.mean(speeds**2))

    fastest = max(float(piece.rotors_in_flight.max()) for piece in logged)
    full_throttle = top if throttled else max(top, fastest)
    by_voltage = [mean_square(piece) / mean_square(raw) for piece, raw in zip(pieces, logged, strict=True)]
    result = Identified(
        config=config,
        train=training,
        test=testing,
        estimates=estimates,
        values=values,
        thrusts=thrust_by_piece(fit) * by_voltage,
        battery=battery,
        curve=throttle_curve(model, pieces, values, full_throttle) if "throttle_slope" in estimates else None,
        fastest=fastest,
        windy=is_windy(fit),
        predictions=predictions,
        remarks=remarks,
    )
    for message in _doubts(result, fit):
        remarks.warn(message)
    return result


def _fitted(config: Config, pieces: Sequence[Piece], throttled: bool, remarks: Remarks) -> Fit:
    """Commands in rad/s are first taken at their word, and are fitted again as a throttle if the flights deny that."""
    fit = Fit(Model(config.airframe, pieces, curved=throttled), pieces)
    if throttled or abs(fit.split(fit.values)[0].get("slope", 1) - 1) < MAX_SLOPE_ERROR:
        return fit
    remarks.warn(
        "the thrust does not go with the square of the commands, so they are fitted as a throttle with a curve. If "
        "they are pulse widths or the like, give their `range` under `columns.rotors`."
    )
    return Fit(Model(config.airframe, pieces, curved=True), pieces)


def _split(pieces: Sequence[Piece]) -> tuple[list[Piece], list[Piece]]:
    """The first part of each piece that is long enough, and the rest of it."""
    firsts = [np.cumsum(piece.usable) <= FITTED_SHARE * piece.usable.sum() for piece in pieces]
    pairs = [(piece.only(first), piece.only(~first)) for piece, first in zip(pieces, firsts, strict=True)]
    pairs = [pair for pair in pairs if pair[0].is_long_enough]
    return [early for early, _ in pairs], [late for _, late in pairs]


def _doubts(result: Identified, fit: Fit) -> Iterator[str]:
    top, hover = result.config.airframe.speed_range[1], fit.model.speed
    if result.fastest > 1.05 * top or (hover < LOW_HOVER * top and not result.train[0].throttled):
        yield (
            f"the rotors hover at {hover:.4g} rad/s and reach {result.fastest:.4g}, and `speed_range` in "
            f"{result.config.spec.airframe} ends at {top:g}. Check that, and the unit of the rotors' columns."
        )
    if (spread := np.ptp(thrusts := thrust_by_piece(fit)) / thrusts.mean()) > MAX_THRUST_SPREAD:
        lacks_voltage = result.train[0].throttled and not result.battery and result.config.spec.columns
        hint = " If the logs have the battery's voltage, name it under `columns.voltage`." if lacks_voltage else ""
        yield (
            f"the thrust for one command varies by {spread:.0%} within the logs, as a battery, a payload or the wind "
            f"can make it. The airframe has the mean, and the study covers the whole range.{hint}"
        )
    if not result.predictions:
        return
    table = scores(result.predictions)
    errors = table["identified"]
    # An axis whose parameter is not identified is expected to be predicted poorly.
    needs = {"roll": "inertia[1]", "pitch": "inertia[2]", "yaw": "yaw_response"}
    unknown = {axis for axis, name in needs.items() if result.estimates[name].reason}
    for key in ("acceleration", "angular_acceleration")[: 1 if unknown else 2]:
        if errors[key] > 1.1 * table["given"][key] + QUIETEST[0]:
            yield f"the identified airframe predicts the {key.replace('_', ' ')} worse than the given one does"
    limits = {axis: 1.2 * table["constant"][axis] + noise for axis, noise in zip(AXES, QUIETEST, strict=True)}
    if poor := [axis for axis in AXES if errors[axis] > limits[axis] and axis not in unknown]:
        yield (
            f"in {', '.join(poor)}, the identified airframe predicts worse than a constant. The vehicle feels "
            "something that the FMUs lack, such as a sagging battery, gusts or moments from the airflow."
        )

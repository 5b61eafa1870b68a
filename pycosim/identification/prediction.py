"""Predict flights that were not fitted, with the identified airframe and with the given one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from pycosim.base.arrays import Array
from pycosim.identification.model import OWN, Coefficients, Model
from pycosim.identification.pieces import Piece
from pycosim.identification.regression import Fit

AXES = ("x", "y", "z", "roll", "pitch", "yaw")
LIGHT_AIR = 1.5  # m/s
_WIND = ("wind_north", "wind_east")

Scores = dict[str, dict[str, float]]


@dataclass(frozen=True, eq=False)
class Prediction:
    """The usable rows of one piece. Each angular acceleration is about its mean, which is the vehicle's trim."""

    piece: Piece
    measured: Array
    by_airframe: dict[str, Array]


def is_windy(fit: Fit) -> bool:
    return any(np.hypot(own["wind_north"], own["wind_east"]) > LIGHT_AIR for own in fit.split(fit.values)[1])


def predict(model: Model, piece: Piece, airframes: Mapping[str, Coefficients], windy: bool) -> Prediction:
    """Nothing is fitted to the piece, except its wind if it is `windy`, and that for each airframe anew."""

    def trimmed(rows: Array) -> Array:
        return np.asarray(rows[piece.usable] - rows[piece.usable].mean(axis=0) * [0, 0, 0, 1, 1, 1])

    def in_wind(wind: Array, coefficients: Coefficients) -> Array:
        return trimmed(model.predict(piece, {**coefficients, **dict(zip(_WIND, wind, strict=True))}))

    def misfit(wind: Array, coefficients: Coefficients) -> Array:
        return np.append((in_wind(wind, coefficients) - measured)[:, :2], wind / OWN["wind_north"].spread)

    measured, calm = trimmed(piece.measured), np.zeros(2)
    winds = {name: least_squares(misfit, calm, args=(c,)).x if windy else calm for name, c in airframes.items()}
    return Prediction(piece, measured, {name: in_wind(winds[name], c) for name, c in airframes.items()})


def scores(predictions: Sequence[Prediction]) -> Scores:
    """RMS errors, by axis and of the whole vectors. `constant` foretells a still hover, and is there for scale."""
    measured = np.vstack([prediction.measured for prediction in predictions])
    errors = {
        name: np.vstack([prediction.by_airframe[name] for prediction in predictions]) - measured
        for name in predictions[0].by_airframe
    }
    errors["constant"] = measured - measured.mean(axis=0) * [0, 0, 1, 0, 0, 0]
    table = {}
    for name, error in errors.items():
        rms = np.sqrt(np.mean(error**2, axis=0))
        wholes = {"acceleration": np.linalg.norm(rms[:3]), "angular_acceleration": np.linalg.norm(rms[3:])}
        table[name] = {key: float(value) for key, value in (dict(zip(AXES, rms, strict=True)) | wholes).items()}
    return table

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


def predict(model: Model, airframes: Mapping[str, tuple[Coefficients, Piece]], windy: bool) -> Prediction:
    """Each airframe has its own copy of one piece, since only the identified one allows for the battery.

    Nothing is fitted to the piece, except its wind if it is `windy`, and that for each airframe anew.
    """
    (_, first), *_ = airframes.values()

    def trimmed(rows: Array) -> Array:
        return np.asarray(rows[first.usable] - rows[first.usable].mean(axis=0) * [0, 0, 0, 1, 1, 1])

    def predicted(coefficients: Coefficients, piece: Piece) -> Array:
        def in_wind(wind: Array) -> Array:
            return trimmed(model.predict(piece, {**coefficients, **dict(zip(_WIND, wind, strict=True))}))

        def misfit(wind: Array) -> Array:
            return np.append((in_wind(wind) - measured)[:, :2], wind / OWN["wind_north"].spread)

        return in_wind(least_squares(misfit, np.zeros(2)).x if windy else np.zeros(2))

    measured = trimmed(first.measured)
    return Prediction(first, measured, {name: predicted(*airframe) for name, airframe in airframes.items()})


def scores(predictions: Sequence[Prediction]) -> Scores:
    """RMS errors, by axis and of the whole vectors. `constant` predicts a still hover, and is there for scale."""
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

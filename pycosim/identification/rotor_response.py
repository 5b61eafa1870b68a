"""Fit the rotors' lag directly, where a log has both their commands and their measured speeds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from pycosim.base.arrays import Array
from pycosim.identification.model import LOG_LAG_RANGE, lagged
from pycosim.identification.pieces import CELLS, Piece, rows_of
from pycosim.identification.regression import BLOCK, scatter_width

SLOW = 1.0  # s. Slower changes are taken out, as the battery and the airflow make them too


class RotorResponse(NamedTuple):
    """In s. Each width is half of a 95% interval."""

    lag: float
    lag_width: float
    delay: float  # from a command to the report of its speed, besides the lag
    delay_width: float


def rotor_response(pieces: Sequence[Piece]) -> RotorResponse | None:
    """An ESC's error of measurement does not reach the controller, so least squares has no bias here."""
    logged = [(piece, piece.commands / piece.commands.mean() - 1) for piece in pieces if piece.commands is not None]
    if not logged:
        return None

    def residuals(unknowns: Array) -> Array:
        log_lag, delay, slope, bend = unknowns
        parts = []
        for piece, commands in logged:
            speeds = lagged(slope * commands + bend * commands**2, np.exp(log_lag), piece.step / CELLS)
            errors = rows_of(speeds, len(piece.time), delay / piece.step)[piece.usable]
            errors -= piece.rotors_in_flight / piece.rotors_in_flight.mean()
            parts.append(errors - uniform_filter1d(errors, round(SLOW / piece.step), axis=0))
        return np.vstack(parts).ravel()

    lows, highs = np.transpose([LOG_LAG_RANGE, (-0.1, 0.1), (0, 10), (-10, 10)])
    fit = least_squares(residuals, [np.log(0.03), 0.001, 1, 0], bounds=(lows, highs), x_scale=[1, 0.01, 1, 1])
    if np.linalg.matrix_rank(fit.jac) < len(fit.x) or fit.x[2] < 0.1:  # the speeds do not follow these commands
        return None
    count = max(round(sum(piece.usable.sum() * piece.step for piece in pieces) / BLOCK), 4)
    pulls = np.array([block.sum(axis=0) for block in np.array_split(fit.jac * fit.fun[:, None], count)])
    influences, lag = pulls @ np.linalg.pinv(fit.jac.T @ fit.jac), float(np.exp(fit.x[0]))
    return RotorResponse(lag, lag * scatter_width(influences[:, 0]), float(fit.x[1]), scatter_width(influences[:, 1]))

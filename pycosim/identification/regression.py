"""Fit the model to flights in a closed loop, and say how sure the fit is.

Least squares is biased there: the controller answers each gust and each sensor's error, so the commands are correlated
with what the model leaves, and in a hover the fit finds the controller's inverse. So each residual is cut down to its
innovation, the part that its own past does not predict. Commands that were given before the innovation began cannot
depend on it, and they serve as instruments in two-stage least squares.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.signal import lfilter

from pycosim.base.arrays import Array
from pycosim.identification.model import OWN, TURNS, Coefficients, Model
from pycosim.identification.pieces import Piece

AHEAD, FAR_AHEAD = 3, 5  # rows. Neighbours overlap in time, and one more row allows for a logger's interpolation
MEMORY = 12  # rows of a residual's past
PAST_PREDICTIONS = 6  # rows of the prediction's past that are instruments
LEAK = 0.9  # A differenced sensor's noise has a long memory. Summing it with this leak makes that short
QUIETEST = np.array([0.003] * 3 + [0.01] * 3)  # m/s², rad/s². Added noise, so that a perfect log has a scale too
BLOCK = 3.0  # s. Errors within a block may be correlated in any way
MAX_STEPS = 10
CLEARLY_WORSE = 0.15  # the share by which the innovations are larger, summed over the axes
NUDGE = 1e-5  # of a prior's spread, for derivatives

Quantity = Callable[[Coefficients, Sequence[Coefficients]], float]  # of the shared and each piece's own coefficients


def coefficient(name: str, scale: float = 1.0) -> Quantity:
    """A multiple of one shared coefficient."""
    return lambda shared, _: scale * shared[name]


class Uncertainty(NamedTuple):
    half_width: float  # of the 95% interval
    by_chance: float  # the share of the information that useless instruments would give too
    from_prior: float  # the share that does not come from the logs


@dataclass(frozen=True)
class _Equation:
    """One axis of one piece, linearised. It has a row for each of `rows`."""

    piece: int
    axis: int
    rows: NDArray[np.intp]
    whiten: Callable[[Array], Array]  # from residuals to innovations, in deviations
    basis: Array  # orthonormal, of the instruments
    slopes: Array  # of the prediction, whitened
    innovations: Array
    deviation: float


@dataclass(frozen=True)
class _Solution:
    step: Array
    covariance: Array


class Fit:
    """The vector `values` has the shared coefficients, and then those of each piece."""

    def __init__(self, model: Model, pieces: Sequence[Piece]) -> None:
        self.model, self.pieces = model, pieces
        self._usual, self._spread = np.array([*model.shared.values(), *list(OWN.values()) * len(pieces)]).T
        random = np.random.default_rng(0)
        self._measured = [piece.measured + QUIETEST * random.standard_normal(piece.measured.shape) for piece in pieces]
        self.values = self._usual.copy()
        self._descend(0, 4)  # plain least squares gives the start
        self.values, self._other_start = self._from_two_starts()

        linear = [self._linearised(index) for index in range(len(pieces))]
        equations = self._equations(linear, AHEAD)
        self._near = self._solve(equations)
        self.covariance = self._near.covariance
        self._far = self._solve(self._equations(linear, FAR_AHEAD))
        self._chance = self._information_by_chance(equations)
        self._by_block, self._by_piece = self._influences(equations)

    def split(self, values: Array) -> tuple[dict[str, float], list[dict[str, float]]]:
        count = len(self.model.shared)
        own = [dict(zip(OWN, row, strict=True)) for row in values[count:].reshape(-1, len(OWN)).tolist()]
        return dict(zip(self.model.shared, values[:count].tolist(), strict=True)), own

    def value(self, quantity: Quantity, values: Array | None = None) -> float:
        return quantity(*self.split(self.values if values is None else values))

    def gradient(self, quantity: Quantity) -> Array:
        nudged = [self.value(quantity, self.values + row) for row in np.diag(NUDGE * self._spread)]
        return (np.array(nudged) - self.value(quantity)) / (NUDGE * self._spread)

    def constrained(self, wanted: Mapping[Quantity, float]) -> Array:
        """The coefficients that fit best if these quantities have these values."""
        if not wanted:
            return self.values
        gradients = np.array([self.gradient(quantity) for quantity in wanted])
        moves = [value - self.value(quantity) for quantity, value in wanted.items()]
        along = self.covariance @ gradients.T
        return np.asarray(self.values + along @ np.linalg.solve(gradients @ along, moves))

    def uncertainty(self, quantity: Quantity) -> Uncertainty:
        """The widest of three estimates: by the fit's own noise, by the scatter of blocks, and by that of pieces.

        If the model or the instruments are wrong, looking further ahead moves the answer. That move is added, and so
        are the distance to the other start's answer and the step that the fit had left to go.
        """
        gradient = self.gradient(quantity)
        direction = self.covariance @ gradient
        variance = max(float(gradient @ direction), 1e-300)
        from_prior = float(np.sum((direction / self._spread) ** 2))
        widths = [1.96 * variance**0.5]
        for influences in (self._by_block, self._by_piece):
            widths.append(float(np.hypot(scatter_width(influences @ gradient), 1.96 * from_prior**0.5)))
        moved = float((gradient @ self._far.step) ** 2 - gradient @ self._far.covariance @ gradient)
        by_chance = float(direction @ self._chance @ direction) / variance
        unsettled = gradient @ self._near.step, self.value(quantity, self._other_start) - self.value(quantity)
        half_width = math.hypot(max(widths) / (1 - min(by_chance, 0.9)), 1.96 * max(moved, 0) ** 0.5, *unsettled)
        return Uncertainty(half_width, by_chance, from_prior / variance)

    def _from_two_starts(self) -> tuple[Array, Array]:
        """The better answer, and the other one if it is a serious rival.

        Where disturbances drive the commands, a vehicle that hardly answers them fits too. So the second start has
        higher gains. An answer with lower gains that also fits clearly worse is that false one, and is no rival.
        """
        gains = [list(self.model.shared).index(f"{axis}_by_{axis}") for axis in TURNS]
        first = self._descend(AHEAD, MAX_STEPS), self.values.copy()
        self.values[gains] = np.maximum(2 * self.values[gains], 1.5)
        second = self._descend(AHEAD, MAX_STEPS), self.values
        (least, best), (most, other) = sorted([first, second], key=lambda found: found[0])
        clearly_worse = most - least > CLEARLY_WORSE * sum(piece.usable.sum() for piece in self.pieces)
        return best, best if clearly_worse and other[gains].sum() < best[gains].sum() else other

    def _places(self, piece: int) -> NDArray[np.intp]:
        count = len(self.model.shared)
        return np.r_[:count, count + piece * len(OWN) : count + (piece + 1) * len(OWN)]

    def _predict(self, piece: int, values: Array) -> Array:
        named = dict(zip([*self.model.shared, *OWN], values.tolist(), strict=True))
        return self.model.predict(self.pieces[piece], named)

    def _linearised(self, piece: int) -> Array:
        """Axes × rows × columns: the residual, the prediction, and its slope by each coefficient."""
        values, nudges = self.values[self._places(piece)], NUDGE * self._spread[self._places(piece)]
        predicted = self._predict(piece, values)
        slopes = [(self._predict(piece, values + row) - predicted) / row.sum() for row in np.diag(nudges)]
        return np.array([self._measured[piece] - predicted, predicted, *slopes]).T

    def _equations(self, linear: Sequence[Array], ahead: int) -> list[_Equation]:
        return [
            _equation(self.pieces[index], index, axis, columns, ahead)
            for index, by_axis in enumerate(linear)
            for axis, columns in enumerate(by_axis)
        ]

    def _solve(self, equations: Sequence[_Equation]) -> _Solution:
        information, pull = np.diag(self._spread**-2.0), (self._usual - self.values) / self._spread**2
        for equation in equations:
            places, slopes = self._places(equation.piece), equation.basis.T @ equation.slopes
            information[np.ix_(places, places)] += slopes.T @ slopes
            pull[places] += slopes.T @ (equation.basis.T @ equation.innovations)
        scale = np.outer(*[np.diag(information) ** -0.5] * 2)
        covariance = np.linalg.inv(information * scale) * scale
        return _Solution(covariance @ pull, covariance)

    def _descend(self, ahead: int, most_steps: int) -> float:
        """The Gauss-Newton method, with new instruments at each step. Returns how large the innovations are."""
        for count in range(most_steps):
            equations = self._equations([self._linearised(index) for index in range(len(self.pieces))], ahead)
            solution = self._solve(equations)
            size = float(np.max(np.abs(solution.step) / np.sqrt(np.diag(solution.covariance))))
            step = solution.step / max(1, np.max(np.abs(solution.step) / self._spread)) / (1 + (count > 5))
            before = self._cost(equations, self.values)
            tries = (self.values + step / 2**halvings for halvings in range(6))
            self.values = next((tried for tried in tries if self._cost(equations, tried) < before), self.values)
            if size < 0.25:
                break
        return sum(len(equation.rows) * math.log(equation.deviation) for equation in equations)

    def _cost(self, equations: Sequence[_Equation], values: Array) -> float:
        residuals = [y - self._predict(index, values[self._places(index)]) for index, y in enumerate(self._measured)]
        left = (
            equation.basis.T @ equation.whiten(residuals[equation.piece][:, equation.axis]) for equation in equations
        )
        return float(sum(part @ part for part in left) + np.sum(((values - self._usual) / self._spread) ** 2))

    def _information_by_chance(self, equations: Sequence[_Equation]) -> Array:
        information = np.zeros_like(self.covariance)
        for equation in equations:
            places, (rows, instruments) = self._places(equation.piece), equation.basis.shape
            unexplained = equation.slopes - equation.basis @ (equation.basis.T @ equation.slopes)
            information[np.ix_(places, places)] += (
                instruments / max(rows - instruments, 1) * unexplained.T @ unexplained
            )
        return information

    def _influences(self, equations: Sequence[_Equation]) -> Iterator[Array]:
        """How far each block of time pulls the coefficients, and then how far each piece does."""
        pulls: dict[tuple[int, int], Array] = {}
        for equation in equations:
            by_row = equation.basis @ (equation.basis.T @ equation.slopes) * equation.innovations[:, None]
            blocks = (equation.rows * self.pieces[equation.piece].step / BLOCK).astype(int)
            for block in np.unique(blocks):
                pull = pulls.setdefault((equation.piece, block), np.zeros(len(self.values)))
                pull[self._places(equation.piece)] += by_row[blocks == block].sum(axis=0)
        owners, by_block = np.array([piece for piece, _ in pulls]), np.array(list(pulls.values())) @ self.covariance
        yield by_block
        yield np.array([by_block[owners == piece].sum(axis=0) for piece in np.unique(owners)])


def scatter_width(influences: Array) -> float:
    """The 95% half-width of a sum of independent parts. Student's factor stops at that of four parts."""
    if (count := len(influences)) < 2:
        return 0.0
    return float(stats.t.ppf(0.975, max(count - 1, 3)) * np.std(influences, ddof=1) * count**0.5)


def _equation(piece: Piece, index: int, axis: int, columns: Array, ahead: int) -> _Equation:
    """With `ahead` at 0 it is that of plain least squares."""
    leak = LEAK if axis >= 3 or not piece.from_accelerometer else 0.0

    def summed(signal: Array) -> Array:
        return np.asarray(lfilter([1], [1, -leak], signal.T * piece.usable).T)

    moving = np.flatnonzero(columns[:, 2:].any(axis=0))
    signals = summed(columns[:, np.r_[0, 1, 2 + moving]])
    backs = np.arange(ahead, ahead + MEMORY) if ahead else np.arange(0)
    reach = 2 * ahead + MEMORY + PAST_PREDICTIONS if ahead else 0
    rows = np.flatnonzero(np.convolve(piece.usable, np.ones(reach + 1))[: len(signals)] > reach + 0.5)

    # The residual's mean is left out of its past, or a wrong thrust would pass for a slow disturbance.
    past = (signals[:, 0] - signals[rows, 0].mean())[rows[:, None] - backs]
    taps = np.zeros(ahead + MEMORY)
    taps[0], taps[backs] = 1, -np.linalg.lstsq(past, signals[rows, 0] - signals[rows, 0].mean())[0]
    white = lfilter(taps, [1], signals, axis=0)
    innovations = white[rows, 0]
    deviation = float(np.sqrt(np.mean(innovations**2)))
    # Innovations that look several rows ahead overlap, and least squares leaves errors that last for about 25 rows.
    weight = 1 / (deviation * math.sqrt(ahead or 25))

    instruments = white[rows, 2:]
    if ahead:
        earlier = white[rows[:, None] - ahead - np.arange(2, PAST_PREDICTIONS), 1]
        instruments = np.hstack([white[rows - ahead, 2:], white[rows - ahead - 1, 2:], earlier])
    known = _orthonormal(past)

    def new(matrix: Array) -> Array:
        """Without what the residual's past explains, since the weights of that past are fitted too."""
        return np.asarray(matrix - known @ (known.T @ matrix))

    def whiten(residuals: Array) -> Array:
        return np.asarray(weight * lfilter(taps, [1], summed(residuals))[rows])

    slopes = np.zeros((len(rows), columns.shape[1] - 2))
    slopes[:, moving] = weight * new(white[rows, 2:])
    return _Equation(index, axis, rows, whiten, _orthonormal(new(instruments)), slopes, weight * innovations, deviation)


def _orthonormal(columns: Array) -> Array:
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    sizes, directions = np.linalg.eigh(columns.T @ columns)
    return np.asarray(columns @ (directions[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])))

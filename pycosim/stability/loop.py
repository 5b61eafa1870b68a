"""The frequency response of one loop, and its margins."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pycosim.base.arrays import Array

# A margin beyond these counts as unbounded. There the response is too faint to measure.
MOST_UP_DB, MOST_DOWN_DB = 60.0, 40.0
TRUSTED = 0.3  # the relative error beyond which a point may be an alias of a sampler, and no response at all
NEIGHBOURS = 12  # points to each side
WIDE_DB = 20.0  # the error of a gain margin beyond this matters to nobody


@dataclass(frozen=True)
class LoopMargins:
    """How far the loop may change before it is unstable. A margin that is unbounded is infinite."""

    gain_up_db: float = 0.0
    gain_down_db: float = 0.0
    phase_deg: float = 0.0
    delay_s: float = 0.0
    crossover_hz: float | None = None  # where the phase margin is

    @property
    def gain_db(self) -> float:
        return min(self.gain_up_db, self.gain_down_db)

    def summary(self) -> dict[str, float | None]:
        return {name: None if value == math.inf else value for name, value in asdict(self).items()}


@dataclass(frozen=True)
class Loop:
    """An open loop L, whose closed loop 1/(1 + L) is known to be stable. So the nearest crossings are its margins."""

    hertz: Array
    response: Array  # complex
    error: Array  # relative, as a second measurement shows it

    @cached_property
    def margins(self) -> LoopMargins:
        gains, (hertz, response, _) = self._critical_gains[0], self._crossovers
        lags = np.angle(-response) % math.tau  # that would turn each crossover into −1
        phases = np.minimum(lags, math.tau - lags)
        return LoopMargins(
            float(gains[gains >= 0].min(initial=math.inf)),
            float((-gains[gains < 0]).min(initial=math.inf)),
            math.degrees(phases.min(initial=math.inf)),
            float((lags / (math.tau * hertz)).min(initial=math.inf)),
            float(hertz[phases.argmin()]) if len(hertz) else None,
        )

    @property
    def worst_error(self) -> float:
        """The largest relative error at the frequencies that set the margins."""
        if self.margins.crossover_hz is None:  # a vehicle's loop has one, so it was lost in noise
            return 1.0
        gains, errors = self._critical_gains
        decisive = np.isin(gains, [self.margins.gain_up_db, -self.margins.gain_down_db]) & (np.abs(gains) < WIDE_DB)
        return float(np.concatenate([errors[decisive], self._crossovers[2]]).max(initial=0))

    @cached_property
    def measured(self) -> NDArray[np.bool_]:
        """Whether each point is good enough to draw."""
        decibels = 20 * np.log10(np.abs(self.response))
        within = (decibels > -MOST_UP_DB) & (decibels < MOST_DOWN_DB)
        return within & self._trusted(self.hertz)

    def _trusted(self, hertz: Array) -> NDArray[np.bool_]:
        """Above the bandwidth the error must be small all around, since noise may agree with itself at one point."""
        around = sliding_window_view(np.pad(self.error, NEIGHBOURS, "edge"), 2 * NEIGHBOURS + 1).max(axis=1)
        return (hertz <= self._bandwidth) | (np.interp(hertz, self.hertz, around) < TRUSTED)

    @cached_property
    def _bandwidth(self) -> float:
        """The first frequency at which more gain would make the loop unstable. Above it, aliases are passed over."""
        hertz, response, _ = self._where(self.response.imag)
        return float(hertz[(response.real < 0) & (response.real > -1)].min(initial=math.inf))

    @cached_property
    def _critical_gains(self) -> tuple[Array, Array]:
        """The changes of gain, in dB, that put the response through −1, and their errors."""
        hertz, response, error = self._where(self.response.imag)
        kept = (response.real < 0) & self._trusted(hertz)
        gains = -20 * np.log10(-response.real[kept])
        within = (gains < MOST_UP_DB) & (gains > -MOST_DOWN_DB)
        return gains[within], error[kept][within]

    @cached_property
    def _crossovers(self) -> tuple[Array, Array, Array]:
        hertz, response, error = self._where(np.abs(self.response) - 1)
        kept = self._trusted(hertz)
        return hertz[kept], response[kept], error[kept]

    def _where(self, values: Array) -> tuple[Array, Array, Array]:
        """The frequency, the response and the error wherever `values` pass through zero."""
        before = np.flatnonzero(np.diff(values > 0))
        places, every = before + values[before] / (values[before] - values[before + 1]), np.arange(len(values))
        hertz, response, error = (np.interp(places, every, x) for x in (self.hertz, self.response, self.error))
        return hertz, response, error

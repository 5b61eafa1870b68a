"""From a closed loop's responses to a pulse at each of the plant's inputs, to each loop's frequency response.

With a pulse d added to the controller's command c, the plant gets c + d = S d, where S is the sensitivity. The loop
that is broken at one input, with the others closed, is then L = 1/Sᵢᵢ − 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.stability.loop import Loop
from pycosim.stability.modes import Modes

RISE = 0.01  # s to the pulse's peak. A smooth pulse meets a slower sampler at all its phases
LENGTH = 20  # rises
TAIL = 0.3  # the share of a response after which its modes are fitted
NEUTRAL = 0.005  # 1/s; a mode that decays more slowly counts as lasting
VISIBLE = 1e-3  # of the pulse: the size at which a mode counts
AGREEMENT = 0.3
LOWEST = 0.02  # Hz
POINTS = 1200


def pulse(step: float) -> Array:
    """Its samples, with a peak of 1. Its spectrum has no zero."""
    rises = np.arange(1, LENGTH * max(RISE / step, 1)) / max(RISE / step, 1)
    return rises * np.exp(1 - rises)


class Growth(NamedTuple):
    rate: float  # 1/s
    hertz: float
    axis: int  # of the command in which it is largest
    clear: bool  # else it may be an artefact of the fit


@dataclass(frozen=True)
class PulseResponses:
    """The changes of the command, each in the unit of its own pulse.

    `repeat` is the response to all pulses at once, reversed and a little later, shifted back and reversed again. In a
    loop that is linear and does not vary, it is the sum of the others.
    """

    step: float
    commands: Array  # sample × command × pulse
    repeat: Array  # sample × command

    @cached_property
    def _responses(self) -> Array:
        return np.dstack([self.commands, self.repeat - self.commands.sum(axis=2)])

    @cached_property
    def _modes(self) -> Modes:
        return Modes.of(self._responses, round(TAIL * len(self.commands)))

    @cached_property
    def growth(self) -> Growth | None:
        """The largest mode that does not die away, if there is one."""
        modes = self._modes
        exponents = np.log(modes.poles + 1e-300) / self.step
        sizes = np.where(exponents.real > -NEUTRAL, modes.sizes, 0)
        if sizes.max(initial=0) < max(VISIBLE / 10, modes.misfit):
            return None
        mode = sizes.argmax()
        axis, exponent = np.abs(modes.amplitudes[mode]).max(axis=1).argmax(), exponents[mode]
        clear = sizes[mode] > max(VISIBLE, 3 * modes.misfit)
        return Growth(float(exponent.real), abs(exponent.imag) / math.tau, int(axis), bool(clear))

    @property
    def linear(self) -> bool:
        """Whether the repeat roughly agrees with the other responses. Rounding, for one, spoils that."""
        return bool(np.linalg.norm(self._responses[..., -1]) < AGREEMENT * np.linalg.norm(self.commands))

    def loops(self) -> list[Loop]:
        """For a closed loop that is stable."""
        size = 2 ** math.ceil(math.log2(max(2 / LOWEST / self.step, len(self.commands))))
        # It ends just beyond half the rate, where a sampled loop is real, so that a crossing there is seen.
        bins = np.unique(np.geomspace(LOWEST * size * self.step, size / 2 + 1, POINTS).round().astype(int))
        modes, axes = self._modes, np.arange(self.commands.shape[1])

        def spectrum(samples: Array) -> Array:
            return np.fft.fft(samples, size)[bins]

        tails, given = modes.transform(np.exp(1j * math.tau * bins / size)), spectrum(pulse(self.step))
        loops = []
        for axis in axes:
            own, stray = (
                (spectrum(self._responses[: modes.start, axis, column]) + tails[:, axis, column]) / given
                for column in (axis, -1)
            )
            # An error e in S is a relative error of e/(S (1 − S)) in L. An alias's large S must not hide it.
            error = np.abs(stray) / np.maximum(np.abs(own) * np.minimum(np.abs(1 + own), 1), 1e-300)
            loops.append(Loop(bins / size / self.step, (-own + 1e-30) / (1 + own), error))
        return loops

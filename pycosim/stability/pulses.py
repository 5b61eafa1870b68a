"""From a closed loop's responses to a pulse at each of the plant's inputs, to each loop's frequency response.

With a pulse d added to the controller's command c, the plant gets c + d = S d, where S is the sensitivity. The loop
that is broken at one input, with the others closed, is then L = 1/Sᵢᵢ − 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array
from pycosim.stability.loop import Loop
from pycosim.stability.modes import Modes

LOOPS = ("thrust", "roll", "pitch", "yaw")
_MOTIONS = ("horizontal motion", "horizontal motion", "vertical motion")
RISE = 0.01  # s to the pulse's peak. A smooth pulse meets a slower sampler at all its phases
LENGTH = 20  # rises
TAIL = 0.3  # the share of a response after which its modes are fitted
NEUTRAL = 0.005  # 1/s; a mode that decays more slowly counts as lasting
VISIBLE = 1e-3  # of the pulse: the size at which a mode counts
VISIBLE_IN_VELOCITY = 0.02  # the same, of the largest change of the velocity
AGREEMENT = 0.3  # the relative difference up to which two measurements agree
UNDER_WAY = 0.5  # of the largest change of the velocity
ENOUGH_CYCLES = 4  # to be sure of an oscillation's growth
LOWEST = 0.02  # Hz
POINTS = 1200


def pulse(step: float) -> Array:
    """Its samples, with a peak of 1. Its spectrum has no zero."""
    rises = np.arange(1, LENGTH * max(RISE / step, 1)) / max(RISE / step, 1)
    return rises * np.exp(1 - rises)


class Growth(NamedTuple):
    rate: float  # 1/s
    hertz: float
    where: str  # the command or the motion in which it is largest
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
    velocities: Array  # the changes of the vehicle's: sample × axis × pulse

    @cached_property
    def _responses(self) -> Array:
        return np.dstack([self.commands, self.repeat - self.commands.sum(axis=2)])

    @cached_property
    def _velocities(self) -> Array:
        """Each axis as a share of its largest change."""
        return self.velocities / np.maximum(np.abs(self.velocities).max(axis=(0, 2), keepdims=True), 1e-300)

    @property
    def _tail(self) -> int:
        return round(TAIL * len(self.commands))

    @cached_property
    def _modes(self) -> Modes:
        return Modes.of(self._responses, self._tail)

    @cached_property
    def growth(self) -> Growth | None:
        """A mode that does not die away, if there is one. A slow one may show in the velocity alone."""
        found = (
            _growth(self._modes, self.step, LOOPS, VISIBLE),
            _growth(Modes.of(self._velocities, self._tail), self.step, _MOTIONS, VISIBLE_IN_VELOCITY),
        )
        return max(filter(None, found), key=lambda growth: growth.clear, default=None)

    @property
    def linear(self) -> bool:
        """Whether the repeat roughly agrees with the other responses. Rounding, for one, spoils that."""
        return bool(np.linalg.norm(self._responses[..., -1]) < AGREEMENT * np.linalg.norm(self.commands))

    @property
    def cut_short(self) -> bool:
        """Whether a slow motion is still under way at the end. Then the fit cannot tell if it grows or decays."""
        if not self.linear:
            return False
        if self.growth:
            return self.growth.hertz * self.step * len(self.commands) < ENOUGH_CYCLES
        return bool(np.abs(self._velocities[len(self.commands) // 2 :]).max() > UNDER_WAY)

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


def _growth(modes: Modes, step: float, names: Sequence[str], visible: float) -> Growth | None:
    """The largest of the modes that do not die away. `names` are those of their outputs."""
    exponents = np.log(modes.poles + 1e-300) / step
    sizes = np.where(exponents.real > -NEUTRAL, modes.sizes, 0)
    if sizes.max(initial=0) < max(visible / 10, modes.misfit):
        return None
    mode = sizes.argmax()
    output, exponent = np.abs(modes.amplitudes[mode]).max(axis=1).argmax(), exponents[mode]
    clear = sizes[mode] > max(visible, 3 * modes.misfit)
    return Growth(float(exponent.real), abs(exponent.imag) / math.tau, names[output], bool(clear))

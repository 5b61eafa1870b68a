"""The modes in the tail of a response, which tell whether it grows, and how it would go on."""

from dataclasses import dataclass

import numpy as np

from pycosim.base.arrays import Array

SPAN = 0.2  # of the tail: how far apart the samples of one state are, at most
LAGS = 16
RANK_CUT = 1e-3  # of the strongest direction
NEGLIGIBLE = 1e-7  # of the pulse
MOST_GROWTH = 1e12  # over the samples of one state. A faster mode is an artefact of noise
MOST_STATES = 1500  # of each experiment, that enter the fit


@dataclass(frozen=True)
class Modes:
    """From the sample `start` on, the response is the sum of `amplitudes` × `poles` to the power of the steps since."""

    start: int
    poles: Array  # complex
    amplitudes: Array  # complex: mode × output × experiment
    misfit: float  # the RMS of what the modes leave unexplained

    @classmethod
    def of(cls, responses: Array, first: int) -> "Modes":
        """Fit the samples from `first` on, by dynamic mode decomposition. `responses` is sample × output × experiment.

        A state is the outputs at several lags. They are unevenly spaced, so that both fast and slow modes show.
        """
        count, outputs, experiments = responses.shape
        lags = np.unique(np.geomspace(1, SPAN * (count - first), LAGS).astype(int)) - 1
        start = count - 1 - lags[-1]

        def states(samples: Array) -> Array:
            return responses[samples[:, None] + lags].transpose(0, 3, 1, 2).reshape(len(samples) * experiments, -1)

        samples = np.unique(np.linspace(first, start - 1, MOST_STATES).astype(int))
        now, then = states(samples), states(samples + 1)
        powers, directions = np.linalg.eigh(now.T @ now / len(now))
        basis = directions[:, powers > max(RANK_CUT**2 * powers[-1], NEGLIGIBLE**2)]
        before = now @ basis
        step = (before.T @ then @ basis) / (before**2).sum(axis=0)[:, None]
        poles, shapes = np.linalg.eig(step.T)
        weights = np.linalg.pinv(shapes) @ basis.T  # from a state to the size of each mode
        ahead = lags[-1]  # a fit over one step says little, so it is tried over many
        possible = np.abs(poles) < MOST_GROWTH ** (1 / max(ahead, 1))
        poles, weights, shapes = poles[possible], weights[possible], (basis @ shapes)[:outputs, possible]
        tried = samples[samples + ahead < count]
        predicted = (states(tried) @ weights.T * poles**ahead) @ shapes.T
        misfit = predicted.real - responses[tried + ahead].transpose(0, 2, 1).reshape(-1, outputs)
        amplitudes = shapes.T[:, :, None] * (weights @ states(np.array([start])).T)[:, None, :]
        return cls(int(start), poles.astype(complex), amplitudes, float(np.sqrt(np.mean(misfit**2))))

    @property
    def sizes(self) -> Array:
        return np.abs(self.amplitudes).max(axis=(1, 2), initial=0)

    def transform(self, z: Array) -> Array:
        """The z-transform of all samples from `start` on, for ever: z × output × experiment."""
        return np.tensordot(z[:, None] ** -self.start / (1 - self.poles / z[:, None]), self.amplitudes, 1)

"""Noticing that the model is confidently wrong, which its own σ cannot show."""

from collections import deque

import numpy as np

from pycosim.base.arrays import Array

MEMORY = 10  # labels
NOISE_DEVIATIONS = 5.0  # noise alone passes this once in 1.7 million comparisons


class Monitor:
    """Compares the mean of the latest labels' residuals with the predicted band, widened by the noise of that mean."""

    def __init__(self, band: float, noise: Array) -> None:
        self._band, self._noise = band, noise
        self._recent: deque[Array] = deque(maxlen=MEMORY)

    def excess(self, label: Array, mean: Array, sigma: Array) -> float:
        """Add a label whose noise is independent of the last one's. A result above 1 means an output left its band."""
        self._recent.append(np.array([label - mean, sigma]))
        residual, deviation = np.mean(self._recent, axis=0)
        allowed = self._band * deviation + NOISE_DEVIATIONS * self._noise / np.sqrt(len(self._recent))
        return float(np.max(np.abs(residual) / allowed))

"""Noticing that the model is confidently wrong, which its own σ cannot show."""

import math
from typing import NamedTuple

import numpy as np

from pycosim.base.arrays import Array, Indices
from pycosim.base.kernels import kernel

MEMORY = 10  # labels
NOISE_DEVIATIONS = 5.0  # noise alone exceeds this once in 1.7 million comparisons


class Monitor(NamedTuple):
    """Compares the mean of the latest labels' residuals with the predicted band, widened by the noise of that mean."""

    band: float
    noise: Array
    recent: Array  # a ring buffer of residuals and σ
    labels: Indices  # how many there have been

    @classmethod
    def empty(cls, band: float, noise: Array) -> "Monitor":
        return cls(band, noise, np.zeros((MEMORY, 2, len(noise))), np.zeros(1, np.intp))


@kernel
def excess(monitor: Monitor, label: Array, mean: Array, sigma: Array) -> float:
    """Add a label whose noise is independent of the last one's. A result above 1 means an output left its band."""
    recent, row = monitor.recent, monitor.labels[0] % MEMORY
    monitor.labels[0] += 1
    count, worst = min(monitor.labels[0], MEMORY), 0.0
    for j in range(len(mean)):
        recent[row, 0, j], recent[row, 1, j], residual, deviation = label[j] - mean[j], sigma[j], 0.0, 0.0
        for i in range(count):
            residual, deviation = residual + recent[i, 0, j] / count, deviation + recent[i, 1, j] / count
        allowed = monitor.band * deviation + NOISE_DEVIATIONS * monitor.noise[j] / math.sqrt(count)
        worst = max(worst, abs(residual) / allowed)
    return worst

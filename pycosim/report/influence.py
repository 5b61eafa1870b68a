"""How much of a metric's spread each varied key explains."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

MOST_BINS = 12
LEAST_BINNED = 50  # cases. Fewer are fitted with a parabola
LEAST_SPARE = 3  # degrees of freedom: the cases, minus the numbers that are fitted
RISK = 0.01  # of naming a direction where there is none


class Influence(NamedTuple):
    share: float  # of the metric's variance
    direction: int  # 1 if the metric clearly rises with the key, −1 if it falls, else 0


def influence(key: pd.Series, metric: pd.Series) -> Influence | None:
    """An estimate of the first-order Sobol index: the variance of the metric's mean over bins of the key.

    The part that chance would give is subtracted (Kelley's ε²). Unlike a correlation, it finds an effect that is worst
    at both ends, and works for a key that is not a number. None if there are too few cases to tell.
    """
    key, metric = key[metric.notna()], metric.dropna()
    numeric, total = pd.api.types.is_numeric_dtype(key), metric.var()
    if not (key.nunique() > 1 and total > 0):
        return Influence(0.0, 0)
    fitted, count = _mean_given(key, metric)
    if len(metric) - count < LEAST_SPARE:
        return None
    within = ((metric - fitted) ** 2).sum() / (len(metric) - count)
    share = max(0.0, 1 - within / total)
    trend = key.astype(float).corr(metric) if numeric else 0.0
    t = stdtrit(len(metric) - 2, 1 - RISK / 2)
    clear = trend**2 > max(share / 2, t**2 / (t**2 + len(metric) - 2))
    return Influence(float(share), int(np.sign(trend)) if clear else 0)


def _mean_given(key: pd.Series, metric: pd.Series) -> tuple[pd.Series, int]:
    """The metric's mean at each case's key, and how many numbers were fitted. Each value of a grid is one bin."""
    bins = key.map(str)
    numeric = pd.api.types.is_numeric_dtype(key) and np.isfinite(key).all()
    if numeric and key.nunique() > max(2, min(MOST_BINS, len(key) / 2)):
        if len(key) < LEAST_BINNED:
            return np.polynomial.Polynomial.fit(key.astype(float), metric, 2)(key.astype(float)), 3
        bins = pd.qcut(key, min(MOST_BINS, round(len(key) ** 0.5 / 1.5)), labels=False, duplicates="drop")
    return metric.groupby(bins).transform("mean"), bins.nunique()

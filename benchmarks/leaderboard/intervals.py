"""95% intervals for figures with several independent sources of noise."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from flexenv.core.types import Array
from flexenv.evaluation.results import Estimate


def interval(mean: float, samples: Sequence[Array]) -> Estimate:
    """Return Welch's interval around `mean`, whose error is that of the samples' means added up."""
    variances = np.array([sample.var(ddof=1) / len(sample) for sample in samples])
    if not variances.any():
        return Estimate(mean, mean, mean)
    freedoms = np.array([len(sample) - 1 for sample in samples])
    freedom = variances.sum() ** 2 / (variances**2 / freedoms).sum()
    half_width = float(stats.t.ppf(0.975, freedom) * np.sqrt(variances.sum()))
    return Estimate(mean, mean - half_width, mean + half_width)


def noise_of(table: Array) -> list[Array]:
    """Return the sources of noise in the mean of a (training seeds, lanes) table: lanes, and any seeds."""
    by_lane = table.mean(axis=0)
    return [by_lane, table.mean(axis=1)] if len(table) > 1 else [by_lane]

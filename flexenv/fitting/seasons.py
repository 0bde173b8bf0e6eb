"""Find a product's season by a regression on harmonics."""

import math

import numpy as np

from flexenv.core.types import Array

MAX_COMPARED = 20_000  # periods on which models are compared
_MAX_HARMONICS = 12
_SIGNIFICANCE = 0.05  # the probability that plain noise passes for a season


def fit_season(values: Array, phases: Array) -> Array | None:
    """Return seasonal factors of mean 1, or None if no number of harmonics passes an F test against none.

    Args:
        values: One product's demand in each period.
        phases: Each period's place in the cycle, from 0.
    """
    waves = _harmonics(int(phases.max()) + 1)
    terms = _choose_terms(values[-MAX_COMPARED:], waves[phases[-MAX_COMPARED:]])
    if terms is None:
        return None
    counts = np.bincount(phases)
    means = np.bincount(phases, values) / counts
    weights = np.sqrt(counts)
    coefficients = np.linalg.lstsq(weights[:, None] * waves[:, :terms], weights * means)[0]
    floor = np.maximum(0.25 * means, 1e-3 * means.mean())  # a smooth curve can dip below zero
    fitted = np.where(means > 0, np.maximum(waves[:, :terms] @ coefficients, floor), 0.0)
    return np.asarray((fitted / fitted.mean()).round(4))


def lag_correlation(values: Array) -> float:
    """Return the autocorrelation at lag 1."""
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else 0.0


def _harmonics(cycle: int) -> Array:
    """Return a row for each phase: a constant, then the cosine and sine of each harmonic."""
    orders = np.arange(1, min(cycle // 2, _MAX_HARMONICS) + 1)
    angles = 2 * np.pi * np.arange(cycle)[:, None] * orders / cycle
    pairs = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(cycle, -1)
    return np.column_stack([np.ones(cycle), pairs])[:, :cycle]  # the last sine of an even cycle is zero


def _choose_terms(values: Array, regressors: Array) -> int | None:
    """Of the numbers of regressors that pass the F test, take the best by Schwarz's criterion."""
    from scipy import special

    all_terms = regressors.shape[1]
    candidates = sorted(terms for terms in {*range(3, all_terms, 2), all_terms} if 2 * terms <= len(values))
    observations = len(values) - 1
    flat_variance = _innovation_variance(values, regressors[:, :1])
    criteria = {}
    for terms in candidates:
        variance = _innovation_variance(values, regressors[:, :terms])
        freedom = observations - terms - 1
        f_statistic = max(flat_variance / variance - 1, 0) * freedom / (terms - 1)
        if freedom > 0 and special.fdtrc(terms - 1, freedom, f_statistic) < _SIGNIFICANCE / len(candidates):
            criteria[terms] = observations * math.log(variance) + terms * math.log(observations)
    return min(criteria, key=criteria.__getitem__, default=None)


def _innovation_variance(values: Array, regressors: Array) -> float:
    """Return the residual variance after a Cochrane–Orcutt step, so that long swings pass for no season."""
    autocorrelation = lag_correlation(_residuals(values, regressors))
    innovations = values[1:] - autocorrelation * values[:-1]
    residuals = _residuals(innovations, regressors[1:] - autocorrelation * regressors[:-1])
    return float(np.mean(residuals**2) + 1e-18 * np.mean(values**2) + 1e-300)


def _residuals(values: Array, regressors: Array) -> Array:
    return np.asarray(values - regressors @ np.linalg.lstsq(regressors, values)[0])

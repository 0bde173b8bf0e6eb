"""Fit each product's distribution and autocorrelation, and the correlation between products."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexenv.core.demand import Demand
from flexenv.core.types import Array, JsonDict
from flexenv.distributions.sampling import demand_at, make_sampler
from flexenv.fitting.seasons import MAX_COMPARED, fit_season, lag_correlation

MAX_NORMAL_CV = 0.4  # beyond this coefficient of variation, clipping at zero would shift the mean
SD_TOLERANCE = 0.05  # how far the sd of a distribution with one parameter may be from the data's
MAX_MATRIX_PRODUCTS = 100  # more get one common correlation: a history cannot estimate so many pairs


class FittedDemand(NamedTuple):
    """One product's `demand` field, why it was chosen, and the normal scores of its periods."""

    demand: JsonDict
    reason: str
    scores: Array


def fit_demand(values: Array, phases: Array | None, with_autocorrelation: bool) -> FittedDemand:
    """Fit one product.

    Args:
        values: Its demand in each period.
        phases: Each period's place in the season from 0, or None if there can be no season.
        with_autocorrelation: Whether the scenario can take one.
    """
    from scipy import special, stats

    scores = np.zeros(len(values))
    if np.ptp(values) == 0:
        return FittedDemand(
            {"distribution": "constant", "mean": rounded(values[0])}, "it never varies", scores
        )
    season = None if phases is None else fit_season(values, phases)
    factors = np.ones(len(values)) if season is None else season[phases]
    mean = values.sum() / factors.sum()
    # Weighted, so that the noise of the quietest periods does not set the sd of the busiest.
    variance = ((values - mean * factors) ** 2).sum() / (factors**2).sum()
    sd = math.sqrt(variance * len(values) / (len(values) - 1))

    is_open = factors > 0  # a period in which there is never demand says nothing of the distribution
    name, reason = _choose_distribution(values[is_open], factors[is_open], mean, sd)
    demand: JsonDict = {"distribution": name, "mean": rounded(mean)}
    if name in ("normal", "gamma"):
        demand["sd"] = rounded(sd) if sd > 1e-9 * mean else 0.0
    ranks = stats.rankdata((values[is_open] / factors[is_open]).round(9))
    scores[is_open] = special.ndtri(ranks / (len(ranks) + 1))
    autocorrelation = lag_correlation(scores)
    if with_autocorrelation and abs(autocorrelation) > 2 / math.sqrt(len(values)):
        demand["autocorrelation"] = round(float(np.clip(autocorrelation, -0.99, 0.99)), 3)
    if season is not None:
        demand["season"] = season.tolist()
    return FittedDemand(demand, reason, scores)


def rounded(value: float) -> float:
    """Keep six significant digits, which is as many as people read in a file."""
    return float(f"{value:.6g}")


def counting_variance(name: str, means: Array) -> Array:
    """Return the variance of a Poisson or geometric distribution."""
    return means if name == "poisson" else means * (1 + means)


def _choose_distribution(values: Array, factors: Array, mean: float, sd: float) -> tuple[str, str]:
    """Of the distributions that have the data's mean and sd, take the best by Akaike's criterion.

    Each value counts as an interval of the data's resolution, so that counts and continuous distributions
    compare fairly.
    """
    from scipy import stats

    if sd <= 1e-9 * mean:
        return "normal", "the season explains all of it"
    is_whole = bool((values % 1 == 0).all())
    resolution = 1.0 if is_whole else max(np.diff(np.unique(values)).min(initial=sd), 1e-4 * sd)
    sample = slice(None, None, len(values) // MAX_COMPARED + 1)
    values = values[sample]
    means = mean * factors[sample]
    sds = sd * factors[sample]

    candidates = {}
    if sd <= MAX_NORMAL_CV * mean:
        candidates["normal"] = stats.norm(means, sds)
    candidates["gamma"] = stats.gamma((mean / sd) ** 2, scale=sds**2 / means)
    counting = {"poisson": stats.poisson, "geometric": lambda means: stats.geom(1 / (1 + means), loc=-1)}
    for name, make in counting.items() if is_whole else ():
        if abs(math.sqrt(counting_variance(name, means).sum() / (sds**2).sum()) - 1) <= SD_TOLERANCE:
            candidates[name] = make(means)
    if len(candidates) == 1:
        return "gamma", "it varies too much for a normal distribution, and no other has its sd"

    low = values - resolution / 2
    high = values + resolution / 2
    criteria = {}
    with np.errstate(all="ignore"):
        for name, each in candidates.items():
            # Each tail is taken from its own side, where it is accurate.
            probability = np.where(
                values > means, each.sf(low) - each.sf(high), each.cdf(high) - each.cdf(low)
            )
            log_likelihood = np.log(np.maximum(np.nan_to_num(probability), 1e-300)).sum()
            criteria[name] = 2 * (1 if name in counting else 2) - 2 * log_likelihood
    best, second, *_ = sorted(criteria, key=criteria.__getitem__)
    return best, f"it fits best, {criteria[second] - criteria[best]:,.1f} AIC points ahead of {second}"


def moments(demand: Demand, season: Sequence[float] = (1.0,)) -> tuple[float, float]:
    """Return the mean and sd of what the simulator draws, over a whole season and after clipping.

    >>> moments(Demand(distribution="poisson", mean=4))
    (4.0, 2.0)
    """
    factors = np.array(season, float)
    if demand.distribution == "normal" or demand.min > 0 or demand.max is not None:
        shocks = np.linspace(-8, 8, 321)
        weights = np.exp(-(shocks**2) / 2) / np.exp(-(shocks**2) / 2).sum()
        grid = np.broadcast_to(shocks[:, None], (len(factors), len(shocks), 1))
        values = demand_at(make_sampler([demand]), grid, factors[:, None, None])[..., 0]
        means = values @ weights
        variances = (values - means[:, None]) ** 2 @ weights
    else:
        means = demand.mean * factors
        is_counting = demand.distribution in ("poisson", "geometric")
        variances = (
            counting_variance(demand.distribution, means) if is_counting else (demand.spread * factors) ** 2
        )
    return float(means.mean()), math.sqrt(variances.mean() + means.var())


def fit_correlation(fits: Sequence[FittedDemand]) -> float | list[list[float]]:
    """Return the `correlation` field under which the products move together as their scores do."""
    if len(fits) < 2:
        return 0.0
    scores = np.array([fit.scores - fit.scores.mean() for fit in fits])
    scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-12)
    # The field correlates what is new in each period, of which unequal autocorrelations pass on only a part.
    lagged = np.array([fit.demand.get("autocorrelation", 0.0) for fit in fits])
    matrix = (
        scores @ scores.T * (1 - np.outer(lagged, lagged)) / np.sqrt(np.outer(1 - lagged**2, 1 - lagged**2))
    )
    np.fill_diagonal(matrix, 1.0)
    if len(fits) == 2:
        return round(float(np.clip(matrix[0, 1], -1, 1)), 3)
    if len(fits) > MAX_MATRIX_PRODUCTS:
        return round(float(np.clip(matrix[np.triu_indices(len(fits), 1)].mean(), 0, 1)), 3)
    matrix = _positive_definite(matrix)
    return list(((matrix + matrix.T) / 2).round(4).tolist())


def _positive_definite(matrix: Array) -> Array:
    """Return a nearby correlation matrix that stays one when it is rounded to four decimals."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    floor = 2e-4 * len(matrix)
    if eigenvalues[0] >= floor:
        return matrix
    clipped = vectors * np.maximum(eigenvalues, 0) @ vectors.T
    clipped /= np.sqrt(np.outer(np.diag(clipped), np.diag(clipped)))
    return np.asarray((1 - floor) * clipped + floor * np.eye(len(matrix)))

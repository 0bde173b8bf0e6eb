"""Fit each product's season, law and persistence, and the correlation between products."""

import math
from typing import Any, NamedTuple

import numpy as np

from flexenv.core.jit import Array

_MOST_HARMONICS = 12
_FALSE_SEASONS = 0.05  # the chance that plain noise passes for a season
_WIDEST_NORMAL = 0.4  # coefficient of variation; beyond it, clipping at zero would shift the mean
_MOST_COMPARED = 20_000  # periods on which laws are compared


class Fitted(NamedTuple):
    """One product's `demand` field, why it was chosen, and the normal scores of its periods."""

    demand: dict[str, Any]
    reason: str
    scores: Array


def fit_law(values: Array, phases: Array | None, persistent: bool) -> Fitted:
    """`phases` gives each period's place in the season from 0, or is None if there can be none."""
    from scipy import special, stats

    if np.ptp(values) == 0:
        return Fitted(
            {"distribution": "constant", "mean": _round(values[0])}, "it never varies", np.zeros(len(values))
        )
    season = None if phases is None else _fit_season(values, phases)
    factors = np.ones(len(values)) if season is None else season[phases]
    open_ = factors > 0  # a period in which there is never demand says nothing about the law
    mean = values.sum() / factors.sum()
    # Weighted, so that the noise of the quietest periods does not set the spread of the busiest.
    sd = math.sqrt(
        ((values - mean * factors) ** 2).sum() / (factors**2).sum() * len(values) / (len(values) - 1)
    )
    name, reason = _choose_law(values[open_], factors[open_], mean, sd)
    demand: dict[str, Any] = {"distribution": name, "mean": _round(mean)}
    if name in ("normal", "gamma"):
        demand["sd"] = _round(sd) if sd > 1e-9 * mean else 0.0
    scores = np.zeros(len(values))
    scores[open_] = special.ndtri(
        stats.rankdata((values[open_] / factors[open_]).round(9)) / (open_.sum() + 1)
    )
    if persistent:
        memory = _lag_correlation(scores)
        if abs(memory) > 2 / math.sqrt(len(values)):
            demand["autocorrelation"] = round(float(np.clip(memory, -0.99, 0.99)), 3)
    if season is not None:
        demand["season"] = season.tolist()
    return Fitted(demand, reason, scores)


def _round(value: float) -> float:
    return float(f"{value:.6g}")


def _lag_correlation(values: Array) -> float:
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else 0.0


def _new_variance(values: Array, basis: Array) -> float:
    """What a basis leaves of what is new in each period, so that long swings do not pass for a season."""
    memory = _lag_correlation(values - basis @ np.linalg.lstsq(basis, values)[0])
    basis, new = basis[1:] - memory * basis[:-1], values[1:] - memory * values[:-1]
    left = new - basis @ np.linalg.lstsq(basis, new)[0]
    return float(np.mean(left**2) + 1e-18 * np.mean(values**2) + 1e-300)


def _fit_season(values: Array, phases: Array) -> Array | None:
    """Return factors of mean 1, or None if no number of harmonics passes an F test against none.

    Of the numbers that pass, the Bayesian information criterion picks one.
    """
    from scipy import special

    cycle = int(phases.max()) + 1
    angles = (
        2 * np.pi * np.arange(cycle)[:, None] * np.arange(1, min(cycle // 2, _MOST_HARMONICS) + 1) / cycle
    )
    waves = np.column_stack(
        [np.ones(cycle), np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(cycle, -1)]
    )
    waves = waves[:, :cycle]  # the last sine of an even cycle is zero
    recent, seen = values[-_MOST_COMPARED:], phases[-_MOST_COMPARED:]
    sizes = sorted(k for k in {*range(3, waves.shape[1], 2), waves.shape[1]} if 2 * k <= len(recent))
    flat, count, scores = _new_variance(recent, waves[seen, :1]), len(recent) - 1, {}
    for size in sizes:
        variance, freedom = _new_variance(recent, waves[seen, :size]), count - size - 1
        ratio = max(flat / variance - 1, 0) * freedom / (size - 1)
        if freedom > 0 and special.fdtrc(size - 1, freedom, ratio) < _FALSE_SEASONS / len(sizes):
            scores[size] = count * math.log(variance) + size * math.log(count)
    if not scores:
        return None
    size = min(scores, key=scores.__getitem__)
    counts = np.bincount(phases)
    means = np.bincount(phases, values) / counts
    weights = np.sqrt(counts)[:, None]
    fitted = waves[:, :size] @ np.linalg.lstsq(weights * waves[:, :size], weights[:, 0] * means)[0]
    fitted = np.where(means > 0, np.maximum(fitted, np.maximum(0.25 * means, 1e-3 * means.mean())), 0.0)
    return np.asarray((fitted / fitted.mean()).round(4))


def _choose_law(values: Array, factors: Array, mean: float, sd: float) -> tuple[str, str]:
    """Of the laws with the data's mean and spread, take the best by Akaike's information criterion.

    Each value counts as an interval of the data's resolution, so counts and continuous laws compare fairly.
    """
    from scipy import stats

    if sd <= 1e-9 * mean:
        return "normal", "the season explains all of it"
    is_whole = bool((values % 1 == 0).all())
    half = 0.5 if is_whole else max(np.diff(np.unique(values)).min(initial=sd), 1e-4 * sd) / 2
    some = slice(None, None, len(values) // _MOST_COMPARED + 1)
    values, means, sds = values[some], mean * factors[some], sd * factors[some]
    laws = {"gamma": (stats.gamma((mean / sd) ** 2, scale=sds**2 / means), 2)}
    if sd <= _WIDEST_NORMAL * mean:
        laws = {"normal": (stats.norm(means, sds), 2), **laws}
    if is_whole:
        laws |= {"poisson": (stats.poisson(means), 1), "geometric": (stats.geom(1 / (1 + means), loc=-1), 1)}
    scores = {}
    with np.errstate(all="ignore"):
        for name, (law, parameters) in laws.items():
            low, high = values - half, values + half
            chance = np.where(values > means, law.sf(low) - law.sf(high), law.cdf(high) - law.cdf(low))
            scores[name] = 2 * parameters - 2 * np.log(np.maximum(np.nan_to_num(chance), 1e-300)).sum()
    best, *rest = sorted(scores, key=scores.__getitem__)
    if not rest:
        return best, "it varies too much for a normal law, and is not whole numbers"
    return best, f"it fits best, {scores[rest[0]] - scores[best]:,.1f} AIC points ahead of {rest[0]}"


def fit_correlation(fits: list[Fitted]) -> float | list[list[float]]:
    """Return the `correlation` field under which the products move together as their scores do."""
    scores = np.array([fit.scores - fit.scores.mean() for fit in fits])
    scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-12)
    # The field correlates what is new in each period, of which unequal persistence passes on only a part.
    memory = np.array([fit.demand.get("autocorrelation", 0.0) for fit in fits])
    matrix = (
        scores @ scores.T * (1 - np.outer(memory, memory)) / np.sqrt(np.outer(1 - memory**2, 1 - memory**2))
    )
    np.fill_diagonal(matrix, 1.0)
    if len(fits) <= 2:
        return round(float(np.clip(matrix[0, -1], -1, 1)), 3) if len(fits) == 2 else 0.0
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < (floor := 2e-4 * len(fits)):  # enough to stay a correlation matrix when rounded
        matrix = vectors * np.maximum(values, 0) @ vectors.T
        matrix /= np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        matrix = (1 - floor) * matrix + floor * np.eye(len(fits))
    return list(((matrix + matrix.T) / 2).round(4).tolist())

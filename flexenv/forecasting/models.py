"""The candidate forecasts: a seasonal profile times an exponentially weighted level or trend.

Arrays have shape (periods, products) unless they say otherwise.
"""

from typing import NamedTuple

import numpy as np

from flexenv.core.types import Array

_CYCLE_DISCOUNT = 0.6  # the weight of a cycle beside the one after it
_MIN_FACTOR = 0.01


class Seasonality(NamedTuple):
    """A way to estimate seasonal factors.

    Attributes:
        pooling: The weight of the profile of all products beside a product's own, in cycles of data.
        smoothing: The sd of the kernel that smooths the pooled profile, in periods of a cycle of 52.
    """

    description: str
    pooling: float
    smoothing: float


class Smoother(NamedTuple):
    """A weighted mean of past sales, or with `has_trend` a weighted line through them."""

    half_life: float  # periods
    has_trend: bool = False


NO_SEASON = Seasonality("no season", 0.0, 0.0)
SEASONALITIES = (
    NO_SEASON,
    Seasonality("the season of all products", np.inf, 0.5),
    Seasonality("the smoothed season of all products", np.inf, 2.5),
    Seasonality("their own season", 0.03, 0.5),
)
SMOOTHERS = (
    *(Smoother(half_life) for half_life in (1.5, 3, 6, 13, 26, 100)),
    *(Smoother(half_life, has_trend=True) for half_life in (6, 20)),
)


def seasonal_factors(kind: Seasonality, sales: Array, known: Array, phases: Array, cycle: int) -> Array:
    """Return factors of shape (cycle, products): sales over their centred moving average, by phase.

    Args:
        kind: How to pool and smooth.
        sales: The history to estimate from.
        known: Where sales show demand.
        phases: Each period's place in the cycle.
        cycle: Its length.
    """
    from scipy import ndimage

    if kind == NO_SEASON:
        return np.ones((cycle, sales.shape[1]))
    window = np.ones(cycle + 1 - cycle % 2)
    window[[0, -1]] = 1.0 if cycle % 2 else 0.5
    sums = ndimage.convolve1d(sales * known, window, axis=0, mode="constant")
    counts = ndimage.convolve1d(1.0 * known, window, axis=0, mode="constant")
    # An average over part of a cycle would hold some of the season, so the ends take the nearest whole one.
    half = min(len(window), len(sales) - 1) // 2
    centres = np.clip(np.arange(len(sales)), half, len(sales) - 1 - half)
    moving_average = known * (sums / np.maximum(counts, 1e-9))[centres]
    coverage = (counts[centres] / window.sum()) ** 2  # little, around a late start or a long stock-out

    size = (sales * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1) + 1e-12
    recency = _CYCLE_DISCOUNT ** (np.arange(len(sales))[::-1, None] / max(cycle, 26))
    actual = np.zeros((cycle, sales.shape[1]))
    expected = np.zeros_like(actual)
    np.add.at(actual, phases, recency * coverage * sales * known / size)
    np.add.at(expected, phases, recency * coverage * moving_average / size)

    def ratio(above: Array, below: Array, smoothing: float, prior: float) -> Array:
        width = max(smoothing * cycle / 52, 1e-3)
        above, below = (
            ndimage.gaussian_filter1d(each, width, axis=0, mode="wrap") for each in (above, below)
        )
        return np.asarray((above + prior) / (below + prior))

    votes = np.sqrt(size) / np.sqrt(size).sum()  # large sellers show the season better, but must not own it
    pooled = ratio(actual @ votes, expected @ votes, kind.smoothing, prior=1e-3)[:, None]
    factors = np.tile(pooled, sales.shape[1])
    if np.isfinite(kind.pooling):
        factors *= ratio(actual, expected * pooled, smoothing=1.5, prior=kind.pooling)
    return np.maximum(factors / factors.mean(axis=0), _MIN_FACTOR)


def levels(smoother: Smoother, sales: Array, exposure: Array, periods_ahead: float) -> Array:
    """Return the level that each period's past suggests for some periods later.

    Args:
        smoother: How to weigh the past.
        sales: Zero where they do not show demand.
        exposure: Each period's seasonal factor, and zero where its sales do not show demand.
        periods_ahead: How far to follow a trend.
    """
    from scipy.signal import lfilter

    discount = 0.5 ** (1 / smoother.half_life)

    def discounted(values: Array) -> Array:
        return np.asarray(lfilter([1], [1, -discount], values, axis=0))

    weight = np.maximum(discounted(exposure), 1e-300)
    level = discounted(sales) / weight
    if not smoother.has_trend:
        return np.asarray(level)
    time = np.arange(len(sales), dtype=float)[:, None]
    centre = discounted(exposure * time) / weight
    time_variance = discounted(exposure * time**2) / weight - centre**2
    covariance = discounted(sales * time) / weight - centre * level
    slope = covariance / (time_variance + 1.0)  # the 1 keeps a few periods from setting a steep line
    reach = np.minimum(time + periods_ahead - centre, 3 * smoother.half_life + periods_ahead)
    return np.asarray(np.clip(level + slope * reach, 0, 3 * level))

"""Choose each product's forecast by rolling back-tests, and measure that choice on later periods.

A back-test stands at each of some past periods, forecasts the total of the next `horizon` periods from what
was known then, and compares. The last quarter of the history, up to a year of weeks, chooses the settings.
The error that is reported comes from settings chosen one such window earlier, so it is out of sample.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from flexenv.core.types import Array
from flexenv.forecasting.availability import find_availability
from flexenv.forecasting.models import NO_SEASON, SEASONALITIES, SMOOTHERS, levels, seasonal_factors

MIN_PERIODS = 8
_MAX_WINDOW = 52  # periods of one back-test
_OWN_EVIDENCE = 0.15  # the weight of a product's own back-test, beside that of all products
_SEASON_HURDLE = 0.02  # the share of the error that a season must save
_SOFTNESS = 0.02  # a smoother whose error is larger by this share gets 1 / e of the weight
_VARIANCE_POWER = 1.3  # the variance of errors grows with this power of the level (Taylor's law)
_ERROR_HALF_LIFE = 26
_OUTLIER_SDS = 4.0


class Accuracy(NamedTuple):
    """Absolute errors in a back-test, as shares of the demand.

    Attributes:
        periods: The last periods of the history, on which they were measured.
        horizon: Each forecast is of the total of so many periods.
        naive: Of repeating the last period.
        mean: Of the mean of all earlier periods.
    """

    periods: int
    horizon: int
    forecast: float
    naive: float
    mean: float


class Forecast(NamedTuple):
    """Demand as it is now, for each product.

    Attributes:
        level: The mean a period, before the season.
        sd: Of the error in one period's forecast, at that level.
        season: Factors of shape (cycle, products).
        errors: Each period's standardised error, and 0 where there is none.
        settings: What was chosen, in words.
        late_starts, stockouts: How many periods were set aside as before the first sale, or out of stock.
    """

    level: Array
    sd: Array
    season: Array
    errors: Array
    settings: list[str]
    late_starts: Array
    stockouts: Array
    accuracy: Accuracy


class _Settings(NamedTuple):
    seasonality: Array  # for each product, a position in the list of seasonalities
    weights: Array  # of shape (smoothers, products)


class _Backtester:
    """Forecasts from one history. Each `end` below is the number of periods that may be used."""

    def __init__(self, sales: Array, phases: Array | None, horizon: int) -> None:
        self.sales = sales
        self.phases = np.zeros(len(sales), int) if phases is None else phases
        self.cycle = int(self.phases.max()) + 1
        self.seasonalities = (NO_SEASON,) if phases is None else SEASONALITIES
        self.availability = find_availability(sales, self.cycle)
        self.window = min(len(sales) // 4, _MAX_WINDOW)
        self.horizon = max(min(horizon, self.window // 2), 1)

    def seasons(self, end: int) -> Array:
        """Return factors of shape (seasonalities, cycle, products), from the periods before `end`."""
        sales = self.sales[:end]
        known = find_availability(sales, self.cycle).in_hindsight
        return np.array(
            [
                seasonal_factors(kind, sales, known, self.phases[:end], self.cycle)
                for kind in self.seasonalities
            ]
        )

    def all_levels(self, season: Array, known: Array, horizon: int) -> Array:
        """Return levels of shape (smoothers, periods, products), for the middle of the horizon."""
        exposure = season[self.phases] * known
        return np.array([levels(each, self.sales * known, exposure, (horizon + 1) / 2) for each in SMOOTHERS])

    def errors(self, levels_by_origin: Array, season: Array, end: int) -> Array:
        """Return each product's absolute error over the window that ends at `end`, after any leading axes."""
        origins = np.arange(end - self.window - 1, end - self.horizon)
        targets = origins[:, None] + np.arange(1, self.horizon + 1)
        counts = self.availability.in_hindsight[targets] & self.availability.started[origins, None]
        actual = (self.sales[targets] * counts).sum(axis=1)
        exposure = (season[self.phases[targets]] * counts).sum(axis=1)
        return np.asarray(np.abs(levels_by_origin[..., origins, :] * exposure - actual).sum(axis=-2))

    def choose(self, end: int) -> _Settings:
        """Choose by the window that ends at `end`, with seasons from the periods before that window."""
        errors = np.array(
            [
                self.errors(self.all_levels(season, self.availability.at_the_time, self.horizon), season, end)
                for season in self.seasons(end - self.window)
            ]
        )
        typical = errors.mean(axis=(0, 1))
        own = np.where(typical > 0, errors / np.maximum(typical, 1e-300), 1.0)
        votes = np.sqrt(typical) + 1e-300
        pooled = (own @ votes / votes.sum())[..., None]
        scores = np.log(pooled + 1e-9) + _OWN_EVIDENCE * np.log((own + 1e-9) / (pooled + 1e-9))
        # Evidence that is overwhelming for one product outweighs the others'.
        scores += np.minimum(np.log(2 * (own + 1e-9) / (pooled + 1e-9)), 0)
        scores[1:] += _SEASON_HURDLE
        seasonality = scores.min(axis=1).argmin(axis=0)
        chosen = np.take_along_axis(scores, seasonality[None, None], axis=0)[0]
        weights = np.exp((chosen.min(axis=0) - chosen) / _SOFTNESS)
        return _Settings(seasonality, weights / weights.sum(axis=0))

    def apply(self, settings: _Settings, end: int, known: Array, horizon: int) -> tuple[Array, Array]:
        """Return the levels at every period, and the season from the periods before `end`."""
        season = np.take_along_axis(self.seasons(end), settings.seasonality[None, None], axis=0)[0]
        return np.einsum("sp,stp->tp", settings.weights, self.all_levels(season, known, horizon)), season

    def accuracy(self) -> Accuracy:
        """Measure on the last window, with settings and seasons that never saw it."""
        end = len(self.sales)
        earlier = end - self.window
        ours, season = self.apply(self.choose(earlier), earlier, self.availability.at_the_time, self.horizon)
        flat = np.ones_like(season)
        running_mean = self.sales.cumsum(axis=0) / np.arange(1, end + 1)[:, None]
        demand = max(self.errors(np.zeros_like(self.sales), flat, end).sum(), 1e-300)
        return Accuracy(
            periods=self.window,
            horizon=self.horizon,
            forecast=float(self.errors(ours, season, end).sum() / demand),
            naive=float(self.errors(self.sales, flat, end).sum() / demand),
            mean=float(self.errors(running_mean, flat, end).sum() / demand),
        )


def forecast(sales: Array, phases: Array | None, horizon: int) -> Forecast:
    """Forecast every product from its recent sales.

    Args:
        sales: Of shape (periods, products), with at least `MIN_PERIODS` periods.
        phases: Each period's place in the seasonal cycle, or None if there can be no season.
        horizon: How many periods ahead matter, such as the lead time.

    Example:
        >>> rising = np.arange(1.0, 41.0)[:, None]
        >>> round(float(forecast(rising, None, horizon=1).level[0]))
        41
    """
    tester = _Backtester(sales, phases, horizon)
    availability = tester.availability
    settings = tester.choose(len(sales))
    levels_by_origin, season = tester.apply(settings, len(sales), availability.in_hindsight, horizon)
    lead = (tester.horizon + 1) // 2
    predicted = np.zeros_like(sales)
    predicted[lead:] = levels_by_origin[:-lead] * season[tester.phases[lead:]]
    counts = availability.in_hindsight & (predicted > 0)
    dispersion, errors = _dispersion(sales, predicted, counts)
    level = levels_by_origin[-1]
    return Forecast(
        level=level,
        sd=dispersion * level ** (_VARIANCE_POWER / 2),
        season=season,
        errors=errors,
        settings=[
            f"{tester.seasonalities[kind].description}, and {_describe_weights(weights)}"
            for kind, weights in zip(settings.seasonality, settings.weights.T, strict=True)
        ],
        late_starts=(~availability.started).sum(axis=0),
        stockouts=(availability.started & ~availability.in_hindsight).sum(axis=0),
        accuracy=tester.accuracy(),
    )


def commonest_settings(found: Forecast) -> list[tuple[str, int]]:
    """Return the few settings that most products got, each with its count."""
    return Counter(found.settings).most_common(3)


def _dispersion(sales: Array, predicted: Array, counts: Array) -> tuple[Array, Array]:
    """Return each product's sd of errors at a level of 1, and the standardised errors.

    Recent errors weigh more, and outliers are clipped. A product with few errors leans on the others.
    """
    weights = counts * 0.5 ** (np.arange(len(sales))[::-1, None] / _ERROR_HALF_LIFE)
    scale = np.maximum(predicted, 1e-12) ** (_VARIANCE_POWER / 2)
    misses = (sales - predicted) * counts
    robust_sd = (
        np.sqrt(np.pi / 2) * (weights * abs(misses)).sum(axis=0) / ((weights * scale).sum(axis=0) + 1e-300)
    )
    errors = np.clip(misses / scale, -_OUTLIER_SDS * robust_sd, _OUTLIER_SDS * robust_sd)
    evidence = weights.sum(axis=0)
    own = (weights * errors**2).sum(axis=0) / np.maximum(evidence, 1e-300)
    usual = np.median(own[evidence > 0]) if evidence.any() else 1.0
    prior = np.maximum(5 - evidence, 0)
    variance = (evidence * own + prior * usual) / (evidence + prior)
    return np.sqrt(variance), errors / np.maximum(np.sqrt(variance), 1e-300)


def _describe_weights(weights: Array) -> str:
    best = SMOOTHERS[int(weights.argmax())]
    method = "a trend line" if best.has_trend else "a weighted mean"
    return f"mostly by {method} (half-life {best.half_life:g} periods)"

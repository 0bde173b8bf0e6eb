"""The sample-average LP, for any demand law, solved through its structure.

Given the investment, each draw's best production is known, so the LP is a piecewise-linear function of the
capacities alone. With one kind of capacity its maximum is a quantile of the sample, and with both it is
found by cutting planes.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from flexenv import InputError
from flexenv.capacity.network import Network
from flexenv.core.jit import Array
from flexenv.core.sampling import correlate, demand_at
from flexenv_baselines.capacity.economics import Model, Service, critical_ratio, quantiles
from flexenv_baselines.capacity.planning.cutting_planes import maximise

_MOST_NUMBERS = 2 * 10**7
_SMOOTHING_DRAWS = 10_000


class Sample(NamedTuple):
    """Draws of one period, with a column for each product."""

    factors: Array  # the true mean over the forecast
    demand: Array


def default_draws(net: Network) -> int:
    return int(np.clip(round(300_000 / len(net.products), -3), 10_000, 100_000))


def draw_sample(net: Network, draws: int, seed: int) -> Sample:
    """Draw a Latin hypercube: each source of chance has one draw in each of `draws` equally likely bands."""
    n, generator = len(net.products), np.random.default_rng(seed)
    if draws * n > _MOST_NUMBERS:
        raise InputError(f"draws: must be at most {_MOST_NUMBERS // n:,} for {n:,} products, not {draws:,}")

    def normals() -> Array:
        bands = generator.permuted(np.tile(np.arange(draws), (n, 1)), axis=1).T
        return np.asarray(ndtri((bands + generator.random((draws, n))) / draws).clip(-8, 8))

    shocks = correlate(net.sampler, normals())
    factors = net.factors(normals()) if net.log_forecast_sd else np.ones((draws, n))
    return Sample(factors, demand_at(net.sampler, shocks, factors))


class SampleModel(Model):
    """Averages over a sample.

    Without postponement a plant stops at the newsvendor's output for the true mean, unless it `runs_full`.
    """

    def __init__(self, net: Network, sample: Sample, runs_full: bool = False) -> None:
        super().__init__(net)
        self._demand = np.ascontiguousarray(sample.demand.T)  # a row for each product
        self._wanted = np.full((len(self._demand), 1), np.inf)
        if not (net.postponed or runs_full):
            factors = sample.factors if net.log_forecast_sd else sample.factors[:1]
            self._wanted = quantiles(net, critical_ratio(net, 0.0), factors).T

    def profit(self, investment: Array) -> float:
        if self.net.has_flexible:
            return self.periods * self._pooled(investment)[0]
        made = np.minimum(investment[:-1, None], self._wanted)
        earned = self.reward @ np.minimum(made, self._demand).mean(axis=1) - self.waste @ made.mean(axis=1)
        return self.periods * float(earned - self.rent @ investment)

    def levels(self, investment: Array) -> Array:
        return np.asarray((self._slack(investment) >= 0).mean(axis=1))

    def _slack(self, investment: Array, draws: int | None = None) -> Array:
        """Return how much more of each product could be served in each draw. A shortage is negative."""
        own = np.minimum(investment[:-1, None], self._wanted[:, :draws]) - self._demand[:, :draws]
        if not self.net.has_flexible:
            return np.asarray(own)
        order = self.net.priority
        spare = investment[-1] + np.minimum(own, 0)[order].cumsum(axis=0)
        return np.asarray(np.maximum(own, spare[np.argsort(order)]))

    def _pooled(self, investment: Array) -> tuple[float, Array]:
        """Return a period's profit where there is flexible capacity, and its slope in each capacity."""
        order, flexible = self.net.priority, investment[-1]
        value, slopes = -float(self.rent @ investment), -self.rent
        overflow, first_short = np.zeros((2, self._demand.shape[1]))  # the latter holds its margin
        for i, step in zip(order, self.steps, strict=True):
            own = np.minimum(self._demand[i], investment[i])
            overflow += self._demand[i] - own
            value += self.net.margin[i] * own.mean() + step * np.minimum(overflow, flexible).mean()
            first_short += step * (overflow > flexible)
        slopes[-1] += first_short.mean()
        for i in order:  # one more unit serves the product itself, or frees a flexible unit for another
            slopes[i] += (
                np.minimum(first_short, self.net.margin[i])
                @ (self._demand[i] > investment[i])
                / len(overflow)
            )
        return value, slopes

    def _unconstrained(self) -> Array:
        if not self.net.has_flexible:
            return self._rewarded(0.0)
        if self.net.has_dedicated:
            return maximise(self._pooled, np.append(self._demand.mean(axis=1), 0.0), self.top)
        totals = self._demand[self.net.priority].cumsum(axis=0)
        falling = np.argsort(-totals, axis=None)
        worth = (self.steps[falling // totals.shape[1]] / totals.shape[1]).cumsum()
        paying = falling[worth > self.rent[-1]]
        return np.append(
            np.zeros(len(totals)), min(totals.flat[paying[0]], self.top[-1]) if len(paying) else 0
        )

    def _rewarded(self, bonus: float) -> Array:
        return np.array(
            [sizes[np.argmax(profit + bonus * level)] for sizes, profit, level in self._curves] + [0.0]
        )

    @functools.cached_property
    def _curves(self) -> list[tuple[Array, Array, Array]]:
        """Each product's dedicated sizes at which profit bends, with the profit and the level there."""
        curves = []
        for i, (demand, wanted) in enumerate(zip(self._demand, self._wanted, strict=True)):
            sold, made = np.sort(np.minimum(demand, wanted)), np.sort(np.minimum(wanted, self.top[i]))
            sizes = np.minimum(np.append(0.0, sold), self.top[i])
            profit = self.reward[i] * _capped_mean(sold, sizes) - self.waste[i] * _capped_mean(made, sizes)
            met = np.sort(demand[demand <= wanted]).searchsorted(sizes, side="right")
            curves.append((sizes, profit - self.rent[i] * sizes, met / len(demand)))
        return curves

    def _shape(self, free: Array, service: Service) -> Array:
        """For mixed capacity, search locally with the levels smoothed, since the problem is not concave."""
        if not self.net.has_dedicated:
            return self.top
        from scipy.optimize import minimize

        spread = self._demand.std(axis=1) + 1e-3 * self.net.top + 1e-200
        units = np.append(spread, spread.mean())
        scale = float(self.rent @ units) + 1e-200

        def loss(x: Array) -> tuple[float, Array]:
            value, slopes = self._pooled(x * units)
            return -value / scale, -slopes * units / scale

        def surplus(x: Array) -> Array:
            slack = self._slack(x * units, _SMOOTHING_DRAWS) / (0.03 * spread[:, None])
            return service.surplus(np.where(self.net.top > 0, expit(slack).mean(axis=1), 1.0))

        start = self._reach(np.append(free[:-1], free[-1]), service.level) / units
        found = minimize(
            loss, start, jac=True, method="SLSQP", bounds=[(0, top) for top in self.top / units],
            constraints={"type": "ineq", "fun": surplus}, options={"maxiter": 60, "ftol": 1e-5},
        )  # fmt: skip
        return np.clip(found.x * units, 0, self.top)


def choose(net: Network, sample: Sample, service: Service | None) -> tuple[Array, bool]:
    """Return the best investment, and whether the plants must run full to give the service."""
    model = SampleModel(net, sample)
    if service is None or net.postponed:
        return model.best(service), False
    if service.is_met(model.levels(free := model.best())):
        return free, False
    return SampleModel(net, sample, runs_full=True).best(service), True


def _capped_mean(ascending: Array, caps: Array) -> Array:
    """Return the mean of min(value, cap) for each cap."""
    below = ascending.searchsorted(caps)
    return np.asarray(
        (np.append(0.0, ascending.cumsum())[below] + caps * (len(ascending) - below)) / len(ascending)
    )

"""The paper's sample-average LP (sections 3.2 and 4.2), for any demand, solved through its structure.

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
from flexenv.capacity.rules import FLOAT32_ERROR
from flexenv.core.types import Array
from flexenv.distributions.sampling import correlate, demand_at
from flexenv_baselines.capacity.economics import ProfitModel, Service, critical_ratio, demand_quantiles
from flexenv_baselines.capacity.planning.cutting_planes import maximise

_MAX_NUMBERS = 2 * 10**7
_SMOOTHING_DRAWS = 10_000
_SMOOTHING_WIDTH = 0.03  # standard deviations of demand


class Sample(NamedTuple):
    """Draws of one period, with a column for each product."""

    factors: Array  # the true mean over the forecast
    demand: Array


class Purchase(NamedTuple):
    """An investment, and whether plants without postponement make all they can at any true mean."""

    investment: Array
    runs_full: bool = False


class _ProfitCurve(NamedTuple):
    """The capacities at which a dedicated plant's profit bends, with its profit and service level there."""

    capacities: Array
    profits: Array
    levels: Array


def default_draws(network: Network) -> int:
    """Return a sample size that falls with the number of products."""
    return int(np.clip(round(300_000 / len(network.products), -3), 10_000, 100_000))


def draw_sample(network: Network, draws: int, seed: int) -> Sample:
    """Draw a Latin hypercube: each random variable has one draw in each of `draws` equally likely bands."""
    products = len(network.products)
    if draws * products > _MAX_NUMBERS:
        limit = _MAX_NUMBERS // products
        raise InputError(f"draws: must be at most {limit:,} for {products:,} products, not {draws:,}")
    generator = np.random.default_rng(seed)

    def normals() -> Array:
        bands = generator.permuted(np.tile(np.arange(draws), (products, 1)), axis=1).T
        return np.asarray(ndtri((bands + generator.random((draws, products))) / draws).clip(-8, 8))

    shocks = correlate(network.sampler, normals())
    factors = network.factors(normals()) if network.log_forecast_sd else np.ones((draws, products))
    return Sample(factors, demand_at(network.sampler, shocks, factors))


def best_purchase(network: Network, sample: Sample, service: Service | None) -> Purchase:
    """Solve the LP. Without postponement, plants run full only if the service needs it."""
    model = SampleModel(network, sample)
    if service is None or network.postponed:
        return Purchase(model.best(service))
    unconstrained = model.best()
    if service.is_met(model.service_levels(unconstrained)):
        return Purchase(unconstrained)
    return Purchase(SampleModel(network, sample, runs_full=True).best(service), runs_full=True)


class SampleModel(ProfitModel):
    """Averages over a sample.

    Without postponement a plant stops at the newsvendor's output for the true mean, unless it `runs_full`.
    """

    def __init__(self, network: Network, sample: Sample, runs_full: bool = False) -> None:
        super().__init__(network)
        self._demand = np.ascontiguousarray(sample.demand.T)  # a row for each product
        self._targets = np.full((len(self._demand), 1), np.inf)
        if not (network.postponed or runs_full):
            factors = sample.factors if network.log_forecast_sd else sample.factors[:1]
            self._targets = demand_quantiles(network, critical_ratio(network, 0.0), factors).T

    def profit(self, investment: Array) -> float:
        if self.network.has_flexible:
            profit, _ = self._pooled_profit_and_slopes(investment)
            return self.periods * profit
        made = np.minimum(investment[:-1, None], self._targets)
        sold = np.minimum(made, self._demand)
        earned = self.sale_value @ sold.mean(axis=1) - self.overage_cost @ made.mean(axis=1)
        return self.periods * float(earned - self.capacity_cost @ investment)

    def service_levels(self, investment: Array) -> Array:
        return np.asarray((self._slack(investment) >= 0).mean(axis=1))

    def realised_service_levels(self, investment: Array) -> Array:
        """Return the levels as the environment counts them, in which rounding error is no shortage.

        With whole-number demand, a capacity of 1.9999999999 must serve a demand of 2.
        """
        rounding = FLOAT32_ERROR * (self.network.top + self.max_investment[-1])
        return np.asarray((self._slack(investment) >= -rounding[:, None]).mean(axis=1))

    def _slack(self, investment: Array, draws: int | None = None) -> Array:
        """Return how much more of each product could be served in each draw. A shortage is negative."""
        own = np.minimum(investment[:-1, None], self._targets[:, :draws]) - self._demand[:, :draws]
        if not self.network.has_flexible:
            return np.asarray(own)
        order = self.network.priority
        flexible_left = investment[-1] + np.minimum(own, 0)[order].cumsum(axis=0)
        return np.asarray(np.maximum(own, flexible_left[np.argsort(order)]))

    def _pooled_profit_and_slopes(self, investment: Array) -> tuple[float, Array]:
        """Return a period's profit where there is flexible capacity, and its slope in each capacity."""
        margin = self.network.margin
        flexible = investment[-1]
        draws = self._demand.shape[1]
        profit = -float(self.capacity_cost @ investment)
        overflow = np.zeros(draws)  # the demand so far beyond dedicated capacity
        shadow_price = np.zeros(draws)  # of flexible capacity: the margin of the first product that is short
        for i, margin_step in zip(self.network.priority, self.margin_steps, strict=True):
            own_sales = np.minimum(self._demand[i], investment[i])
            overflow += self._demand[i] - own_sales
            profit += margin[i] * own_sales.mean() + margin_step * np.minimum(overflow, flexible).mean()
            shadow_price += margin_step * (overflow > flexible)
        slopes = -self.capacity_cost
        slopes[-1] += shadow_price.mean()
        for i in self.network.priority:
            # One more dedicated unit serves the product itself, or frees a flexible unit for another.
            slopes[i] += np.minimum(shadow_price, margin[i]) @ (self._demand[i] > investment[i]) / draws
        return profit, slopes

    def _unconstrained_optimum(self) -> Array:
        if not self.network.has_flexible:
            return self._lagrangian_optimum(0.0)
        if not self.network.has_dedicated:
            return np.append(np.zeros(len(self._demand)), self._flexible_capacity())
        start = np.append(self._demand.mean(axis=1), 0.0)
        return _snap_to_whole(maximise(self._pooled_profit_and_slopes, start, self.max_investment))

    def _flexible_capacity(self) -> float:
        """Lower the capacity through the sample's cumulative demands, until its last unit pays."""
        totals = self._demand[self.network.priority].cumsum(axis=0)
        draws = totals.shape[1]
        falling = np.argsort(-totals, axis=None)
        marginal_value = (self.margin_steps[falling // draws] / draws).cumsum()
        paying = falling[marginal_value > self.capacity_cost[-1]]
        return float(min(totals.flat[paying[0]], self.max_investment[-1])) if len(paying) else 0.0

    def _lagrangian_optimum(self, multiplier: float) -> Array:
        capacities = [
            each.capacities[np.argmax(each.profits + multiplier * each.levels)] for each in self._curves
        ]
        return np.append(capacities, 0.0)

    @functools.cached_property
    def _curves(self) -> list[_ProfitCurve]:
        curves = []
        for i, (demand, targets) in enumerate(zip(self._demand, self._targets, strict=True)):
            sold = np.sort(np.minimum(demand, targets))
            made = np.sort(np.minimum(targets, self.max_investment[i]))
            capacities = np.minimum(np.append(0.0, sold), self.max_investment[i])
            revenue = self.sale_value[i] * _capped_means(sold, capacities)
            profits = revenue - self.overage_cost[i] * _capped_means(made, capacities)
            met = np.sort(demand[demand <= targets]).searchsorted(capacities, side="right")
            curves.append(
                _ProfitCurve(capacities, profits - self.capacity_cost[i] * capacities, met / len(demand))
            )
        return curves

    def _direction(self, unconstrained: Array, service: Service) -> Array:
        """For mixed capacity, search locally with the levels smoothed, since the problem is not concave."""
        if not self.network.has_dedicated:
            return self.max_investment
        from scipy.optimize import minimize

        sd = self._demand.std(axis=1) + 1e-3 * self.network.top + 1e-200
        units = np.append(sd, sd.mean())
        scale = float(self.capacity_cost @ units) + 1e-200

        def loss(scaled: Array) -> tuple[float, Array]:
            profit, slopes = self._pooled_profit_and_slopes(scaled * units)
            return -profit / scale, -slopes * units / scale

        def smoothed_surplus(scaled: Array) -> Array:
            slack = self._slack(scaled * units, _SMOOTHING_DRAWS) / (_SMOOTHING_WIDTH * sd[:, None])
            return service.surplus(np.where(self.network.top > 0, expit(slack).mean(axis=1), 1.0))

        found = minimize(
            loss,
            self._raise_each_to(unconstrained, service.level) / units,
            jac=True,
            method="SLSQP",
            bounds=[(0, limit) for limit in self.max_investment / units],
            constraints={"type": "ineq", "fun": smoothed_surplus},
            options={"maxiter": 60, "ftol": 1e-5},
        )
        return np.asarray(np.clip(found.x * units, 0, self.max_investment))


def _snap_to_whole(investment: Array) -> Array:
    """With whole-number demand the optimum is whole, and the search ends a rounding error away from it."""
    whole = np.round(investment)
    return np.where(abs(investment - whole) <= 1e-7 * investment.sum(), whole, investment)


def _capped_means(ascending: Array, caps: Array) -> Array:
    """Return the mean of min(value, cap) for each cap."""
    below = ascending.searchsorted(caps)
    sums_below = np.append(0.0, ascending.cumsum())[below]
    return np.asarray((sums_below + caps * (len(ascending) - below)) / len(ascending))

"""The closed forms for normal demand, with any number of products and any correlation matrix.

Dedicated plants are newsvendors (sections 3.1.1 and 3.1.2). For the flexible plant of capacity K, which the
paper solves for two products (section 3.1.4), let S_j be the total demand of the j products of highest margin
m. It is normal, and a period earns the sum over j of (m_j - m_(j+1)) E min(K, S_j).

With a capacity cost c per period, price P and salvage V, the best dedicated plant covers demand with
probability (m - c) / (P - V), or (m - c) / m with postponement. The best K makes the sum over j of
(m_j - m_(j+1)) P(S_j > K) equal c.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from flexenv import NotApplicableError
from flexenv.capacity.network import Network
from flexenv.core.types import Array
from flexenv_baselines.capacity.economics import ProfitModel, bisect, critical_ratio

_MAX_CLIPPING = 0.01  # of the margin on mean demand


class NormalModel(ProfitModel):
    """The formulas ignore that demand is clipped.

    Attributes:
        clipping: The most by which that can change a profit.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        _check_normal(network)
        self.clipping = self._bound_clipping()
        # Of the demand that meets a capacity: each product's own, or with a flexible plant each S_j.
        self._mean = network.mean
        self._sd = network.sd
        if network.has_flexible:
            self._mean = network.mean[network.priority].cumsum()
            self._sd = _cumulative_sd(network)

    def profit(self, investment: Array) -> float:
        if not self.network.has_flexible:
            return self.periods * float(self._dedicated_profits(investment[:-1]).sum())
        capacity = investment[-1]
        earned = self.margin_steps @ expected_sales(capacity, self._mean, self._sd) if capacity else 0.0
        return self.periods * float(earned - self.capacity_cost[-1] * capacity)

    def service_levels(self, investment: Array) -> Array:
        if not self.network.has_flexible:
            return _probability_covered(investment[:-1], self._mean, self._sd)
        by_priority = _probability_covered(investment[-1], self._mean, self._sd)
        return np.where(self.network.top > 0, by_priority[np.argsort(self.network.priority)], 1.0)

    def _unconstrained_optimum(self) -> Array:
        if self.network.has_flexible:
            return np.append(np.zeros(len(self._mean)), self._flexible_capacity())
        return np.append(self._newsvendor_capacities(), 0.0)

    def _newsvendor_capacities(self) -> Array:
        """K = μ + σ Φ⁻¹(critical ratio), from equations 2 and 4."""
        ratio = critical_ratio(self.network, self.capacity_cost[:-1])
        capacities = self._mean + self._sd * np.clip(ndtri(ratio), -40, 40)
        return np.asarray(np.clip(capacities * (ratio > 0), 0, self.max_investment[:-1]))

    def _flexible_capacity(self) -> Array:
        """The K at which the sum of (m_j - m_(j+1)) P(S_j > K) falls to C_K. It corrects equation 7."""

        def no_longer_pays(capacity: Array) -> bool:
            marginal_value = self.margin_steps @ (1 - _probability_covered(capacity, self._mean, self._sd))
            return bool(marginal_value <= self.capacity_cost[-1])

        return bisect(no_longer_pays, 0, self.max_investment[-1])

    def _lagrangian_optimum(self, multiplier: float) -> Array:
        """At the best capacity, one more unit loses the multiplier times the level that it adds."""
        unconstrained = self._newsvendor_capacities()

        def is_beyond_optimum(z: Array) -> Array:
            marginal_loss = self.overage_cost + self.capacity_cost[:-1] - self.sale_value * ndtr(-z)
            density = _normal_density(z)
            loss_outgrows_gain = self.sale_value * density + z * marginal_loss >= 0
            return (self._sd * marginal_loss >= multiplier * density) & loss_outgrows_gain

        def lagrangian(capacities: Array) -> Array:
            levels = _probability_covered(capacities, self._mean, self._sd)
            return np.asarray(self._dedicated_profits(capacities) + multiplier * levels)

        z = bisect(is_beyond_optimum, np.full(len(self._sd), -8.0), 8.0)
        raised = np.clip(self._mean + self._sd * z, unconstrained, self.max_investment[:-1])
        return np.append(
            np.where(lagrangian(raised) >= lagrangian(unconstrained), raised, unconstrained), 0.0
        )

    def _dedicated_profits(self, capacities: Array) -> Array:
        """Each plant's expected profit in a period: equations 1 and 3."""
        sold = np.where(capacities > 0, expected_sales(capacities, self._mean, self._sd), 0.0)
        return np.asarray(self.sale_value * sold - (self.overage_cost + self.capacity_cost[:-1]) * capacities)

    def _bound_clipping(self) -> float:
        """Value the expected demand that clipping adds or removes, and refuse a scenario with too much."""
        network = self.network
        ceiling = np.minimum(network.max_demand, network.mean + 40 * network.sd)
        added = network.min_demand - expected_sales(network.min_demand, network.mean, network.sd)
        moved = added + network.mean - expected_sales(ceiling, network.mean, network.sd)
        bound = max(self.periods * float(self.sale_value @ moved), 0.0)
        if bound > _MAX_CLIPPING * self.periods * (network.margin + 1e-3 * self.overage_cost) @ network.mean:
            name = network.products[np.argmax(self.sale_value * moved)]
            raise NotApplicableError(
                f"the demand for {name!r} is clipped too much to count as normal; use saa"
            )
        return bound


def _check_normal(network: Network) -> None:
    scenario = network.scenario
    if scenario.strategy == "mixed":
        raise NotApplicableError("mixed capacity has no closed form; use saa")
    if scenario.forecast_error:
        raise NotApplicableError("forecast error has no closed form; use saa")
    for product in scenario.products:
        if product.demand.distribution != "normal" and product.demand.spread:
            raise NotApplicableError(f"the demand for {product.name!r} is not normal; use saa")


def _cumulative_sd(network: Network) -> Array:
    """Return the standard deviation of each S_j. What is only rounding error is 0."""
    order = network.priority
    correlation = np.where(np.eye(len(order)), 1.0, network.scenario.correlation)
    covariance = (correlation * np.outer(network.sd, network.sd))[np.ix_(order, order)]
    variance = covariance.cumsum(axis=0).cumsum(axis=1).diagonal()
    return np.sqrt(np.where(variance > 1e-12 * (network.sd[order] ** 2).cumsum(), variance, 0.0))


def expected_sales(capacity: Array | float, mean: Array, sd: Array) -> Array:
    """Return E min(K, D) for a capacity K and normal demand D, by the normal loss function.

    >>> expected_sales(100, np.array([100.0]), np.array([10.0])).round(2).tolist()
    [96.01]
    """
    z = np.abs(capacity - mean) / np.where(sd > 0, sd, 1.0)
    return np.asarray(np.minimum(capacity, mean) - sd * (_normal_density(z) - z * ndtr(-z)))


def _probability_covered(capacity: Array | float, mean: Array, sd: Array) -> Array:
    return np.where(sd > 0, ndtr((capacity - mean) / np.where(sd > 0, sd, 1.0)), capacity >= mean)


def _normal_density(z: Array) -> Array:
    """SciPy's is in `scipy.stats`, which takes longer to import than this model takes to solve."""
    return np.asarray(np.exp(-z * z / 2) / math.sqrt(2 * math.pi))

"""A scenario's products and prices as read-only arrays, for views, kernels and policies."""

import functools

import numpy as np

from flexenv.capacity.scenario import CapacityScenario
from flexenv.core.network import freeze, log_forecast_sd
from flexenv.core.types import Array
from flexenv.distributions.sampling import demand_at, make_sampler

_REACH = 5.0  # standard deviations of demand and forecast error together that an action can cover


class Network:
    """Arrays follow the scenario's order of products.

    Attributes:
        products: Names.
        price, unit_cost, salvage, margin: Of a unit of each product.
        dedicated_cost: Of a unit of each product's own capacity, for all periods.
        flexible_cost: Of a unit that any product can use.
        mean, sd: Of each product's demand as forecast, before clipping.
        min_demand, max_demand: What it is clipped to.
        priority: The products by falling margin, ties in order. Flexible capacity serves them so.
        top: The most dedicated capacity, and the largest finite target, that an action can ask for. For
            flexible capacity that is their sum.
        has_dedicated, has_flexible: What the strategy can buy.
        postponed: Whether a period's demand is seen before production.
    """

    def __init__(self, scenario: CapacityScenario) -> None:
        products = scenario.products
        self.scenario = scenario
        self.products = tuple(product.name for product in products)
        self.price = np.array([product.price for product in products])
        self.unit_cost = np.array([product.unit_cost for product in products])
        self.salvage = np.array([product.salvage for product in products])
        self.margin = self.price - self.unit_cost
        self.priority = np.argsort(-self.margin, kind="stable")

        def or_usual(cost: float | None) -> float:
            return scenario.capacity_cost if cost is None else cost

        self.dedicated_cost = np.array([or_usual(product.capacity_cost) for product in products])
        self.flexible_cost = or_usual(scenario.flexible_cost)
        self.has_dedicated = scenario.strategy != "flexible"
        self.has_flexible = scenario.strategy in ("flexible", "mixed")
        self.postponed = scenario.strategy != "dedicated"

        demands = [product.demand for product in products]
        self.sampler = make_sampler(demands, scenario.correlation)
        self.mean = np.array([demand.mean for demand in demands])
        self.sd = np.array([demand.spread for demand in demands])
        self.min_demand = np.array([demand.min for demand in demands])
        self.max_demand = np.array([np.inf if demand.max is None else demand.max for demand in demands])
        self.log_forecast_sd = log_forecast_sd(scenario.forecast_error)
        self.top = np.maximum(self._extreme_demand(), 2 * self.mean)
        freeze(self)

    def clip(self, demand: Array) -> Array:
        """Return each product's demand within its `min` and `max`."""
        return np.clip(demand, self.min_demand, self.max_demand)

    def factors(self, errors: Array) -> Array:
        """Return the true means over the forecasts that standard normal errors stand for."""
        log_sd = self.log_forecast_sd * (self.mean > 0)
        return np.asarray(np.exp(log_sd * (errors - log_sd / 2)))

    def _extreme_demand(self) -> Array:
        """Return the largest demand on a circle of shocks and forecast errors, `_REACH` from the centre."""
        angles = np.linspace(0, np.pi / 2, 10)[:, None] + np.zeros(len(self.products))
        demands = demand_at(self.sampler, _REACH * np.cos(angles), self.factors(_REACH * np.sin(angles)))
        return np.asarray(demands.max(axis=0))


@functools.lru_cache(maxsize=16)
def network_of(scenario: CapacityScenario) -> Network:
    """Return the scenario's network, which is built once and shared."""
    return Network(scenario)

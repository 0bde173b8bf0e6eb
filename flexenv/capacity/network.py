"""A scenario's products and prices as read-only arrays, for views, kernels and policies."""

import functools

import numpy as np

from flexenv.capacity.scenario import CapacityScenario
from flexenv.core.jit import Array
from flexenv.core.network import freeze, log_forecast_sd
from flexenv.core.sampling import demand_at, make_sampler

_REACH = 5.0  # standard deviations of demand and forecast error together that an action can cover


class Network:
    """Arrays follow the scenario's order of products.

    Attributes:
        products: Names.
        price, unit_cost, salvage, margin: Of a unit of each product.
        dedicated_cost: Of a unit of each product's own capacity, for all periods.
        flexible_cost: Of a unit that any product can use.
        mean: Each demand law's mean as forecast, before clipping.
        priority: The products by falling margin, ties in order. Flexible capacity serves them so.
        top: The most dedicated capacity, and the largest finite target, that an action can ask for. For
            flexible capacity that is their sum.
        has_dedicated, has_flexible: What the strategy can buy.
        postponed: Whether a period's demand is seen before production.
    """

    def __init__(self, scenario: CapacityScenario) -> None:
        products, usual = scenario.products, scenario.capacity_cost
        self.scenario = scenario
        self.products = tuple(product.name for product in products)
        self.price = np.array([product.price for product in products])
        self.unit_cost = np.array([product.unit_cost for product in products])
        self.salvage = np.array([product.salvage for product in products])
        self.margin = self.price - self.unit_cost
        self.dedicated_cost = np.array(
            [usual if p.capacity_cost is None else p.capacity_cost for p in products]
        )
        self.flexible_cost = usual if scenario.flexible_cost is None else scenario.flexible_cost
        self.priority = np.argsort(-self.margin, kind="stable")
        self.has_dedicated = scenario.strategy != "flexible"
        self.has_flexible = scenario.strategy in ("flexible", "mixed")
        self.postponed = scenario.strategy != "dedicated"
        self.sampler = make_sampler([product.demand for product in products], scenario.correlation)
        self.mean = self.sampler.laws["mean"].copy()
        self.log_forecast_sd = log_forecast_sd(scenario.forecast_error)
        angles = np.linspace(0, np.pi / 2, 10)[:, None] + np.zeros(len(products))
        extremes = demand_at(self.sampler, _REACH * np.cos(angles), self.factors(_REACH * np.sin(angles)))
        self.top = np.maximum(extremes.max(axis=0), 2 * self.mean)
        freeze(self)

    def factors(self, errors: Array) -> Array:
        """Return the true means over the forecasts that standard normal errors stand for."""
        spread = self.log_forecast_sd * (self.mean > 0)
        return np.asarray(np.exp(spread * (errors - spread / 2)))


@functools.lru_cache(maxsize=16)
def network_of(scenario: CapacityScenario) -> Network:
    """Return the scenario's network, which is built once and shared."""
    return Network(scenario)

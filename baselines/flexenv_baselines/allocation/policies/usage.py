"""What an allocation takes from each stock when stock is ample. Order rules derive their defaults from it."""

import functools
from abc import ABC, abstractmethod

import numpy as np

from flexenv.allocation.network import network_of, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.types import Array
from flexenv_baselines.allocation import formulas
from flexenv_baselines.allocation.demand_samples import demand_paths
from flexenv_baselines.allocation.lp.period_plan import route_costs, shortage_costs
from flexenv_baselines.allocation.nominal_use import nominal_use, spread_production
from flexenv_baselines.allocation.outages import mean_delay, outage_slopes, sample_capacity
from flexenv_baselines.allocation.policies.allocators import allocator


class Usage(ABC):
    """Figures are for each stock unless they say otherwise. Each is slow, and computed only when asked for.

    Attributes:
        allocation: The rule whose moments the paper's formulas take.
    """

    def __init__(self, scenario: AllocationScenario, allocation: str) -> None:
        self.net = network_of(scenario)
        self.allocation = allocation

    @property
    @abstractmethod
    def production(self) -> Array:
        """The mean on each link."""

    @property
    @abstractmethod
    def mean(self) -> Array:
        """Of a period's use."""

    @property
    @abstractmethod
    def sd(self) -> Array:
        """Of a period's use."""

    @property
    @abstractmethod
    def critical_ratio(self) -> Array:
        """The cost of a unit short, over that cost plus the holding cost."""

    @property
    @abstractmethod
    def newsvendor_level(self) -> Array:
        """A good order-up-to level, at the usual forecast."""

    @property
    @abstractmethod
    def slopes(self) -> Array:
        """Of a period's use on each product's forecast, of shape (products, stocks)."""

    @property
    @abstractmethod
    def outage_slopes(self) -> Array:
        """Of a period's use on each plant's being up, of shape (plants, stocks)."""

    @functools.cached_property
    def link_share(self) -> Array:
        """The share of its product that each link builds. A product without demand would be built at home."""
        net = self.net
        possible = allocator(net.scenario, self.allocation).limit > 0
        built = self.production + 1e-12 * (1 + 1e3 * net.home) * possible
        return np.asarray(built / np.maximum(net.sales(built), 1e-300)[net.link_product])


class _RuleUsage(Usage):
    """Measured by playing an allocation rule on a sample of demand."""

    @functools.cached_property
    def _moments(self) -> formulas.Moments:
        return formulas.production_moments(self.net.scenario, self.allocation)

    @property
    def production(self) -> Array:
        return self._moments.mean

    @property
    def mean(self) -> Array:
        return self._moments.usage_mean

    @property
    def sd(self) -> Array:
        return self._moments.usage_sd

    @functools.cached_property
    def _sample(self) -> tuple[Array, Array]:
        """Each path's use over the lead time, and each link's mean production summed over the periods."""
        net = self.net
        forecasts, demands = demand_paths(net.scenario)
        ample = np.full((len(forecasts), len(net.stocks)), np.inf)
        lead_time_use = np.zeros(ample.shape)
        built = np.zeros(len(net.links))
        capacity = sample_capacity(net, len(forecasts))
        for period, demand in enumerate(demands):
            production = allocator(net.scenario, self.allocation)(demand, ample, capacity)
            lead_time_use += net.usage(production) * (period < net.lead_time)
            built += production.mean(axis=0)
        return lead_time_use, built

    @functools.cached_property
    def _lead_time_slopes(self) -> Array:
        """The regression of the lead time's use on the forecasts."""
        net = self.net
        if not net.predictable:
            return np.zeros((len(net.products), len(net.stocks)))
        forecasts, _ = demand_paths(net.scenario)
        use, _ = self._sample
        return np.linalg.lstsq(forecasts - forecasts.mean(axis=0), use - use.mean(axis=0), rcond=1e-4)[0]

    @functools.cached_property
    def slopes(self) -> Array:
        return np.asarray(self._lead_time_slopes / np.maximum(self.net.lead_time, 1))

    @functools.cached_property
    def outage_slopes(self) -> Array:
        net = self.net

        def plan(demand: Array, capacity: Array) -> Array:
            ample = np.full((len(demand), len(net.stocks)), np.inf)
            return allocator(net.scenario, self.allocation)(demand, ample, capacity)

        return outage_slopes(net, plan)

    @functools.cached_property
    def critical_ratio(self) -> Array:
        net = self.net
        _, built = self._sample
        link_gain = np.maximum(shortage_costs(net)[net.link_product] - route_costs(net) @ net.share, 0)
        gain = sum_by((link_gain * built)[net.need_link], net.need_stock, len(net.stocks))
        unit_gain = gain / np.maximum(net.usage(built), 1e-300)
        return np.asarray(unit_gain / np.maximum(unit_gain + net.holding_cost, 1e-300))

    @functools.cached_property
    def newsvendor_level(self) -> Array:
        """The critical fractile of the lead time's use, less what is forecast, plus what is overdue."""
        net = self.net
        forecasts, _ = demand_paths(net.scenario)
        use, _ = self._sample
        if net.predictable:
            use = use - forecasts @ self._lead_time_slopes
        capacity = sample_capacity(net, len(use))
        if capacity is not None:
            use = use - net.lead_time * (
                ((capacity > 0) - net.plant_outages.availability) @ self.outage_slopes
            )
        if net.deliveries_slip:
            use = use + self.mean * mean_delay(net)
        rank = np.ceil(self.critical_ratio * len(use)).astype(int).clip(1, len(use)) - 1
        level = np.sort(use, axis=0)[rank, np.arange(len(net.stocks))] * (self.critical_ratio > 0)
        return np.asarray(level.round(4))


class SpreadUsage(Usage):
    """The nominal use of a policy that spreads each product over its plants.

    Attributes:
        nominal: The figures behind it.
    """

    def __init__(self, scenario: AllocationScenario) -> None:
        super().__init__(scenario, "myopic")
        self.nominal = nominal_use(self.net, self.production)

    @property
    def production(self) -> Array:
        return spread_production(self.net.scenario)

    @property
    def mean(self) -> Array:
        return self.nominal.mean

    @property
    def sd(self) -> Array:
        return np.asarray(self.nominal.scale * (self.mean > 0))

    @property
    def critical_ratio(self) -> Array:
        return np.asarray(self.nominal.value / (self.nominal.value + self.net.holding_cost))

    @property
    def newsvendor_level(self) -> Array:
        return np.asarray(self.net.lead_time * self.mean + self.nominal.safety)

    @property
    def slopes(self) -> Array:
        return self.nominal.per_demand

    @property
    def outage_slopes(self) -> Array:
        return self.nominal.per_plant


@functools.lru_cache(maxsize=16)
def rule_usage(scenario: AllocationScenario, allocation: str) -> Usage:
    """Return the usage under an allocation rule, which is measured once and shared."""
    return _RuleUsage(scenario, allocation)


@functools.lru_cache(maxsize=8)
def spread_usage(scenario: AllocationScenario) -> SpreadUsage:
    """Return the usage when products are spread over their plants, which is measured once and shared."""
    return SpreadUsage(scenario)

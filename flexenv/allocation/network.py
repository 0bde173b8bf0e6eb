"""A scenario's plants, products, links and stocks as read-only arrays, for views, kernels and policies."""

import functools
import math

import numpy as np

from flexenv.allocation.chains import outage_chains, regime_chain
from flexenv.allocation.scenario import AllocationScenario, StockSettings
from flexenv.core.jit import kernel
from flexenv.core.network import freeze, log_forecast_sd
from flexenv.core.types import Array
from flexenv.distributions.sampling import demand_at, make_sampler

_PEAK_SHOCK = 6.0  # demand exceeds its peak about once in a billion periods
_DELAYS_COVERED = 3  # `max_level` covers, by default, so many times a delivery's mean delay once it has one


class Network:
    """Arrays follow the scenario's order. Stocks come in the order in which links first need them.

    Attributes:
        plants, products, regions, links, components, stocks: Names. A link is `product@plant`, and a stock
            `component@plant` or, if central, `component`. Without a bill of materials, a product has one
            component of its own name.
        capacity: For each plant, when it is up.
        plant_outages, supplier_outages: The chains of each plant, and of each component's supplier.
        plants_fail, suppliers_fail: Whether any does.
        deliveries_slip: Whether a delivery can be late, or be held up by its supplier's outage.
        regimes: The chain of demand's hidden regimes.
        margin, backlog_cost, autocorrelation: For each product.
        mean, sd, peak: Each product's nominal demand a period, and a level that it all but never exceeds.
        stated_mean: Each product's mean as the scenario states it: before any season, `min` or `max`.
        season: Factors on the mean, of shape (cycle, products).
        replayed: Whether each product has a history in place of a distribution.
        history: What is replayed, of shape (periods, products); zero for a product that has a distribution.
        link_product, link_plant, home, unit_cost: For each link.
        max_production: For each link, the largest production target short of "as much as possible".
        need_link, need_stock, need_amount: Each says that one unit on a link uses an amount of a stock.
        stock_component, lead_time, holding_cost, initial_stock, max_level: For each stock.
        late_probability: For each stock.
        pipeline_length: The columns of the observed pipeline.
        share: Of each region in demand. Without regions there is one, with a share of 1.
        distance: Of shape (plants, regions).
    """

    def __init__(self, scenario: AllocationScenario) -> None:
        self.scenario = scenario
        self.plants = tuple(plant.name for plant in scenario.plants)
        self.products = tuple(product.name for product in scenario.products)
        self.regions = tuple(region.name for region in scenario.regions)
        self.links = tuple(f"{link.product}@{link.plant}" for link in scenario.links)
        self.capacity = np.array([plant.capacity for plant in scenario.plants])
        self.plant_outages = outage_chains(
            [plant.plant_outages or scenario.plant_outages for plant in scenario.plants]
        )
        self.plants_fail = bool(self.plant_outages.failure.any())
        self.margin = np.array([product.margin for product in scenario.products])
        self.waiting_share = scenario.backlog or 0.0
        costs = [
            scenario.backlog_cost if p.backlog_cost is None else p.backlog_cost for p in scenario.products
        ]
        self.backlog_cost = np.array([cost or 0.0 for cost in costs])
        self._read_links()
        self._read_regions()
        self._read_demand()
        self._read_stocks()
        freeze(self)

    def __reduce__(self) -> tuple[object, ...]:
        return network_of, (self.scenario,)

    @property
    def in_whole_units(self) -> bool:
        """Whether demand, and what it takes of each stock, are always whole numbers."""
        counts = all(distribution.is_discrete for distribution in self.distributions)
        return counts and bool((self.need_amount % 1 == 0).all())

    def usage(self, production: Array) -> Array:
        """Return what a plan, with a last axis of links, takes from each stock."""
        return _gather(production, self.need_link, self.need_amount, self.need_stock, len(self.stocks))

    def sales(self, production: Array) -> Array:
        """Return what a plan, with a last axis of links, builds of each product."""
        return sum_by(production, self.link_product, len(self.products))

    def max_usage(self, link_limit: Array) -> Array:
        """Return the most that a period can take from each stock, given a limit on each link's output."""
        # A place is a stock at a plant. Its links' limits cap its use, and so does the plant's capacity.
        need_plant = self.link_plant[self.need_link]
        places, need_place = np.unique(np.c_[self.need_stock, need_plant], axis=0, return_inverse=True)
        need_place = need_place.ravel()
        by_links = sum_by(self.need_amount * link_limit[self.need_link], need_place, len(places))
        by_plant = np.zeros(len(places))
        np.maximum.at(by_plant, need_place, self.need_amount * self.capacity[need_plant])
        return sum_by(np.minimum(by_plant, by_links), places[:, 0], len(self.stocks))

    most_usage = max_usage  # its name in the first release

    def _read_links(self) -> None:
        links = self.scenario.links
        product_index = {name: i for i, name in enumerate(self.products)}
        plant_index = {name: j for j, name in enumerate(self.plants)}
        self.link_product = np.array([product_index[link.product] for link in links])
        self.link_plant = np.array([plant_index[link.plant] for link in links])
        self.home = np.array([link.home for link in links])
        self.unit_cost = np.array([link.unit_cost for link in links])

    def _read_regions(self) -> None:
        regions = self.scenario.regions
        weights = np.array([region.share for region in regions] or [1.0])
        self.share = weights / weights.sum()
        self.distance = np.array([[r.distance[plant] for r in regions] or [0.0] for plant in self.plants])

    def _read_demand(self) -> None:
        scenario = self.scenario
        self.distributions = tuple(product.distribution(scenario.holdout) for product in scenario.products)
        self.laws = self.distributions  # their name in the first release
        self.sampler = make_sampler(self.distributions, scenario.correlation)
        own = [distribution.autocorrelation for distribution in self.distributions]
        self.autocorrelation = np.array([scenario.autocorrelation if each is None else each for each in own])
        self.season = _columns([distribution.season for distribution in self.distributions], 1.0)
        self.log_forecast_sd = log_forecast_sd(scenario.forecast_error)
        self.regimes = regime_chain(scenario.regimes, self.products)
        # Whether the past, the date or the episode says anything about the next period's demand.
        self.predictable = bool(
            self.autocorrelation.any() or len(self.season) > 1 or scenario.forecast_error or scenario.regimes
        )

        self.replayed = np.array([product.history is not None for product in scenario.products])
        history = _columns([product.history for product in scenario.products], 0.0)
        known = history[: len(history) - scenario.holdout]  # scales and ranges never see the rest
        self.history = history[len(known) :] if scenario.use_holdout else known
        self._summarise_demand(known)

    def _summarise_demand(self, known_history: Array) -> None:
        self.stated_mean = np.array([distribution.mean for distribution in self.distributions], float)
        stated_sd = np.array([distribution.spread for distribution in self.distributions], float)
        floor = [distribution.min for distribution in self.distributions]
        ceiling = [
            math.inf if distribution.max is None else distribution.max for distribution in self.distributions
        ]
        mean_factor = self.season.mean(axis=0) * self.regimes.mean_factor
        seasonal_sd = self.season.std(axis=0) * self.regimes.mean_factor
        regime_sd = np.sqrt(self.regimes.factor_variance * (self.season**2).mean(axis=0))
        self.mean = np.clip(self.stated_mean * mean_factor, floor, ceiling)
        self.sd = np.hypot(stated_sd * mean_factor, self.stated_mean * np.hypot(seasonal_sd, regime_sd))
        rare_demand = demand_at(self.sampler, np.full(len(self.products), _PEAK_SHOCK))
        peak = rare_demand * np.maximum(self.season.max(axis=0) * self.regimes.factors.max(axis=0), 1)
        peak = np.where(self.replayed, known_history.max(axis=0), peak) * math.exp(3 * self.log_forecast_sd)
        self.peak = np.maximum(np.maximum(peak, 2 * self.mean), 1.0 * (self.mean == 0))

    def _read_stocks(self) -> None:
        scenario = self.scenario
        named = {component.name: component for component in scenario.components}
        stocks: dict[tuple[str, ...], int] = {}
        settings = []
        needs = []
        for index, link in enumerate(scenario.links):
            product = scenario.products[self.link_product[index]]
            bill = {product.name: 1.0} if product.components is None else product.components
            for name, amount in bill.items():
                if not amount:
                    continue
                key = (name,) if scenario.stock == "central" else (name, link.plant)
                if key not in stocks:
                    owners: tuple[StockSettings, ...] = (named[name],) if name in named else (product, link)
                    stocks[key] = len(stocks)
                    settings.append(scenario.settings_of(*owners))
                needs.append((index, stocks[key], amount))
        self.stocks = tuple("@".join(key) for key in stocks)
        self.components = tuple(dict.fromkeys(key[0] for key in stocks))
        component_index = {name: index for index, name in enumerate(self.components)}
        self.stock_component = np.array([component_index[key[0]] for key in stocks], dtype=np.int64)
        self.need_link = np.array([link for link, _, _ in needs], dtype=np.int64)
        self.need_stock = np.array([stock for _, stock, _ in needs], dtype=np.int64)
        self.need_amount = np.array([amount for _, _, amount in needs], dtype=float)
        self.lead_time = np.array([given["lead_time"] for given in settings], dtype=np.int64)
        self.holding_cost = self._setting(settings, "holding_cost", np.zeros(len(settings)))
        self._read_delays(settings)
        self._size_stocks(settings)

    def _read_delays(self, settings: list[dict[str, float]]) -> None:
        """An ample stock is never late, so a supplier of such stocks alone never fails."""
        scenario = self.scenario
        self.late_probability = self._setting(settings, "late_probability", np.zeros(len(settings)))
        own_outages = {product.name: product.supplier_outages for product in scenario.products}
        own_outages |= {component.name: component.supplier_outages for component in scenario.components}
        held = set(self.stock_component[self.lead_time > 0].tolist())
        self.supplier_outages = outage_chains(
            [
                own_outages[name] or scenario.supplier_outages if index in held else None
                for index, name in enumerate(self.components)
            ]
        )
        self.suppliers_fail = bool(self.supplier_outages.failure.any())
        self.deliveries_slip = self.suppliers_fail or bool(self.late_probability.any())
        # What is overdue stands in the first column, so even a lead time of 1 then needs one.
        self.pipeline_length = max(int(self.lead_time.max(initial=0)) - 1, int(self.deliveries_slip))

    @property
    def longest_delay(self) -> Array:
        """For each stock, the mean wait of a delivery that meets an outage and is then late too."""
        suppliers = self.supplier_outages
        outage = np.where(suppliers.failure > 0, 1 / suppliers.recovery, 0.0)[self.stock_component]
        lateness = (self.late_probability > 0) / (1 - self.late_probability)
        return np.asarray((outage + lateness) * (self.lead_time > 0))

    def _size_stocks(self, settings: list[dict[str, float]]) -> None:
        """Derive the ranges of actions, and the defaults that depend on them."""
        link_capacity = self.capacity[self.link_plant]
        peak_due = self.peak * (1 + max(self.lead_time.max(initial=0), 1) * self.waiting_share)
        self.max_production = np.minimum(link_capacity, peak_due[self.link_product])
        homes = np.bincount(self.link_product, self.home, len(self.products))
        home_demand = self.home * (self.mean / np.maximum(homes, 1))[self.link_product]
        self.home_usage = self.usage(np.minimum(home_demand, link_capacity))
        self.typical_usage = self._max_usage_at(self.mean)
        periods_covered = self.lead_time + _DELAYS_COVERED * self.longest_delay
        self.max_level = self._setting(settings, "max_level", periods_covered * self._max_usage_at(self.peak))
        self.initial_stock = self._setting(settings, "initial_stock", self.lead_time * self.home_usage)

    def _setting(self, settings: list[dict[str, float]], key: str, defaults: Array) -> Array:
        """Return each stock's setting or its default. An ample stock has none, and gets zero."""
        values = [given.get(key, default) for given, default in zip(settings, defaults, strict=True)]
        return np.where(self.lead_time > 0, np.array(values, float), 0.0)

    def _max_usage_at(self, demand: Array) -> Array:
        """The most that a period with the given demand can take from each stock."""
        need_product = self.link_product[self.need_link]
        _, once_a_product = np.unique(np.c_[self.need_stock, need_product], axis=0, return_index=True)
        wanted = self.need_amount * demand[need_product]
        by_demand = sum_by(wanted[once_a_product], self.need_stock[once_a_product], len(self.stocks))
        return np.asarray(np.minimum(self.max_usage(demand[self.link_product]), by_demand))


@functools.lru_cache(maxsize=16)
def network_of(scenario: AllocationScenario) -> Network:
    """Return the scenario's network, which is built once and shared."""
    return Network(scenario)


def sum_by(values: Array, groups: Array, count: int) -> Array:
    """Add up the last axis of `values` into `count` groups."""
    return _gather(values, np.arange(len(groups)), np.ones(len(groups)), groups, count)


def _gather(values: Array, sources: Array, weights: Array, groups: Array, count: int) -> Array:
    """Add `weights[k]` times column `sources[k]` of `values` into column `groups[k]` of the result."""
    rows = np.array(values, dtype=float, order="C").reshape(math.prod(values.shape[:-1]), values.shape[-1])
    sums = np.zeros((len(rows), count))
    _add_terms(rows, np.array(sources), np.array(weights), np.array(groups), sums)
    return sums.reshape((*values.shape[:-1], count))


@kernel
def _add_terms(rows: Array, sources: Array, weights: Array, groups: Array, sums: Array) -> None:
    for row in range(len(rows)):
        for k in range(len(groups)):
            sums[row, groups[k]] += weights[k] * rows[row, sources[k]]


def _columns(series: list[tuple[float, ...] | None], fill: float) -> Array:
    """Stack series of one length as columns, with `fill` for those that are absent."""
    table = np.full((max(len(values or (0,)) for values in series), len(series)), fill)
    for column, values in enumerate(series):
        if values is not None:
            table[:, column] = values
    return table

"""What the index rule expects of each product, from the scenario alone: its forecast and first guesses."""

import numpy as np

from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock import formulas

TINY = 1e-300  # keeps a quotient finite for a product without demand or working plants
_MAX_POOL_STOCK = 100_000


class Forecast:
    """Demand over a look-ahead. Every array is by product unless it says otherwise.

    The look-ahead is the time that an order would spend in the product's plants if it had them to itself.

    Attributes:
        capacity: The rate of all its links.
        rivals: By (product, product): whether they share a plant.
        rivals_capacity: The rate of all its rivals' plants.
        lost_units: The units that a changeover costs, on average over its plants.
        lot: About the units in a run between changeovers.
        equivalent_rate: That of one exponential plant in which an order would spend the look-ahead.
        ratio: Demand over the look-ahead is geometric, with this ratio.
        holding_cost: The least among its stocks.
        backlog_cost: Of a single class that would need the same stock as its classes do with rationing.
        reserve: For each class, the units to keep from it.
    """

    def __init__(self, net: Network, lookahead: float) -> None:
        self.capacity = np.bincount(net.link_product, net.link_rate)
        link_weights = net.link_rate / np.maximum(self.capacity, TINY)[net.link_product]

        def mean_over_links(values: Array) -> Array:
            return np.bincount(net.link_product, link_weights * values)

        self.lost_units = mean_over_links(net.changeover_time[net.link_plant] * net.link_rate)
        self.lot = _lots(net, self.lost_units)
        variability = mean_over_links((1 + net.link_cv**2) / 2)
        time_in_plant = variability / np.maximum(self.capacity - net.demand, TINY)
        time = lookahead * (time_in_plant + mean_over_links(net.changeover_time[net.link_plant]))
        self.equivalent_rate = net.demand + 1 / np.maximum(time, TINY)
        self.ratio = np.maximum(net.demand / self.equivalent_rate, 1e-12)

        uses_plant = np.zeros((len(net.products), len(net.plants)))
        uses_plant[net.link_product, net.link_plant] = net.demand[net.link_product] > 0
        self.rivals = uses_plant @ uses_plant.T > 0
        self.rivals_capacity = np.maximum((self.rivals @ uses_plant > 0) @ net.mean_rate, self.capacity)
        self._merge_classes(net)

    def _merge_classes(self, net: Network) -> None:
        """Ration each product at its equivalent plant, and find the backlog cost that needs that stock."""
        self.holding_cost = np.full(len(net.products), np.inf)
        np.minimum.at(
            self.holding_cost, net.stock_product, np.where(net.holding_cost > 0, net.holding_cost, 1)
        )
        class_cost = np.full(len(net.classes), np.inf)
        np.minimum.at(class_cost, net.queue_class, net.backlog_cost)
        self.backlog_cost = class_cost[net.first_class]
        self.reserve = np.zeros(len(net.classes), np.int64)
        for product in np.flatnonzero((net.class_count > 1) & (net.demand > 0)):
            own = net.class_product == product
            holding_cost = self.holding_cost[product]
            levels, _ = formulas.rationing_levels(
                list(net.class_rate[own]), self.equivalent_rate[product], holding_cost, list(class_cost[own])
            )
            self.reserve[own] = [0, *levels[:-1]]
            implied_cost = holding_cost / self.ratio[product] ** (levels[-1] + 0.5) - holding_cost
            self.backlog_cost[product] = min(implied_cost, class_cost[own][0])


def _lots(net: Network, lost_units: Array) -> Array:
    """Runs long enough for a pool's idle time to pay for the changeovers, and longer for larger demand."""
    lots = np.zeros(len(net.products))
    for products, _, load in net.pools:
        relative_demand = net.demand[products] / net.demand[products].mean()
        lots[products] = lost_units[products] * load / (1 - load) * np.sqrt(relative_demand)
    return lots


def first_hedge(net: Network, forecast: Forecast) -> Array:
    """Add units to each pool in the order of their saving, while that pays over a geometric shortfall."""
    hedge = np.zeros(len(net.products), np.int64)
    for products, _, load in net.pools:
        holding_cost = forecast.holding_cost[products]
        backlog_cost = forecast.backlog_cost[products]
        ratio = forecast.ratio[products]
        savings = (holding_cost + backlog_cost) * ratio - holding_cost  # of each product's next unit
        mean_saving = backlog_cost.min()
        for _ in range(_MAX_POOL_STOCK):
            best = savings.argmax()
            mean_saving = load * mean_saving + (1 - load) * savings[best]
            if mean_saving <= 0:
                break
            hedge[products[best]] += 1
            savings[best] = (savings[best] + holding_cost[best]) * ratio[best] - holding_cost[best]
    return hedge

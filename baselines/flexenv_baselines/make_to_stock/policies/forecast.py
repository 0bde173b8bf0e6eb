"""The figures from which the index rule's priorities and first guesses are derived."""

import numpy as np

from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock import formulas


class Outlook:
    """What the index rule expects of each product, from the scenario alone.

    Attributes:
        capacity: The rate of all its plants.
        rivals: Whether it shares a plant with each other product.
        reach: The rate of all its rivals' plants.
        lost: The units that a changeover costs, on average over them.
        rate: That of one exponential plant in which an order would spend the look-ahead.
        ratio: Demand over the look-ahead is geometric, with this ratio.
        holding_cost: The least among its stocks.
        backlog_cost: Of a single class that would need the same stock as its classes do with rationing.
        load, lot: The load of its pool, and about the units in a run between changeovers.
        reserve: For each class.
    """

    def __init__(self, net: Network, lookahead: float) -> None:
        rates, demand = net.rate[net.link_plant], net.demand
        self.capacity = np.bincount(net.link_product, rates)
        weights = rates / np.maximum(self.capacity, 1e-300)[net.link_product]
        spread = np.bincount(net.link_product, weights * (1 + net.service_cv[net.link_plant] ** 2) / 2)
        changeover = np.bincount(net.link_product, weights * net.changeover_time[net.link_plant])
        self.lost = np.bincount(net.link_product, weights * (net.changeover_time * net.rate)[net.link_plant])
        self.load, share = np.zeros((2, len(demand)))
        for products, _, load in net.pools:
            self.load[products], share[products] = load, demand[products] / demand[products].mean()
        self.lot = self.lost * self.load / (1 - self.load) * np.sqrt(share)
        time = lookahead * (spread / np.maximum(self.capacity - demand, 1e-300) + changeover)
        linked = np.zeros((len(demand), len(net.plants)))
        linked[net.link_product, net.link_plant] = demand[net.link_product] > 0
        self.rivals = linked @ linked.T > 0
        self.reach = np.maximum((self.rivals @ linked > 0) @ net.rate, self.capacity)
        self.rate = demand + 1 / np.maximum(time, 1e-300)
        self.ratio = np.maximum(demand / self.rate, 1e-12)
        self._price(net)

    def _price(self, net: Network) -> None:
        demand = net.demand
        self.holding_cost, class_cost = np.full(len(demand), np.inf), np.full(len(net.classes), np.inf)
        np.minimum.at(
            self.holding_cost, net.stock_product, np.where(net.holding_cost > 0, net.holding_cost, 1)
        )
        np.minimum.at(class_cost, net.queue_class, net.backlog_cost)
        self.backlog_cost, self.reserve = class_cost[net.first_class], np.zeros(len(net.classes), np.int64)
        for i in np.flatnonzero((net.class_count > 1) & (demand > 0)):
            own, h = net.class_product == i, self.holding_cost[i]
            levels, _ = formulas.rationing_levels(
                list(net.class_rate[own]), self.rate[i], h, list(class_cost[own])
            )
            self.reserve[own] = [0, *levels[:-1]]
            self.backlog_cost[i] = min(h / self.ratio[i] ** (levels[-1] + 0.5) - h, class_cost[own][0])

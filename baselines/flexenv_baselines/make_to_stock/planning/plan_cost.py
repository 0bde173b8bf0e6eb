"""The exact cost of a static plan: fixed shares of demand, base stocks, and first come, first served."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.planning.open_orders import PlantQueue

_FIRST_LENGTH = 64
_MAX_STOCK = 2**20
_ROUNDING = 1e-13  # of a probability


@dataclass(frozen=True)
class StaticPlan:
    """A plan and its long-run means.

    Attributes:
        flows: The rate of orders on each link.
        base_stock, inventory, backlog, stockout: For each product if stock is central, else each link.
        cost: Holding, backlog and unit costs; without the backlog's if the plan is for a service level.
    """

    flows: Array
    base_stock: Array
    inventory: Array
    backlog: Array
    stockout: Array
    cost: float


def evaluate_plan(
    net: Network,
    flows: Array,
    central: bool,
    service_level: float | None = None,
    base_stock: Array | None = None,
    class_flows: Array | None = None,
) -> StaticPlan:
    """Compute the long-run cost of stable flows. It is exact for any work times.

    Args:
        flows: The rate of orders on each link.
        central: Whether the plan has one stock for each product, or one for each link.
        service_level: The share of orders that each stock must serve at once, in place of a backlog cost.
        base_stock: For each stock. By default the cheapest, or the least that meets the service level.
        class_flows: By (link, rank), if each class has shares of its own. They add up to `flows`.

    >>> import flexenv
    >>> net = flexenv.make_view("rationing").network
    >>> plan = evaluate_plan(net, net.flows, central=True)
    >>> plan.base_stock.tolist(), round(plan.cost, 3)
    ([38], 38.197)
    """
    holding_costs, backlog_costs = link_costs(net, central, class_flows)
    if service_level is not None:
        backlog_costs = np.zeros(len(flows))
    queues = _plant_queues(net, flows)
    stock_links = net.product_links if central else list(np.arange(len(flows))[:, None])
    cost = float(flows @ net.unit_cost)
    levels = []
    means = []
    for stock, links in enumerate(stock_links):
        holding_cost = holding_costs[links[0]]
        backlog_cost = backlog_costs[links[0]]
        open_orders = _OpenOrders(net, queues, flows, links[flows[links] > 0])
        if base_stock is not None:
            level = int(base_stock[stock])
        elif not flows[links].any():
            level = 0
        elif service_level is None:
            level = open_orders.quantile(backlog_cost / (holding_cost + backlog_cost or 1))
        else:
            level = open_orders.quantile(service_level) + 1  # an order is served if fewer are open
        if flows[links].any():
            measures = open_orders.measures(level)
        else:  # no order ever comes, so the initial stock stays
            measures = formulas.Measures(max(level, net.initial_stock[net.link_stock[links[0]]]), 0.0, 0.0)
        cost += holding_cost * measures.inventory + backlog_cost * measures.backlog
        levels.append(level)
        means.append(measures)
    inventory, backlog, stockout = np.array(means, float).T
    return StaticPlan(flows, np.array(levels), inventory, backlog, stockout, float(cost))


class _OpenOrders:
    """The open orders of one stock: a sum over its links, which are independent of each other."""

    def __init__(
        self, net: Network, queues: dict[int, PlantQueue], flows: Array, links: Sequence[int] | Array
    ) -> None:
        self._terms = [(queues[net.link_plant[link]], net.phases[link], flows[link]) for link in links]
        self._known = np.zeros(0)

    def quantile(self, probability: float) -> int:
        """The least n with P(Q ≤ n) ≥ `probability`."""
        length = _FIRST_LENGTH
        while self._distribution(length).sum() <= probability:
            length *= 4
            if length > _MAX_STOCK:
                raise NotApplicableError(f"it would hold more than {_MAX_STOCK:,} units of one product")
        return int(np.searchsorted(self._distribution(length).cumsum(), probability - _ROUNDING))

    def measures(self, base_stock: int) -> formulas.Measures:
        mean = sum(queue.mean_open_orders(work, flow) for queue, work, flow in self._terms)
        return formulas.measures_of(self._distribution(base_stock), mean, base_stock)

    def _distribution(self, length: int) -> Array:
        if length > len(self._known):
            terms = [queue.open_orders(work, flow, length) for queue, work, flow in self._terms]
            self._known = formulas.convolve(terms)
        return self._known[:length]


def _plant_queues(net: Network, flows: Array) -> dict[int, PlantQueue]:
    """The queue of each plant that has any flow. Links whose work is alike count as one kind."""
    queues = {}
    for plant, links in enumerate(net.plant_links):
        kinds: dict[tuple[float, float], list[int]] = {}
        for link in links[flows[links] > 0]:
            kinds.setdefault((net.link_rate[link], net.link_cv[link]), []).append(link)
        if kinds:
            work = [net.phases[alike[0]] for alike in kinds.values()]
            queues[plant] = PlantQueue(work, [flows[alike].sum() for alike in kinds.values()])
    return queues


def mean_backlog_cost(net: Network) -> Array:
    """For each stock, the cost of a waiting order when its classes come in their usual mix."""
    weights = np.where(net.demand[net.class_product] > 0, net.class_rate, 1.0)[net.queue_class]
    return np.bincount(net.queue_stock, weights * net.backlog_cost) / np.bincount(net.queue_stock, weights)


def link_costs(net: Network, central: bool, class_flows: Array | None = None) -> tuple[Array, Array]:
    """For each link, the holding cost h and the backlog cost b of the stock that it feeds.

    Under first come, first served all classes wait alike, so b is their mean by flow (equation 35).
    """
    holding = net.holding_cost[net.link_stock]
    backlog = mean_backlog_cost(net)[net.link_stock]
    if class_flows is not None:
        for link in np.flatnonzero(class_flows.any(axis=1)):
            costs = net.backlog_cost[net.queue_stock == net.link_stock[link]]
            backlog[link] = np.average(costs, weights=class_flows[link, : len(costs)])
    for name, links in zip(net.products, net.product_links, strict=True):
        if central and (np.ptp(holding[links]) or np.ptp(backlog[links])):
            raise NotApplicableError(
                f"one warehouse needs one cost, but the links of {name!r} have their own"
            )
    return holding, backlog


def shares_of(net: Network, flows: Array) -> Array:
    """The part of its product's demand that each link gets; all on the first if there is no demand."""
    demand = net.demand[net.link_product]
    on_first_link = np.zeros(len(flows))
    on_first_link[[links[0] for links in net.product_links]] = 1.0
    return np.asarray(np.divide(flows, demand, out=on_first_link, where=demand > 0))


def class_shares_of(net: Network, class_flows: Array) -> Array:
    """By (link, rank), the link's part of that class's demand. One without follows its product."""
    usual = shares_of(net, class_flows.sum(axis=1))
    shares = np.repeat(usual[:, None], class_flows.shape[1], axis=1)
    for k in np.flatnonzero(net.class_rate):
        links = net.product_links[net.class_product[k]]
        shares[links, net.class_rank[k]] = class_flows[links, net.class_rank[k]] / net.class_rate[k]
    return shares

"""The paper's plans with inventory rationing (section 7.1), where their cost is exact.

Each product has exponential plants to itself. With stock at the plants, each class has shares of its own and
each stock is rationed optimally (equations 25 to 27). With one warehouse that several plants supply, all
orders are shared out alike (equations 37 and 38; `warehouse_rationing.py`).
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network
from flexenv.make_to_stock.scenario import FULL_LOAD
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.planning import warehouse_rationing
from flexenv_baselines.make_to_stock.planning.demand_allocation import dap_c
from flexenv_baselines.make_to_stock.planning.plan_cost import shares_of
from flexenv_baselines.make_to_stock.requirements import check_holding_costs

_MAX_SHARES = 40  # of one product
_OVERLOADED = 1e100  # times the load, so that a search can find its way out


@dataclass(frozen=True)
class RationingPlan:
    """Shares of demand and levels of stock.

    Attributes:
        shares: For each queue, the part of its class's orders that is sent there.
        flows: For each link, the rate of its production orders.
        reserve: For each queue, the units that are kept from it for dearer classes.
        base_stock: For each stock, where production stops.
        cost: Exact, per unit of time.
        relaxed_cost: The paper's, with real-valued levels (equation 26 or 37).
        proved: Whether no other static plan is better. A split among plants is only the best found.
    """

    shares: Array
    flows: Array
    reserve: Array
    base_stock: Array
    cost: float
    relaxed_cost: float
    proved: bool


class _StockPlan(NamedTuple):
    """One stock's part of a plan. `levels` are the reserves against cheaper classes, then the base stock."""

    stock: int
    class_shares: Array
    link_flows: dict[int, float]
    levels: list[int]
    cost: float
    relaxed_cost: float


class _SinglePlant(NamedTuple):
    """The arguments of `formulas.rationing_levels`."""

    rates: list[float]
    rate: float
    holding_cost: float
    backlog_costs: list[float]


def shares_a_warehouse(net: Network) -> bool:
    """Whether some stock is supplied by several plants."""
    return len(net.stocks) < len(net.links)


def check_rationing(net: Network) -> None:
    """Refuse a scenario in which the plan's cost would not be exact."""
    instead = "; the policy index rations in any scenario"
    if not net.rations:
        raise NotApplicableError("no product has two customer classes")
    for plant, links in zip(net.plants, net.plant_links, strict=True):
        if len(links) > 1:
            raise NotApplicableError(f"it is exact only if no plant is shared, and {plant!r} is{instead}")
    if not net.exponential:
        raise NotApplicableError(f"it is exact only if service_cv is 1{instead}")
    for name, links, classes in zip(net.products, net.product_links, net.class_count, strict=True):
        if len(links) > 1 and net.central and classes > 2:
            raise NotApplicableError(
                f"with several plants for one warehouse it takes two classes, and {name!r} has {classes}; "
                f"set stock=plant{instead}"
            )
        shares = len(links) * classes
        if len(links) > 1 and shares > _MAX_SHARES:
            raise NotApplicableError(
                f"{name!r} has {shares} shares to choose, and the limit is {_MAX_SHARES}"
            )
    check_holding_costs(net)


@functools.lru_cache(maxsize=16)
def plan_rationing(net: Network) -> RationingPlan:
    """Choose the shares, reserves and base stocks.

    >>> import flexenv
    >>> plan = plan_rationing(flexenv.make_view("rationing").network)
    >>> plan.reserve.tolist(), plan.base_stock.tolist()
    ([0, 2], [25])
    """
    check_rationing(net)
    stock_plans = []
    for product, links in enumerate(net.product_links):
        if net.central and len(links) > 1:
            stock_plans.append(_plan_warehouse(net, product))
        else:
            class_shares = _best_class_shares(net, links)
            stock_plans += [
                _plan_plant(net, link, own) for link, own in zip(links.tolist(), class_shares, strict=True)
            ]

    shares = np.zeros(len(net.queues))
    flows = np.zeros(len(net.links))
    reserve = np.zeros(len(net.queues), np.int64)
    base_stock = np.zeros(len(net.stocks), np.int64)
    for plan in stock_plans:
        queues = net.queue_stock == plan.stock
        shares[queues] = plan.class_shares
        flows[list(plan.link_flows)] = list(plan.link_flows.values())
        reserve[queues] = [0, *plan.levels[:-1]]
        base_stock[plan.stock] = plan.levels[-1]
    never_ordered = np.bincount(net.link_stock, flows) == 0
    stranded_cost = net.holding_cost @ (net.initial_stock * never_ordered)
    return RationingPlan(
        shares=shares,
        flows=flows,
        reserve=reserve,
        base_stock=base_stock,
        cost=float(stranded_cost + sum(plan.cost for plan in stock_plans)),
        relaxed_cost=float(sum(plan.relaxed_cost for plan in stock_plans)),
        proved=len(net.links) == len(net.products),
    )


def _plan_plant(net: Network, link: int, class_shares: Array) -> _StockPlan:
    """The optimal levels of a stock with one plant, which gets these shares of its product's classes."""
    plant = _single_plant(net, link, class_shares)
    levels, stock_cost = formulas.rationing_levels(*plant)
    flow = sum(plant.rates)
    making_cost = net.unit_cost[link] * flow
    relaxed_cost = formulas.relaxed_rationing_cost(*plant) + making_cost
    return _StockPlan(
        net.link_stock[link], class_shares, {link: flow}, levels, stock_cost + making_cost, relaxed_cost
    )


def _single_plant(net: Network, link: int, class_shares: Array) -> _SinglePlant:
    stock = net.link_stock[link]
    queues = net.queue_stock == stock
    return _SinglePlant(
        rates=(net.class_rate[net.queue_class[queues]] * class_shares).tolist(),
        rate=net.link_rate[link] or 1e-300,  # a plant that never works gets no orders
        holding_cost=net.holding_cost[stock] or 1.0,  # nor does a stock that is free to hold
        backlog_costs=net.backlog_cost[queues].tolist(),
    )


def _best_class_shares(net: Network, links: Array) -> Array:
    """Return the shares of one product by (link, class), found by differential evolution."""
    from scipy import optimize

    classes = net.class_count[net.link_product[links[0]]]
    balanced = np.repeat(shares_of(net, net.flows)[links, None], classes, axis=1)
    working = net.link_rate[links, None] > 0
    if working.sum() < 2 or not net.flows[links].any():
        return balanced

    def shares_from(weights: Array) -> Array:
        kept = weights.reshape(balanced.shape).clip(0) * working
        kept = np.where(kept.any(axis=0), kept, balanced)
        return np.asarray(kept / kept.sum(axis=0))

    def cost(weights: Array) -> float:
        total = 0.0
        for link, class_shares in zip(links, shares_from(weights), strict=True):
            plant = _single_plant(net, link, class_shares)
            load = sum(plant.rates) / plant.rate
            if load > FULL_LOAD:
                return _OVERLOADED * load
            _, stock_cost = formulas.rationing_levels(*plant)
            total += stock_cost + net.unit_cost[link] * sum(plant.rates)
        return total

    bounds = [(-0.1, 1.1)] * balanced.size  # from below 0, so that a share of exactly 0 is found
    found = optimize.differential_evolution(
        cost, bounds, x0=balanced.ravel(), seed=0, tol=1e-6, popsize=8, maxiter=120, polish=False
    )
    return shares_from(found.x)


def _plan_warehouse(net: Network, product: int) -> _StockPlan:
    """Start from the best shares under first come, first served, and refine them under rationing."""
    classes = np.flatnonzero(net.class_product == product)
    links = net.product_links[product]
    links = links[net.usable[links]]
    if not len(links):
        return _StockPlan(product, np.ones(len(classes)), {}, [0] * len(classes), 0.0, 0.0)
    rates = net.class_rate[classes]
    backlog_costs = net.backlog_cost[classes]
    warehouse = warehouse_rationing.Warehouse(
        class_rates=(rates[0], rates[1]) if len(classes) == 2 else (0.0, rates[0]),
        backlog_costs=(backlog_costs[0], backlog_costs[-1]),
        holding_cost=net.holding_cost[product],
        plant_rates=tuple(net.link_rate[links]),
        unit_costs=tuple(net.unit_cost[links]),
    )
    plan = warehouse_rationing.best_plan(warehouse, shares_of(net, dap_c(net).flows)[links])
    flows = net.demand[product] * plan.shares
    _, paper_base_stock = warehouse_rationing.paper_levels(warehouse, plan.shares)
    return _StockPlan(
        stock=product,
        class_shares=np.ones(len(classes)),
        link_flows=dict(zip(links, flows, strict=True)),
        levels=[plan.reserve, plan.base_stock][-len(classes) :],
        cost=plan.cost,
        relaxed_cost=warehouse.holding_cost * paper_base_stock + flows @ net.unit_cost[links],
    )

"""A lower bound by Lagrangian relaxation: each product rents its plants, and is solved alone.

At any moment a plant's time belongs to at most one product: the one that it makes, changes over to, or idles
set up for. Put a price on that time, let each product rent as much as it likes, and find its least cost with
rent (`product_process.py`).

Under any real policy the products together pay at most the sum of the prices. So for any prices from 0 up

    every policy's cost ≥ Σ over products of their least cost with rent - Σ of the prices.

The right-hand side is concave in the prices, and is maximised by cutting planes. Only its tightness depends
on that search: the figure that is returned is computed anew at the final prices, from Bellman's inequality.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock.bounds.product_process import Demand, Limits, ProductProcess, link_states
from flexenv_baselines.make_to_stock.exact.policy_iteration import iterate_policies

QUICK_EFFORT = 3e4  # the sum over products of the square of their links' states: some seconds
MAX_EFFORT = 1e6
_MAX_STATES = 200_000  # of one product. A truncation that cannot widen loosens the bound, and keeps it true
_FIRST_LIMIT = 12  # units
_MAX_TIME_AT_LIMIT = 1e-4
_MAX_ROUNDS = 60
_TOLERANCE = 2e-3  # of the bound: what better prices could still add
_BOX = 0.3  # of a typical price: how far a round may move each


class LagrangianBound(NamedTuple):
    """No policy's `cost` per unit of time is less. `prices` are for a unit of each plant's time."""

    cost: float
    prices: Array


class _Response(NamedTuple):
    """A product's best policy at some prices: a lower bound on its cost with rent, and what it rents."""

    cost: float
    usage: Array


@functools.lru_cache(maxsize=16)
def lagrangian_bound(net: Network, max_effort: float = MAX_EFFORT) -> LagrangianBound:
    """Compute the bound.

    Raises:
        NotApplicableError: With the cause, if the products have too many links and phases.

    >>> import flexenv
    >>> round(lagrangian_bound(flexenv.make_view("rationing").network).cost)  # one product, so the optimum
    25
    """
    check_effort(net, max_effort)
    products = [product for product in range(len(net.products)) if _has_costs(net, product)]
    # The search takes each product's classes as one, which is far quicker and finds nearly the same prices.
    renters = [_Renter(net, product, _one_class(net, product)) for product in products]
    prices = _best_prices(renters, np.zeros(len(net.plants)))
    total = 0.0
    for product, renter in zip(products, renters, strict=True):
        demand = _two_classes(net, product)
        final = (
            renter
            if demand == renter.process.demand
            else _Renter(net, product, demand, renter.process.limits)
        )
        total += final.respond(prices).cost
    return LagrangianBound(max(float(total - prices.sum()), 0.0), prices)


def check_effort(net: Network, max_effort: float) -> None:
    """Refuse a network whose products' own decision processes are too large."""
    states = [link_states(net, product) if net.demand[product] else 0 for product in range(len(net.products))]
    if sum(count**2 for count in states) > max_effort:
        largest = states.index(max(states))
        count = (
            f"{states[largest]:,}"
            if states[largest] < 10**9
            else f"about 1e{math.log10(states[largest]):.0f}"
        )
        raise NotApplicableError(
            f"the links of {net.products[largest]!r} have {count} combinations of setup and phase, and the "
            f"limit on the sum of their squares over all products is {max_effort:,.0f}"
        )


def _has_costs(net: Network, product: int) -> bool:
    """Leaving a product out keeps the bound true, since its cost with rent is at least 0."""
    if not net.demand[product]:
        return False
    demand = _two_classes(net, product)
    return (
        demand.holding_cost > 0
        and demand.dearest_cost > 0
        and (demand.cheaper_cost > 0 or not demand.cheaper_rate)
    )


def _class_costs(net: Network, product: int) -> tuple[Array, Array]:
    """The rate of each class that orders, and its least backlog cost at any stock."""
    classes = np.flatnonzero((net.class_product == product) & (net.class_rate > 0))
    return net.class_rate[classes], np.array([net.backlog_cost[net.queue_class == k].min() for k in classes])


def _two_classes(net: Network, product: int) -> Demand:
    """The dearest class, and all the others at the least of their costs. No real cost is below these."""
    rates, costs = _class_costs(net, product)
    holding_cost = net.holding_cost[net.stock_product == product].min()
    if len(rates) == 1:
        return Demand(holding_cost, rates[0], costs[0])
    return Demand(holding_cost, rates[0], costs[0], rates[1:].sum(), costs[1:].min())


def _one_class(net: Network, product: int) -> Demand:
    """All classes at a cost between theirs. It is only for finding prices."""
    demand = _two_classes(net, product)
    if not demand.cheaper_rate:
        return demand
    rate = demand.dearest_rate + demand.cheaper_rate
    time_per_cost = demand.dearest_rate / demand.dearest_cost + demand.cheaper_rate / demand.cheaper_cost
    return Demand(demand.holding_cost, rate, rate / time_per_cost)


class _Renter:
    """A product that answers prices with its best policy. It widens its truncation as they require."""

    process: ProductProcess
    _values: Array  # of its last answer, to start the next from

    def __init__(self, net: Network, product: int, demand: Demand, like: Limits | None = None) -> None:
        self._net = net
        self._product = product
        limits = like or Limits(_FIRST_LIMIT, _FIRST_LIMIT, 0)
        if demand.cheaper_rate:  # the cheaper classes take over most of the backlog
            limits = Limits(limits.stock, max(limits.dearest_backlog // 2, 1), limits.dearest_backlog)
        while limits != Limits(1, 1, min(limits.cheaper_backlog, 1)) and self._size(limits) > _MAX_STATES:
            limits = Limits(*((limit + 1) // 2 for limit in limits))
        self._truncate(demand, limits)

    def respond(self, prices: Array) -> _Response:
        while True:
            optimum = iterate_policies(self.process.at_prices(prices), self._values)
            self._values = optimum.values
            time = optimum.chain.stationary_distribution()
            limits = self.process.limits
            matters = self.process.time_at_limits(time) > _MAX_TIME_AT_LIMIT
            wider = Limits(
                *(limit + int(grows) * (limit // 2 + 2) for limit, grows in zip(limits, matters, strict=True))
            )
            if wider == limits or self._size(wider) > _MAX_STATES:
                return _Response(optimum.low, self.process.usage(optimum.choices, time))
            self._truncate(self.process.demand, wider)

    def _truncate(self, demand: Demand, limits: Limits) -> None:
        self.process = ProductProcess(self._net, self._product, demand, limits)
        self._values = self.process.rough_values()

    def _size(self, limits: Limits) -> int:
        levels = (limits.stock + limits.dearest_backlog + 1) * (limits.cheaper_backlog + 1)
        return levels * link_states(self._net, self._product)


def _best_prices(renters: list[_Renter], first_prices: Array) -> Array:
    """Kelley's cutting planes, with each step held to a box around the best prices so far.

    A policy's cost with rent is linear in the prices, so each response is a plane above that product's least
    cost. The next prices maximise the sum of each product's lowest plane, less the prices.
    """
    prices = best_prices = first_prices
    best_bound = -math.inf
    planes = _Planes(len(renters))
    for _ in range(_MAX_ROUNDS if len(renters) > 1 else 0):
        responses = [renter.respond(prices) for renter in renters]
        planes.add(responses, prices)
        total = sum(response.cost for response in responses)
        if total - prices.sum() > best_bound:
            best_bound = total - prices.sum()
            best_prices = prices
            reach = _BOX * total / len(prices)
        prices, hoped_for = planes.highest_point((best_prices - reach).clip(0), best_prices + reach)
        if hoped_for - best_bound <= _TOLERANCE * abs(best_bound):
            break
    return best_prices


class _Planes:
    """For each product, planes that lie above its least cost as a function of the prices."""

    def __init__(self, products: int) -> None:
        self._products = products
        self._rows: list[Array] = []
        self._costs_without_rent: list[float] = []

    def add(self, responses: list[_Response], prices: Array) -> None:
        for product, response in enumerate(responses):
            self._rows.append(np.append(-response.usage, np.arange(self._products) == product))
            self._costs_without_rent.append(response.cost - float(response.usage @ prices))

    def highest_point(self, low: Array, high: Array) -> tuple[Array, float]:
        """The prices within a box at which the planes allow the highest bound, and that bound."""
        from scipy import optimize

        unit = high.max() or 1.0  # of cost, which keeps the program's numbers near 1
        # The variables are the prices, then each product's cost with rent.
        objective = np.append(np.ones(low.size), -np.ones(self._products))
        ranges = [*zip(low / unit, high / unit, strict=True), *[(None, None)] * self._products]
        found = optimize.linprog(
            objective, self._rows, np.divide(self._costs_without_rent, unit), bounds=ranges
        )
        if not found.success:
            raise NotApplicableError(f"the search for its prices failed: {found.message}")
        return unit * found.x[: low.size].clip(0), -unit * float(found.fun)

"""The exact optimum of a small discrete scenario with lost sales, by relative value iteration.

The Bellman operator, on the value V of the stocks' joint state s before demand d is seen, is

    W(a) = min over orders of V(the state that they lead to from a)
    (TV)(s) = E[ min over plans x that fit s and d of  cost(s, d, x) + W(s after x) ].

The least and the greatest entry of TV - V bracket the optimal cost a period, and close in on it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from flexenv.allocation.network import Network, network_of, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.jit import compiled
from flexenv.core.types import Array
from flexenv_baselines.allocation.demand_samples import whole_number_probabilities
from flexenv_baselines.allocation.exact.states import (
    StockStates,
    check_solvable,
    max_link_output,
    max_sales,
    stock_limits,
    stranded_cost,
)

_PRECISION = 1e-6  # relative width of the bracket around the optimal cost
_DAMPING = 0.9  # below 1, so that periodic chains converge too
_MAX_SWEEPS = 100_000


class Plans(NamedTuple):
    """Every whole-unit plan within capacity, sorted by its use of the first stock.

    Attributes:
        production: On each link.
        usage: Of each stock that is not ample.
        sales: Of each product.
        offset: What the plan takes off the index of the joint state after production.
        cost: What it adds to the cost of building nothing.
    """

    production: Array
    usage: Array
    sales: Array
    offset: Array
    cost: Array


class JointStates(NamedTuple):
    """For each joint state before demand: each stock's units on hand, and its index if nothing is used."""

    on_hand: Array
    after: Array


class _DemandGrid(NamedTuple):
    """Every demand vector, cut to what could be sold, as a flat grid of cells.

    Attributes:
        probability: Of each cell.
        plan_cell: The cell that each plan's sales meet exactly.
        steps_down: Pairs of a cell and one with a unit less of a product, in an order that can be swept.
    """

    probability: Array
    plan_cell: Array
    steps_down: Array


class Optimum:
    """A solved scenario.

    Attributes:
        cost: The optimal cost a period.
        low, high: Bracket it.
        states, sweeps: How many there were.
        stocked: The indices of the stocks that are not ample.
        stocks: Their states.
        strides: Of each one's index in the joint index after production.
        plans: The choices of production.
        value_after: W, for each joint state after production.
        best_order: The joint state that the best orders lead to from each of those.
    """

    def __init__(self, scenario: AllocationScenario) -> None:
        net = network_of(scenario)
        self.net = net
        self.states = check_solvable(net).states
        self.stocked = list(stock_limits(net))
        self.stocks = [StockStates(limits) for limits in stock_limits(net).values()]
        counts = [stock.after_count for stock in self.stocks]
        self.strides = np.array([math.prod(counts[k + 1 :]) for k in range(len(counts))], dtype=np.int64)
        self.plans = self._list_plans()
        self._iterate()

    def _list_plans(self) -> Plans:
        net = self.net
        production = np.indices(tuple(max_link_output(net) + 1)).reshape(len(net.links), -1).T
        within_capacity = (sum_by(production, net.link_plant, len(net.plants)) <= net.capacity).all(axis=1)
        within_demand = (net.sales(production) <= max_sales(net)).all(axis=1)
        production = production[within_capacity & within_demand]
        usage = net.usage(production)[:, self.stocked].astype(np.int64)
        order = np.argsort(usage[:, :1].sum(axis=1), kind="stable")
        production = production[order]
        usage = np.ascontiguousarray(usage[order])
        sales = net.sales(production).astype(np.int64)
        cost = production @ net.unit_cost - sales @ net.margin - usage @ net.holding_cost[self.stocked]
        return Plans(production, usage, sales, usage @ self.strides, cost)

    def _list_states(self) -> JointStates:
        indices = np.indices([stock.count for stock in self.stocks]).reshape(len(self.stocks), self.states)
        on_hand = np.zeros((self.states, len(self.stocks)), np.int32)
        after = np.zeros(self.states, np.int64)
        for k, stock in enumerate(self.stocks):
            on_hand[:, k] = stock.on_hand[indices[k]]
            after += self.strides[k] * stock.after[indices[k]]
        return JointStates(on_hand, after)

    def _iterate(self) -> None:
        net = self.net
        states = self._list_states()
        grid = _demand_grid(net, self.plans)
        margin_at_stake = float(net.margin @ _mean_demand(net))
        idle_cost = states.on_hand @ net.holding_cost[self.stocked] + margin_at_stake
        smallest_scale = 1e-3 * margin_at_stake + 1e-12  # so that a cost of zero can converge too
        values = np.zeros(self.states)
        best_plan_values = np.zeros(self.states)
        for sweep in range(1, _MAX_SWEEPS + 1):
            self._minimise_over_orders(values)
            _expect_best_plan(states, self.plans, grid, self.value_after, best_plan_values)
            change = best_plan_values + idle_cost - values
            low = float(change.min())
            high = float(change.max())
            if high - low <= _PRECISION * max(high, smallest_scale):
                stranded = stranded_cost(net)
                self.low = low + stranded
                self.high = high + stranded
                self.cost = max((low + high) / 2, 0.0) + stranded
                self.sweeps = sweep
                return
            values += _DAMPING * (change - change[0])
        raise RuntimeError(f"value iteration did not converge: the cost is from {low:g} to {high:g}")

    def _minimise_over_orders(self, values: Array) -> None:
        """Compute W from V. Stocks order independently, so the joint minimum is taken one stock at a time."""
        targets = np.arange(len(values))
        done = 1  # joint states after production of the stocks so far
        for stock in self.stocks:
            shape = (done, stock.count, -1)
            values, targets = _best_orders(
                values.reshape(shape),
                targets.reshape(shape),
                stock.order_from,
                stock.order_to,
                stock.after_count,
            )
            done *= stock.after_count
        self.value_after = values
        self.best_order = targets


@functools.lru_cache(maxsize=2)
def solve_exactly(scenario: AllocationScenario) -> Optimum:
    """Return the scenario's optimum, which is computed once and shared."""
    return Optimum(scenario)


def _mean_demand(net: Network) -> Array:
    """Return each product's exact mean demand, after its `min` and `max`."""
    ends = np.ceil(np.maximum(4 * net.peak, max_sales(net) + 1)).astype(int).tolist()
    pairs = zip(net.distributions, ends, strict=True)
    return np.array([whole_number_probabilities(demand, end) @ np.arange(end + 1) for demand, end in pairs])


def _demand_grid(net: Network, plans: Plans) -> _DemandGrid:
    shape = tuple((max_sales(net) + 1).tolist())
    pairs = zip(net.distributions, shape, strict=True)
    marginals = [whole_number_probabilities(demand, count - 1) for demand, count in pairs]
    cells = np.arange(math.prod(shape)).reshape(shape)
    steps_down = [
        np.c_[np.delete(cells, 0, product).ravel(), np.delete(cells, -1, product).ravel()]
        for product in range(len(shape))
    ]
    return _DemandGrid(
        probability=functools.reduce(np.multiply.outer, marginals).ravel(),
        plan_cell=np.ravel_multi_index(tuple(plans.sales.T), shape),
        steps_down=np.concatenate(steps_down),
    )


@compiled
def _expect_best_plan(
    states: JointStates, plans: Plans, grid: _DemandGrid, value_after: Array, expected: Array
) -> None:
    """Write, for each state, the mean over demand of the best plan's cost plus the value after it."""
    on_hand, after = states
    _, usage, _, offset, cost = plans
    probability, plan_cell, steps_down = grid
    best = np.empty(len(probability))
    for state in range(len(after)):
        # The best plan that sells exactly each cell's demand.
        for cell in range(len(best)):
            best[cell] = np.inf
        for plan in range(len(cost)):
            if usage.shape[1] and usage[plan, 0] > on_hand[state, 0]:
                break  # and so do all later plans
            fits = True
            for stock in range(1, usage.shape[1]):
                fits &= usage[plan, stock] <= on_hand[state, stock]
            if fits:
                value = cost[plan] + value_after[after[state] - offset[plan]]
                best[plan_cell[plan]] = min(best[plan_cell[plan]], value)
        # A plan may also sell less than is demanded.
        for step in range(len(steps_down)):
            larger = np.uint64(steps_down[step, 0])
            smaller = np.uint64(steps_down[step, 1])
            best[larger] = min(best[larger], best[smaller])
        total = 0.0
        for cell in range(len(best)):
            total += probability[cell] * best[cell]
        expected[state] = total


@compiled
def _best_orders(
    values: Array, targets: Array, order_from: Array, order_to: Array, after_count: int
) -> tuple[Array, Array]:
    """Minimise over one stock's orders, along the middle axis. Return the values and their `targets`."""
    best = np.full((values.shape[0], after_count, values.shape[2]), np.inf)
    chosen = np.zeros(best.shape, np.int64)
    for outer in range(values.shape[0]):
        for order in range(len(order_from)):
            source = order_from[order]
            destination = order_to[order]
            for inner in range(values.shape[2]):
                if values[outer, destination, inner] < best[outer, source, inner]:
                    best[outer, source, inner] = values[outer, destination, inner]
                    chosen[outer, source, inner] = targets[outer, destination, inner]
    return best.ravel(), chosen.ravel()

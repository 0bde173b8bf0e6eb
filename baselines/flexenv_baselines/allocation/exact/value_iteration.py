"""The exact optimum of a small discrete scenario with lost sales, by relative value iteration."""

import functools
import math
from typing import Any

import numpy as np

from flexenv.allocation.network import network_of, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.jit import Array, compiled, kernel
from flexenv_baselines.allocation.demand_samples import whole_number_law
from flexenv_baselines.allocation.exact.states import (
    StockStates,
    check_solvable,
    link_limits,
    most_sales,
    stock_limits,
)
from flexenv_baselines.core.policy import Policy

_PRECISION = 1e-6  # relative width of the bracket around the optimal cost
_DAMPING = 0.9  # below 1, so that periodic chains converge too
_MOST_SWEEPS = 100_000


class Solved:
    """A solved scenario. `low` and `high` bracket its optimal cost a period.

    Attributes:
        plans: Every whole-unit plan within capacity, of shape (plans, links).
        future: The relative value of each joint state after production, given the best orders.
        target: The joint state that those orders lead to.
    """

    def __init__(self, scenario: AllocationScenario) -> None:
        net = self.net = network_of(scenario)
        self.states = check_solvable(net).states
        self.stocked = list(stock_limits(net))
        self.stocks = [StockStates(*limits) for limits in stock_limits(net).values()]
        counts = [stock.after_count for stock in self.stocks]
        self.strides = np.array([math.prod(counts[k + 1 :]) for k in range(len(counts))], dtype=np.int64)
        self._list_plans()
        self._iterate()

    def _list_plans(self) -> None:
        net = self.net
        plans = np.indices(tuple(link_limits(net) + 1)).reshape(len(net.links), -1).T
        within = (sum_by(plans, net.link_plant, len(net.plants)) <= net.capacity).all(axis=1)
        plans = plans[within & (net.sales(plans) <= most_sales(net)).all(axis=1)]
        usage = net.usage(plans)[:, self.stocked].astype(np.int64)
        # A sweep stops at the first stock's limit.
        order = np.argsort(usage[:, :1].sum(axis=1), kind="stable")
        self.plans, self.usage = plans[order], np.ascontiguousarray(usage[order])
        self.sales = net.sales(self.plans).astype(np.int64)
        self.offsets = self.usage @ self.strides
        holding = self.usage @ net.holding_cost[self.stocked]
        self.plan_costs = self.plans @ net.unit_cost - self.sales @ net.margin - holding

    def _iterate(self) -> None:
        net, shape = self.net, most_sales(self.net) + 1
        laws = [whole_number_law(law, int(most)) for law, most in zip(net.laws, shape - 1, strict=True)]
        chances = functools.reduce(np.multiply.outer, laws).ravel()
        cells = np.ravel_multi_index(tuple(self.sales.T), tuple(shape))
        smaller = np.concatenate([_steps_down(shape, i) for i in range(len(shape))])
        tops = np.ceil(np.maximum(4 * net.peak, shape)).astype(int).tolist()
        demanded = [
            whole_number_law(law, top) @ np.arange(top + 1) for law, top in zip(net.laws, tops, strict=True)
        ]
        joint = np.indices([stock.count for stock in self.stocks]).reshape(len(self.stocks), self.states)
        on_hand, after = np.zeros((self.states, len(self.stocks)), np.int32), np.zeros(self.states, np.int64)
        for k, stock in enumerate(self.stocks):
            on_hand[:, k] = stock.on_hand[joint[k]]
            after += self.strides[k] * stock.after[joint[k]]
        costs = on_hand @ net.holding_cost[self.stocked] + net.margin @ demanded
        values, updated = np.zeros((2, self.states))
        floor = 1e-3 * (net.margin @ demanded) + 1e-12
        for sweep in range(1, _MOST_SWEEPS + 1):
            self._choose_orders(values)
            plans = (self.usage, self.offsets, self.plan_costs, cells)
            _sweep(on_hand, after, *plans, smaller, chances, self.future, updated)
            change = updated + costs - values
            self.low, self.high, self.sweeps = float(change.min()), float(change.max()), sweep
            if self.high - self.low <= _PRECISION * max(self.high, floor):
                self.cost = max((self.low + self.high) / 2, 0.0)
                return
            values += _DAMPING * (change - change[0])
        raise RuntimeError(
            f"value iteration did not converge: the cost is from {self.low:g} to {self.high:g}"
        )

    def _choose_orders(self, values: Array) -> None:
        """Stocks order independently, so the joint minimum is taken one stock at a time."""
        self.future, self.target, outer = values, np.arange(len(values)), 1
        for stock in self.stocks:
            shape = (outer, stock.count, -1)
            self.future, self.target = _best_choices(
                self.future.reshape(shape), self.target.reshape(shape), stock.choice_from, stock.choice_to,
                stock.after_count,
            )  # fmt: skip
            outer *= stock.after_count


@functools.lru_cache(maxsize=2)
def solve_exactly(scenario: AllocationScenario) -> Solved:
    return Solved(scenario)


class Optimal(Policy):
    """The optimal policy. It ignores stock beyond the solver's states, as there may be at the start."""

    def __init__(self, scenario: AllocationScenario) -> None:
        super().__init__(scenario)
        self._solved = solve_exactly(scenario)

    def act(self, observations: Array, state: Any, starts: Array | None) -> tuple[Array, Any]:
        solved, now, lanes = self._solved, self.view.read(observations), len(observations)
        on_hand, after = np.zeros((lanes, len(solved.stocks)), np.int32), np.zeros(lanes, np.int64)
        for k, (s, stock) in enumerate(zip(solved.stocked, solved.stocks, strict=True)):
            pipeline = np.minimum(now.pipeline[:, s, : solved.net.lead_time[s] - 1], stock.most_order)
            units = np.floor(np.column_stack([now.stock[:, s], pipeline]) + 1e-3).astype(np.int64)
            units = np.diff(np.minimum(units.cumsum(axis=1), stock.most_position), axis=1, prepend=0)
            on_hand[:, k] = units[:, 0]
            after += solved.strides[k] * stock.index_after(units)
        demand, best = np.rint(now.due).astype(np.int64), np.empty(lanes, np.int64)
        plans = (solved.usage, solved.offsets, solved.plan_costs, solved.sales)
        _best_plans(on_hand, after, *plans, demand, solved.future, best)
        levels, target = np.zeros(now.stock.shape), solved.target[after - solved.offsets[best]]
        for s, stock in zip(solved.stocked[::-1], solved.stocks[::-1], strict=True):
            target, index = np.divmod(target, stock.count)
            levels[:, s] = stock.position[index]
        return self.view.action(solved.plans[best], levels), None


def _steps_down(shape: Array, product: int) -> Array:
    """Pair each cell of the demand grid with the one that has a unit less of a product, in rising order."""
    cells = np.arange(math.prod(shape.tolist())).reshape(tuple(shape))
    return np.c_[np.delete(cells, 0, product).ravel(), np.delete(cells, -1, product).ravel()]


@compiled
def _sweep(
    on_hand: Array, after: Array, usage: Array, offsets: Array, costs: Array, cells: Array, smaller: Array,
    chances: Array, future: Array, updated: Array,
) -> None:  # fmt: skip
    """Value each state: the best plan for each exact sales vector, then for each demand, then the mean."""
    best = np.empty(len(chances))
    for state in range(len(after)):
        for cell in range(len(best)):
            best[cell] = np.inf
        for plan in range(len(costs)):
            if usage.shape[1] and usage[plan, 0] > on_hand[state, 0]:
                break
            fits = True
            for k in range(1, usage.shape[1]):
                fits &= usage[plan, k] <= on_hand[state, k]
            if fits:
                best[cells[plan]] = min(best[cells[plan]], costs[plan] + future[after[state] - offsets[plan]])
        for pair in range(len(smaller)):
            larger = np.uint64(smaller[pair, 0])
            best[larger] = min(best[larger], best[np.uint64(smaller[pair, 1])])
        total = 0.0
        for cell in range(len(best)):
            total += chances[cell] * best[cell]
        updated[state] = total


@compiled
def _best_choices(
    values: Array, targets: Array, sources: Array, options: Array, count: int
) -> tuple[Array, Array]:
    best = np.full((values.shape[0], count, values.shape[2]), np.inf)
    chosen = np.zeros(best.shape, np.int64)
    for outer in range(values.shape[0]):
        for k in range(len(sources)):
            for inner in range(values.shape[2]):
                if values[outer, options[k], inner] < best[outer, sources[k], inner]:
                    best[outer, sources[k], inner] = values[outer, options[k], inner]
                    chosen[outer, sources[k], inner] = targets[outer, options[k], inner]
    return best.ravel(), chosen.ravel()


@kernel
def _best_plans(
    on_hand: Array, after: Array, usage: Array, offsets: Array, costs: Array, sales: Array, demand: Array,
    future: Array, chosen: Array,
) -> None:  # fmt: skip
    for lane in range(len(after)):
        least = np.inf
        for plan in range(len(costs)):
            fits = True
            for k in range(usage.shape[1]):
                fits &= usage[plan, k] <= on_hand[lane, k]
            for i in range(sales.shape[1]):
                fits &= sales[plan, i] <= demand[lane, i]
            if fits and costs[plan] + future[after[lane] - offsets[plan]] < least:
                least, chosen[lane] = costs[plan] + future[after[lane] - offsets[plan]], plan

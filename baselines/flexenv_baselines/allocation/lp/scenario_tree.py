"""Allocation over a tree of possible demands, as a linear program for SciPy's HiGHS.

A node is one period of one future. Deliveries are decided before any demand is seen, one for each period;
all else is decided node by node. Shipments take the cheapest routes, and `change_cost` is left out.

The columns are each node's shipments, unmet demand and leftover stock, then the deliveries, then the opening
backlog. The rows are each node's balance of demand, its balance of stock, and its capacities.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flexenv.allocation.network import Network
from flexenv.core.limits import check_size
from flexenv.core.types import Array
from flexenv_baselines.allocation.lp.period_plan import route_costs

if TYPE_CHECKING:
    from scipy import sparse

_MAX_TERMS = 2**22  # HiGHS takes some hundred bytes for each
_MAX_INTERIOR_ITERATIONS = 300  # the method can stall, and then the simplex method takes over


class Tree(NamedTuple):
    """Each node's parent, which is -1 in the first period, and its period."""

    parent: Array
    period: Array

    def below_a_root(self) -> "Tree":
        """Return the tree with one more node, before all the first ones."""
        return Tree(np.append(-1, self.parent + 1), np.append(0, self.period + 1))


def fan(paths: int, periods: int) -> Tree:
    """Return separate paths, numbered path by path."""
    period = np.tile(np.arange(periods), paths)
    return Tree(np.where(period > 0, np.arange(len(period)) - 1, -1), period)


class Outcome(NamedTuple):
    cost: float
    production: Array  # (nodes, links)
    deliveries: Array  # (periods, stocks that are not ample)


class TreeProgram:
    """The constraints of one tree, ready to be solved for many demands.

    Args:
        net: The scenario.
        tree: The nodes.
        flow_weight: The weight of each node's lost margin, link and distance costs.
        level_weight: The weight of each node's holding and backlog costs.
        stocked: Which stocks limit production.
        link_bias: An extra cost a unit on each link, to break ties.
        interior: Use the interior-point method, which beats the simplex method by far on a wide fan.
    """

    def __init__(
        self,
        net: Network,
        tree: Tree,
        flow_weight: Array,
        level_weight: Array,
        stocked: Array,
        link_bias: Array | float = 0.0,
        interior: bool = False,
    ) -> None:
        nodes = len(tree.parent)
        regions = len(net.share)
        check_size(
            "its linear program", nodes * regions * (2 * len(net.links) + len(net.need_link)), _MAX_TERMS
        )
        self._shipments_shape = (nodes, len(net.links), regions)
        self._deliveries_shape = (int(tree.period.max()) + 1, int(stocked.sum()))
        self._markets = len(net.products) * regions
        self._capacity = np.tile(net.capacity, nodes)
        self._interior = interior
        self._matrix = _constraints(net, tree, stocked)

        waits = net.waiting_share
        lost = np.outer(flow_weight, (1 - waits) * net.margin)
        waiting = np.outer(level_weight, waits * net.backlog_cost)
        self._cost = np.concatenate(
            [
                np.outer(flow_weight, route_costs(net) + np.reshape(link_bias, (-1, 1))).ravel(),
                np.repeat(lost + waiting, regions),
                np.outer(level_weight, net.holding_cost[stocked]).ravel(),
                np.zeros(np.prod(self._deliveries_shape) + self._markets),
            ]
        )

    def solve(self, demand: Array, deliveries: Array, opening_backlog: bool = False) -> Outcome:
        """Minimise the cost.

        Args:
            demand: Of shape (nodes, products, regions).
            deliveries: Of shape (periods, stocks), NaN where the program may choose.
            opening_backlog: Whether it may choose a backlog to start from.
        """
        columns = len(self._cost)
        of_deliveries = slice(columns - self._markets - deliveries.size, columns - self._markets)
        low = np.zeros(columns)
        high = np.full(columns, np.inf)
        low[of_deliveries] = np.nan_to_num(deliveries.ravel())
        high[of_deliveries] = np.where(np.isnan(deliveries.ravel()), np.inf, low[of_deliveries])
        high[of_deliveries.stop :] = np.inf if opening_backlog else 0.0
        stock_balances = self._shipments_shape[0] * self._deliveries_shape[1]
        balances = np.append(demand, np.zeros(stock_balances))

        # HiGHS's tolerances are absolute, so the largest cost becomes 1 and the largest demand moderate.
        cost_unit = np.abs(self._cost).max() or 1.0
        max_demand = demand.max() or 1.0
        unit = max_demand / np.clip(max_demand, 1.0, 1e5)
        bounds = np.c_[low, high] / unit
        cost, values = self._minimise(self._cost / cost_unit, balances / unit, self._capacity / unit, bounds)
        shipments = values[: np.prod(self._shipments_shape)].reshape(self._shipments_shape)
        return Outcome(
            cost=cost * cost_unit * unit,
            production=unit * shipments.sum(axis=2),
            deliveries=unit * values[of_deliveries].reshape(self._deliveries_shape),
        )

    def _minimise(self, cost: Array, balances: Array, capacity: Array, bounds: Array) -> tuple[float, Array]:
        from scipy import optimize

        if self._interior:
            result = optimize.linprog(
                cost,
                A_ub=self._matrix[len(balances) :],
                b_ub=capacity,
                A_eq=self._matrix[: len(balances)],
                b_eq=balances,
                bounds=bounds,
                method="highs-ipm",
                options={"maxiter": _MAX_INTERIOR_ITERATIONS},
            )
            if result.success:
                return float(result.fun), result.x
        row_low = np.append(balances, np.full(len(capacity), -np.inf))
        row_high = np.append(balances, capacity)
        rows = (self._matrix, row_low, row_high)
        result = optimize.milp(cost, constraints=rows, bounds=tuple(bounds.T), options={"presolve": False})
        if not result.success:
            raise RuntimeError(f"HiGHS could not solve the program: {result.message}")
        return float(result.fun), result.x


def _constraints(net: Network, tree: Tree, stocked: Array) -> "sparse.csc_array":
    """Return the matrix: blocks that say what happens within a node, times blocks that join the nodes."""
    from scipy import sparse

    links = np.arange(len(net.links))
    regions = len(net.share)
    to_any_region = np.ones((1, regions))
    makes = _incidence(net.link_product, links, (len(net.products), len(links)))
    runs_at = _incidence(net.link_plant, links, (len(net.plants), len(links)))
    needs = _incidence(net.need_stock, net.need_link, (len(net.stocks), len(links)), net.need_amount)
    sold = sparse.kron(makes, sparse.eye(regions))
    built = sparse.kron(runs_at, to_any_region)
    used = sparse.kron(needs[np.flatnonzero(stocked)], to_any_region)
    each_market = sparse.eye(len(net.products) * regions)
    each_stock = sparse.eye(int(stocked.sum()))

    nodes = len(tree.parent)
    children = np.flatnonzero(tree.parent >= 0)
    own = sparse.eye(nodes)
    parents = _incidence(children, tree.parent[children], (nodes, nodes))
    in_period = _incidence(np.arange(nodes), tree.period, (nodes, int(tree.period.max()) + 1))
    is_first = sparse.csr_array(1.0 * (tree.parent < 0)[:, None])

    def block(across_nodes: "sparse.sparray", within_node: "sparse.sparray") -> "sparse.sparray":
        return sparse.kron(across_nodes, within_node, "csr")

    waits = net.waiting_share
    unmet = block(own - waits * parents, each_market)
    demand_rows = [block(own, sold), unmet, None, None, block(-waits * is_first, each_market)]
    stock_rows = [
        block(own, used),
        None,
        block(own - parents, each_stock),
        block(-in_period, each_stock),
        None,
    ]
    capacity_rows = [block(own, built), None, None, None, None]
    matrix = sparse.bmat([demand_rows, stock_rows, capacity_rows], "csc")
    matrix.eliminate_zeros()
    return matrix


def _incidence(
    rows: Array, columns: Array, shape: tuple[int, int], values: Array | float = 1.0
) -> "sparse.csr_array":
    from scipy import sparse

    return sparse.csr_array((np.broadcast_to(values, len(rows)), (rows, columns)), shape)

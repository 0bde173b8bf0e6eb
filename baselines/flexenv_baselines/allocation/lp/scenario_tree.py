"""Allocation over a tree of possible demands, as a linear program for SciPy's HiGHS.

A node is one period of one future. Deliveries are decided before any demand is seen, one for each period;
all else is decided node by node. Shipments take the cheapest routes, and `change_cost` is left out.
"""

from typing import NamedTuple

import numpy as np

from flexenv.allocation.network import Network
from flexenv.core.jit import Array
from flexenv.core.limits import check_size
from flexenv_baselines.allocation.lp.period_plan import route_costs

_MOST_TERMS = 2**22  # HiGHS takes some hundred bytes for each


class Outcome(NamedTuple):
    cost: float
    production: Array  # (nodes, links)
    deliveries: Array  # (periods, stocks that are not ample)


class TreeProgram:
    """The constraints of one tree, ready to be solved for many demands.

    Args:
        parent: Of each node, or -1 for one in the first period.
        period: Of each node.
        flow_weight: The weight of each node's lost margin, link and distance costs.
        level_weight: The weight of each node's holding and backlog costs.
        stocked: Which stocks limit production.
        link_bias: An extra cost a unit on each link, to break ties.
        interior: Use the interior-point method, which beats the simplex method by far on a wide fan.
    """

    def __init__(
        self,
        net: Network,
        parent: Array,
        period: Array,
        flow_weight: Array,
        level_weight: Array,
        stocked: Array,
        link_bias: Array | float = 0.0,
        interior: bool = False,
    ) -> None:
        from scipy import sparse

        def incidence(
            rows: Array, columns: Array, shape: tuple[int, int], values: Array | float = 1.0
        ) -> sparse.csr_array:
            return sparse.csr_array((np.broadcast_to(values, len(rows)), (rows, columns)), shape)

        nodes, links, regions = len(parent), np.arange(len(net.links)), len(net.share)
        markets, stocks, periods = len(net.products) * regions, int(stocked.sum()), int(period.max()) + 1
        check_size("its linear program", nodes * regions * (2 * len(links) + len(net.need_link)), _MOST_TERMS)
        anywhere = np.ones((1, regions))
        sold = sparse.kron(
            incidence(net.link_product, links, (len(net.products), len(links))), sparse.eye(regions)
        )
        built = sparse.kron(incidence(net.link_plant, links, (len(net.plants), len(links))), anywhere)
        needs = incidence(net.need_stock, net.need_link, (len(net.stocks), len(links)), net.need_amount)
        used = sparse.kron(needs[np.flatnonzero(stocked)], anywhere)
        each, later = sparse.eye(nodes), np.flatnonzero(parent >= 0)
        before = incidence(later, parent[later], (nodes, nodes))
        dated, first = (
            incidence(np.arange(nodes), period, (nodes, periods)),
            sparse.csr_array(1.0 * (parent < 0)[:, None]),
        )
        waits = net.waiting_share
        # Columns: shipments, unmet demand and leftover stock at each node; deliveries; the opening backlog.
        blocks = [
            [(each, sold), (each - waits * before, markets), None, None, (-waits * first, markets)],
            [(each, used), None, (each - before, stocks), (-dated, stocks), None],
            [(each, built), None, None, None, None],
        ]
        self._matrix = sparse.bmat(
            [
                [
                    b and sparse.kron(b[0], sparse.eye(b[1]) if isinstance(b[1], int) else b[1], "csr")
                    for b in row
                ]
                for row in blocks
            ],
            "csc",
        )
        self._matrix.eliminate_zeros()
        unmet = np.outer(flow_weight, (1 - waits) * net.margin) + np.outer(
            level_weight, waits * net.backlog_cost
        )
        self._cost = np.concatenate(
            [
                np.outer(flow_weight, route_costs(net) + np.reshape(link_bias, (-1, 1))).ravel(),
                np.repeat(unmet, regions),
                np.outer(level_weight, net.holding_cost[stocked]).ravel(),
                np.zeros(periods * stocks + markets),
            ]
        )
        self._capacity = np.tile(net.capacity, nodes)
        self._shipments, self._markets = (nodes, len(links), regions), markets
        self._deliveries, self._interior = (periods, stocks), interior

    def solve(self, demand: Array, deliveries: Array, opening_backlog: bool = False) -> Outcome:
        """Minimise the cost.

        Args:
            demand: Of shape (nodes, products, regions).
            deliveries: Of shape (periods, stocks), NaN where the program may choose.
            opening_backlog: Whether it may choose a backlog to start from.
        """
        low, high = np.zeros(len(self._cost)), np.full(len(self._cost), np.inf)
        decided = slice(len(low) - self._markets - deliveries.size, len(low) - self._markets)
        low[decided] = np.nan_to_num(deliveries.ravel())
        high[decided] = np.where(np.isnan(deliveries.ravel()), np.inf, low[decided])
        high[decided.stop :] = np.inf if opening_backlog else 0.0
        equal = np.append(demand, np.zeros(self._shipments[0] * self._deliveries[1]))
        # HiGHS's tolerances are absolute, so the largest cost becomes 1 and the largest demand moderate.
        price, most = np.abs(self._cost).max() or 1.0, demand.max() or 1.0
        unit = most / np.clip(most, 1.0, 1e5)
        amounts = (part / unit for part in (equal, self._capacity, low, high))
        cost, values = self._minimise(self._cost / price, *amounts)
        production = unit * values[: np.prod(self._shipments)].reshape(self._shipments).sum(axis=2)
        return Outcome(cost * price * unit, production, unit * values[decided].reshape(self._deliveries))

    def _minimise(
        self, cost: Array, equal: Array, capacity: Array, low: Array, high: Array
    ) -> tuple[float, Array]:
        from scipy import optimize

        if self._interior:
            built, balances = self._matrix[len(equal) :], self._matrix[: len(equal)]
            patience = {"maxiter": 300}  # it can stall, and then the simplex method takes over
            result = optimize.linprog(
                cost, built, capacity, balances, equal, np.c_[low, high], "highs-ipm", options=patience
            )
        if not (self._interior and result.success):
            rows = self._matrix, np.append(equal, np.full(len(capacity), -np.inf)), np.append(equal, capacity)
            result = optimize.milp(cost, constraints=rows, bounds=(low, high), options={"presolve": False})
        if not result.success:
            raise RuntimeError(f"HiGHS could not solve the program: {result.message}")
        return float(result.fun), result.x


def fan(paths: int, periods: int) -> tuple[Array, Array]:
    """Return the parents and periods of separate paths, numbered path by path."""
    period = np.tile(np.arange(periods), paths)
    return np.where(period > 0, np.arange(len(period)) - 1, -1), period

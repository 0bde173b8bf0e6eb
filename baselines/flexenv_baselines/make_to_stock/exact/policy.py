"""The optimal policy of a small scenario, as a table."""

from typing import Any

import numpy as np

from flexenv.core.jit import Array
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.view import IDLE, TO_STOCK, State
from flexenv_baselines.core.policy import Policy
from flexenv_baselines.make_to_stock.exact.policy_iteration import Solved, solve_exactly
from flexenv_baselines.make_to_stock.exact.states import Grid
from flexenv_baselines.make_to_stock.exact.transitions import Chain


class Optimal(Policy):
    """Looks each state up. Beyond the solver's cuts it acts as at the nearest state within them.

    Attributes:
        cost: Its long-run average cost.
    """

    def __init__(self, scenario: MakeToStockScenario) -> None:
        super().__init__(scenario)
        net = network_of(scenario)
        self.cost, self._parts = solve_exactly(net)
        self._axes = [_Axes(part.grid) for part in self._parts]
        self._route = net.link_plant[[net.product_links[i][0] for i in net.class_product]]

    def act(self, observations: Array, state: Any, starts: Array | None) -> tuple[Array, Any]:
        net, now, lanes = self.view.network, self.view.read(observations), len(observations)
        make, fill = np.full((lanes, len(net.plants)), IDLE), np.zeros((lanes, len(net.plants)), np.int64)
        route, serve = np.tile(self._route, (lanes, 1)), np.ones((lanes, len(net.classes)), np.int64)
        targets = (make, fill), (route, serve)
        for part, axes in zip(self._parts, self._axes, strict=True):
            index = axes.locate(now)
            deciders = [(targets[0], j) for j in part.grid.plants] + [(targets[1], k) for k in part.classes]
            for ((first, second), place), choices, meanings in zip(
                deciders, part.choices, part.meanings, strict=True
            ):
                if len(meanings) > 1 or not net.central:
                    first[:, place], second[:, place] = meanings.take(choices[index], axis=0).T
        for link, j in enumerate(net.link_plant) if net.rations else ():
            unwanted = now.backlog[:, net.first_queue[net.link_stock[link]]] == 0
            fill[unwanted & (make[:, j] == net.link_product[link]) & (fill[:, j] == 0), j] = TO_STOCK
        return self.view.action(make, route, serve, fill), None


class _Axes:
    """Finds observed states in a grid."""

    def __init__(self, grid: Grid) -> None:
        net, cuts = grid.net, np.cumsum([len(grid.queues), len(grid.links)])
        self._grid, self._stocks, self._first = grid, net.queue_stock[grid.queues], grid.top > 0
        self._strides = np.split(grid.strides, cuts)
        self._phased = bool((net.phase_count[grid.plants] > 1).any())
        self._setups = np.zeros((len(net.plants), len(net.products) + 1), np.int64)
        self._changing = grid.plants[net.changeover_time[grid.plants] > 0]
        for j, stride in zip(grid.plants, self._strides[2], strict=True):
            products = net.link_product[grid.own_links(j)]
            self._setups[j, products] = stride * np.arange(len(products))

    def locate(self, now: State) -> Array:
        grid, stock, backlog, index = self._grid, now.stock, now.backlog, 0
        for axis, queue in enumerate(grid.queues):
            place = backlog[:, queue]
            if self._first[axis]:
                place = np.maximum(stock[:, self._stocks[axis]] - place + grid.depth[axis], 0)
            index = index + np.minimum(place, grid.depth[axis] + grid.top[axis]) * self._strides[0][axis]
        if self._phased:
            index = index + now.phase[:, grid.links] @ self._strides[1]
        if len(self._changing):
            index = index + self._setups[self._changing, now.setup[:, self._changing]].sum(axis=1)
        return np.asarray(index, np.int64)


def hedging_points(net: Network, parts: list[Solved]) -> Array:
    """Return the stocks at which the plants stop if no order comes, when they take turns from empty."""
    stocks = np.zeros(len(net.stocks), np.int64)
    for part in parts:
        grid, chain = part.grid, Chain(part.grid)
        state, seen = chain.start, set()
        while state not in seen:
            seen.add(state)
            for options, choices in zip(chain.deciders[: len(grid.plants)], part.choices, strict=False):
                moves = options[choices[state]].moves
                state = next((int(after[state]) for rate, after in moves if rate[state] > 0), state)
        for axis in np.flatnonzero(grid.top):
            stocks[net.queue_stock[grid.queues[axis]]] = chain.level(int(axis))[state]
    return stocks

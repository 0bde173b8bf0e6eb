"""A grid's controlled Markov chain, in continuous time.

Only one event happens at a time, so each plant and each class of demand chooses among its own options, and
the joint action is never enumerated.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flexenv.core.jit import Array
from flexenv.make_to_stock.view import IDLE, NONE
from flexenv_baselines.make_to_stock.exact.states import Grid


class Option(NamedTuple):
    """One choice, in every state.

    Attributes:
        meaning: For a plant, the product and the rank to fill; for a class, the plant and whether to serve.
        cost: Per unit of time. It is infinite where the option is not allowed.
        moves: Pairs of a rate and the next state.
    """

    meaning: tuple[int, int]
    cost: Any
    moves: list[tuple[Any, Array]]


class Chain:
    """The costs and options of every state.

    An order beyond the cut is dropped, at about the cost that it would have caused.

    Attributes:
        cost: Of stock and backlog, per unit of time.
        classes: The places in the network of the classes that have demand.
        deciders: The options of each plant in the grid, then of each of these classes.
        start: The empty state.
        guess: Rough relative values, whose greedy policy is stable.
    """

    def __init__(self, grid: Grid) -> None:
        net = self.net = grid.net
        self.grid, self._strides = grid, grid.strides.astype(np.int32)
        self._here = np.arange(grid.size, dtype=np.int32)
        self._axis = {int(queue): axis for axis, queue in enumerate(grid.queues)}
        dearest = net.unit_cost[grid.links].max()
        self.cost, self.guess = np.zeros((2, grid.size))
        for axis, queue in enumerate(grid.queues):
            level, stock = self.level(axis), net.queue_stock[queue]
            holding, backlog = (
                net.holding_cost[stock] * level.clip(0),
                net.backlog_cost[queue] * level.clip(None, 0),
            )
            self.cost += holding - backlog
            self.guess += (
                level * (holding / net.demand[net.stock_product[stock]] + backlog / grid.slack[axis]) / 2
            )
            self.guess -= dearest * level.clip(None, 0)
        self.start = int((grid.depth * (grid.top > 0)) @ self._strides[: len(grid.queues)])
        self.classes = [k for k in np.unique(net.queue_class[grid.queues]) if net.class_rate[k] > 0]
        self.deciders = [list(self._plant(j)) for j in grid.plants] + [
            list(self._class(k)) for k in self.classes
        ]

    def _coordinate(self, axis: int) -> Array:
        return np.asarray(self._here // self._strides[axis] % self.grid.shape[axis])

    def level(self, axis: int) -> Array:
        """A queue's stock, or minus its backlog, in every state."""
        coordinate = self._coordinate(axis)
        return coordinate - int(self.grid.depth[axis]) if self.grid.top[axis] else -coordinate

    def penalty(self, axis: int) -> Array:
        """In every state, about what one more order beyond a queue's cut would cost.

        It waits until that backlog has cleared, and it holds up cheaper orders until theirs have.
        """
        grid, costs = self.grid, self.net.backlog_cost[self.grid.queues]
        total = self.net.unit_cost[grid.links].max() + costs[axis] / grid.slack[axis]
        for other, cost in enumerate(costs):
            waiting = grid.depth[axis] * (cost < costs[axis]) - self.level(other).clip(None, 0)
            total = total + min(cost, costs[axis]) * waiting / grid.slack[other]
        return np.asarray(total)

    def _step(self, axis: int, change: int) -> tuple[Array, Array]:
        """Return where a queue's level can change by this much, and the next states."""
        after = self.level(axis) + change
        fits = (after >= -self.grid.depth[axis]) & (after <= self.grid.top[axis])
        return fits, self._here + fits * self._strides[axis] * (change if self.grid.top[axis] else -change)

    def _class(self, k: int) -> Iterator[Option]:
        net, rate = self.net, self.net.class_rate[k]
        for queue in self.grid.queues[net.queue_class[self.grid.queues] == k]:
            axis, rank = self._axis[queue], int(net.queue_rank[queue])
            plant = NONE if net.central else int(net.link_plant[net.queue_stock[queue]])
            fits, after = self._step(axis, -1)
            yield Option((plant, rank == 0), ~fits * rate * self.penalty(axis), [(rate, after)])
            if rank:
                cost = np.where(self.level(axis - rank) > 0, 0.0, np.inf)
                yield Option((plant, True), cost, [(rate, self._step(axis - rank, -1)[1])])

    def _plant(self, j: int) -> Iterator[Option]:
        net, grid, phases = self.net, self.grid, self.net.phases[j]
        setup_axis = len(grid.queues) + len(grid.links) + int(np.searchsorted(grid.plants, j))
        setup = self._coordinate(setup_axis)
        yield Option((IDLE, 0), 0.0, [])
        for place, link in enumerate(grid.own_links(j)):
            phase_axis = len(grid.queues) + int(np.searchsorted(grid.links, link))
            phase, stride = self._coordinate(phase_axis), self._strides[phase_axis]
            ready = (setup == place) | (net.changeover_time[j] == 0)
            finish, others = phases.finish[phase] * ready, []
            if len(phases) > 1 or net.changeover_time[j]:
                rate = np.where(ready, phases.advance[phase], net.changeover_rate[j])
                onward, change = (
                    stride * (phase + 1 < len(phases)),
                    self._strides[setup_axis] * (place - setup),
                )
                others.append((rate, self._here + np.where(ready, onward, change)))
            stock = net.link_stock[link]
            for rank in range(net.queue_count[stock]):
                fits, after = self._step(self._axis[net.first_queue[stock]] + rank, 1)
                cost = np.where(fits | (finish == 0), finish * net.unit_cost[link], np.inf)
                yield Option(
                    (int(net.link_product[link]), rank), cost, [(finish, after - phase * stride), *others]
                )

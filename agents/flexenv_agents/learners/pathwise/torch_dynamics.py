"""Allocation's rules in torch, so that a cost can be differentiated. The tests hold them equal to the kernel.

Demand is not drawn here: it does not depend on actions, so it comes from the kernel as data.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from flexenv.allocation.network import Network
from flexenv.allocation.view import State
from flexenv.core.jit import Array


def tensor(values: ArrayLike) -> Tensor:
    return torch.tensor(np.asarray(values), dtype=torch.float32)


def incidence(rows: Array, columns: Array, shape: tuple[int, int], values: ArrayLike = 1.0) -> Array:
    matrix = np.zeros(shape)
    matrix[rows, columns] = values
    return matrix


class Holdings(NamedTuple):
    """The part of the state that actions move, with a first axis of lanes. Ample stocks stand at zero."""

    stock: Tensor
    pipeline: Tensor
    backlog: Tensor  # by product and region
    last_order: Tensor

    @classmethod
    def shown_by(cls, state: State) -> "Holdings":
        waiting = state.due_by_region - state.demand_by_region
        parts = np.where(np.isinf(state.stock), 0, state.stock), state.pipeline, waiting, state.last_order
        return cls(*map(tensor, parts))


class Produced(NamedTuple):
    """A period between production and ordering."""

    production: Tensor
    usage: Tensor
    leftover: Tensor
    position: Tensor
    waiting: Tensor
    cost: Tensor


class Filling:
    """Serves claims on resources in a given order, each as far as all its resources last.

    Claims that share no resource with an earlier one that is still open are served at once, in waves.

    Args:
        takes: What a unit of each claim takes of each resource.
    """

    def __init__(self, takes: Array, order: Array) -> None:
        depth, wave = np.zeros(takes.shape[1], int), np.zeros(len(takes), int)
        for claim in order:
            wave[claim] = depth[takes[claim] > 0].max()
            depth[takes[claim] > 0] = wave[claim] + 1
        # A claim with fewer resources than the others repeats its first.
        most = (takes > 0).sum(axis=1).max()
        self.resources = np.array([np.resize(np.flatnonzero(row), most) for row in takes])
        self.amounts = np.take_along_axis(takes, self.resources, axis=1)
        groups = [np.flatnonzero(wave == k) for k in range(wave.max() + 1)]
        self._all = torch.tensor(self.resources), tensor(1 / self.amounts)
        self._waves = [(torch.tensor(g), self._all[0][g], self._all[1][g], tensor(takes[g])) for g in groups]
        self._unsorted = torch.tensor(np.argsort(np.concatenate(groups)))

    def limits(self, resources: Tensor) -> Tensor:
        """Return what each claim could get alone."""
        return (resources[:, self._all[0]] * self._all[1]).amin(2)

    def __call__(self, resources: Tensor, targets: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return what each claim gets, and what is left of each resource."""
        served = []
        for claims, needed, inverse, takes in self._waves:
            amount = (resources[:, needed] * inverse).amin(2)
            served.append(amount if targets is None else torch.minimum(amount, targets[:, claims]))
            resources = torch.addmm(resources, served[-1], takes, alpha=-1)
        return torch.cat(served, 1)[:, self._unsorted], resources


class Twin:
    """One period in two halves: `settle` after production, and `reorder`.

    Attributes:
        fill: Cuts production targets to `resources`: each product's demand, each plant, and each stock.
    """

    def __init__(self, net: Network) -> None:
        links, stocks, regions = np.arange(len(net.links)), np.arange(len(net.stocks)), len(net.share)
        self.makes = incidence(links, net.link_product, (len(links), len(net.products)))
        self.runs_at = incidence(links, net.link_plant, (len(links), len(net.plants)))
        self.needs = incidence(net.need_link, net.need_stock, (len(links), len(stocks)), net.need_amount)
        stocked = net.lead_time > 0
        takes = np.hstack([self.makes, self.runs_at, self.needs * stocked])
        self.fill = Filling(takes, np.argsort(~net.home, kind="stable"))
        self._ship = None
        if net.regions:
            link, region = np.indices((len(links), regions)).reshape(2, -1)
            market, distance = (
                net.link_product[link] * regions + region,
                net.distance[net.link_plant[link], region],
            )
            ends = np.hstack([np.eye(len(links))[link], np.eye(len(net.products) * regions)[market]])
            self._ship = Filling(ends, np.argsort(distance, kind="stable"))
            self._route_cost = tensor(net.scenario.distance_cost * distance)
        self._waits, self._change_cost = net.waiting_share, net.scenario.change_cost
        self._unmet_cost = tensor((1 - self._waits) * net.margin + self._waits * net.backlog_cost)
        self._makes, self._needs, self._capacity = map(tensor, (self.makes, self.needs, net.capacity))
        self._unit_cost, self._holding_cost = tensor(net.unit_cost), tensor(net.holding_cost)
        self._max_level, self._stocked = tensor(net.max_level), None if stocked.all() else tensor(stocked)
        self._arrival = tensor(
            np.arange(1, max(net.lead_time.max(initial=0), 1) + 1) == net.lead_time[:, None]
        )
        self._supplier = tensor(incidence(stocks, net.stock_component, (len(stocks), len(net.components))))

    def resources(self, due: Tensor, stock: Tensor) -> Tensor:
        return torch.cat([due.sum(2), self._capacity.expand(len(due), -1), stock], 1)

    def settle(self, now: Holdings, due: Tensor, production: Tensor) -> Produced:
        """Ship a feasible plan, and charge for all but the orders."""
        usage = production @ self._needs
        leftover = now.stock - (usage if self._stocked is None else usage * self._stocked)
        cost = production @ self._unit_cost + leftover @ self._holding_cost
        if self._ship is None:
            unmet = due - (production @ self._makes)[:, :, None]
        else:
            shipped, left = self._ship(torch.cat([production, due.flatten(1)], 1))
            cost, unmet = cost + shipped @ self._route_cost, left[:, production.shape[1] :].view(due.shape)
        cost = cost + unmet.sum(2) @ self._unmet_cost
        waiting = self._waits * unmet if self._waits else now.backlog
        return Produced(production, usage, leftover, leftover + now.pipeline.sum(2), waiting, cost)

    def reorder(self, now: Holdings, done: Produced, levels: Tensor) -> tuple[Holdings, Tensor]:
        """Return the next period's holdings, and this period's cost."""
        orders = torch.relu(torch.minimum(levels, self._max_level) - done.position)
        coming = torch.addcmul(
            torch.nn.functional.pad(now.pipeline, (0, 1)), orders[:, :, None], self._arrival
        )
        cost, totals = done.cost, now.last_order
        if self._change_cost:
            totals = (
                orders if self._stocked is None else orders + done.usage * (1 - self._stocked)
            ) @ self._supplier
            cost = cost + self._change_cost * (totals - now.last_order).abs().sum(1)
        return Holdings(done.leftover + coming[:, :, 0], coming[:, :, 1:], done.waiting, totals), cost

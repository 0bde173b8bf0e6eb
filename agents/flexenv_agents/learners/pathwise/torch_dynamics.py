"""Allocation's rules in torch, so that a cost can be differentiated. The tests hold them equal to the kernel.

Demand and disruptions are not drawn here: they do not depend on actions, so they come from the kernel as
data.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from flexenv.allocation.network import Network
from flexenv.allocation.view import State
from flexenv.core.types import Array

_MAX_NODES = 1000  # links, stocks or routes: the tables here are dense


def why_too_large(net: Network) -> str | None:
    """Return the limit that a network passes, if it passes one."""
    routes = len(net.links) * len(net.share)
    if max(routes, len(net.stocks), len(net.plants), len(net.products)) > _MAX_NODES:
        return f"takes up to {_MAX_NODES:,} stocks, and as many links times regions"
    return None


def tensor(values: ArrayLike) -> Tensor:
    """Return a copy in float32."""
    return torch.from_numpy(np.array(values, dtype=np.float32))


def incidence(rows: Array, columns: Array, shape: tuple[int, int], values: ArrayLike = 1.0) -> Array:
    """Return a matrix that is zero but for `values` at the given places."""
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
        """Return the holdings in a batch of observations that `view.read` has read."""
        return cls(
            stock=tensor(np.where(np.isinf(state.stock), 0, state.stock)),
            pipeline=tensor(state.pipeline),
            backlog=tensor(state.due_by_region - state.demand_by_region),
            last_order=tensor(state.last_order),
        )


class AfterProduction(NamedTuple):
    """A period between production and ordering.

    Attributes:
        production: On each link.
        usage: Of each stock.
        leftover: Of each stock.
        position: Leftover plus pipeline.
        waiting: The backlog that the next period starts with.
        cost: All of the period's cost but `change_cost`.
    """

    production: Tensor
    usage: Tensor
    leftover: Tensor
    position: Tensor
    waiting: Tensor
    cost: Tensor


class _Wave(NamedTuple):
    """Claims that share no resource, so that they can be served at once."""

    claims: Tensor
    resources: Tensor
    inverse_amounts: Tensor
    takes: Tensor


class GreedyFill:
    """Serves claims on resources in a given order, each as far as all its resources last.

    Args:
        takes: What a unit of each claim takes of each resource.
        order: In which the claims are served.

    Attributes:
        resources: Those of each claim. A claim with fewer than the others repeats them.
        amounts: What a unit of the claim takes of each of them.
    """

    def __init__(self, takes: Array, order: Array) -> None:
        max_resources = (takes > 0).sum(axis=1).max()
        self.resources = np.array([np.resize(np.flatnonzero(row), max_resources) for row in takes])
        self.amounts = np.take_along_axis(takes, self.resources, axis=1)
        self._resources = torch.tensor(self.resources)
        self._inverse_amounts = tensor(1 / self.amounts)

        # A claim joins the first wave after all earlier claims on its resources.
        first_free_wave = np.zeros(takes.shape[1], int)
        wave_of = np.zeros(len(takes), int)
        for claim in order:
            wave_of[claim] = first_free_wave[takes[claim] > 0].max()
            first_free_wave[takes[claim] > 0] = wave_of[claim] + 1
        groups = [np.flatnonzero(wave_of == wave) for wave in range(wave_of.max() + 1)]
        self._waves = [
            _Wave(
                torch.tensor(claims),
                self._resources[claims],
                self._inverse_amounts[claims],
                tensor(takes[claims]),
            )
            for claims in groups
        ]
        self._claim_order = torch.tensor(np.argsort(np.concatenate(groups)))

    def limits(self, resources: Tensor) -> Tensor:
        """Return what each claim could get alone."""
        return (resources[:, self._resources] * self._inverse_amounts).amin(2)

    def __call__(self, resources: Tensor, targets: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return what each claim gets, up to its target, and what is left of each resource."""
        served = []
        for wave in self._waves:
            amount = (resources[:, wave.resources] * wave.inverse_amounts).amin(2)
            if targets is not None:
                amount = torch.minimum(amount, targets[:, wave.claims])
            served.append(amount)
            resources = torch.addmm(resources, amount, wave.takes, alpha=-1)
        return torch.cat(served, 1)[:, self._claim_order], resources


class TorchDynamics:
    """One period in two halves: `settle` after production, then `reorder`.

    Attributes:
        fill: Cuts production targets to `resources`: each product's demand, each plant, and each stock.
        makes: Whether each link builds each product.
        runs_at: Whether each link is at each plant.
        needs: What a unit on each link takes of each stock.
    """

    def __init__(self, net: Network) -> None:
        links = np.arange(len(net.links))
        stocks = np.arange(len(net.stocks))
        stocked = net.lead_time > 0
        self.makes = incidence(links, net.link_product, (len(links), len(net.products)))
        self.runs_at = incidence(links, net.link_plant, (len(links), len(net.plants)))
        self.needs = incidence(net.need_link, net.need_stock, (len(links), len(stocks)), net.need_amount)
        takes = np.hstack([self.makes, self.runs_at, self.needs * stocked])
        self.fill = GreedyFill(takes, np.argsort(~net.home, kind="stable"))
        self._shipping = _Shipping(net) if net.regions else None

        self._waiting_share = net.waiting_share
        self._change_cost = net.scenario.change_cost
        self._unmet_cost = tensor((1 - net.waiting_share) * net.margin + net.waiting_share * net.backlog_cost)
        self._unit_cost = tensor(net.unit_cost)
        self._holding_cost = tensor(net.holding_cost)
        self._makes = tensor(self.makes)
        self._needs = tensor(self.needs)
        self._capacity = tensor(net.capacity)
        self._plants_fail = net.plants_fail
        self._max_level = tensor(net.max_level)
        self._stocked = None if stocked.all() else tensor(stocked)
        periods_ahead = np.arange(1, net.pipeline_length + 2)
        self._arrives_in = tensor(periods_ahead == net.lead_time[:, None])
        self._supplier = tensor(incidence(stocks, net.stock_component, (len(stocks), len(net.components))))

    def capacity_in(self, state: State) -> Tensor:
        """Return each lane's capacities in a batch of observations that `view.read` has read."""
        return tensor(state.capacity) if self._plants_fail else self._capacity.expand(len(state.demand), -1)

    def resources(self, due: Tensor, capacity: Tensor, stock: Tensor) -> Tensor:
        """Return what limits production: each product's demand, each plant's capacity, and each stock."""
        return torch.cat([due.sum(2), capacity, stock], 1)

    def settle(self, now: Holdings, due: Tensor, production: Tensor) -> AfterProduction:
        """Ship a feasible plan, and charge for all but the orders."""
        usage = production @ self._needs
        leftover = now.stock - (usage if self._stocked is None else usage * self._stocked)
        cost = production @ self._unit_cost + leftover @ self._holding_cost
        if self._shipping is None:
            unmet = due - (production @ self._makes)[:, :, None]
        else:
            distance_cost, unmet = self._shipping(production, due)
            cost = cost + distance_cost
        cost = cost + unmet.sum(2) @ self._unmet_cost
        waiting = self._waiting_share * unmet if self._waiting_share else now.backlog
        return AfterProduction(production, usage, leftover, leftover + now.pipeline.sum(2), waiting, cost)

    def reorder(
        self, now: Holdings, done: AfterProduction, levels: Tensor, held_up: Tensor | None = None
    ) -> tuple[Holdings, Tensor]:
        """Order up to `levels`. Return the next period's holdings, and this period's cost.

        `held_up` is 1 for each stock whose next delivery does not come.
        """
        orders = torch.relu(torch.minimum(levels, self._max_level) - done.position)
        pipeline = torch.nn.functional.pad(now.pipeline, (0, 1))
        pipeline = torch.addcmul(pipeline, orders[:, :, None], self._arrives_in)
        cost = done.cost
        supplier_orders = now.last_order
        if self._change_cost:
            if self._stocked is not None:  # an ample stock's supplier delivers what is used
                orders = orders + done.usage * (1 - self._stocked)
            supplier_orders = orders @ self._supplier
            cost = cost + self._change_cost * (supplier_orders - now.last_order).abs().sum(1)
        delivery = pipeline[:, :, 0]
        pipeline = pipeline[:, :, 1:]
        if held_up is not None:
            overdue = delivery * held_up
            delivery = delivery - overdue
            pipeline = pipeline + torch.nn.functional.pad(overdue[:, :, None], (0, pipeline.shape[2] - 1))
        return Holdings(done.leftover + delivery, pipeline, done.waiting, supplier_orders), cost


class _Shipping:
    """Ships each link's output to the markets, by the shortest routes first."""

    def __init__(self, net: Network) -> None:
        links = len(net.links)
        regions = len(net.share)
        route_link, route_region = np.indices((links, regions)).reshape(2, -1)
        route_market = net.link_product[route_link] * regions + route_region
        distance = net.distance[net.link_plant[route_link], route_region]
        ends = np.hstack([np.eye(links)[route_link], np.eye(len(net.products) * regions)[route_market]])
        self._fill = GreedyFill(ends, np.argsort(distance, kind="stable"))
        self._route_cost = tensor(net.scenario.distance_cost * distance)

    def __call__(self, production: Tensor, due: Tensor) -> tuple[Tensor, Tensor]:
        """Return the distance cost, and what each market still lacks."""
        shipped, left = self._fill(torch.cat([production, due.flatten(1)], 1))
        return shipped @ self._route_cost, left[:, production.shape[1] :].view(due.shape)

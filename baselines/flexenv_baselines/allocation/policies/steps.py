"""Carry out an allocation rule that is a list of steps."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from flexenv.allocation.network import Network
from flexenv.core.jit import kernel, struct_array
from flexenv.core.types import Array


class Allocator(Protocol):
    """Plans a period. `limit` is the most that it ever builds on each link."""

    limit: Array

    def __call__(self, due: Array, stock: Array, capacity: Array | None = None) -> Array:
        """Turn (lanes, products, regions) of demand and (lanes, stocks) into (lanes, links) of production.

        `capacity`, of shape (lanes, plants), replaces the scenario's.
        """


class Step(NamedTuple):
    """Build on a link as much as demand, capacity and stock still allow.

    Attributes:
        link: Its index.
        region: The one region that the step serves. None serves any.
        share: Of the unmet demand, that the step may take.
        within_quota: Whether the link's quota limits it too.
    """

    link: int
    region: int | None = None
    share: float = 1.0
    within_quota: bool = False


class StepAllocator:
    """Takes its steps in order. Either all of them name a region, or none does.

    Args:
        net: The scenario.
        steps: The rule.
        quotas: Turns each lane's demand for each product into a quota for each link.
    """

    def __init__(
        self, net: Network, steps: Sequence[Step], quotas: Callable[[Array], Array] | None = None
    ) -> None:
        links = np.array([step.link for step in steps])
        self._by_region = steps[0].region is not None
        markets = net.link_product[links]
        if self._by_region:
            markets = markets * len(net.share) + np.array([step.region for step in steps])
        self._steps = struct_array(
            link=links,
            market=markets,
            plant=net.link_plant[links],
            first_need=np.searchsorted(net.need_link, links),
            end_need=np.searchsorted(net.need_link, links, side="right"),
            share=np.array([step.share for step in steps], float),
            within_quota=[step.within_quota for step in steps],
        )
        self._needs = struct_array(
            stock=net.need_stock, amount=net.need_amount, inverse_amount=1 / net.need_amount
        )
        self._capacity = net.capacity
        self._quotas = quotas
        self.limit = np.zeros(len(net.links))
        self.limit[links] = net.capacity[net.link_plant[links]]

    def __call__(self, due: Array, stock: Array, capacity: Array | None = None) -> Array:
        lanes, _, regions = due.shape
        demand = due.reshape(lanes, -1) if self._by_region or regions == 1 else due.sum(axis=2)
        production = np.zeros((lanes, len(self.limit)))
        quotas = production if self._quotas is None else self._quotas(demand)
        unmet = np.array(demand.T, order="C")
        left = np.array(stock.T, order="C")
        spare = np.empty((len(self._capacity), lanes))
        spare.T[:] = self._capacity if capacity is None else capacity
        _take_steps(self._steps, self._needs, spare, unmet, left, quotas, np.empty(lanes), production)
        return production


@kernel
def _take_steps(
    steps: Array,
    needs: Array,
    spare: Array,
    unmet: Array,
    stock: Array,
    quotas: Array,
    built: Array,
    production: Array,
) -> None:
    """Add each step's output to `production`, and take it off `spare`, `unmet` and `stock`.

    Those three have a column for each lane, so that the loops over lanes run on vector instructions.
    """
    lanes = range(len(built))
    for step in steps:
        wanted = unmet[step.market]
        free = spare[step.plant]
        share = step.share
        for lane in lanes:
            built[lane] = min(share * wanted[lane], free[lane])
        if step.within_quota:
            for lane in lanes:
                built[lane] = min(built[lane], quotas[lane, step.link])
        for need in needs[step.first_need : step.end_need]:
            on_hand = stock[need.stock]
            units_each = need.inverse_amount
            for lane in lanes:
                built[lane] = min(built[lane], on_hand[lane] * units_each)
        for lane in lanes:
            built[lane] = max(built[lane], 0.0)
            wanted[lane] -= built[lane]
            free[lane] -= built[lane]
        for need in needs[step.first_need : step.end_need]:
            on_hand = stock[need.stock]
            amount = need.amount
            for lane in lanes:
                on_hand[lane] -= built[lane] * amount
        output = production[:, step.link]
        for lane in lanes:
            output[lane] += built[lane]

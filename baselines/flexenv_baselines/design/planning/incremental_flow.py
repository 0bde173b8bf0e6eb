"""One design's optimal flows on a sample, kept to evaluate neighbouring designs from a warm start."""

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flexenv import InputError
from flexenv.core.jit import kernel
from flexenv.core.limits import MAX_LANE_NUMBERS
from flexenv.core.types import Array
from flexenv.design.flow import EMPTY, PLANT, PRODUCT, connect, make_graph, pack_margins, reoptimise
from flexenv.design.network import Network

Link = tuple[int, int]  # a product and a plant
NO_LINK: Link = (EMPTY, EMPTY)

_FIRST_LOOK = 64  # draws after which a trial can first be given up; then at every doubling
_DOUBT = 1.5  # standard errors by which it must then fall short


class _Solved(NamedTuple):
    """A sample's flows and labels, with a row for each draw. See `flexenv.design.flow`."""

    margins: Array
    graph: Array
    flows: Array
    labels: Array
    trial_flow: Array  # scratch rows, for a change that is only tried
    trial_labels: Array


class Flows:
    """A design as a list of `network.budget` slots, the existing links first, with its flow in every draw.

    One more slot, an endless product of the top margin and an endless plant serve only `gain_bounds`.

    Attributes:
        links: A (product, plant) row for each slot. A free slot holds `NO_LINK`.
        profit: The mean over the sample, less the cost of the links.
        tolerance: Gains below this are rounding error.
    """

    def __init__(self, network: Network, demand: Array, design: Array) -> None:
        if len(demand) * (network.nodes + network.budget) > MAX_LANE_NUMBERS // 4:
            cause = f"{len(demand):,} are too many for {network.budget:,} links; lower draws or the budget"
            raise InputError(f"draws: {cause}")
        self.network = network
        self.tolerance = 1e-11 * float(demand.mean(axis=0) @ network.margin)
        self._link_costs = np.pad(network.link_cost, (0, 1))  # EMPTY indexes the last row, which is free
        self._solved = _without_links(network, demand)
        self.links = np.full((network.budget + 1, 2), EMPTY)
        self.profit = 0.0
        links = self.links.copy()
        new_links = np.argwhere(design & ~network.existing)
        links[: design.sum()] = np.concatenate([network.list_links(network.existing), new_links])
        self.adopt(links)

    @property
    def design(self) -> Array:
        used = self.links[self.links[:, PRODUCT] != EMPTY]
        design = np.zeros_like(self.network.existing)
        design[used[:, PRODUCT], used[:, PLANT]] = True
        return design

    def used_slots(self) -> list[int]:
        """Return the slots of the links that were added."""
        return [slot for slot in self._movable_slots() if self.links[slot, PRODUCT] != EMPTY]

    def free_slots(self) -> list[int]:
        return [slot for slot in self._movable_slots() if self.links[slot, PRODUCT] == EMPTY]

    def copy(self, draws: int | None = None) -> "Flows":
        """Return an independent copy, on the first draws if they are given. Its profit starts from ours."""
        other = copy.copy(self)
        solved = self._solved
        other._solved = solved._replace(
            flows=solved.flows[:draws].copy(), labels=solved.labels[:draws].copy()
        )
        return other

    def replaced(self, changes: Mapping[int, Link]) -> Array:
        """Return the list of links with other links in some slots."""
        links = self.links.copy()
        for slot, link in changes.items():
            links[slot] = link
        return links

    def adopt(self, links: Array) -> None:
        """Move to another list of links."""
        self.profit += self._gains_by_draw(links, keep=True).mean() - self._extra_cost(links)
        self.links = links

    def gain(self, links: Array, may_give_up: bool = False) -> float:
        """Return what another list would gain, or with `may_give_up` -inf as soon as a gain is unlikely."""
        cost = self._extra_cost(links)
        gains = self._gains_by_draw(links, give_up_below=cost if may_give_up else -math.inf)
        return float(gains.mean()) - cost if len(gains) == len(self._solved.flows) else -math.inf

    def gain_bounds(self) -> Array:
        """Return the most that each new link can gain, and -inf for those that cannot be added.

        In one draw, a link gains at most what its product would with an endless plant, and at most what its
        plant would with an endless product. With equal margins it gains exactly the lesser of the two.
        """
        products, plants = self.network.existing.shape
        probe = self.network.budget

        def gains_of(link: Link) -> Array:
            return self._gains_by_draw(self.replaced({probe: link}))

        by_product = [gains_of((product, plants)) for product in range(products)]
        by_plant = np.array([gains_of((products, plant)) for plant in range(plants)])
        bounds = np.array([np.minimum(gains, by_plant).mean(axis=1) for gains in by_product])
        return np.where(self.network.allowed & ~self.design, bounds - self.network.link_cost, -np.inf)

    def _movable_slots(self) -> range:
        return range(self.network.budget - self.network.free_links, self.network.budget)

    def _extra_cost(self, links: Array) -> float:
        new_costs = self._link_costs[links[:, PRODUCT], links[:, PLANT]]
        old_costs = self._link_costs[self.links[:, PRODUCT], self.links[:, PLANT]]
        return float((new_costs - old_costs).sum())

    def _gains_by_draw(self, links: Array, give_up_below: float = -math.inf, keep: bool = False) -> Array:
        changed = np.flatnonzero((links != self.links).any(axis=1))
        gains = np.empty(len(self._solved.flows))
        return gains[: _relink(tuple(self._solved), self.links, links, changed, give_up_below, keep, gains)]


def _without_links(network: Network, demand: Array) -> _Solved:
    """Nothing flows yet: all demand is unmet and all capacity idle, the endless product's and plant's too."""
    products = len(network.products) + 1
    nodes = network.nodes + 2
    margins = pack_margins(np.append(network.margin, network.margin.max()))
    flows = np.zeros((len(demand), nodes + network.budget + 1))
    flows[:, : products - 1] = demand
    flows[:, products - 1] = 2 * network.capacity.sum() + 1
    flows[:, products : nodes - 1] = network.capacity
    flows[:, nodes - 1] = 2 * demand.sum(axis=1) + 1
    labels = np.zeros((len(demand), nodes), np.uint16)
    labels[:, :products] = margins["rank"]
    return _Solved(
        margins, make_graph(nodes, network.budget + 1), flows, labels, flows[0].copy(), labels[0].copy()
    )


@kernel
def _relink(
    packed: tuple[Array, ...],
    old: Array,
    new: Array,
    changed: Array,
    give_up_below: float,
    keep: bool,
    gains: Array,
) -> int:
    """Write each draw's gain from changing the links in some slots. Return how many draws were evaluated.

    That is fewer than all if the mean gain is unlikely to reach `give_up_below`. `packed` is a `_Solved`.
    """
    solved = _Solved(*packed)
    products = len(solved.margins)
    nodes = len(solved.trial_labels)
    connect(new, products, nodes, solved.graph)
    total = 0.0
    squares = 0.0
    next_look = _FIRST_LOOK
    for draw in range(len(solved.flows)):
        if draw == next_look:
            if total + _DOUBT * math.sqrt(max(squares - total * total / draw, 0.0)) < give_up_below * draw:
                return draw
            next_look *= 2
        matters = False  # only if an old link carries flow, or the labels say that a new one can gain
        for slot in changed:
            matters |= solved.flows[draw, nodes + slot] > 0
            if new[slot, PRODUCT] != EMPTY:
                matters |= (
                    solved.labels[draw, new[slot, PRODUCT]] > solved.labels[draw, products + new[slot, PLANT]]
                )
        gain = 0.0
        if matters:
            flow = solved.flows[draw] if keep else solved.trial_flow
            labels = solved.labels[draw] if keep else solved.trial_labels
            for column in range(len(flow)):
                flow[column] = solved.flows[draw, column]
            for slot in changed:  # give back what the old links carried
                amount = flow[nodes + slot]
                if amount > 0:
                    flow[old[slot, PRODUCT]] += amount
                    flow[products + old[slot, PLANT]] += amount
                    flow[nodes + slot] = 0.0
                    gain -= amount * solved.margins[old[slot, PRODUCT]].margin
            gain += reoptimise(solved.margins, solved.graph, flow, labels)
        gains[draw] = gain
        total += gain
        squares += gain * gain
    return len(solved.flows)

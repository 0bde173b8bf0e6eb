"""The states of the exact solver: which parts of a network stand alone, and where each is cut off."""

import math
from dataclasses import dataclass

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.jit import Array
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock.planning.plan_cost import check_holding_costs

MOST_STATES = 1_000_000
MOST_OPTIONS = 20_000_000  # states times the pairs of a link and a class, which sets the memory
MOST_WORK = 1e10  # states times sweeps: a few minutes
_QUICK_WORK = 3e8
_TAIL = 13  # a backlog is cut where about exp(-13) of the time is spent beyond


@dataclass(frozen=True)
class Grid:
    """The states of products and plants that share no link with others.

    There is an axis for each queue, then for each link's phase, then for each plant's setup. A stock's first
    queue counts from its deepest backlog up to its highest stock, since that class never waits while there is
    stock. The other queues count their backlog.

    Attributes:
        links, queues, plants: Places in the network. Links that can carry nothing are left out.
        depth, top: For each of these queues, its most waiting orders, and its most units (first queues only).
        slack: For each, about how fast a long backlog shrinks.
    """

    net: Network
    links: Array
    queues: Array
    plants: Array
    depth: Array
    top: Array
    slack: Array

    def own_links(self, plant: int) -> Array:
        return np.asarray(self.links[self.net.link_plant[self.links] == plant])

    @property
    def shape(self) -> tuple[int, ...]:
        phases = self.net.phase_count[self.net.link_plant[self.links]]
        setups = [len(self.own_links(j)) if self.net.changeover_time[j] else 1 for j in self.plants]
        return tuple(map(int, (*self.depth + self.top + 1, *phases, *setups)))

    @property
    def strides(self) -> Array:
        return np.cumprod([1, *self.shape[:0:-1]])[::-1]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_flat(self) -> bool:
        """Whether it is so nearly a plane that a policy's equations are best solved directly."""
        *_, second, longest = sorted(self.shape)
        return self.size <= max(longest * 300, longest * second * 2)

    @property
    def sweeps(self) -> int:
        """About how many steps the deepest backlog takes to clear and be forgotten."""
        return math.ceil(3 * self.net.clock * (self.depth / self.slack).max())

    @property
    def work(self) -> float:
        """The effort of solving, in states times sweeps."""
        return float(self.size * (4000 if self.is_flat else self.sweeps))

    def check(self) -> None:
        if self.size > MOST_STATES:
            size = f"{self.size:,}" if self.size < 10**12 else f"about 1e{math.log10(self.size):.0f}"
            raise NotApplicableError(f"it has {size} states, and the limit is {MOST_STATES:,}")
        options = int(self.net.queue_count[self.net.link_stock[self.links]].sum())
        if self.size * options > MOST_OPTIONS:
            raise NotApplicableError(
                f"it has {self.size:,} states with {options:,} options each, and the limit on their product "
                f"is {MOST_OPTIONS:,}"
            )
        if self.work > MOST_WORK:
            raise NotApplicableError(
                f"it has {self.size:,} states that need about {self.sweeps:,} sweeps, and the limit on their "
                f"product is {MOST_WORK:.0e}"
            )


def check_solvable(net: Network) -> list[Grid]:
    """Return the grids of a network, or refuse it before any memory is taken."""
    check_holding_costs(net)
    for queue in np.flatnonzero((net.backlog_cost == 0) & (net.class_rate[net.queue_class] > 0)):
        raise NotApplicableError(f"orders for {net.queues[queue]!r} wait for free, so none need ever be met")
    usable = (net.demand[net.link_product] > 0) & (net.rate[net.link_plant] > 0)
    supplied = np.bincount(net.link_stock, usable) > 0
    for stock in np.flatnonzero(~supplied & (net.initial_stock > 0) & (net.demand[net.stock_product] > 0)):
        raise NotApplicableError(f"{net.stocks[stock]!r} starts with stock that no plant can renew")
    label = np.arange(len(net.products))
    for links in net.plant_links:
        joined = label[net.link_product[links[usable[links]]]]
        label[np.isin(label, joined)] = joined[:1]
    parts = [np.flatnonzero(usable & (label[net.link_product] == part)) for part in np.unique(label)]
    grids = [_first_grid(net, links) for links in parts if len(links)]
    for grid in grids:
        grid.check()
    return grids


def _first_grid(net: Network, links: Array) -> Grid:
    """Guess the cuts. The solver widens those that turn out to matter."""
    queues, plants = (
        np.flatnonzero(np.isin(net.queue_stock, net.link_stock[links])),
        np.unique(net.link_plant[links]),
    )
    spread = (1 + (net.service_cv[plants] ** 2).max()) / 2
    lost = float((net.changeover_time * net.rate)[plants].max())
    pools = {i: pool for pool in net.pools for i in pool.products}
    class_cost = np.zeros(len(net.classes))
    np.maximum.at(class_cost, net.queue_class, net.backlog_cost)
    depth, top, slack = np.zeros((3, len(queues)))
    for axis, queue in enumerate(queues):
        k, stock = net.queue_class[queue], net.queue_stock[queue]
        i = net.class_product[k]
        pool, own = pools[i], net.rate[net.link_plant[net.product_links[i]]].sum()
        capacity = net.rate[pool.plants].sum()
        ahead = (class_cost >= class_cost[k]) | (lost > 0)  # cheaper orders can be left to wait
        load = max(
            net.class_rate[ahead & np.isin(net.class_product, pool.products)].sum() / capacity,
            net.class_rate[ahead & (net.class_product == i)].sum() / own,
            1e-6,
        )
        lot = lost * pool.load / (1 - pool.load)
        slack[axis] = capacity * (1 - load)
        depth[axis] = (net.class_rate[k] > 0) * (4 + _TAIL * spread / -math.log(load) + 2 * lot)
        if net.queue_rank[queue] == 0:
            odds = math.log1p(class_cost[k] / net.holding_cost[stock])
            top[axis] = 4 + odds * spread / -math.log(pool.load) + lot
    cuts = np.minimum([depth, top], 1e15).astype(np.int64)
    return Grid(net, links, queues, plants, cuts[0], cuts[1], slack)


def is_quick(*nets: Network) -> bool:
    """Whether these can all be solved in a few seconds."""
    try:
        return sum(grid.work for net in nets for grid in check_solvable(net)) <= _QUICK_WORK
    except NotApplicableError:
        return False

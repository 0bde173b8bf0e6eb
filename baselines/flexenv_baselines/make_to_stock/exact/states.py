"""The exact solver's state spaces: which parts of a network stand alone, and how each is truncated."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock.requirements import check_holding_costs

MAX_STATES = 1_000_000
MAX_OPTIONS = 20_000_000  # states times the pairs of a link and a class, which sets the memory
MAX_EFFORT = 1e10  # states times sweeps: a few minutes
_QUICK_EFFORT = 3e8
_FACTORISATION_SWEEPS = 4000  # solving a flat space takes about as long as this many sweeps
_TAIL = 13  # a backlog is truncated where about exp(-13) of the time is spent beyond


@dataclass(frozen=True)
class StateSpace:
    """The states of some products and plants that share no link with others.

    A state is a cell of an array, numbered in C order. The array has these axes:

    - One for each queue. A stock's first queue, its dearest class, never waits while there is stock, so its
      axis runs from the longest backlog up to the highest stock. The other queues count their backlog.
    - One for each link: the phase of its unfinished unit.
    - One for each plant: which of its links it is set up for. With committed changeovers there are as many
      values again, for changing over to each.

    Attributes:
        links, queues, plants: Places in the network. Links that can carry nothing are left out.
        max_backlog: For each of these queues, its most waiting orders.
        max_stock: For each, its most units; 0 unless it is a stock's first.
        drain_rate: For each, about how fast a long backlog shrinks.
    """

    net: Network
    links: Array
    queues: Array
    plants: Array
    max_backlog: Array
    max_stock: Array
    drain_rate: Array

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        levels = self.max_backlog + self.max_stock + 1
        phases = self.net.phase_count[self.links]
        setups_a_link = 2 if self.net.committed else 1
        setups = [
            setups_a_link * len(self.links_of(j)) if self.net.changeover_time[j] else 1 for j in self.plants
        ]
        return tuple(int(length) for length in (*levels, *phases, *setups))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def classes(self) -> list[int]:
        """The places in the network of the classes that order from these queues."""
        return [k for k in np.unique(self.net.queue_class[self.queues]) if self.net.class_rate[k] > 0]

    def links_of(self, plant: int) -> Array:
        return np.asarray(self.links[self.net.link_plant[self.links] == plant])

    def queue_axis(self, queue: int) -> int:
        return int(np.searchsorted(self.queues, queue))

    def phase_axis(self, link: int) -> int:
        return len(self.queues) + int(np.searchsorted(self.links, link))

    def setup_axis(self, plant: int) -> int:
        return len(self.queues) + len(self.links) + int(np.searchsorted(self.plants, plant))

    def stride(self, axis: int) -> int:
        """What one step along an axis adds to a state's number."""
        return math.prod(self.shape[axis + 1 :])

    def coordinate(self, axis: int) -> Array:
        """Every state's place along an axis."""
        run = np.arange(self.shape[axis], dtype=np.int32).repeat(self.stride(axis))
        return np.tile(run, self.size // len(run))

    def level(self, axis: int) -> Array:
        """Every state's stock, or minus its backlog, along a queue's axis."""
        if self.max_stock[axis]:
            return self.coordinate(axis) - int(self.max_backlog[axis])
        return -self.coordinate(axis)

    @property
    def empty_state(self) -> int:
        """The state without stock, backlog or unfinished work."""
        stock_axes = np.flatnonzero(self.max_stock).tolist()
        return sum(int(self.max_backlog[axis]) * self.stride(axis) for axis in stock_axes)

    def widened(self, more_backlog: Array, more_stock: Array) -> "StateSpace":
        """Return the space with the chosen limits raised by about half."""
        return dataclasses.replace(
            self,
            max_backlog=self.max_backlog + more_backlog * (self.max_backlog // 2 + 4),
            max_stock=self.max_stock + more_stock * (self.max_stock // 2 + 4),
        )

    @property
    def is_flat(self) -> bool:
        """Whether it is so nearly a line or a plane that a policy's equations are best factorised."""
        *_, second_longest, longest = sorted(self.shape)
        return self.size <= max(longest * 300, longest * second_longest * 2)

    @property
    def is_plane_of_queues(self) -> bool:
        """Whether a state is just the levels of two queues, so that a policy can be drawn."""
        return (
            len(self.queues) == 2
            and sum(length > 1 for length in self.shape) == 2
            and min(self.shape[:2]) > 1
        )

    @property
    def settling_steps(self) -> int:
        """About how many steps the longest backlog takes to clear and be forgotten."""
        return math.ceil(3 * self.net.clock * (self.max_backlog / self.drain_rate).max())

    @property
    def effort(self) -> float:
        """What solving takes, in states times sweeps over them."""
        return float(self.size * (_FACTORISATION_SWEEPS if self.is_flat else self.settling_steps))

    def check_size(self) -> None:
        """Refuse a space that would take too much memory or time."""
        if self.size > MAX_STATES:
            size = f"{self.size:,}" if self.size < 10**12 else f"about 1e{math.log10(self.size):.0f}"
            raise NotApplicableError(f"it has {size} states, and the limit is {MAX_STATES:,}")
        options = int(self.net.queue_count[self.net.link_stock[self.links]].sum())
        if self.size * options > MAX_OPTIONS:
            raise NotApplicableError(
                f"it has {self.size:,} states with {options:,} options each, and the limit on their product "
                f"is {MAX_OPTIONS:,}"
            )
        if self.effort > MAX_EFFORT:
            raise NotApplicableError(
                f"it has {self.size:,} states that need about {self.settling_steps:,} sweeps, and the "
                f"limit on their product is {MAX_EFFORT:.0e}"
            )


def split_into_parts(net: Network) -> list[StateSpace]:
    """Return a first state space for each part of a network, or refuse it before any memory is taken."""
    _check_optimum_exists(net)
    usable = net.usable
    part_of_product = np.arange(len(net.products))
    for links in net.plant_links:
        joined = part_of_product[net.link_product[links[usable[links]]]]
        part_of_product[np.isin(part_of_product, joined)] = joined[:1]
    part_of_link = part_of_product[net.link_product]
    spaces = [
        _first_space(net, np.flatnonzero(usable & (part_of_link == part)))
        for part in np.unique(part_of_link[usable])
    ]
    for space in spaces:
        space.check_size()
    return spaces


def is_quick(*networks: Network) -> bool:
    """Whether these can all be solved in a few seconds."""
    try:
        return sum(space.effort for net in networks for space in split_into_parts(net)) <= _QUICK_EFFORT
    except NotApplicableError:
        return False


def _check_optimum_exists(net: Network) -> None:
    check_holding_costs(net)
    free_to_wait = (net.backlog_cost == 0) & (net.class_rate[net.queue_class] > 0)
    if free_to_wait.any():
        name = net.queues[free_to_wait.argmax()]
        raise NotApplicableError(f"orders for {name!r} wait for free, so none need ever be met")
    supplied = np.bincount(net.link_stock, net.usable) > 0
    unrenewable = ~supplied & (net.initial_stock > 0) & (net.demand[net.stock_product] > 0)
    if unrenewable.any():
        raise NotApplicableError(
            f"{net.stocks[unrenewable.argmax()]!r} starts with stock that no plant can renew"
        )


def _first_space(net: Network, links: Array) -> StateSpace:
    """Guess the truncation from queues with geometric tails. The solver widens what turns out to matter."""
    queues = np.flatnonzero(np.isin(net.queue_stock, net.link_stock[links]))
    plants = np.unique(net.link_plant[links])
    variability = (1 + max(net.link_cv[links].max(), net.mean_cv[plants].max()) ** 2) / 2
    lost_units = float(net.changeover_units[plants].max())
    pool_of = {product: pool for pool in net.pools for product in pool.products}
    class_cost = np.zeros(len(net.classes))
    np.maximum.at(class_cost, net.queue_class, net.backlog_cost)

    max_backlog = np.zeros(len(queues))
    max_stock = np.zeros(len(queues))
    drain_rate = np.zeros(len(queues))
    for axis, queue in enumerate(queues):
        k = net.queue_class[queue]
        product = net.class_product[k]
        pool = pool_of[product]
        pool_capacity = net.mean_rate[pool.plants].sum()
        own_capacity = net.link_rate[net.product_links[product]].sum()
        # Cheaper orders can be left to wait, unless changeovers make that dear.
        competing = (class_cost >= class_cost[k]) | (lost_units > 0)
        load = max(
            net.class_rate[competing & np.isin(net.class_product, pool.products)].sum() / pool_capacity,
            net.class_rate[competing & (net.class_product == product)].sum() / own_capacity,
            1e-6,
        )
        lot = lost_units * pool.load / (1 - pool.load)
        drain_rate[axis] = pool_capacity * (1 - load)
        if net.class_rate[k] > 0:
            max_backlog[axis] = 4 + _TAIL * variability / -math.log(load) + 2 * lot
        if net.queue_rank[queue] == 0:
            log_odds = math.log1p(class_cost[k] / net.holding_cost[net.queue_stock[queue]])
            max_stock[axis] = 4 + log_odds * variability / -math.log(pool.load) + lot
    return StateSpace(net, links, queues, plants, _whole(max_backlog), _whole(max_stock), drain_rate)


def _whole(limits: Array) -> Array:
    return np.asarray(np.minimum(limits, 1e15).astype(np.int64))

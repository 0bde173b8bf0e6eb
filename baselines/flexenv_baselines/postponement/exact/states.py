"""The truncated state space of the exact chain, with a table for each kind of transition.

A state is (queues, regime, pattern of jobs at stage 1, crew). Its *queues* are one row of a list: each
product's backlog less its finished stock, the items between the stages, and each product's pattern of jobs at
stage 2.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from flexenv.core.types import Array
from flexenv.postponement.network import Network
from flexenv_baselines.postponement.exact.jobs import JobPatterns, pattern_count, ways_to_assign

IMPOSSIBLE = -1  # in place of a row of queues
_DROPPING_MARGIN = 1.5  # on the charge for an order that has no room, so that no policy gains by dropping it


class Truncation(NamedTuple):
    """The most items, and the most backlog and finished stock of each product."""

    items: int
    backlog: tuple[int, ...]
    finished: tuple[int, ...]


class Size(NamedTuple):
    """What a truncation would take, known before any memory is.

    Attributes:
        states: At most.
        width: States across the longest axis, which decides whether a factorisation is cheap.
        plans: Ways to staff stage 2.
    """

    states: int
    width: int
    plans: int


def size_of(net: Network, truncation: Truncation) -> Size:
    products = len(net.products)
    levels = [most + stock + 1 for most, stock in zip(truncation.backlog, truncation.finished, strict=True)]
    axes = [truncation.items + 1, *levels]
    if not net.stage2.work:  # items and backlog exclude each other
        axes = [axes[0] + axes[1], *axes[2:]]
    patterns = pattern_count(net.stage1, False) * pattern_count(net.stage2, products > 1) ** products
    states = math.prod(axes) * patterns * len(net.regime_rates) * _crew_count(net)
    return Size(states, states // max(axes), math.comb(net.stage2.max_workers + products, products))


def _crew_count(net: Network) -> int:
    """Where workers stand matters only if moving costs."""
    return net.workers + 1 if net.scenario.move_cost else 1


class StateSpace:
    """The states within a truncation. Arrays over queues have a row for each.

    Attributes:
        shape: The numbers of queues, regimes, patterns at stage 1 and crews. States are numbered in C order.
        start: The empty state.
        stage1, stage2: The patterns of jobs.
        owed: Backlog less finished stock, by (queues, product). `backlog` and `finished` are its two parts.
        items, stock: For each row of queues, all items, and those that no order has claimed.
        patterns: Of the jobs at stage 2, by (queues, product).
        cost: Of stock and backlog per unit of time, for each row of queues.
        plans: The ways to staff stage 2: workers by (plan, product).
        after_staffing: The queues once a plan's jobs are started, by (queues, plan).
        after_order: The queues after an order, by (queues, product). One that has no room is dropped.
        dropping_charge: For that, by (queues, product): about what the order would have cost.
        after_item: The queues after an item is made.
        after_work: The queues after an event at stage 2, by (queues, product, event).
    """

    def __init__(self, net: Network, truncation: Truncation) -> None:
        self.net = net
        self.truncation = truncation
        products = len(net.products)
        self.stage1 = JobPatterns(net.stage1, tied_to_product=False)
        self.stage2 = JobPatterns(net.stage2, tied_to_product=products > 1)
        self._one_of = np.eye(products, dtype=int)  # a unit of each product
        self._list_queues()
        self.backlog: Array = np.maximum(self.owed, 0)
        self.finished: Array = np.maximum(-self.owed, 0)
        self.stock: Array = np.maximum(self.items - self.backlog.sum(axis=1), 0)
        self.cost: Array = (
            net.scenario.holding_cost * self.stock
            + self.finished @ net.finished_holding_cost
            + self.backlog @ net.backlog_cost
        )
        self.shape = (len(self.items), len(net.regime_rates), len(self.stage1.counts), _crew_count(net))
        empty = self.index(np.zeros(products, int), np.zeros((), int), np.zeros(products, int))
        self.start = int(np.ravel_multi_index((empty, 0, 0, net.crew if self.tracks_crew else 0), self.shape))
        self._tabulate_orders()
        self._tabulate_items()
        self._tabulate_staffing()
        self._tabulate_work()

    @property
    def tracks_crew(self) -> bool:
        return _crew_count(self.net) > 1

    def by_queues(self, by_state: Array) -> Array:
        """Reshape an array over states to a row for each row of queues."""
        return by_state.reshape(len(self.items), -1)

    def index(self, owed: Array, items: Array, patterns: Array) -> Array:
        """The row of these queues, or `IMPOSSIBLE`."""
        coordinates = (*np.moveaxis(owed - self._min_owed, -1, 0), items, *np.moveaxis(patterns, -1, 0))
        cells = np.ravel_multi_index(coordinates, self._axes, mode="clip")
        inside = ((owed >= self._min_owed) & (owed <= self._max_owed)).all(axis=-1)
        inside &= (items >= 0) & (items <= self.truncation.items)
        return np.where(inside, self._row_of_cell[cells], np.int32(IMPOSSIBLE))

    def _list_queues(self) -> None:
        """Of all combinations within the truncation, keep those that can occur."""
        products = len(self.net.products)
        self._min_owed = -np.array(self.truncation.finished)
        self._max_owed = np.array(self.truncation.backlog)
        owed_axes = self._max_owed - self._min_owed + 1
        self._axes = (*owed_axes, self.truncation.items + 1, *[len(self.stage2.counts)] * products)
        cells = np.indices(self._axes, np.int32).reshape(len(self._axes), -1).T
        room = cells[:, :products]
        items = cells[:, products]
        patterns = cells[:, products + 1 :]
        possible = self._jobs_fit(room, items, self.stage2.totals[patterns])
        if not self.net.stage2.work:  # an item would have been delivered
            possible &= (items == 0) | ~room.any(axis=1)
        self._row_of_cell = np.where(possible, possible.cumsum() - 1, IMPOSSIBLE).astype(np.int32)
        self.owed: Array = room[possible] + self._min_owed
        self.items: Array = items[possible]
        self.patterns: Array = patterns[possible]

    def _jobs_fit(self, room: Array, items: Array, jobs: Array) -> Array:
        """Whether stage 2's jobs have items, and `room`: orders, or space in stock, for their products."""
        items_are_free = not self.net.stage1.work
        return np.asarray((jobs <= room).all(axis=-1) & (items_are_free | (jobs.sum(axis=-1) <= items)))

    def _tabulate_orders(self) -> None:
        net = self.net
        delivered = (self.items > 0) & (not net.stage2.work)
        after = np.stack(
            [
                self.index(self.owed + ~delivered[:, None] * one, self.items - delivered, self.patterns)
                for one in self._one_of
            ],
            axis=1,
        )
        dropped = after == IMPOSSIBLE
        self.after_order = np.where(dropped, np.arange(len(after), dtype=np.int32)[:, None], after)
        time_to_clear = (self.backlog.sum(axis=1) + 1) / net.drain_rate
        self.dropping_charge: Array = dropped * _DROPPING_MARGIN * time_to_clear[:, None] * net.backlog_cost

    def _tabulate_items(self) -> None:
        """If stage 2 has no work, a new item goes at once to the dearest open order."""
        dearest_first = self.net.dearest_first
        dearest = dearest_first[(self.backlog[:, dearest_first] > 0).argmax(axis=1)]
        delivered = (self.backlog.sum(axis=1) > 0) & (not self.net.stage2.work)
        owed = self.owed - delivered[:, None] * self._one_of[dearest]
        self.after_item = self.index(owed, self.items + ~delivered, self.patterns)

    def _tabulate_staffing(self) -> None:
        products = len(self.net.products)
        self.plans = ways_to_assign(self.net.stage2.max_workers, range(products), products)
        self.after_staffing = np.empty((len(self.items), len(self.plans)), np.int32)
        for number, plan in enumerate(self.plans):
            jobs = np.maximum(self.stage2.totals[self.patterns], plan)
            possible = self._jobs_fit(self.owed - self._min_owed, self.items, jobs)
            after = self.index(self.owed, self.items, self.stage2.after_staffing[self.patterns, plan])
            self.after_staffing[:, number] = np.where(possible, after, IMPOSSIBLE)

    def _tabulate_work(self) -> None:
        products = len(self.net.products)
        events = len(self.stage2.ends_job)
        self.after_work = np.empty((len(self.items), products, events), np.int32)
        for product, event in itertools.product(range(products), range(events)):
            one = self._one_of[product]
            ends_job = self.stage2.ends_job[event]
            patterns = np.where(one, self.stage2.after_event[self.patterns, event], self.patterns)
            items_used = int(ends_job and self.net.stage1.work > 0)
            self.after_work[:, product, event] = self.index(
                self.owed - ends_job * one, self.items - items_used, patterns
            )

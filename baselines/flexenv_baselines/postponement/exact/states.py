"""The states of the exact chain, cut to a finite box, with a table for each kind of transition.

A state is (queues, regime, jobs under way at stage 1, crew). Its queues are each product's backlog less its
finished stock, the items between the stages, and the jobs under way at stage 2.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from flexenv.core.jit import Array
from flexenv.postponement.network import Network, Stage

_CAUTION = 1.5  # on the charge for an order beyond the box, so that no policy gains by losing orders


class Box(NamedTuple):
    """The most items, and the most backlog and finished stock of each product."""

    items: int
    backlog: tuple[int, ...]
    finished: tuple[int, ...]


class Jobs:
    """Every way to have up to `stage.most` jobs under way, by phase.

    Jobs in the first phase count only if they are `committed` to a product, since they have no memory.

    Attributes:
        counts: Jobs by (way, phase).
        staffed: The way that results when workers start what they need, by (way, workers).
        rates: Of each event, by (way, workers, event).
        targets: The way after each event, by (way, event).
        done: Whether each event ends a job.
    """

    def __init__(self, stage: Stage, committed: bool) -> None:
        phases, first = stage.phases, 0 if committed else 1
        ways = itertools.combinations_with_replacement([phases, *range(first, phases)], stage.most)
        counts = np.array([np.bincount(np.array(way, int), minlength=phases + 1)[:phases] for way in ways])
        self._digits = (stage.most + 1) ** np.arange(phases)
        self.counts: Array = counts[np.argsort(counts @ self._digits)]
        self._keys = self.counts @ self._digits
        self.total: Array = self.counts.sum(axis=1)
        workers, step = np.arange(stage.most + 1), np.eye(phases + 1, phases, dtype=int)
        step[0] *= committed
        fresh = np.maximum(workers - self.total[:, None], 0)
        self.staffed = self.index(self.counts[:, None] + fresh[..., None] * step[0])
        later = self.total[:, None] - self.counts.cumsum(axis=1)
        served = np.maximum(workers[:, None] - later[:, None], 0)  # the latest phases are served first
        served[..., 1:] = np.minimum(served, self.counts[:, None])[..., 1:]
        rates = np.concatenate([stage.finish, stage.advance])
        events = np.flatnonzero(rates)
        phase, self.done = events % phases, events < phases
        self.rates: Array = served[..., phase] * rates[events]
        self.targets = self.index(self.counts[:, None] - step[phase] + step[phase + 1] * ~self.done[:, None])

    def index(self, counts: Array) -> Array:
        """The way with these counts. Counts that cannot be, and so have no rate into them, give any way."""
        return np.searchsorted(self._keys, counts @ self._digits).clip(max=len(self._keys) - 1)

    @staticmethod
    def count(stage: Stage, committed: bool) -> int:
        return math.comb(stage.most + stage.phases - (not committed), stage.most)


class Size(NamedTuple):
    """What a box would take, known before any memory is.

    Attributes:
        states: At most.
        width: States across the longest axis, which decides whether a factorisation is cheap.
        plans: Ways to staff stage 2.
    """

    states: int
    width: int
    plans: int


def size_of(net: Network, box: Box) -> Size:
    products = len(net.products)
    axes = [box.items + 1, *(b + f + 1 for b, f in zip(box.backlog, box.finished, strict=True))]
    if not net.second.work:  # items and backlog exclude each other
        axes = [axes[0] + axes[1], *axes[2:]]
    states = math.prod(axes) * Jobs.count(net.first, False) * Jobs.count(net.second, products > 1) ** products
    states *= len(net.regime_rates) * _crews(net)
    return Size(states, states // max(axes), math.comb(net.second.most + products, products))


def _crews(net: Network) -> int:
    return net.workers + 1 if net.scenario.move_cost else 1


class Space:
    """The states of a box. Arrays over queues have a row each; a target of -1 means "not possible".

    Attributes:
        shape: Queues, regimes, ways at stage 1, and crews (one, unless moving costs).
        owed: Backlog less finished stock, by (queues, product).
        ways: Of the jobs at stage 2, by (queues, product).
        plans: Workers at stage 2, by (plan, product).
        staffed: The queues once a plan's jobs are started, by (queues, plan).
        ordered: The queues after an order, by (queues, product). An order beyond the box is lost.
        lost: The charge per order for that, by (queues, product): about what the order would have cost.
        made: The queues after an item is made.
        worked: The queues after an event at stage 2, by (queues, product, event).
    """

    def __init__(self, net: Network, box: Box) -> None:
        self.net, self.box = net, box
        products = len(net.products)
        self.first, self.second = Jobs(net.first, False), Jobs(net.second, products > 1)
        self._low, self._high = -np.array(box.finished), np.array(box.backlog)
        self._axes = (*(self._high - self._low + 1), box.items + 1, *[len(self.second.counts)] * products)
        cells = np.indices(self._axes, np.int32).reshape(len(self._axes), -1).T
        room, items, ways = cells[:, :products], cells[:, products], cells[:, products + 1 :]
        valid = self._fits(room, items, self.second.total[ways])
        if not net.second.work:
            valid &= (items == 0) | ~room.any(axis=1)
        self._ids = np.where(valid, valid.cumsum() - 1, -1).astype(np.int32)
        self.owed: Array = room[valid] + self._low
        self.items: Array = items[valid]
        self.ways: Array = ways[valid]
        self.backlog, self.finished = np.maximum(self.owed, 0), np.maximum(-self.owed, 0)
        self.stock: Array = np.maximum(self.items - self.backlog.sum(axis=1), 0)
        self.cost: Array = (
            net.scenario.holding_cost * self.stock
            + self.finished @ net.finished_holding_cost
            + self.backlog @ net.backlog_cost
        )
        self.shape = (len(self.items), len(net.regime_rates), len(self.first.counts), _crews(net))
        empty = self.index(np.zeros(products, int), np.zeros((), int), np.zeros(products, int))
        self.start = int(np.ravel_multi_index((empty, 0, 0, net.crew % self.shape[3]), self.shape))
        self._add_orders()
        self._add_work()

    def index(self, owed: Array, items: Array, ways: Array) -> Array:
        """The row of these queues, or -1."""
        parts = (*np.moveaxis(owed - self._low, -1, 0), items, *np.moveaxis(ways, -1, 0))
        inside = ((owed >= self._low) & (owed <= self._high)).all(axis=-1) & (items >= 0)
        cells = np.ravel_multi_index(parts, self._axes, mode="clip")
        return np.where(inside & (items <= self.box.items), self._ids[cells], np.int32(-1))

    def _fits(self, room: Array, items: Array, jobs: Array) -> Array:
        """Whether there are items for these jobs at stage 2, and orders or shelves for their products."""
        ample = not self.net.first.work
        return np.asarray((jobs <= room).all(axis=-1) & (ample | (jobs.sum(axis=-1) <= items)))

    def _add_orders(self) -> None:
        net, steps = self.net, np.eye(len(self.net.products), dtype=int)
        taken = (self.items > 0) * (not net.second.work)  # an item is then ready to deliver
        after = [
            self.index(self.owed + ~taken[:, None] * step, self.items - taken, self.ways) for step in steps
        ]
        ordered = np.stack(after, axis=1)
        self.ordered = np.where(ordered < 0, np.arange(len(ordered), dtype=np.int32)[:, None], ordered)
        draining = (self.backlog.sum(axis=1) + 1) / net.drift
        self.lost: Array = (ordered < 0) * _CAUTION * draining[:, None] * net.backlog_cost

    def _add_work(self) -> None:
        net, second, products = self.net, self.second, len(self.net.products)
        steps = np.eye(products, dtype=int)
        delivered = self.backlog.any(axis=1) * (not net.second.work)
        by_cost = np.argsort(-net.backlog_cost, kind="stable")
        dearest = by_cost[(self.backlog[:, by_cost] > 0).argmax(axis=1)]
        self.made = self.index(
            self.owed - delivered[:, None] * steps[dearest], self.items + ~delivered, self.ways
        )
        plans = itertools.combinations_with_replacement([products, *range(products)], net.second.most)
        self.plans = np.array([np.bincount(np.array(p, int), minlength=products + 1)[:-1] for p in plans])
        self.staffed = np.empty((len(self.items), len(self.plans)), np.int32)
        for number, plan in enumerate(self.plans):
            possible = self._fits(
                self.owed - self._low, self.items, np.maximum(second.total[self.ways], plan)
            )
            after = self.index(self.owed, self.items, second.staffed[self.ways, plan])
            self.staffed[:, number] = np.where(possible, after, -1)
        self.worked = np.empty((len(self.items), products, len(second.done)), np.int32)
        for p, (event, done) in itertools.product(range(products), enumerate(second.done)):
            ways = np.where(steps[p], second.targets[self.ways, event], self.ways)
            used = int(done and net.first.work > 0)
            self.worked[:, p, event] = self.index(self.owed - done * steps[p], self.items - used, ways)

"""Rules for how many workers each stage gets. The policies apply them, and the exact chain evaluates them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexenv.core.types import Array


class Counts(NamedTuple):
    """What a rule sees, with the products taken together."""

    position: Array  # items and finished stock, less backlog
    ready: Array  # jobs for stage 2 that have an item
    crew: Array  # workers who stand at stage 1
    busy: Array  # 1 in the busy regime


Rule = Callable[[Counts], tuple[Array, Array]]  # to the workers at each stage


@dataclass(frozen=True)
class FixedCrews:
    """The paper's base-stock rule: each order releases one job at stage 1, and workers never move.

    Attributes:
        level: b, in items.
        crew, workers: n1 at stage 1, of n in all.
    """

    level: int
    crew: int
    workers: int

    def __call__(self, now: Counts) -> tuple[Array, Array]:
        making = np.minimum(self.level - now.position, self.crew)
        return making, np.minimum(now.ready, self.workers - self.crew)


@dataclass(frozen=True)
class OrdersFirst:
    """Every order that has an item gets a worker, and all the others make items while stock is short."""

    level: int
    workers: int

    def __call__(self, now: Counts) -> tuple[Array, Array]:
        finishing = np.minimum(now.ready, self.workers)
        return (self.workers - finishing) * (now.position < self.level), finishing


@dataclass(frozen=True)
class Thresholds:
    """Workers stay where they are until the need at the other stage passes a threshold.

    Attributes:
        level: The base stock in each regime.
        home: The crew at stage 1 that workers drift back to.
        queue: Orders without a worker that draw one to stage 2, times how far that leaves the crew from home.
        gap: The shortfall of stock that draws an idle worker to stage 1, times the same.
    """

    level: tuple[int, ...]
    home: int
    workers: int
    queue: int
    gap: int

    def __call__(self, now: Counts) -> tuple[Array, Array]:
        shortfall = np.take(self.level, now.busy) - now.position
        above_home = now.crew - self.home
        without_worker = now.ready - (self.workers - now.crew)
        leaves = (without_worker >= np.maximum(self.queue * (1 - above_home), 1)) & (now.crew > 0)
        joins = (without_worker < 0) & (shortfall >= np.maximum(self.gap * (1 + above_home), 1))
        crew = now.crew + joins - leaves
        return crew * (shortfall > 0), np.minimum(now.ready, self.workers - crew)

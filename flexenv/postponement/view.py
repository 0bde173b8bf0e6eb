"""Postponement's observations and actions in real units."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError
from flexenv.core.jit import Array, kernel
from flexenv.core.view import Block, View, as_numbers, batch_shape, plan_part
from flexenv.postponement.network import network_of
from flexenv.postponement.rules import SHOWN_EVENTS
from flexenv.postponement.scenario import PostponementScenario


class Plan(NamedTuple):
    """The workers that an action asks for."""

    stage1: Array  # to make generic items
    stage2: Array  # to finish each product


class State:
    """What one observation, or a batch, shows, in whole numbers. Products follow `view.network.products`.

    Attributes:
        items: Past stage 1 and not finished: in the buffer, or started at stage 2.
        stock: Generic stock: the items beyond the open orders.
        backlog: Open orders for each product, whether or not they have an item yet.
        finished: Finished stock of each product.
        position: Items plus finished stock less backlog. Base stock holds it at a level.
        crew: Workers who stand at stage 1. Without a `move_cost` it is always the scenario's.
        busy: 1 in the busy regime, else 0.
        making: Jobs at stage 1 in each phase after the first.
        started: Jobs begun at stage 2, of shape (products, phases). Zero for one product with one phase,
            where it makes no difference.
        event: The last event: 1 for an order, 2 for a generic item, 3 for a finished product, else 0.
        event_product: The product that was ordered or finished, else -1.
    """

    def __init__(self, view: "PostponementView", counts: Array) -> None:
        self._view, self._counts = view, counts

    def _block(self, name: str, absent: int = 0) -> Array:
        if name in self._view.layout:
            return self._view.layout.take(self._counts, name)
        return np.full(self._counts.shape[:-1] + self._view.shapes[name], absent)

    @property
    def items(self) -> Array:
        return self._block("items")

    @property
    def stock(self) -> Array:
        return self._block("stock")

    @property
    def backlog(self) -> Array:
        return self._block("backlog")

    @property
    def finished(self) -> Array:
        return self._block("finished")

    @property
    def position(self) -> Array:
        owed = self.backlog - self.finished if self._view.network.finished_stock else self.backlog
        return np.asarray(self.items - owed.sum(axis=-1))

    @property
    def crew(self) -> Array:
        return self._block("crew", self._view.network.crew)

    @property
    def busy(self) -> Array:
        return self._block("busy")

    @property
    def making(self) -> Array:
        return self._block("making")

    @property
    def started(self) -> Array:
        return self._block("started")

    @property
    def event(self) -> Array:
        return np.asarray(self._block("event") @ np.arange(1, SHOWN_EVENTS + 1))

    @property
    def event_product(self) -> Array:
        return np.where(self.event % 2 == 1, self._block("event_product").argmax(axis=-1), -1)


class PostponementView(View[PostponementScenario]):
    """Reads Postponement's observations and writes its actions. `network` holds names and figures."""

    def __init__(self, scenario: PostponementScenario) -> None:
        net = self.network = network_of(scenario)
        products, first, second = len(net.products), net.first, net.second
        queue = max(net.spread(net.bottleneck) + net.rate * second.work, 1)
        each = np.maximum(queue * net.shares, 1)
        blocks = {
            "items": (True, Block((), queue)),
            "stock": (True, Block((), queue)),
            "backlog": (True, Block((products,), each)),
            "finished": (net.finished_stock, Block((products,), each)),
            "crew": (scenario.move_cost > 0, Block((), net.workers, high=1)),
            "busy": (scenario.regimes is not None, Block((), high=1)),
            "making": (first.phases > 1, Block((first.phases - 1,), first.most, high=1)),
            "started": (products * second.phases > 1, Block((products, second.phases), second.most, high=1)),
            "event": (True, Block((SHOWN_EVENTS,), high=1)),
            "event_product": (products > 1, Block((products,), high=1)),
        }
        self.shapes = {name: block.shape for name, (_, block) in blocks.items()}
        self._most = np.array([first.most] + [second.most] * products)
        shown = {name: block for name, (needed, block) in blocks.items() if needed}
        super().__init__(scenario, shown, spaces.MultiDiscrete(self._most + 1))

    def read(self, observation: ArrayLike) -> State:
        return State(self, np.rint(self.unscale(observation)).astype(np.int64))

    def action(self, stage1: ArrayLike, stage2: ArrayLike) -> Array:
        """Return the action for a number of workers at stage 1, and a number for each product at stage 2.

        The arguments broadcast. With one product, `stage2` may have the shape of a batch. Numbers are
        rounded and cut to the range of the action, so infinity means as many as possible.
        """
        first, second = as_numbers("stage1", stage1), as_numbers("stage2", stage2)
        products = len(self.network.products)
        if products == 1 and second.shape[-1:] != (1,):
            second = second[..., None]
        second = plan_part("stage2", second, products, "product")
        batch = batch_shape(first.shape, second.shape[:-1])
        workers, action = np.empty((*batch, 1 + products)), np.empty((*batch, 1 + products), np.int64)
        workers[..., 0], workers[..., 1:] = first, second
        if not _fit(workers.reshape(-1, 1 + products), self._most, action.reshape(-1, 1 + products)):
            raise InputError("action: contains NaN")
        return action

    def plan(self, action: ArrayLike) -> Plan:
        workers = self._checked(action)
        return Plan(workers[..., 0], workers[..., 1:])


@kernel
def _fit(workers: Array, most: Array, action: Array) -> bool:
    """Round and cut each number, unless one is NaN. NumPy is several times slower on rows this short."""
    numbers = True
    for row in range(len(workers)):
        for column in range(len(most)):
            value = workers[row, column]
            numbers &= value == value
            action[row, column] = np.rint(min(value, most[column]) if value > 0 else 0.0)
    return numbers

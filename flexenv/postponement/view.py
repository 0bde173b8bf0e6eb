"""Postponement's observations and actions in real units."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError
from flexenv.core.jit import kernel
from flexenv.core.types import Array
from flexenv.core.view import Block, View, as_numbers, batch_shape, plan_part
from flexenv.postponement.network import network_of
from flexenv.postponement.rules import ORDER, PRODUCT, SHOWN_EVENTS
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
        self._view = view
        self._counts = counts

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
        has_product = (self.event == ORDER) | (self.event == PRODUCT)
        return np.where(has_product, self._block("event_product").argmax(axis=-1), -1)


class PostponementView(View[PostponementScenario]):
    """Reads Postponement's observations and writes its actions.

    Attributes:
        network: The scenario's names and figures.
        shapes: Of every block of a state, including those that this scenario's observation leaves out.
    """

    def __init__(self, scenario: PostponementScenario) -> None:
        net = network_of(scenario)
        self.network = net
        products = len(net.products)
        usual_queue = max(net.tail_length(net.bottleneck) + net.rate * net.stage2.work, 1)
        usual_by_product = np.maximum(usual_queue * net.shares, 1)
        blocks = {
            "items": Block((), usual_queue),
            "stock": Block((), usual_queue),
            "backlog": Block((products,), usual_by_product),
            "finished": Block((products,), usual_by_product),
            "crew": Block((), net.workers, high=1),
            "busy": Block((), high=1),
            "making": Block((net.stage1.phases - 1,), net.stage1.max_workers, high=1),
            "started": Block((products, net.stage2.phases), net.stage2.max_workers, high=1),
            "event": Block((SHOWN_EVENTS,), high=1),
            "event_product": Block((products,), high=1),
        }
        matters = {
            "finished": net.finished_stock,
            "crew": scenario.move_cost > 0,
            "busy": scenario.regimes is not None,
            "making": net.stage1.phases > 1,
            "started": products * net.stage2.phases > 1,
            "event_product": products > 1,
        }
        self.shapes = {name: block.shape for name, block in blocks.items()}
        self._max_workers = np.array([net.stage1.max_workers] + [net.stage2.max_workers] * products)
        shown = {name: block for name, block in blocks.items() if matters.get(name, True)}
        super().__init__(scenario, shown, spaces.MultiDiscrete(self._max_workers + 1))

    def read(self, observation: ArrayLike) -> State:
        """Return the state that an observation shows.

        Args:
            observation: One, or a batch with any leading axes.

        Returns:
            Named arrays of whole numbers, with the same leading axes.

        >>> import gymnasium, flexenv
        >>> env = gymnasium.make("flexenv/Postponement-v0", initial_stock=3)
        >>> observation, _ = env.reset(seed=0)
        >>> int(env.unwrapped.view.read(observation).position)
        3
        """
        return State(self, np.rint(self.unscale(observation)).astype(np.int64))

    def action(self, stage1: ArrayLike, stage2: ArrayLike) -> Array:
        """Return the action that asks for these workers.

        The arguments broadcast. Numbers are rounded and clipped to the range of the action, so infinity means
        as many as possible.

        Args:
            stage1: Workers to make generic items.
            stage2: Workers to finish each product. With one product it may have the shape of a batch.

        Returns:
            One action, or a batch.

        >>> import flexenv
        >>> flexenv.make_view("shared-workers").action(stage1=np.inf, stage2=2).tolist()
        [5, 2]
        """
        making = as_numbers("stage1", stage1)
        finishing = as_numbers("stage2", stage2)
        products = len(self.network.products)
        if products == 1 and finishing.shape[-1:] != (1,):
            finishing = finishing[..., None]
        finishing = plan_part("stage2", finishing, products, "product")
        entries = 1 + products
        workers = np.empty((*batch_shape(making.shape, finishing.shape[:-1]), entries))
        workers[..., 0] = making
        workers[..., 1:] = finishing
        action = np.empty(workers.shape, np.int64)
        if not _round_and_clip(workers.reshape(-1, entries), self._max_workers, action.reshape(-1, entries)):
            raise InputError("action: contains NaN")
        return action

    def plan(self, action: ArrayLike) -> Plan:
        """Return what an action asks for.

        Args:
            action: One, or a batch with any leading axes.

        Returns:
            The arguments of `action`, by name.

        >>> import flexenv
        >>> flexenv.make_view("shared-workers").plan([3, 2]).stage2.tolist()
        [2]
        """
        workers = self._checked(action)
        return Plan(workers[..., 0], workers[..., 1:])


@kernel
def _round_and_clip(workers: Array, max_workers: Array, action: Array) -> bool:
    """Return whether none was NaN. NumPy is several times slower on rows this short."""
    all_numbers = True
    for row in range(len(workers)):
        for column in range(len(max_workers)):
            value = workers[row, column]
            all_numbers &= not np.isnan(value)
            action[row, column] = np.rint(min(value, max_workers[column]) if value > 0 else 0.0)
    return all_numbers

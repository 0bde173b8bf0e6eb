"""MakeToStock's observations and actions in real units."""

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from flexenv.core.types import Array
from flexenv.core.view import Block, View
from flexenv.make_to_stock.action_codec import NONE, ActionCodec, Plan, number_present
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.rules import ABSENT, EVENTS
from flexenv.make_to_stock.scenario import MakeToStockScenario


class State:
    """What one observation, or a batch, shows. The last axes follow the names in `view.network`.

    Attributes:
        stock: Units on hand, for each stock.
        backlog: Orders waiting, for each queue.
        net_stock: On hand minus waiting, for each stock.
        phase: How far each link's unfinished unit has come, from 0. Always 0 if `service_cv` is 1.
        setup: The product that each plant is set up for, or is committed to change over to. NONE if it needs
            no changeovers.
        changing: For each plant, 1 during a committed changeover, else 0.
        event: What happened at the last tick, as a place in `EVENTS`.
        event_plant, event_product: Whom it happened to, or NONE.
        event_rank: Of the class that ordered or that got the finished unit, or NONE.
    """

    def __init__(self, view: "MakeToStockView", real: Array) -> None:
        self._view = view
        self._real = real

    @property
    def stock(self) -> Array:
        return self._view.layout.take(self._real, "stock")

    @property
    def backlog(self) -> Array:
        return self._view.layout.take(self._real, "backlog")

    @property
    def net_stock(self) -> Array:
        net = self._view.network
        waiting = np.add.reduceat(self.backlog, net.first_queue, -1) if net.rations else self.backlog
        return np.asarray(self.stock - waiting)

    @property
    def phase(self) -> Array:
        return self._columns_or_zero(self._view.phase_column)

    @property
    def setup(self) -> Array:
        view = self._view
        setup = np.full((*self._real.shape[:-1], len(view.network.plants)), NONE)
        if "setup" in view.layout:
            setup += (view.layout.take(self._real, "setup") @ view.setup_codes).astype(np.int64)
        return setup

    @property
    def changing(self) -> Array:
        return self._columns_or_zero(self._view.changing_column)

    @property
    def event(self) -> Array:
        return self._event_column(0)

    @property
    def event_plant(self) -> Array:
        return self._event_column(1) - 1

    @property
    def event_product(self) -> Array:
        return self._event_column(2) - 1

    @property
    def event_rank(self) -> Array:
        return self._event_column(3) - 1

    def _columns_or_zero(self, columns: Array) -> Array:
        present = columns != ABSENT
        return np.asarray(self._real[..., columns * present].astype(np.int64) * present)

    def _event_column(self, column: int) -> Array:
        return self._view.layout.take(self._real, "event")[..., column].astype(np.int64)


class MakeToStockView(View[MakeToStockScenario]):
    """Reads MakeToStock's observations and writes its actions.

    Every unit of the observation is a power of two, so counts survive float32 exactly up to 16 million.

    Attributes:
        network: The scenario's names and figures.
        setup_column, phase_column: For each link, its column in the observation, or `ABSENT`.
        changing_column: The same for each plant.
        setup_codes: Turns the block `setup`, a flag for each link, into each plant's product from 1.
        route_entry, serve_entry: For each class, its entry in the action, or `ABSENT`.
        fill_entry: The same for each plant. Its `make` entry is its own place.
        entry_sizes: How many values each entry has.
        max_classes: For each plant, the most classes that any of its products has.
    """

    def __init__(self, scenario: MakeToStockScenario) -> None:
        net = network_of(scenario)
        self.network = net
        self._codec = ActionCodec(net)
        self.entry_sizes = self._codec.sizes
        self.max_classes = self._codec.max_classes
        self.route_entry = self._codec.entries.route
        self.serve_entry = self._codec.entries.serve
        self.fill_entry = self._codec.entries.fill

        has_setup = net.changeover_time[net.link_plant] > 0
        has_phases = net.phase_count > 1
        commits = (net.changeover_time > 0) & net.committed
        stock_unit = _power_of_two(_usual_stock(net))
        event_ranges = [len(EVENTS), len(net.plants), len(net.products), net.class_count.max()]
        last_phases = net.phase_count[has_phases] - 1
        blocks = {
            "stock": Block(stock_unit.shape, stock_unit),
            "backlog": Block((len(net.queues),), stock_unit[net.queue_stock]),
            "event": Block((len(event_ranges),), _power_of_two(event_ranges), high=1.0),
            "setup": Block((int(has_setup.sum()),), high=1.0),
            "phase": Block(last_phases.shape, _power_of_two(last_phases), high=1.0),
            "changing": Block((int(commits.sum()),), high=1.0),
        }
        present = {name: block for name, block in blocks.items() if block.shape != (0,)}
        super().__init__(scenario, present, spaces.MultiDiscrete(self.entry_sizes))

        self.setup_column = self._columns("setup", has_setup)
        self.phase_column = self._columns("phase", has_phases)
        self.changing_column = self._columns("changing", commits)
        codes = np.zeros((len(net.links), len(net.plants)))
        codes[np.arange(len(net.links)), net.link_plant] = net.link_product + 1
        self.setup_codes = codes[has_setup]

    def read(self, observation: ArrayLike) -> State:
        """Return the state that an observation shows.

        Args:
            observation: One, or a batch with any leading axes.

        Returns:
            Named arrays in real units, with the same leading axes.

        >>> import gymnasium, flexenv
        >>> env = gymnasium.make("flexenv/MakeToStock-v0", initial_stock=3)
        >>> observation, _ = env.reset(seed=0)
        >>> env.unwrapped.view.read(observation).net_stock.tolist()
        [3.0, 3.0]
        """
        return State(self, self.unscale(observation))

    def action(
        self, make: ArrayLike, route: ArrayLike | None = None, serve: ArrayLike = True, fill: ArrayLike = 0
    ) -> Array:
        """Return the action for a `Plan`. Products and plants are given by their place in `network`.

        The arguments broadcast, so one number serves all plants or classes, and one row a whole batch. What
        the scenario leaves no choice about is not read.

        Args:
            make: For each plant, a product or `IDLE`.
            route: For each class, the plant whose stock an order goes to. By default its first link's.
            serve: For each class, whether an order may take a unit from stock.
            fill: For each plant, the rank of the class that gets a finished unit, or `TO_STOCK`. By default
                it goes to the dearest class that waits.

        Returns:
            One action, or a batch.

        >>> import flexenv
        >>> flexenv.make_view("two-server").action(make=[1, flexenv.make_to_stock.IDLE]).tolist()
        [2, 0]
        """
        return self._codec.encode(make, route, serve, fill)

    def plan(self, action: ArrayLike) -> Plan:
        """Return what an action asks for.

        Args:
            action: One, or a batch with any leading axes.

        Returns:
            The arguments of `action`, by name.

        >>> import flexenv
        >>> flexenv.make_view("two-server").plan([2, 0]).make.tolist()
        [1, -1]
        """
        return self._codec.decode(self._checked(action))

    def _columns(self, block: str, present: Array) -> Array:
        return number_present(present, self.layout.start(block) if present.any() else 0)


def _usual_stock(net: Network) -> Array:
    """About half of what a static rule would hold in each stock."""
    by_product = np.ones(len(net.products))
    for pool in net.pools:
        variability = (1 + np.mean(net.mean_cv[pool.plants] ** 2)) / 2
        lost_units = float(net.changeover_time[pool.plants] @ net.mean_rate[pool.plants])
        share = net.demand[pool.products] / net.demand[pool.products].sum()
        by_product[pool.products] += share * (2 * variability + lost_units) * pool.load / (1 - pool.load)
    stocks_of_product = np.bincount(net.stock_product)
    return np.asarray((by_product / stocks_of_product)[net.stock_product] / 2)


def _power_of_two(least: ArrayLike) -> Array:
    return np.asarray(2 ** np.ceil(np.log2(np.maximum(least, 1))))

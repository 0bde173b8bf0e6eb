"""Inventory rationing (section 7.1): base stocks, with a reserve against each cheaper class."""

import numpy as np

from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv.make_to_stock.action_codec import IDLE, TO_STOCK
from flexenv.make_to_stock.metrics import warmup
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.view import MakeToStockView
from flexenv_baselines.core.policy import Policy, Tunable
from flexenv_baselines.core.policy_spec import one_each
from flexenv_baselines.make_to_stock.parameter_types import Levels, tuning_warmup
from flexenv_baselines.make_to_stock.planning.rationing import plan_rationing, shares_a_warehouse
from flexenv_baselines.make_to_stock.policies.base_stock import BaseStock, OrderBook


class Rationing(Policy):
    """Makes up to a base stock, and serves a class only while stock is above the reserve against it.

    A finished unit goes to the dearest waiting class whose reserve is in stock, or else to stock. Orders are
    divided among plants by the plan's shares: class by class if stock is at the plants (equation 25), and
    all alike if one warehouse has several plants (equation 37).

    Args:
        base_stock: s^K in units, for each stock. By default the best.
        reserve: s^(k-1) in units, for the queue of each class k. By default the best.
    """

    view: MakeToStockView

    def __init__(
        self, scenario: MakeToStockScenario, base_stock: Levels | None = None, reserve: Levels | None = None
    ) -> None:
        super().__init__(scenario)
        net = network_of(scenario)
        plan = plan_rationing(net)
        self._base_stock = plan.base_stock
        if base_stock is not None:
            self._base_stock = one_each("base_stock", base_stock, "stock", net.stocks)
        self._reserve = plan.reserve if reserve is None else one_each("reserve", reserve, "queue", net.queues)
        self.parameters = {"base_stock": self._base_stock.tolist(), "reserve": self._reserve.tolist()}
        self._class_queues = [np.flatnonzero(net.queue_class == k) for k in range(len(net.classes))]
        self._cumulative_shares = [plan.shares[queues].cumsum()[:-1] for queues in self._class_queues]
        # Plants that supply one warehouse each work off their own orders, which must be kept track of.
        self._orders = BaseStock(scenario, self._base_stock, plan.flows) if shares_a_warehouse(net) else None
        self.independent_lanes = len(net.queues) == len(
            net.classes
        )  # else one generator routes for all lanes
        self.settling_steps = warmup(net, plan.flows)
        self.tuning_warmup = tuning_warmup(net, plan.flows)
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._generator = np.random.default_rng(derive_seed(seed, "routing"))
        if self._orders:
            self._orders.seed(seed)

    def tunables(self) -> dict[str, Tunable]:
        return {
            "base_stock": Tunable(self._base_stock, np.maximum(self._base_stock / 8, 1), whole=True),
            "reserve": Tunable(self._reserve, self.view.network.queue_rank > 0, whole=True),
        }

    def act(
        self, observations: Array, state: OrderBook | None, starts: Array | None
    ) -> tuple[Array, OrderBook | None]:
        net = self.view.network
        now = self.view.read(observations)
        if self._orders:
            decisions, state = self._orders.decide(observations, state, starts)
            make = decisions.make
        else:
            make = _make_if_short(net, now.net_stock < self._base_stock)
        above_reserve = now.stock[:, net.queue_stock] - self._reserve
        fill = _dearest_due(net, (now.backlog > 0) & (above_reserve >= 0))
        queues = self._draw_queues(len(observations))
        serve = np.take_along_axis(above_reserve, queues, axis=1) > 0
        route = None if net.central else net.link_plant[net.queue_stock[queues]]
        return self.view.action(make, route, serve, fill), state

    def _draw_queues(self, lanes: int) -> Array:
        """For each lane and class, the queue that its next order would go to."""
        drawn = np.empty((lanes, len(self._class_queues)), np.int64)
        for k, (queues, cumulative) in enumerate(
            zip(self._class_queues, self._cumulative_shares, strict=True)
        ):
            choice = cumulative.searchsorted(self._generator.random(lanes)) if len(cumulative) else 0
            drawn[:, k] = queues[choice]
        return drawn


def _make_if_short(net: Network, short: Array) -> Array:
    """Each plant has one link, and works while that link's stock is `short`."""
    make = np.full((len(short), len(net.plants)), IDLE)
    make[:, net.link_plant] = np.where(short[:, net.link_stock], net.link_product, IDLE)
    return make


def _dearest_due(net: Network, due: Array) -> Array:
    """For each plant, the rank of the dearest of its stock's queues that is `due`, or `TO_STOCK`."""
    fill = np.full((len(due), len(net.plants)), TO_STOCK)
    for plant, stock in zip(net.link_plant, net.link_stock, strict=True):
        for rank in reversed(range(net.queue_count[stock])):
            fill[due[:, net.first_queue[stock] + rank], plant] = rank
    return fill

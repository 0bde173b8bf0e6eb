"""Base-stock policies that work first come, first served: the paper's three plans, and `fcfs`.

Each customer order releases one to production, so a stock's net stock and open orders add up to its base
stock. The policies differ in which plant gets an order.
"""

from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.jit import struct_array
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv.make_to_stock.metrics import warmup
from flexenv.make_to_stock.network import Network, first_places, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.view import MakeToStockView
from flexenv_baselines.core.policy import Policy, Tunable
from flexenv_baselines.core.policy_spec import one_each
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.parameter_types import (
    Levels,
    ServiceLevel,
    check_by_class,
    tuning_warmup,
)
from flexenv_baselines.make_to_stock.planning import demand_allocation
from flexenv_baselines.make_to_stock.planning.demand_allocation import Allocation
from flexenv_baselines.make_to_stock.planning.plan_cost import (
    class_shares_of,
    evaluate_plan,
    mean_backlog_cost,
    shares_of,
)
from flexenv_baselines.make_to_stock.planning.plan_cost_kernel import Objective
from flexenv_baselines.make_to_stock.policies import fcfs_kernel
from flexenv_baselines.make_to_stock.policies.fcfs_kernel import Decisions, Memory
from flexenv_baselines.make_to_stock.policies.fifo_queues import FifoQueues, allocate_queues, with_room_for
from flexenv_baselines.make_to_stock.requirements import check_holding_costs, check_units


def dap(
    scenario: MakeToStockScenario,
    base_stock: Levels | None = None,
    service_level: ServiceLevel | None = None,
    by_class: bool = False,
) -> "BaseStock":
    """DAP (section 3): an order for product i goes to the stock at plant j with the best probability α_ij.

    Args:
        base_stock: s_ij in units, for each link. By default the best.
        service_level: 1 - γ, the share of orders that each stock must serve at once. It replaces the
            backlog cost in the choice of shares and stocks.
        by_class: Whether each customer class has shares of its own (equations 34 to 36).
    """
    net = check_stock_at_plants(scenario)
    if by_class:
        check_by_class(net, service_level)
    found = demand_allocation.dap(net, Objective(service_level=service_level, by_class=by_class))
    return _follow(scenario, found, base_stock, service_level)


def dpp(
    scenario: MakeToStockScenario, base_stock: Levels | None = None, service_level: ServiceLevel | None = None
) -> "BaseStock":
    """DPP (section 3): all orders for a product go to the stock at one plant. See `dap` for the arguments."""
    found = demand_allocation.dpp(check_stock_at_plants(scenario), Objective(service_level=service_level))
    return _follow(scenario, found, base_stock, service_level)


def dap_c(
    scenario: MakeToStockScenario, base_stock: Levels | None = None, service_level: ServiceLevel | None = None
) -> "BaseStock":
    """DAP-C (section 3): orders are served centrally, and plant j replaces one with probability α_ij.

    Args:
        base_stock: s_i in units, for each product. By default the best.
        service_level: As for `dap`.
    """
    found = demand_allocation.dap_c(check_central_stock(scenario), Objective(service_level=service_level))
    return _follow(scenario, found, base_stock, service_level)


def fcfs(scenario: MakeToStockScenario, base_stock: Levels | None = None) -> "BaseStock":
    """A free plant takes the oldest order that it can make. With stock at the plants, shares even the loads.

    Args:
        base_stock: In units, for each stock. By default about the best.
    """
    net = network_of(scenario)
    levels = (
        _fcfs_levels(net) if base_stock is None else one_each("base_stock", base_stock, "stock", net.stocks)
    )
    return BaseStock(scenario, levels, None if net.central else net.flows)


def check_stock_at_plants(scenario: MakeToStockScenario) -> Network:
    return _check_stock(scenario, "plant", "at the plants")


def check_central_stock(scenario: MakeToStockScenario) -> Network:
    return _check_stock(scenario, "central", "in one warehouse")


def _check_stock(scenario: MakeToStockScenario, wanted: str, place: str) -> Network:
    if scenario.stock != wanted:
        raise NotApplicableError(f"its plan keeps stock {place}; set stock={wanted}")
    net = network_of(scenario)
    check_holding_costs(net)
    return net


def _follow(
    scenario: MakeToStockScenario, found: Allocation, base_stock: Levels | None, service_level: float | None
) -> "BaseStock":
    net = network_of(scenario)
    if base_stock is None:
        levels = evaluate_plan(
            net, found.flows, net.central, service_level, None, found.class_flows
        ).base_stock
    else:
        levels = one_each("base_stock", base_stock, "stock", net.stocks)
    policy = BaseStock(scenario, levels, found.flows, found.class_flows)
    policy.settling_steps = warmup(net, found.flows)
    if net.has_changeovers:
        policy.caveats = ["its plan leaves changeovers out, so it may diverge; polling allows for them"]
    if service_level is not None:
        policy.parameters["service_level"] = service_level
    if found.class_flows is not None:
        policy.parameters["by_class"] = True
    return policy


def _fcfs_levels(net: Network) -> Array:
    """The best levels under the balanced split, which is exact unless plants share their orders.

    Plants that do are taken as one fast plant, plus the units that the others have in hand.
    """
    check_holding_costs(net)
    levels = evaluate_plan(net, net.flows, net.central).base_stock
    backlog_cost = mean_backlog_cost(net)
    for pool in net.pools:
        if not net.central or len(pool.plants) == 1:
            continue
        demand = net.demand[pool.products]
        cv = np.mean(net.mean_cv[pool.plants] ** 2) ** 0.5
        ratios, weight = formulas.general_service(demand, 1 / net.mean_rate[pool.plants].sum(), cv)
        in_hand = demand / demand.sum() * (len(pool.plants) - 1) * pool.load / (1 + pool.load)
        for i, ratio, more in zip(pool.products, ratios, in_hand, strict=True):
            levels[i] = formulas.relaxed_stock(ratio, net.holding_cost[i], backlog_cost[i], weight) + more
    return levels


class OrderBook(NamedTuple):
    """The state that `BaseStock.predict` returns and takes back."""

    fifo: FifoQueues
    memory: Memory


class BaseStock(Policy):
    """The controller behind all of these policies.

    A lane's draws are a hash of the seed and the events that it has seen, so it acts alike alone and in a
    batch.

    Args:
        base_stock: For each stock.
        flows: The rate of orders to draw for each link. With None, stock must be central, and the first
            linked plant that is free takes an order.
        class_flows: By (link, rank), if each class has shares of its own.
    """

    view: MakeToStockView

    def __init__(
        self,
        scenario: MakeToStockScenario,
        base_stock: Array,
        flows: Array | None,
        class_flows: Array | None = None,
    ) -> None:
        check_units(base_stock)
        super().__init__(scenario)
        net = self.view.network
        self.parameters = {"base_stock": base_stock.tolist()}
        usual_flows = net.flows if flows is None else flows
        self.tuning_warmup = tuning_warmup(net, usual_flows)
        self._has_orders = np.bincount(net.link_stock, usual_flows) > 0
        if class_flows is None:
            shares = np.repeat(shares_of(net, usual_flows)[:, None], net.class_count.max(), axis=1)
        else:
            shares = class_shares_of(net, class_flows)
        self._tables = tuple(_pack_tables(self.view, base_stock, shares, by_link=flows is not None))
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._seed = np.uint64(derive_seed(seed, "routing") % 2**64)

    def tunables(self) -> dict[str, Tunable]:
        levels = np.array(self.parameters["base_stock"])
        return {"base_stock": Tunable(levels, np.maximum(levels / 8, 1) * self._has_orders, whole=True)}

    def act(
        self, observations: Array, state: OrderBook | None, starts: Array | None
    ) -> tuple[Array, OrderBook]:
        decisions, book = self.decide(observations, state, starts)
        return self.view.action(decisions.make, decisions.route, True, decisions.fill), book

    def decide(
        self, observations: Array, book: OrderBook | None, starts: Array | None
    ) -> tuple[Decisions, OrderBook]:
        """`act`, with the decisions not yet encoded."""
        net = self.view.network
        lanes = len(observations)
        fresh = np.zeros(lanes, np.bool_) if starts is None else starts
        if book is None or len(book.memory.random) != lanes:
            book = _empty_book(net, lanes)
            fresh = np.ones(lanes, np.bool_)
        states = self.view.unscale(observations)
        decisions = Decisions(
            make=np.empty((lanes, len(net.plants)), np.int64),
            route=np.empty((lanes, len(net.classes)), np.int64),
            fill=np.empty((lanes, len(net.plants)), np.int64),
        )
        lane = 0
        while True:
            packed = (self._tables, tuple(book.fifo), tuple(book.memory), tuple(decisions))
            lane, entries_needed = fcfs_kernel.control(packed, self._seed, states, fresh, lane)
            if not entries_needed:
                return decisions, book
            book = book._replace(fifo=with_room_for(book.fifo, entries_needed))


def _empty_book(net: Network, lanes: int) -> OrderBook:
    memory = Memory(
        jobs=np.zeros((lanes, len(net.plants)), np.int32),
        open_orders=np.zeros((lanes, len(net.stocks)), np.int32),
        customers=np.zeros((lanes, len(net.queues) if net.rations else 0), np.int32),
        random=np.zeros((lanes, 1), np.uint64),
    )
    return OrderBook(allocate_queues(lanes, len(net.links) + len(net.queues)), memory)


def _pack_tables(
    view: MakeToStockView, base_stock: Array, shares: Array, by_link: bool
) -> fcfs_kernel.Tables:
    """`shares` is by (link, rank). `by_link` gives each link its own queue of orders, and else each stock."""
    net = view.network
    class_links = [net.product_links[product] for product in net.class_product]
    class_shares = [shares[links, rank] for links, rank in zip(class_links, net.class_rank, strict=True)]
    first_shares = first_places([len(links) for links in class_links])
    link_counts = np.array([len(links) for links in net.plant_links])
    first_links = first_places(link_counts)
    plants = struct_array(
        number=np.arange(len(net.plants)), first=first_links, end=first_links + link_counts * (net.rate > 0)
    )
    return fcfs_kernel.Tables(
        config=struct_array(
            central=net.central,
            rations=net.rations,
            draws_plants=net.central and by_link,
            backlog=view.layout.start("backlog"),
            event=view.layout.start("event"),
        ),
        stocks=struct_array(
            base_stock=base_stock,
            first_queue=net.first_queue,
            end_queue=net.first_queue + net.queue_count,
            first_share=first_shares[net.first_class[net.stock_product]],
        ),
        plants=plants[np.argsort(-net.mean_rate, kind="stable")],
        links=struct_array(
            product=net.link_product,
            plant=net.link_plant,
            stock=net.link_stock,
            orders=np.arange(len(net.links)) if by_link else net.link_stock,
        ),
        plant_links=np.concatenate(net.plant_links),
        shares=struct_array(
            link=np.concatenate(class_links),
            cumulative=np.concatenate([own.cumsum() / own.cumsum()[-1] for own in class_shares]),
        ),
        first_shares=first_shares,
    )

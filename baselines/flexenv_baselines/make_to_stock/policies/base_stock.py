"""The static baselines: the paper's plans as controllers, and first come, first served."""

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.jit import Array
from flexenv.make_to_stock.metrics import warmup
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv_baselines.core.policy_spec import one_each
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.parameter_types import Levels, ServiceLevel
from flexenv_baselines.make_to_stock.planning.demand_allocation import allocate
from flexenv_baselines.make_to_stock.planning.plan_cost import (
    check_holding_costs,
    mean_backlog_cost,
    price,
    shares_of,
)
from flexenv_baselines.make_to_stock.policies.orders import OrderPolicy


def check_plan(method: str, scenario: MakeToStockScenario) -> None:
    wanted, place = ("central", "in one warehouse") if method == "dap-c" else ("plant", "at the plants")
    if scenario.stock != wanted:
        raise NotApplicableError(f"its plan keeps stock {place}; set stock={wanted}")
    check_holding_costs(network_of(scenario))


def follow_plan(
    method: str,
    scenario: MakeToStockScenario,
    base_stock: Levels | None = None,
    service_level: ServiceLevel | None = None,
) -> OrderPolicy:
    """Return the controller for the plan of "dap", "dpp" or "dap-c"."""
    check_plan(method, scenario)
    net = network_of(scenario)
    flows = allocate(net, method, service_level=service_level).flows
    if base_stock is None:
        base_stock = price(net, flows, net.central, service_level).base_stock.tolist()
    policy = OrderPolicy(
        scenario, one_each("base_stock", base_stock, "stock", net.stocks), shares_of(net, flows)
    )
    policy.settling_steps = warmup(net, flows)
    if service_level is not None:
        policy.parameters["service_level"] = service_level
    return policy


def fcfs(scenario: MakeToStockScenario, base_stock: Levels | None = None) -> OrderPolicy:
    net = network_of(scenario)
    levels = (
        _fcfs_levels(net) if base_stock is None else one_each("base_stock", base_stock, "stock", net.stocks)
    )
    return OrderPolicy(scenario, levels, None if net.central else shares_of(net, net.flows))


def _fcfs_levels(net: Network) -> Array:
    """The best levels under the balanced split, which is exact unless plants share their orders.

    Plants that do are taken as one fast plant, plus the units that the others have in hand.
    """
    check_holding_costs(net)
    levels, backlog_cost = price(net, net.flows, net.central).base_stock, mean_backlog_cost(net)
    for products, plants, load in net.pools:
        if net.central and len(plants) > 1:
            demand, cv = net.demand[products], np.mean(net.service_cv[plants] ** 2) ** 0.5
            ratios, weight = formulas.general_service(demand, 1 / net.rate[plants].sum(), cv)
            in_hand = demand / demand.sum() * (len(plants) - 1) * load / (1 + load)
            for i, ratio, more in zip(products, ratios, in_hand, strict=True):
                levels[i] = formulas.relaxed_stock(ratio, net.holding_cost[i], backlog_cost[i], weight) + more
    return levels

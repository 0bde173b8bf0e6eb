"""The static plans as answers of `flexenv solve`."""

import functools
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from flexenv import InputError, NotApplicableError
from flexenv.core.fields import ANY_CASE, NUMERIC
from flexenv.core.jit import Array
from flexenv.io.formatting import format_number, format_table
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv_baselines.core.suite import Solution
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.parameter_types import ServiceLevel
from flexenv_baselines.make_to_stock.planning.demand_allocation import allocate
from flexenv_baselines.make_to_stock.planning.plan_cost import StaticPlan, link_costs, price, shares_of
from flexenv_baselines.make_to_stock.planning.plan_cost_kernel import HEAVY_TRAFFIC, RELAXED, WHOLE
from flexenv_baselines.make_to_stock.plots import draw_shares
from flexenv_baselines.make_to_stock.policies.rationing import plan_rationing

Effort = Annotated[float, Field(ge=0.01, le=100), NUMERIC]
Objective = Annotated[Literal["integer", "relaxed", "heavy-traffic"], ANY_CASE]
_KINDS = {"integer": WHOLE, "relaxed": RELAXED, "heavy-traffic": HEAVY_TRAFFIC}


def at_plants(
    method: str,
    scenario: MakeToStockScenario,
    service_level: ServiceLevel | None = None,
    objective: Objective = "integer",
    demand_cv: Annotated[float, Field(ge=0, le=100), NUMERIC] | None = None,
    effort: Effort = 1.0,
) -> Solution:
    """Solve "dap" or "dpp". `objective` says what the plan minimises; `cost` is its true cost regardless."""
    net, kind = _without_changeovers(scenario), _KINDS[objective]
    if demand_cv is not None and kind != HEAVY_TRAFFIC:
        raise InputError("demand_cv: has no effect unless objective=heavy-traffic")
    demand_cv = 1.0 if demand_cv is None else demand_cv
    found = allocate(net, method, kind, service_level, demand_cv, effort)
    relaxed = allocate(net, method, RELAXED, service_level, 1.0, effort)
    details: dict[str, Any] = {
        "relaxed_cost": relaxed.value,
        "relaxed_proved": relaxed.proved,
        "relaxed_shares": _by_name(net.links, shares_of(net, relaxed.flows)),
    }
    least = "The least relaxed cost" if relaxed.proved else "The least relaxed cost found"
    lines = [f"{least}, with real-valued stocks, is {format_number(relaxed.value, 6)}."]
    levels = None
    if kind == HEAVY_TRAFFIC:
        levels = _heavy_traffic_levels(net, found.flows, service_level, demand_cv)
        details["heavy_traffic_cost"] = found.value
        lines.append(f"The heavy-traffic cost is {format_number(found.value, 6)}.")
        lines += ["The true cost and the table are for Poisson demand."] * (demand_cv != 1)
    elif kind == WHOLE and (net.phase_count > 1).any():
        details["general_service_cost"] = found.value
        lines.append(f"The general-service approximation gives {format_number(found.value, 6)}.")
    plan = price(net, found.flows, False, service_level, levels)
    return _solution(net, plan, False, found.proved, service_level, details, lines)


def in_warehouse(
    scenario: MakeToStockScenario, service_level: ServiceLevel | None = None, effort: Effort = 1.0
) -> Solution:
    net = _without_changeovers(scenario)
    found = allocate(net, "dap-c", WHOLE, service_level, 1.0, effort)
    return _solution(
        net, price(net, found.flows, True, service_level), True, found.proved, service_level, {}, []
    )


def rationing(scenario: MakeToStockScenario) -> Solution:
    net = network_of(scenario)
    found = plan_rationing(net)
    plan = {
        "base_stock": _by_name(net.stocks, found.base_stock),
        "reserve": _by_name(net.queues, found.reserve),
        "shares": _by_name(net.queues, found.shares),
    }
    rows = [
        [name, format_number(found.shares[q]), str(found.reserve[q]), str(found.base_stock[stock])]
        for q, (name, stock) in enumerate(zip(net.queues, net.queue_stock, strict=True))
    ]
    relaxed = format_number(found.relaxed_cost, 6)
    text = (
        f"{_verdict(found.proved)}\nWith real-valued levels its cost is {relaxed}."
        f"\n\n{format_table([['class', 'share', 'served while stock is above', 'base stock'], *rows])}"
    )
    return Solution(found.cost, plan, text, {"proved": found.proved, "relaxed_cost": found.relaxed_cost})


def _without_changeovers(scenario: MakeToStockScenario) -> Network:
    net = network_of(scenario)
    if net.changeover_time.any():
        raise NotApplicableError("its model has no changeovers; set 'plants.*.changeover_time=0'")
    return net


def _heavy_traffic_levels(net: Network, flows: Array, service_level: float | None, demand_cv: float) -> Array:
    holding, backlog = link_costs(net, False)
    levels, shares = np.zeros(len(flows)), shares_of(net, flows)
    for j, links in enumerate(net.plant_links):
        if len(used := links[flows[links] > 0]):
            stockout = 1 - service_level if service_level else holding[used] / (holding + backlog)[used]
            levels[used] = formulas.heavy_traffic_stock(
                flows[used], shares[used], 1 / net.rate[j], net.service_cv[j], demand_cv, stockout
            )
    return np.asarray(np.ceil(levels) if service_level else np.rint(levels))


def _by_name(names: tuple[str, ...], values: Array) -> dict[str, Any]:
    return dict(zip(names, values.tolist(), strict=True))


def _verdict(proved: bool) -> str:
    return (
        "This plan is proved to be the best of its kind." if proved else "This plan is only the best found."
    )


def _solution(
    net: Network, plan: StaticPlan, central: bool, proved: bool, service_level: float | None,
    details: dict[str, Any], lines: list[str],
) -> Solution:  # fmt: skip
    names, shares, loads = (
        net.products if central else net.links,
        shares_of(net, plan.flows),
        net.loads(plan.flows),
    )
    data = {
        "stock": "central" if central else "plant",
        "shares": _by_name(net.links, shares),
        "base_stock": _by_name(names, plan.base_stock),
        "loads": _by_name(net.plants, loads),
    }
    links = [
        [net.links[k], *map(format_number, (shares[k], plan.flows[k], loads[net.link_plant[k]]))]
        for k in np.flatnonzero(plan.flows)
    ]
    columns = plan.base_stock, plan.inventory, plan.backlog, 1 - plan.stockout
    stocks = [
        [names[s], *(format_number(column[s]) for column in columns)]
        for s in np.flatnonzero(net.demand if central else plan.flows)
    ]
    lines = [_verdict(proved), *lines]
    if service_level is not None:
        lines.append("Under a service level, costs leave out the backlog's.")
    if central != net.central:
        lines.append(
            f"It keeps stock elsewhere than the scenario does: to run it, set stock={data['stock']}."
        )
    tables = [
        format_table([["link", "share", "rate", "plant's load"], *links]),
        format_table([["stock", "base stock", "inventory", "backlog", "fill rate"], *stocks]),
    ]
    means = {"inventory": float(plan.inventory.sum()), "backlog": float(plan.backlog.sum())}
    return Solution(
        plan.cost,
        data,
        "\n\n".join(["\n".join(lines), *tables]),
        {"proved": proved, **means, **details},
        functools.partial(draw_shares, net, plan.flows),
    )

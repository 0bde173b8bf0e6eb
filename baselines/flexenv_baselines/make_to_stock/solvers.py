"""The methods of `flexenv solve`, and a benchmark's reference. A plan's `cost` is always its true one."""

import contextlib
import functools
from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from flexenv import InputError, NotApplicableError
from flexenv.core.fields import ANY_CASE, NUMERIC
from flexenv.core.types import Array
from flexenv.evaluation.results import Reference
from flexenv.io.formatting import format_number, format_table
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv_baselines.core.suite import Solution
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.bounds import lagrangian
from flexenv_baselines.make_to_stock.bounds.relaxations import RENTED_PLANTS, lower_bounds
from flexenv_baselines.make_to_stock.exact.policy import hedging_points
from flexenv_baselines.make_to_stock.exact.solve import solve_exactly
from flexenv_baselines.make_to_stock.exact.states import is_quick
from flexenv_baselines.make_to_stock.parameter_types import ServiceLevel, check_by_class
from flexenv_baselines.make_to_stock.planning import demand_allocation
from flexenv_baselines.make_to_stock.planning.demand_allocation import Allocation, formulas_are_exact
from flexenv_baselines.make_to_stock.planning.plan_cost import (
    evaluate_plan,
    link_costs,
    shares_of,
)
from flexenv_baselines.make_to_stock.planning.plan_cost_kernel import HEAVY_TRAFFIC, RELAXED, WHOLE, Objective
from flexenv_baselines.make_to_stock.planning.rationing import plan_rationing, shares_a_warehouse
from flexenv_baselines.make_to_stock.planning.report import PlanReport, by_name, link_table, verdict
from flexenv_baselines.make_to_stock.plots import draw_policy
from flexenv_baselines.make_to_stock.requirements import check_no_changeovers

Effort = Annotated[float, Field(ge=0.01, le=100), NUMERIC]
DemandCv = Annotated[float, Field(ge=0, le=100), NUMERIC]
ObjectiveName = Annotated[Literal["integer", "relaxed", "heavy-traffic"], ANY_CASE]
_KINDS = {"integer": WHOLE, "relaxed": RELAXED, "heavy-traffic": HEAVY_TRAFFIC}


def optimal(scenario: MakeToStockScenario) -> Solution:
    """The least cost of any policy, by dynamic programming. `exact/solve.py` has the method."""
    net = network_of(scenario)
    cost, parts = solve_exactly(net)
    states = sum(part.space.size for part in parts)
    error = sum(part.high - part.low for part in parts) / 2
    hedge = by_name(net.stocks, hedging_points(net, parts))
    table = format_table([["stock", "hedging point"], *([name, str(level)] for name, level in hedge.items())])
    text = (
        f"{states:,} states. The policy depends on the whole state; 'flexenv trace' shows it with "
        f"'--policy optimal'.\nIf no order came, the plants would stop at these stocks.\n\n{table}"
    )
    draw = None
    if len(parts) == 1 and parts[0].space.is_plane_of_queues:
        draw = functools.partial(draw_policy, parts[0])
    details = {"states": states, "low": cost - error, "high": cost + error}
    return Solution(cost, {"hedging_point": hedge}, text, details, draw)


def bound(scenario: MakeToStockScenario) -> Solution:
    """The highest of the lower bounds on every policy's cost."""
    net = network_of(scenario)
    bounds = lower_bounds(net, lagrangian.MAX_EFFORT)
    remarks = ["No policy costs less."]
    if net.has_changeovers and RENTED_PLANTS not in bounds:
        try:
            lagrangian.lagrangian_bound(net)
        except NotApplicableError as error:
            remarks.append(f"These bounds leave changeovers out, so they may be far too low: {error}.")
    if not bounds:
        raise NotApplicableError("none of its relaxations can be solved quickly")
    rows = [[name, format_number(value, 6)] for name, value in bounds.items()]
    text = "\n".join(remarks) + "\n\n" + format_table([["relaxation", "cost"], *rows])
    return Solution(max(bounds.values()), {}, text, {"bounds": bounds})


def reference(scenario: MakeToStockScenario, seed: int) -> Reference | None:
    """The optimum if it is quick to find, else a quick bound that is close enough to measure a gap by."""
    net = network_of(scenario)
    with contextlib.suppress(NotApplicableError):  # it may grow too large while it is being solved
        if is_quick(net):
            return Reference("optimal", solve_exactly(net)[0])
    if net.has_changeovers:  # no other bound sees them
        lagrangian.check_effort(net, lagrangian.QUICK_EFFORT)
    bounds = lower_bounds(net)
    return Reference("bound", max(bounds.values())) if bounds else None


def dap(
    scenario: MakeToStockScenario,
    service_level: ServiceLevel | None = None,
    objective: ObjectiveName = "integer",
    demand_cv: DemandCv | None = None,
    effort: Effort = 1.0,
    by_class: bool = False,
) -> Solution:
    """The best split of demand, with stock at the plants.

    Args:
        service_level: The share of orders that each stock must serve at once, in place of a backlog cost.
        objective: What the shares minimise.
        demand_cv: C_a, of the time between orders, in the heavy-traffic objective.
        effort: A factor on the work of the search and of the proof.
        by_class: Whether each customer class has shares of its own (equations 34 to 36).
    """
    net = network_of(scenario)
    if by_class:
        check_by_class(net, service_level)
        if objective == "heavy-traffic":
            raise InputError("by_class: needs objective=integer or relaxed")
    minimised = _objective(objective, service_level, demand_cv)._replace(by_class=by_class)
    return _solve_at_plants(net, demand_allocation.dap, minimised, effort)


def dpp(
    scenario: MakeToStockScenario,
    service_level: ServiceLevel | None = None,
    objective: ObjectiveName = "integer",
    demand_cv: DemandCv | None = None,
    effort: Effort = 1.0,
) -> Solution:
    """The best single plant for each product. The arguments are those of `dap`."""
    minimised = _objective(objective, service_level, demand_cv)
    return _solve_at_plants(network_of(scenario), demand_allocation.dpp, minimised, effort)


def dap_c(
    scenario: MakeToStockScenario, service_level: ServiceLevel | None = None, effort: Effort = 1.0
) -> Solution:
    """The best split of orders, with one warehouse a product. The arguments are those of `dap`."""
    net = network_of(scenario)
    check_no_changeovers(net)
    found = demand_allocation.dap_c(net, Objective(WHOLE, service_level), effort)
    plan = evaluate_plan(net, found.flows, True, service_level)
    return PlanReport(net, found, plan, central=True, service_level=service_level).solution()


def rationing(scenario: MakeToStockScenario) -> Solution:
    """The best reserves and base stocks for customer classes, and the plants' shares."""
    net = network_of(scenario)
    found = plan_rationing(net)
    plan = {
        "base_stock": by_name(net.stocks, found.base_stock),
        "reserve": by_name(net.queues, found.reserve),
        "shares": by_name(net.queues, found.shares),
    }
    rows = [["class", "share", "served while stock is above", "base stock"]]
    for queue, name in enumerate(net.queues):
        base_stock = found.base_stock[net.queue_stock[queue]]
        rows.append([name, format_number(found.shares[queue]), str(found.reserve[queue]), str(base_stock)])
    tables = [format_table(rows)]
    relaxed = f"With real-valued levels its cost is {format_number(found.relaxed_cost, 6)}."
    if shares_a_warehouse(net):
        plan["link_shares"] = by_name(net.links, shares_of(net, found.flows))
        tables.append(link_table(net, found.flows))
        relaxed = f"The paper's approximation puts its cost at {format_number(found.relaxed_cost, 6)}."
    text = "\n\n".join([f"{verdict(found.proved)}\n{relaxed}", *tables])
    return Solution(found.cost, plan, text, {"proved": found.proved, "relaxed_cost": found.relaxed_cost})


def _objective(name: str, service_level: float | None, demand_cv: float | None) -> Objective:
    if demand_cv is not None and _KINDS[name] != HEAVY_TRAFFIC:
        raise InputError("demand_cv: has no effect unless objective=heavy-traffic")
    return Objective(_KINDS[name], service_level, 1.0 if demand_cv is None else demand_cv)


def _solve_at_plants(
    net: Network,
    allocate: Callable[[Network, Objective, float], Allocation],
    objective: Objective,
    effort: float,
) -> Solution:
    check_no_changeovers(net)
    found = allocate(net, objective, effort)
    levels = _heavy_traffic_levels(net, found.flows, objective) if objective.kind == HEAVY_TRAFFIC else None
    plan = evaluate_plan(net, found.flows, False, objective.service_level, levels, found.class_flows)
    report = PlanReport(net, found, plan, central=False, service_level=objective.service_level)

    relaxed = allocate(net, objective._replace(kind=RELAXED, demand_cv=1.0), effort)
    report.details["relaxed_cost"] = relaxed.value
    report.details["relaxed_proved"] = relaxed.proved
    report.details["relaxed_shares"] = by_name(net.links, shares_of(net, relaxed.flows))
    least = "The least relaxed cost" if relaxed.proved else "The least relaxed cost found"
    report.remarks.append(f"{least}, with real-valued stocks, is {format_number(relaxed.value, 6)}.")
    if objective.kind == HEAVY_TRAFFIC:
        report.details["heavy_traffic_cost"] = found.value
        report.remarks.append(f"The heavy-traffic cost is {format_number(found.value, 6)}.")
        if objective.demand_cv != 1:
            report.remarks.append("The true cost and the table are for Poisson demand.")
    elif objective.kind == WHOLE and not formulas_are_exact(net):
        report.details["general_service_cost"] = found.value
        report.remarks.append(f"The general-service approximation gives {format_number(found.value, 6)}.")
    return report.solution()


def _heavy_traffic_levels(net: Network, flows: Array, objective: Objective) -> Array:
    holding, backlog = link_costs(net, False)
    shares = shares_of(net, flows)
    levels = np.zeros(len(flows))
    for links in net.plant_links:
        used = links[flows[links] > 0]
        if not len(used):
            continue
        stockout = holding[used] / (holding + backlog)[used]
        if objective.service_level:
            stockout[:] = 1 - objective.service_level
        levels[used] = formulas.heavy_traffic_stock(
            flows[used],
            shares[used],
            1 / net.link_rate[used],
            net.link_cv[used],
            objective.demand_cv,
            stockout,
        )
    return np.asarray(np.ceil(levels) if objective.service_level else np.rint(levels))

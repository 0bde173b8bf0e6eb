"""The paper's allocation problems. Each chooses α_ij, the share of product i's orders that goes to plant j.

All minimise holding, backlog and unit costs per unit of time, under base stocks and first come, first served.
They leave changeovers out. Unless each plant's work is exponential at one rate, the objective rests on the
general-service approximation of section 7.2; `plan_cost.evaluate_plan` has the exact cost of any shares.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock.planning import annealing, branch_and_bound
from flexenv_baselines.make_to_stock.planning.plan_cost import evaluate_plan
from flexenv_baselines.make_to_stock.planning.plan_cost_kernel import (
    RELAXED,
    WHOLE,
    Instance,
    Objective,
    make_instance,
)
from flexenv_baselines.make_to_stock.requirements import check_holding_costs, check_units

_PARTITION_NODES = 10_000_000
_SPLIT_NODES = 1_500_000
_MAX_FREE_SHARES = 12  # beyond this, a proof for a split cannot end within its budget
_TRUE_COST = Objective()


class Allocation(NamedTuple):
    """The best shares found.

    Attributes:
        flows: α_ij λ_i, the rate of orders on each link.
        value: The objective there.
        proved: Whether no other allocation is better.
        class_flows: By (link, rank), if each class has shares of its own.
    """

    flows: Array
    value: float
    proved: bool
    class_flows: Array | None = None


def dap(net: Network, objective: Objective = _TRUE_COST, effort: float = 1.0) -> Allocation:
    """The demand allocation problem: any shares, with a stock at each plant for the orders sent there.

    Section 3; with `objective.by_class`, equations 34 to 36.

    Args:
        objective: What to minimise. By default the cost with whole stocks.
        effort: A factor on the work of the search and of the proof.

    >>> import flexenv
    >>> found = dap(flexenv.make_view("two-server").network)
    >>> round(found.value, 2), found.proved
    (40.66, True)
    """
    return _cached(net, "dap", objective, effort)


def dpp(net: Network, objective: Objective = _TRUE_COST, effort: float = 1.0) -> Allocation:
    """The demand partitioning problem: `dap` with every α_ij 0 or 1, so one plant for each product.

    Raises:
        NotApplicableError: If no such plan that keeps every plant stable is found.
    """
    return _cached(net, "dpp", objective, effort)


def dap_c(net: Network, objective: Objective = _TRUE_COST, effort: float = 1.0) -> Allocation:
    """DAP with central inventory: orders are served from one stock for each product, which all plants refill.

    Section 3 and Lemma 2. The arguments are those of `dap`.
    """
    return _cached(net, "dap-c", objective, effort)


@functools.lru_cache(maxsize=64)
def _cached(net: Network, problem: str, objective: Objective, effort: float) -> Allocation:
    check_holding_costs(net)
    if not net.demand.any():
        return Allocation(np.zeros(len(net.links)), 0.0, True)
    solve = {"dap": _solve_dap, "dpp": _solve_dpp, "dap-c": _solve_dap_c}[problem]
    found = solve(net, objective, effort)
    found.flows.flags.writeable = False
    return found


def _solve_dap(net: Network, objective: Objective, effort: float) -> Allocation:
    instance = make_instance(net, False, objective)
    free_shares = _free_shares(instance)
    start = net.flows
    if objective.by_class:
        start = dap(net, objective._replace(by_class=False), effort).flows
    elif objective.kind == WHOLE:  # whole stocks add ripples to the relaxed cost's valleys
        start = dap(net, objective._replace(kind=RELAXED), effort).flows
    flows, value = _anneal_split(net, instance, start, effort)
    proved = not free_shares
    if free_shares:
        monotone = _is_monotone(net, objective)
        unsplit, unsplit_value, _ = _best_partition(net, instance, start, monotone, effort / 4)
        if unsplit_value <= value * (1 + 1e-9):
            flows = unsplit
            value = unsplit_value
        if monotone and free_shares <= _MAX_FREE_SHARES:
            value, proved = branch_and_bound.best_split(
                instance, flows, value, math.ceil(effort * _SPLIT_NODES)
            )
        if net.rations:  # shares for each class could be better still
            proved = False
    return _allocation(net, instance, objective, flows, value, proved)


def _solve_dpp(net: Network, objective: Objective, effort: float) -> Allocation:
    instance = make_instance(net, False, objective)
    flows, value, proved = _best_partition(net, instance, net.flows, _is_monotone(net, objective), effort)
    if value >= annealing.UNSTABLE:
        cause = "overloads a plant" if proved else "that was tried overloads a plant"
        raise NotApplicableError(f"every way to give each product one plant {cause}; split demand with dap")
    return _allocation(net, instance, objective, flows, value, proved)


def _solve_dap_c(net: Network, objective: Objective, effort: float) -> Allocation:
    check_units(evaluate_plan(net, net.flows, True, objective.service_level).base_stock)
    instance = make_instance(net, True, objective)
    flows, value = _anneal_split(net, instance, net.flows, effort)
    return _allocation(net, instance, objective, flows, value, proved=not _free_shares(instance))


def _anneal_split(net: Network, instance: Instance, start: Array, effort: float) -> tuple[Array, float]:
    if not _free_shares(instance):
        effort = 1e-9  # only to compute the cost
    return annealing.search(instance, _route_flows(net, instance, start), split=True, effort=effort, seed=0)


def _best_partition(
    net: Network, instance: Instance, start: Array, monotone: bool, effort: float
) -> tuple[Array, float, bool]:
    """Put each stream where `start` sends most of it, anneal, and then try to prove the result."""
    split = _route_flows(net, instance, start)
    unsplit = np.zeros(len(split))
    for stream in instance.streams:
        busiest = stream["first"] + split[stream["first"] : stream["end"]].argmax()
        unsplit[busiest] = stream["demand"]
    flows, value = annealing.search(instance, unsplit, split=False, effort=effort / 2, seed=0)
    budget = math.ceil(effort * _PARTITION_NODES)
    value, proved = branch_and_bound.best_partition(instance, flows, value, monotone, budget)
    return flows, value, proved


def _route_flows(net: Network, instance: Instance, link_flows: Array) -> Array:
    """Divide each link's flow among its routes, in proportion to their streams' demand."""
    links = instance.routes["link"]
    return np.asarray(link_flows[links] * (instance.routes["demand"] / net.demand[net.link_product[links]]))


def _allocation(
    net: Network, instance: Instance, objective: Objective, route_flows: Array, value: float, proved: bool
) -> Allocation:
    class_flows = np.zeros((len(net.links), net.class_count.max()))
    class_flows[instance.routes["link"], instance.routes["rank"]] = route_flows
    if objective.kind == WHOLE and _free_shares(instance):
        # The search's cost is then not the true one: it is approximate, or leaves out stock that is stranded.
        strands_stock = not instance.config["central"][0] and net.initial_stock.any()
        proved = proved and formulas_are_exact(net) and not strands_stock
    return Allocation(class_flows.sum(axis=1), value, proved, class_flows if objective.by_class else None)


def _free_shares(instance: Instance) -> int:
    return len(instance.routes) - len(instance.streams)


def formulas_are_exact(net: Network) -> bool:
    """Whether each plant's work is exponential at one rate, so that its open orders are geometric."""
    return net.exponential and all(net.work_alike(links) for links in net.plant_links)


def _is_monotone(net: Network, objective: Objective) -> bool:
    """Whether more flow never makes a plant cheaper, which both proofs rest on."""
    by_cost = objective.kind == WHOLE and objective.service_level is None
    return formulas_are_exact(net) and not objective.by_class and (objective.kind == RELAXED or by_cost)

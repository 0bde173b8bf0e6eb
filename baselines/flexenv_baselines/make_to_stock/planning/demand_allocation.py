"""The paper's allocation problems: DAP, DPP and DAP-C."""

import functools
import math
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.jit import Array
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock.planning import annealing
from flexenv_baselines.make_to_stock.planning import branch_and_bound as proofs
from flexenv_baselines.make_to_stock.planning.plan_cost import check_holding_costs, check_units, price
from flexenv_baselines.make_to_stock.planning.plan_cost_kernel import RELAXED, WHOLE, Task, make_task

_PARTITION_NODES = 10_000_000
_SPLIT_NODES = 1_500_000
_MOST_FREE_SHARES = 12  # beyond this, a proof for a split has no chance within its budget


class Allocation(NamedTuple):
    """The rate of orders on each link, the objective there, and whether no other allocation is better."""

    flows: Array
    value: float
    proved: bool


def allocate(
    net: Network,
    method: str,
    kind: int = WHOLE,
    service_level: float | None = None,
    demand_cv: float = 1.0,
    effort: float = 1.0,
) -> Allocation:
    """Solve "dap", "dpp" or "dap-c" for one kind of objective, leaving changeovers out.

    Unless service is exponential, the objective rests on the general-service approximation.
    """
    return _allocate(net, method, kind, service_level, demand_cv, effort)


@functools.lru_cache(maxsize=64)
def _allocate(
    net: Network, method: str, kind: int, service_level: float | None, demand_cv: float, effort: float
) -> Allocation:
    check_holding_costs(net)
    flows = np.zeros(len(net.links))
    if not net.demand.any():
        return Allocation(flows, 0.0, True)
    if method == "dap-c":
        check_units(price(net, net.flows, True, service_level).base_stock)
    task = make_task(net, method == "dap-c", kind, service_level, demand_cv)
    start, free = net.flows[task.links["index"]], len(task.links) - len(task.products)
    exponential = bool((net.phase_count == 1).all())
    monotone = exponential and (kind == RELAXED or (kind == WHOLE and service_level is None))
    if method == "dpp":
        found, value, proved = _partition(task, start, monotone, effort)
    else:
        if method == "dap" and kind == WHOLE:  # whole stocks add ripples to the relaxed cost's valleys
            start = allocate(net, method, RELAXED, service_level, 1.0, effort).flows[task.links["index"]]
        found, value = annealing.search(task, start, True, effort if free else 1e-9, 0)
        if method == "dap" and free:
            whole, cost, _ = _partition(task, start, monotone, effort / 4)
            found, value = (whole, cost) if cost <= value * (1 + 1e-9) else (found, value)
        proved = not free
        if method == "dap" and monotone and 0 < free <= _MOST_FREE_SHARES:
            value, proved = proofs.best_split(*task, found, value, math.ceil(effort * _SPLIT_NODES))
    if value >= annealing.UNSTABLE:
        cause = "overloads a plant" if proved else "that was tried overloads a plant"
        raise NotApplicableError(f"every way to give each product one plant {cause}; split demand with dap")
    flows[task.links["index"]] = found
    flows.flags.writeable = False
    approximate = kind == WHOLE and not exponential
    segmentable = net.rations and method == "dap"  # each class could have shares of its own
    return Allocation(flows, value, proved and not (free and (approximate or segmentable)))


def _partition(task: Task, balanced: Array, monotone: bool, effort: float) -> tuple[Array, float, bool]:
    start = np.zeros(len(balanced))
    for product in task.products:
        start[product["first"] + balanced[product["first"] : product["end"]].argmax()] = product["demand"]
    found, value = annealing.search(task, start, False, effort / 2, 0)
    return found, *proofs.best_partition(*task, found, value, monotone, math.ceil(effort * _PARTITION_NODES))

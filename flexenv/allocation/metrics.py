"""How Allocation is evaluated: the length of a run, and its metrics."""

import math

import numpy as np

from flexenv.allocation import rules
from flexenv.allocation.network import Network, network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.jit import Array
from flexenv.core.problem import Outline, Schedule
from flexenv.core.totals import Totals, ratio

_LONGEST_SETTLING = 4000

OUTLINE = Outline(
    per="a period",
    step="period",
    parts=dict.fromkeys(rules.COSTS, 1),
    trade_offs=(("sales", "inventory"), ("sales", "supplier_sd")),
    trajectory=(("demand", "sales"), ("inventory", "backlog"), ("supplier_orders",)),
)


def schedule(scenario: AllocationScenario) -> Schedule:
    net = network_of(scenario)
    lead_time = int(net.lead_time.max(initial=0))
    memory = 1 / (1 - np.abs(net.autocorrelation).max())
    settling = min(max(_stock_settling(net), 5 * memory) + _backlog_settling(net) * memory, _LONGEST_SETTLING)
    in_order = scenario.history_block is None
    size = len(net.links) + len(net.stocks) * max(lead_time, 1)
    return Schedule(
        steps=int(np.clip(round(16e6 / size, -4), 20_000, 1_000_000)),
        warmup=20 + 5 * lead_time + math.ceil(settling),
        cycle=math.lcm(len(net.season), len(net.history) if in_order else 1),
        max_lanes=int(np.clip(2**19 // size, 32, 1024)),
    )


def _stock_settling(net: Network) -> float:
    """Time to use up the initial stock, or for a good constant order to build up its own if that is longer.

    Such an order falls short of demand by sd * sqrt(h / 2p), so its stock relaxes in 4p / h periods.
    """
    used = net.typical_usage > 0
    draining = 2 * (net.initial_stock[used] / net.typical_usage[used]).max(initial=0)
    held = net.holding_cost[net.need_stock] * net.need_amount
    margins = net.margin[net.link_product[net.need_link]]
    return float(max(draining, min(6 * (margins[held > 0] / held[held > 0]).max(initial=0), 400)))


def _backlog_settling(net: Network) -> float:
    """Ten relaxation times of the slowest backlog: that of the whole system, or of a product at home."""
    if not net.waiting_share:
        return 0.0
    at_home = np.bincount(net.link_product, net.capacity[net.link_plant] * net.home, len(net.products))
    slack = np.append(at_home, net.capacity.sum()) - np.append(net.mean, net.mean.sum())
    variance = np.append(net.sd**2, (net.sd**2).sum())
    queueing = (2 * variance[slack > 0] / slack[slack > 0] ** 2).max(initial=0) if slack[-1] > 0 else math.inf
    leaving = 1 / (1 - net.waiting_share) if net.waiting_share < 1 else math.inf
    return float(10 * min(max(queueing, 10), leaving))


def measure(scenario: AllocationScenario, totals: Totals) -> dict[str, Array]:
    net = network_of(scenario)
    metrics = {
        "cost": 0.0 - totals.mean("reward"),
        "sales": totals.mean("sales"),
        "lost_sales": totals.mean("lost_sales"),
        "fill_rate": 1 - ratio(totals.mean("late"), totals.mean("demand")),
        "inventory": totals.mean("inventory"),
    }
    supplier_sd = dict(zip(net.components, totals.sd("supplier_orders").T, strict=True))
    for name in [*net.products, *net.components]:
        if name in supplier_sd:
            metrics[f"supplier_sd[{name}]"] = supplier_sd[name]
    if net.waiting_share:
        metrics["backlog"] = totals.mean("backlog")
    if net.regions:
        metrics["unit_distance"] = ratio(totals.mean("distance"), totals.mean("sales"))
    in_use = (
        True,
        True,
        net.unit_cost.any(),
        scenario.distance_cost,
        net.waiting_share,
        scenario.change_cost,
    )
    return metrics | {part: totals.mean(part) for part, used in zip(rules.COSTS, in_use, strict=True) if used}

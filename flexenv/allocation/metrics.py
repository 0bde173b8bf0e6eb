"""How Allocation is evaluated: the length of a run, and its metrics."""

import math

import numpy as np

from flexenv.allocation import rules, warmup
from flexenv.allocation.network import Network, network_of, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.problem import FRACTION, NOT_NEGATIVE, RELAXATIONS_MEASURED, Outline, Schedule
from flexenv.core.totals import Totals, ratio
from flexenv.core.types import Array

_RELAXATIONS = 5  # of the slowest backlog, in a warm-up
_MIN_BACKLOG_PERIODS = 100
_MAX_WARMUP = 100_000
_MAX_LENGTHENING = 10  # of the default run, for a slow backlog

OUTLINE = Outline(
    per="a period",
    step="period",
    parts=dict.fromkeys(rules.COSTS, 1),
    trade_offs=(("sales", "inventory"), ("sales", "supplier_sd")),
    trajectory=(("demand", "sales"), ("inventory", "backlog"), ("supplier_orders",)),
    uses={"production": "built on each link", "utilisation": "share of each plant's capacity used"},
    ranges={
        "fill_rate": FRACTION,
        "utilisation": FRACTION,
        "production": NOT_NEGATIVE,
        **dict.fromkeys(["sales", "lost_sales", "inventory", "backlog", "supplier_sd"], NOT_NEGATIVE),
        **dict.fromkeys(["cost", *rules.COSTS], NOT_NEGATIVE),
    },
)


def schedule(scenario: AllocationScenario) -> Schedule:
    """Size a run by the network, and its warm-up by lead times, stock, demand's memory and backlog."""
    net = network_of(scenario)
    lead_time = int(net.lead_time.max(initial=0))
    demand_memory = 1 / (1 - np.abs(net.autocorrelation).max())
    memory = max(demand_memory, warmup.chain_memory(net))
    settling = 20 + 5 * lead_time + max(warmup.stock_settling(net), 5 * memory)
    relaxation = 0.0
    unstable = None
    caveat = None
    if net.waiting_share:
        flexible = warmup.queues(net, np.ones_like(net.home))
        relaxation = _backlog_relaxation(net, flexible)
        leaving = 10 / (1 - net.waiting_share) if net.waiting_share < 1 else math.inf
        settling += max(_RELAXATIONS * relaxation, min(_MIN_BACKLOG_PERIODS, leaving) * demand_memory)
        if net.waiting_share == 1:
            unstable = "backlog" if any(queue.is_overloaded for queue in flexible) else None
            caveat = warmup.overload_caveat(net, flexible)
    size = len(net.links) + len(net.stocks) * max(lead_time, 1)
    usual_steps = int(np.clip(round(16e6 / size, -4), 20_000, 1_000_000))
    needed_steps = math.ceil(1.05 * RELAXATIONS_MEASURED * max(relaxation, settling / 8)) if relaxation else 0
    in_order = scenario.history_block is None
    return Schedule(
        steps=usual_steps
        if unstable
        else int(np.clip(needed_steps, usual_steps, _MAX_LENGTHENING * usual_steps)),
        warmup=math.ceil(min(settling, _MAX_WARMUP)),
        cycle=math.lcm(len(net.season), len(net.history) if in_order else 1),
        max_lanes=int(np.clip(2**19 // size, 32, 1024)),
        settling=math.ceil(settling),
        max_warmup=_MAX_WARMUP,
        relaxation=relaxation,
        stocks=("inventory",),
        unstable=unstable,
        caveat=caveat,
    )


def _backlog_relaxation(net: Network, flexible: list[warmup.Queue]) -> float:
    """The relaxation time of the slowest stable backlog, whether a policy builds anywhere or only at home."""
    bottlenecks = flexible + warmup.queues(net, net.home)
    if net.waiting_share == 1:
        return max((queue.relaxation for queue in bottlenecks), default=0.0)
    patience = 2 / (1 - net.waiting_share)  # those who leave keep even an overloaded backlog short
    times = [patience if queue.is_overloaded else min(queue.relaxation, patience) for queue in bottlenecks]
    return max(times, default=0.0)


def measure(scenario: AllocationScenario, totals: Totals) -> dict[str, Array]:
    """Return each metric, a period, in each lane."""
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
    is_charged = {
        "link_cost": net.unit_cost.any(),
        "distance_cost": scenario.distance_cost,
        "backlog_cost": net.waiting_share,
        "change_cost": scenario.change_cost,
    }
    parts = {part: totals.mean(part) for part in rules.COSTS if is_charged.get(part, True)}
    return metrics | parts | _use_of_flexibility(net, totals)


def _use_of_flexibility(net: Network, totals: Totals) -> dict[str, Array]:
    """Return each link's production, and the utilisation of each plant that has capacity."""
    production = totals.mean("production")
    output = sum_by(production, net.link_plant, len(net.plants))
    metrics = {f"production[{name}]": production[:, link] for link, name in enumerate(net.links)}
    for plant in np.flatnonzero(net.capacity):
        metrics[f"utilisation[{net.plants[plant]}]"] = output[:, plant] / net.capacity[plant]
    return metrics

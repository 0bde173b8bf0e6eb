"""How MakeToStock is evaluated: the length of a run, and its metrics."""

import math

import numpy as np

from flexenv.core.problem import FRACTION, NOT_NEGATIVE, Outline, Schedule
from flexenv.core.totals import Totals, ratio
from flexenv.core.types import Array
from flexenv.make_to_stock import rules
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario

_RELAXATIONS = 8
_MAX_WARMUP = 2_000_000
_NEVER = 1e15

OUTLINE = Outline(
    per="a unit of time",
    step="tick",
    parts=dict.fromkeys(rules.COSTS, 1),
    trade_offs=(("fill_rate", "inventory"), ("delay", "inventory")),
    trajectory=(("inventory",), ("backlog",)),
    trajectory_steps=600,
    ranges={
        "fill_rate": FRACTION,
        **dict.fromkeys(["cost", "inventory", "backlog", "delay", "changeovers", *rules.COSTS], NOT_NEGATIVE),
    },
)


def warmup(net: Network, flows: Array) -> int:
    """Return the steps that a lane needs to forget its start, with this rate on each link."""
    used = net.demand > 0
    initial = np.bincount(net.stock_product, net.initial_stock)
    draining = 2 * net.clock * (initial[used] / net.demand[used]).max(initial=0)
    needed = 200 + draining + _RELAXATIONS * net.relaxation(net.loads(flows))
    return math.ceil(min(needed, _NEVER))


def schedule(scenario: MakeToStockScenario) -> Schedule:
    """Size a run by the network, and its warm-up by the busiest plant when demand is spread evenly."""
    net = network_of(scenario)
    settling = warmup(net, net.flows)
    allowed = min(settling, _MAX_WARMUP)
    size = len(net.links) + len(net.queues)
    steps = int(np.clip(round(100e6 / size, -6), 2_000_000, 10_000_000))
    return Schedule(
        steps=max(steps, 64 * allowed),
        warmup=allowed,
        settling=settling,
        max_warmup=_MAX_WARMUP,
        relaxation=net.relaxation(net.loads(net.flows)),
        stocks=("inventory",),
    )


def measure(scenario: MakeToStockScenario, totals: Totals) -> dict[str, Array]:
    """Return each metric, a unit of time, in each lane."""
    net = network_of(scenario)
    backlog = totals.mean("backlog")
    demand = float(net.demand.sum())
    metrics = {
        "cost": 0.0 - net.clock * totals.mean("reward"),
        "inventory": totals.mean("inventory"),
        "backlog": backlog,
        "delay": backlog / (demand or 1.0),  # by Little's law
        "fill_rate": 1 - ratio(totals.mean("late"), totals.mean("demand")),
    }
    for k in np.flatnonzero((net.class_count[net.class_product] > 1) & (net.class_rate > 0)):
        metrics[f"delay[{net.classes[k]}]"] = totals.mean("waiting")[:, k] / net.class_rate[k]
    if net.changeover_time.any():
        metrics["changeovers"] = net.clock * totals.mean("changeovers")
    parts = rules.COSTS if net.unit_cost.any() else rules.COSTS[:2]
    return metrics | {part: net.clock * totals.mean(part) for part in parts}

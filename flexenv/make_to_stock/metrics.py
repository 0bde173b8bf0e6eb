"""How MakeToStock is evaluated: the length of a run, and its metrics."""

import math
import warnings

import numpy as np

from flexenv.core.jit import Array
from flexenv.core.problem import Outline, Schedule
from flexenv.core.totals import Totals, ratio
from flexenv.make_to_stock import rules
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario

_RELAXATIONS = 8
_LONGEST_WARMUP = 2_000_000

OUTLINE = Outline(
    per="a unit of time",
    step="tick",
    parts=dict.fromkeys(rules.COSTS, 1),
    trade_offs=(("fill_rate", "inventory"), ("delay", "inventory")),
    trajectory=(("inventory",), ("backlog",)),
    trajectory_steps=600,
)


def warmup(net: Network, flows: Array) -> int:
    """Return the steps that a lane needs to forget its start, with this rate on each link."""
    used = net.demand > 0
    initial = np.bincount(net.stock_product, net.initial_stock)
    draining = 2 * net.clock * (initial[used] / net.demand[used]).max(initial=0)
    needed = 200 + draining + _RELAXATIONS * net.relaxation(net.loads(flows))
    if needed > _LONGEST_WARMUP:
        warnings.warn(
            f"{net.scenario.name}: needs about {needed:.1e} steps to forget its start, but an evaluation "
            f"warms up for {_LONGEST_WARMUP:,} at most, so simulated costs may be biased",
            stacklevel=1,
        )
    return math.ceil(min(needed, _LONGEST_WARMUP))


def schedule(scenario: MakeToStockScenario) -> Schedule:
    net = network_of(scenario)
    size, settling = len(net.links) + len(net.queues), warmup(net, net.flows)
    steps = int(np.clip(round(100e6 / size, -6), 2_000_000, 10_000_000))
    return Schedule(steps=max(steps, 64 * settling), warmup=settling)


def measure(scenario: MakeToStockScenario, totals: Totals) -> dict[str, Array]:
    net = network_of(scenario)
    backlog, demand = totals.mean("backlog"), float(net.demand.sum())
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

"""How Postponement is evaluated: the length of a run, and its metrics, which are per unit of time."""

import math

import numpy as np

from flexenv.core.problem import NOT_NEGATIVE, Outline, Schedule
from flexenv.core.totals import Totals
from flexenv.core.types import Array
from flexenv.postponement import rules
from flexenv.postponement.network import LONGEST_WARMUP, network_of
from flexenv.postponement.scenario import PostponementScenario

OUTLINE = Outline(
    per="a unit of time",
    step="tick",
    parts=dict.fromkeys(rules.COSTS, 1),
    trade_offs=(("delay", "inventory"),),
    trajectory=(("inventory", "finished"), ("backlog",), ("stage1", "stage2")),
    trajectory_steps=150,
    ranges=dict.fromkeys(["cost", "inventory", "backlog", "delay", "finished", *rules.COSTS], NOT_NEGATIVE),
)


def schedule(scenario: PostponementScenario) -> Schedule:
    """Size a run and its warm-up by the time that the busier stage takes to settle."""
    net = network_of(scenario)
    return Schedule(
        steps=int(np.clip(round(2048 * net.warmup, -6), 4_000_000, 16_000_000)),
        warmup=net.warmup,
        settling=math.ceil(net.clock * net.settling),
        max_warmup=LONGEST_WARMUP,
        relaxation=net.clock * 2 * net.variance / net.drain_rate**2,
        stocks=("inventory",),
    )


def measure(scenario: PostponementScenario, totals: Totals) -> dict[str, Array]:
    """Return each metric, a unit of time, in each lane."""
    net = network_of(scenario)
    metrics = {
        "cost": 0.0 - net.clock * totals.mean("reward"),
        "inventory": totals.mean("inventory"),
        "backlog": totals.mean("backlog"),
        "delay": totals.mean("backlog") / net.rate,  # Little's law
    }
    if net.finished_stock:
        metrics["finished"] = totals.mean("finished")
    per_time = ["holding_cost", "backlog_cost"] + (["moves", "move_cost"] if scenario.move_cost else [])
    return metrics | {name: net.clock * totals.mean(name) for name in per_time}

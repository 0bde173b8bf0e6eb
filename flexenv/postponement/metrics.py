"""How Postponement is evaluated: the length of a run, and its metrics, which are per unit of time."""

import numpy as np

from flexenv.core.jit import Array
from flexenv.core.problem import Outline, Schedule
from flexenv.core.totals import Totals
from flexenv.postponement import rules
from flexenv.postponement.network import network_of
from flexenv.postponement.scenario import PostponementScenario

OUTLINE = Outline(
    per="a unit of time",
    step="tick",
    parts=dict.fromkeys(rules.COSTS, 1),
    trade_offs=(("delay", "inventory"),),
    trajectory=(("inventory", "finished"), ("backlog",), ("stage1", "stage2")),
    trajectory_steps=150,
)


def schedule(scenario: PostponementScenario) -> Schedule:
    warmup = network_of(scenario).warmup
    return Schedule(steps=int(np.clip(round(2048 * warmup, -6), 4_000_000, 16_000_000)), warmup=warmup)


def measure(scenario: PostponementScenario, totals: Totals) -> dict[str, Array]:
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

"""How Capacity is evaluated: the length of a run, and its metrics."""

import numpy as np

from flexenv.capacity.scenario import CapacityScenario
from flexenv.core.problem import FRACTION, Outline, Schedule
from flexenv.core.totals import Totals, ratio
from flexenv.core.types import Array

OUTLINE = Outline(
    per="an episode",
    step="stage",
    parts={"revenue": 1, "salvage": 1, "production_cost": -1, "capacity_cost": -1},
    trade_offs=(("sales", "capacity"), ("service_level", "utilisation")),
    trajectory=(("demand", "production", "sales"),),
    ranges=dict.fromkeys(["fill_rate", "service_level", "utilisation"], FRACTION),
)


def schedule(scenario: CapacityScenario) -> Schedule:
    """Play fewer episodes the more products and periods they have."""
    length = scenario.periods + 1
    episodes = int(np.clip(4_000_000 // (len(scenario.products) * length), 32, 200_000))
    return Schedule(steps=episodes * length, episode_steps=length, max_lanes=1000)


def measure(scenario: CapacityScenario, totals: Totals) -> dict[str, Array]:
    """Return each metric, an episode, in each lane."""
    demand = totals.mean("demand").sum(axis=1)
    made = totals.mean("production").sum(axis=1)
    sold = totals.mean("sales").sum(axis=1)
    capacity = totals.mean("dedicated_bought") + totals.mean("flexible_bought")
    levels = totals.mean("met") / scenario.periods
    metrics = {"profit": totals.mean("reward"), "capacity": capacity}
    if scenario.strategy == "mixed":
        metrics["flexible_capacity"] = totals.mean("flexible_bought")
    metrics["sales"] = sold
    if scenario.strategy == "dedicated":
        metrics["salvaged"] = made - sold
    metrics |= {
        "utilisation": ratio(made, capacity * scenario.periods),
        "fill_rate": ratio(sold, demand, undefined=1.0),
        "service_level": levels.mean(axis=1),
    }
    parts = (name for name in OUTLINE.parts if name != "salvage" or scenario.strategy == "dedicated")
    metrics |= {name: totals.mean(name) for name in parts}
    return metrics | {f"service_level[{p.name}]": levels[:, i] for i, p in enumerate(scenario.products)}

"""Evaluating the default baselines: the rate as a share of 1,024 bare lanes, and the gain from two workers.

Warm-up steps count as steps. `random` is left out, since its lanes are not shared.
"""

import functools
import statistics
from typing import Any

import flexenv
import flexenv_baselines
from benchmarks.speed.timing import LANES, Table, best_rates, make, vector
from flexenv.jobs.pool import share_calls

_SCENARIOS = ("two-plant", "shared-workers", "two-server")


def _evaluate(scenario: str, policy: Any, workers: int, costs: set[float]) -> int:
    found = flexenv.evaluate(scenario, policy, workers=workers)
    costs.add(found["policy"]["cost"].mean)
    return found.run.steps + found.run.lanes * found.run.warmup


def _spread(ratios: list[float]) -> str:
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def _row(scenario: str) -> list[str]:
    bare = vector(make(scenario, LANES), 2000)
    policies = flexenv_baselines.default_policies(scenario)
    costs: dict[str, set[float]] = {name: set() for name in policies if name != "random"}
    works = {
        (name, workers): functools.partial(_evaluate, scenario, policies[name], workers, costs[name])
        for name in costs
        for workers in (1, 2)
    }
    rates = best_rates(
        {"bare": bare, "twice": lambda: sum(share_calls([bare, bare], 2, [True, True])), **works}, 4
    )
    return [
        scenario,
        _spread([rates[name, 1] / rates["bare"] for name in costs]),
        _spread([rates[name, 2] / rates[name, 1] for name in costs]),
        f"{rates['twice'] / rates['bare']:.2f}",
        "yes" if all(len(found) == 1 for found in costs.values()) else "NO",
    ]


def measure() -> Table:
    head = ["scenario", "one core: median (range)", "two over one", "the same for bare lanes", "identical"]
    return [head, *map(_row, _SCENARIOS)]

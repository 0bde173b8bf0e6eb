"""Evaluating each default baseline on one core: its rate as a fraction of that of 1,024 bare lanes.

Warm-up steps count as steps. `random` is left out.
"""

import functools
import statistics

import flexenv
import flexenv_baselines
from benchmarks.speed.timing import LANES, Table, Work, best_rates, make_vec, vector
from flexenv.core.types import PolicyLike

SCENARIOS = ("two-plant", "shared-workers", "two-server")


def _evaluate(scenario: str, policy: PolicyLike) -> int:
    run = flexenv.evaluate(scenario, policy).run
    return run.steps + run.lanes * run.warmup


def _row(scenario: str) -> list[str]:
    works: dict[str, Work] = {"bare": vector(make_vec(scenario, LANES), 2000)}
    for name, policy in flexenv_baselines.default_policies(scenario).items():
        if name != "random":
            works[name] = functools.partial(_evaluate, scenario, policy)
    rates = best_rates(works, 2)
    bare = rates.pop("bare")
    ranked = sorted(rates, key=rates.__getitem__)
    ends = [f"{rates[name] / bare:.2f} ({name})" for name in (ranked[0], ranked[-1])]
    return [scenario, f"{statistics.median(rates.values()) / bare:.2f}", *ends]


def measure() -> Table:
    return [["scenario", "median", "slowest", "quickest"], *map(_row, SCENARIOS)]

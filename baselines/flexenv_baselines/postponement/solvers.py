"""The methods of `flexenv solve` that keep the scenario's differentiation point, and the reference."""

import contextlib
import functools
from collections.abc import Mapping

import numpy as np

from flexenv.core.errors import NotApplicableError, printable
from flexenv.evaluation.results import Reference
from flexenv.io.formatting import format_number, format_table
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.core.suite import Solution
from flexenv_baselines.postponement import approximations as guesses
from flexenv_baselines.postponement import plots as pictures
from flexenv_baselines.postponement.bound import lower_bound
from flexenv_baselines.postponement.exact.solve import MOST_STATES, optimise
from flexenv_baselines.postponement.policies import base_stock_levels as levels
from flexenv_baselines.postponement.policies.rules import Level

_REFERENCE_STATES = 250_000  # that a benchmark takes on unasked
_OFTEN = 1e-6  # the share of time above which a state counts as visited


def static(scenario: PostponementScenario, crew: Level | None = None) -> Solution:
    if crew is None:
        found = levels.best_crews(scenario)
    else:
        found = [levels.best_static(scenario, guesses.check_crew(scenario, crew))]
    best = found[0]
    plan = {"buffer": best.level, "stage1_workers": best.crew, "stage2_workers": scenario.workers - best.crew}
    rows = [
        [f"{each.crew}+{scenario.workers - each.crew}", str(each.level), format_number(each.priced.cost, 6)]
        + [format_number(value, 6) for value in each.priced.metrics.values()]
        for each in found
    ]
    text = format_table([["crews", "buffer", "cost", *best.priced.metrics], *rows])
    details = best.priced.metrics
    if scenario.work_cv == 1 and not scenario.regimes:
        details["formula_cost"] = guesses.formula_cost(scenario, best.crew, best.level)
        text += f"\n\nThe paper's formulas put this plan at {format_number(details['formula_cost'], 6)}."
    return Solution(best.priced.cost, plan, text, details)


def optimal(scenario: PostponementScenario) -> Solution:
    solved = optimise(scenario)
    space, (low, high) = solved.space, solved.bounds
    visited = solved.law.reshape(len(space.items), -1).sum(axis=1) > _OFTEN
    plan: dict[str, object] = {"most_stock": int(space.stock[visited].max())}
    held = f"{plan['most_stock']} generic items"
    if scenario.finished_stock:
        most = dict(zip(space.net.products, np.max(space.finished[visited], axis=0).tolist(), strict=True))
        plan["most_finished"] = most
        held += f", and a finished stock of {list_figures(most)}"
    text = (
        f"{len(solved.law):,} states. The cost per unit of time is between {format_number(low, 7)} and "
        f"{format_number(high, 7)}.\nMeans: {list_figures(solved.metrics)}.\nIt holds up to {held}.\n"
        "The policy depends on the whole state: --plot maps it, and 'flexenv trace' shows it at work."
    )
    details = {"states": len(solved.law), "low": low, "high": high, **solved.metrics}
    return Solution(solved.cost, plan, text, details, functools.partial(pictures.draw_policy, solved))


def bound(scenario: PostponementScenario) -> Solution:
    text = "No policy costs less. It is the optimum if moves are free and all products are one."
    return Solution(lower_bound(scenario, MOST_STATES), {}, text)


def reference(scenario: PostponementScenario, seed: int) -> Reference | None:
    with contextlib.suppress(NotApplicableError):
        return Reference("optimal", optimise(scenario, _REFERENCE_STATES).cost)
    with contextlib.suppress(NotApplicableError):
        return Reference("bound", lower_bound(scenario, _REFERENCE_STATES))
    return None


def list_figures(figures: Mapping[str, float]) -> str:
    return printable(", ".join(f"{name} {format_number(value, 6)}" for name, value in figures.items()))

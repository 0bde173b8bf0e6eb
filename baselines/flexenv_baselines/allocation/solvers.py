"""Allocation's methods for `flexenv solve`, and its reference."""

from typing import Annotated

import numpy as np
from pydantic import Field

from flexenv import NotApplicableError
from flexenv.allocation.network import network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.fields import NUMERIC
from flexenv.evaluation.results import Reference
from flexenv.io.formatting import format_number, format_table
from flexenv_baselines.allocation.bound import lower_bound
from flexenv_baselines.allocation.exact.states import check_solvable
from flexenv_baselines.allocation.exact.value_iteration import solve_exactly
from flexenv_baselines.core.suite import Solution, Solver

_QUICK_WORK = 6 * 10**7  # a sweep's work that a benchmark takes on unasked: about ten seconds in all


def _optimal(scenario: AllocationScenario) -> Solution:
    solved = solve_exactly(scenario)
    targets = np.unravel_index(solved.target, [stock.count for stock in solved.stocks] or [1])
    positions = {
        solved.net.stocks[s]: stock.position[index]
        for s, stock, index in zip(solved.stocked, solved.stocks, targets, strict=False)
    }
    plan = {"order_when_empty": {name: int(position[0]) for name, position in positions.items()}}
    rows = [[name, str(order)] for name, order in plan["order_when_empty"].items()]
    text = (
        f"{solved.states:,} states, {solved.sweeps} sweeps. The cost a period is between "
        f"{format_number(solved.low, 8)} and {format_number(solved.high, 8)}.\n"
        "The policy depends on the whole state; 'flexenv trace' shows it with '--policy optimal'."
    )
    if rows:
        text += "\n\n" + format_table([["stock", "order when all is empty"], *rows])
    return Solution(
        solved.cost, plan, text, {"states": solved.states, "low": solved.low, "high": solved.high}
    )


def _bound(
    scenario: AllocationScenario,
    paths: Annotated[int, Field(ge=2, le=2**16), NUMERIC] | None = None,
    seed: int = 0,
) -> Solution:
    bound = lower_bound(scenario, seed, paths)
    text = f"No policy costs less. Perfect hindsight alone gives {format_number(bound.hindsight, 6)}."
    return Solution(bound.value, {}, text, {"hindsight": bound.hindsight, "window": bound.window})


def reference(scenario: AllocationScenario, seed: int) -> Reference:
    try:
        quick = check_solvable(network_of(scenario)).work <= _QUICK_WORK
    except NotApplicableError:
        quick = False
    if quick:
        return Reference("optimal", solve_exactly(scenario).cost)
    return Reference("bound", lower_bound(scenario, seed).value)


SOLVERS = {
    "optimal": Solver("Exact dynamic programming, for small discrete scenarios with lost sales.", _optimal),
    "bound": Solver("A lower bound on the cost of every policy, for any scenario.", _bound),
}

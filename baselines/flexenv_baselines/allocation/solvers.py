"""Allocation's methods for `flexenv solve`, and its reference."""

import importlib.util
from typing import Annotated

import numpy as np
from pydantic import Field

from flexenv import InputError, NotApplicableError
from flexenv.allocation.network import network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.fields import NUMERIC
from flexenv.core.types import JsonDict
from flexenv.evaluation.results import Reference
from flexenv.io.formatting import format_number, format_table
from flexenv_baselines.allocation.bound import lower_bound
from flexenv_baselines.allocation.dual_bound.relaxation import check_covered
from flexenv_baselines.allocation.exact.states import check_solvable
from flexenv_baselines.allocation.exact.value_iteration import solve_exactly
from flexenv_baselines.core.stored import stored
from flexenv_baselines.core.suite import Solution, Solver

_QUICK_WORK = 6 * 10**7  # a sweep's work that a benchmark takes on unasked: about ten seconds in all
_SLOW_LEAD_TIME = 9  # from which a few hundred updates often stay below the quick bound
_DUAL_BOUND_SECONDS = 60.0


def _optimal(scenario: AllocationScenario) -> Solution:
    optimum = solve_exactly(scenario)
    when_empty = np.unravel_index(optimum.best_order[0], [stock.count for stock in optimum.stocks] or [1])
    orders = {
        optimum.net.stocks[index]: int(stock.position[state])
        for index, stock, state in zip(optimum.stocked, optimum.stocks, when_empty, strict=False)
    }
    text = (
        f"{optimum.states:,} states, {optimum.sweeps} sweeps. The cost a period is between "
        f"{format_number(optimum.low, 8)} and {format_number(optimum.high, 8)}.\n"
        "The policy depends on the whole state; 'flexenv trace' shows it with '--policy optimal'."
    )
    if orders:
        rows = [[name, str(order)] for name, order in orders.items()]
        text += "\n\n" + format_table([["stock", "order when all is empty"], *rows])
    details = {"states": optimum.states, "low": optimum.low, "high": optimum.high}
    return Solution(optimum.cost, {"order_when_empty": orders}, text, details)


def _bound(
    scenario: AllocationScenario,
    paths: Annotated[int, Field(ge=2, le=2**16), NUMERIC] | None = None,
    seed: int = 0,
) -> Solution:
    bound = lower_bound(scenario, seed, paths)
    text = f"No policy costs less. Perfect hindsight alone gives {format_number(bound.hindsight, 6)}."
    return Solution(bound.value, {}, text, {"hindsight": bound.hindsight, "window": bound.window})


def _dual_bound(
    scenario: AllocationScenario,
    seconds: Annotated[float, Field(gt=0, le=10**6), NUMERIC] | None = None,
    updates: Annotated[int, Field(ge=1, le=10**8), NUMERIC] | None = None,
    seed: int = 0,
) -> Solution:
    """Without a budget, a shipped scenario gets its stored bound, and any other a minute."""
    if seconds is not None and updates is not None:
        raise InputError("give seconds or updates, not both")
    check_covered(network_of(scenario))
    has_budget = seconds is not None or updates is not None
    known = None if has_budget else stored("bounds", scenario)
    figures = known or _learn_dual_bound(
        scenario, seed, seconds if has_budget else _DUAL_BOUND_SECONDS, updates
    )
    details = {
        key: figures[key] for key in ("estimate", "standard_error", "confidence", "hindsight", "updates")
    }
    text = (
        f"No policy costs less, with {figures['confidence']:.2%} confidence. "
        f"After {figures['updates']:,} updates, the prices give {format_number(figures['estimate'], 6)} "
        f"on fresh demand, with a standard error of {format_number(figures['standard_error'], 2)}.\n"
    )
    if known:
        text += "This bound is stored; 'dual-bound:seconds=N' computes one afresh."
    elif figures["estimate"] < figures["hindsight"]:
        text += "Learning failed, since perfect hindsight alone gives more. Use the method 'bound'."
    else:
        text += "A larger budget, as in 'dual-bound:seconds=300', tightens it."
        if network_of(scenario).lead_time.max() >= _SLOW_LEAD_TIME:
            text += " With lead times this long it learns slowly, so the method 'bound' may give more."
    if scenario.change_cost:
        text += " It leaves out change_cost."
    return Solution(figures["value"], {}, text, details | {"stored": known is not None})


def _learn_dual_bound(
    scenario: AllocationScenario, seed: int, seconds: float | None, updates: int | None
) -> JsonDict:
    if importlib.util.find_spec("torch") is None:
        raise NotApplicableError("it learns its prices with torch, which is not installed")
    from flexenv_baselines.allocation.dual_bound.estimate import dual_bound

    return dual_bound(scenario, seed, seconds, updates)._asdict()


def reference(scenario: AllocationScenario, seed: int) -> Reference:
    """Return the optimum if it is quick, else the stored bound, else the quick bound."""
    try:
        is_quick = check_solvable(network_of(scenario)).work <= _QUICK_WORK
    except NotApplicableError:
        is_quick = False
    if is_quick:
        return Reference("optimal", solve_exactly(scenario).cost)
    known = stored("bounds", scenario)
    return Reference("bound", known["value"] if known else lower_bound(scenario, seed).value)


SOLVERS = {
    "optimal": Solver("Exact dynamic programming, for small discrete scenarios with lost sales.", _optimal),
    "bound": Solver("A quick lower bound on the cost of every policy, for any scenario.", _bound),
    "dual-bound": Solver(
        "A tight lower bound from learnt prices, for lost sales. Takes a minute.", _dual_bound
    ),
}

"""The best base stock for a rule: by the exact chain where that is quick, and otherwise by formula."""

import contextlib
import functools
from typing import NamedTuple

from flexenv import NotApplicableError
from flexenv.postponement.network import network_of
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.core.line_search import minimise_whole
from flexenv_baselines.postponement import approximations
from flexenv_baselines.postponement.exact.solve import MAX_STATES, Evaluated, evaluate_rule
from flexenv_baselines.postponement.formulas import newsvendor
from flexenv_baselines.postponement.policies.staffing import FixedCrews, OrdersFirst

QUICK_STATES = 60_000
_RIVAL_FACTOR = 1.25  # crews are evaluated exactly while the formulas put them within this of the best
_MAX_RIVALS = 4


class StaticPlan(NamedTuple):
    """A base stock with fixed crews, and its exact long-run means."""

    level: int
    crew: int
    result: Evaluated


def best_static(scenario: PostponementScenario, crew: int, max_states: int = MAX_STATES) -> StaticPlan:
    """The best base stock for these crews, by the exact chain."""
    fixed = approximations.in_crews(scenario, crew)

    @functools.cache
    def evaluate(level: int) -> Evaluated:
        return evaluate_rule(fixed, FixedCrews(level, crew, scenario.workers), level, max_states)

    level = approximations.static_level(network_of(fixed), crew)
    if _has_best_level(scenario):
        level = minimise_whole(lambda level: evaluate(level).cost, level)
    return StaticPlan(level, crew, evaluate(level))


def best_crews(scenario: PostponementScenario, max_states: int = MAX_STATES) -> list[StaticPlan]:
    """The best base stock for each crew that could be best, the cheapest first."""
    plans = [best_static(scenario, crew, max_states) for crew in rival_crews(scenario)]
    return sorted(plans, key=lambda plan: plan.result.cost)


def rival_crews(scenario: PostponementScenario) -> list[int]:
    """The crews that could be best, the likeliest first."""
    net = network_of(scenario)
    costs = {
        crew: approximations.formula_cost(scenario, crew, approximations.static_level(net, crew))
        for crew in approximations.stable_crews(scenario)
    }
    ranked = sorted(costs, key=lambda crew: (costs[crew], max(scenario.loads(crew))))
    return [crew for crew in ranked[:_MAX_RIVALS] if costs[crew] <= _RIVAL_FACTOR * costs[ranked[0]]]


@functools.lru_cache(maxsize=64)
def base_stock_level(scenario: PostponementScenario, crew: int) -> int:
    """Where the whole chain is large, stage 1 alone decides: the level barely changes stage 2's queue."""
    net = network_of(scenario)
    with contextlib.suppress(NotApplicableError):
        return best_static(scenario, crew, QUICK_STATES).level
    if scenario.stage1_work:
        stage1_alone = approximations.as_one_product(
            approximations.in_crews(scenario, crew),
            work=scenario.stage1_work,
            workers=crew,
            backlog_cost=approximations.mean_backlog_cost(net),
            finished_holding_cost=None,
        )
        with contextlib.suppress(NotApplicableError):
            return best_static(stage1_alone, crew, QUICK_STATES).level
    return approximations.static_level(net, crew)


@functools.lru_cache(maxsize=64)
def orders_first_level(scenario: PostponementScenario) -> int:
    """The best level for the policy `shared-workers`."""

    def cost(level: int) -> float:
        return evaluate_rule(scenario, OrdersFirst(level, scenario.workers), level, QUICK_STATES).cost

    guess = approximations.rough_level(network_of(scenario))
    if _has_best_level(scenario):
        with contextlib.suppress(NotApplicableError):
            return minimise_whole(cost, guess)
    return guess


def finished_levels(scenario: PostponementScenario, crew: int) -> list[int]:
    """Each product's newsvendor level against its jobs in process, which the paper does not charge for."""
    net = network_of(scenario)
    line = approximations.two_stage(net, crew)
    jobs_in_process = functools.lru_cache(maxsize=1)(line.jobs_of)  # products often have equal shares
    stretch = approximations.stretch(net)
    return [
        newsvendor(jobs_in_process(share, stretch), holding_cost, backlog_cost)
        for share, holding_cost, backlog_cost in zip(
            net.shares, net.finished_holding_cost, net.backlog_cost, strict=True
        )
    ]


def _has_best_level(scenario: PostponementScenario) -> bool:
    return bool(scenario.stage1_work and scenario.holding_cost)

"""The best base stock for a rule: by the exact chain where that is quick, and otherwise by formula."""

import contextlib
import functools
from collections.abc import Callable
from typing import NamedTuple

from flexenv import NotApplicableError
from flexenv.postponement.network import network_of
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.postponement import approximations as guesses
from flexenv_baselines.postponement.exact.solve import MOST_STATES, Priced, price
from flexenv_baselines.postponement.formulas import newsvendor
from flexenv_baselines.postponement.policies.staffing import FixedCrews, OrdersFirst

QUICK_STATES = 60_000
_RIVAL = 1.25  # crews are priced exactly while the formulas put them within this factor of the best


class Static(NamedTuple):
    """A base stock with fixed crews, and its exact cost."""

    level: int
    crew: int
    priced: Priced


def descend(cost: Callable[[int], float], level: int) -> int:
    """Walk from a level to the cheapest, for a cost that falls and then rises. Strides double on a gain."""
    cost, stride = functools.cache(cost), 1
    while True:
        for step in (stride, -stride):
            if level + step >= 0 and cost(level + step) < cost(level) * (1 - 1e-7):
                level, stride = level + step, 2 * stride
                break
        else:
            if stride == 1:
                return level
            stride //= 2


def best_static(scenario: PostponementScenario, crew: int, most: int = MOST_STATES) -> Static:
    """The best base stock for these crews, by the exact chain."""
    tied = guesses.in_crews(scenario, crew)

    @functools.cache
    def priced(level: int) -> Priced:
        return price(tied, FixedCrews(level, crew, scenario.workers), level, most)

    level = guesses.static_level(network_of(tied), crew)
    if scenario.stage1_work and scenario.holding_cost:
        level = descend(lambda level: priced(level).cost, level)
    return Static(level, crew, priced(level))


def best_crews(scenario: PostponementScenario, most: int = MOST_STATES) -> list[Static]:
    """The best base stock for each crew that could be best, the cheapest first."""
    found = [best_static(scenario, crew, most) for crew in rival_crews(scenario)]
    return sorted(found, key=lambda static: static.priced.cost)


def rival_crews(scenario: PostponementScenario) -> list[int]:
    """The crews that could be best, the likeliest first."""
    net, crews = network_of(scenario), guesses.stable_crews(scenario)
    costs = {crew: guesses.formula_cost(scenario, crew, guesses.static_level(net, crew)) for crew in crews}
    ranked = sorted(costs, key=lambda crew: (costs[crew], max(scenario.loads(crew))))
    return [crew for crew in ranked[:4] if costs[crew] <= _RIVAL * costs[ranked[0]]]


@functools.lru_cache(maxsize=64)
def base_stock_level(scenario: PostponementScenario, crew: int) -> int:
    """Where the whole chain is large, stage 1 alone decides: the level barely changes stage 2's queue."""
    with contextlib.suppress(NotApplicableError):
        return best_static(scenario, crew, QUICK_STATES).level
    with contextlib.suppress(NotApplicableError):
        if scenario.stage1_work:
            net = network_of(scenario)
            alone = guesses.as_one_product(
                guesses.in_crews(scenario, crew), work=scenario.stage1_work, workers=crew,
                backlog_cost=guesses.mean_backlog_cost(net), finished_holding_cost=None,
            )  # fmt: skip
            return best_static(alone, crew, QUICK_STATES).level
    return guesses.static_level(network_of(scenario), crew)


@functools.lru_cache(maxsize=64)
def orders_first_level(scenario: PostponementScenario) -> int:
    def cost(level: int) -> float:
        return price(scenario, OrdersFirst(level, scenario.workers), level, QUICK_STATES).cost

    level = guesses.rough_level(network_of(scenario))
    with contextlib.suppress(NotApplicableError):
        return descend(cost, level) if scenario.stage1_work and scenario.holding_cost else level
    return level


def finished_levels(scenario: PostponementScenario, crew: int) -> list[int]:
    """Each product's newsvendor level against its jobs in process, which the paper does not charge for."""
    net = network_of(scenario)
    stages = guesses.two_stage(net, crew)
    law = functools.lru_cache(maxsize=1)(lambda share: stages.jobs_of(share, guesses.stretch(net)))
    costs = zip(net.shares, net.finished_holding_cost, net.backlog_cost, strict=True)
    return [newsvendor(law(share), holding, backlog) for share, holding, backlog in costs]

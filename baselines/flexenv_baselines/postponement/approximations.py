"""Simpler scenarios that stand in for a given one, and stock levels by formula for any scenario."""

import math

import numpy as np

from flexenv import InputError, NotApplicableError, load_scenario
from flexenv.postponement.network import Network, network_of
from flexenv.postponement.scenario import FULL, PostponementScenario
from flexenv_baselines.postponement.formulas import TwoStage, newsvendor

_WIDEST_COSTS = 1e9  # backlog over holding cost, where holding is free


def changed(scenario: PostponementScenario, **fields: object) -> PostponementScenario:
    loaded = load_scenario(scenario, fields)
    assert isinstance(loaded, PostponementScenario)
    return loaded


def as_one_product(scenario: PostponementScenario, **fields: object) -> PostponementScenario:
    return changed(scenario, products=None, rate=scenario.total_rate, **fields)


def pooled(scenario: PostponementScenario) -> PostponementScenario:
    """The one product that costs the same if orders are served first come, first served and never ahead."""
    net = network_of(scenario)
    if not net.second.work and np.ptp(net.backlog_cost):
        return scenario  # the environment then serves the dearest first
    return as_one_product(scenario, backlog_cost=mean_backlog_cost(net), finished_holding_cost=None)


def in_crews(scenario: PostponementScenario, crew: int) -> PostponementScenario:
    """The scenario with `crew` workers tied to stage 1, and the others to stage 2."""
    return changed(scenario, stage1_workers=crew, shared_workers=False, move_cost=None)


def stable_crews(scenario: PostponementScenario) -> list[int]:
    crews = [crew for crew in range(scenario.workers + 1) if max(scenario.loads(crew)) < FULL]
    if not crews:
        load = max(scenario.loads(scenario.balanced_crew))
        raise NotApplicableError(f"no fixed crews keep both stages stable: the best has a load of {load:.4g}")
    return crews


def check_crew(scenario: PostponementScenario, crew: int) -> int:
    if crew not in (stable := stable_crews(scenario)):
        span = f"from {stable[0]} to {stable[-1]}" if len(stable) > 1 else str(stable[0])
        raise InputError(f"crew: must be {span} for both stages to be stable, not {crew}")
    return crew


def mean_backlog_cost(net: Network) -> float:
    return float(net.backlog_cost @ net.shares)


def two_stage(net: Network, crew: int) -> TwoStage:
    return TwoStage(net.rate, net.scenario.work, net.first.work, (crew, net.workers - crew))


def formula_cost(scenario: PostponementScenario, crew: int, level: int) -> float:
    net = network_of(scenario)
    stages = two_stage(net, crew)
    return float(
        scenario.holding_cost * stages.inventory(level) + mean_backlog_cost(net) * stages.backlog(level)
    )


def stretch(net: Network) -> float:
    """How much longer queues are than with exponential work and steady demand, in heavy traffic."""
    return net.variance / (2 * net.rate)


def static_level(net: Network, crew: int) -> int:
    """The best buffer for fixed crews if stage 2 did not depend on it."""
    law = two_stage(net, crew).first.law(stretch(net))
    return newsvendor(law, net.scenario.holding_cost, mean_backlog_cost(net))


def rough_level(net: Network) -> int:
    """About the best buffer. Shared workers act as one queue, whose work varies less than either stage's."""
    if not net.scenario.shared_workers or not net.first.work:
        return static_level(net, net.crew)
    backlog_cost, part = mean_backlog_cost(net), net.first.work / net.scenario.work
    ratio = backlog_cost / max(net.scenario.holding_cost, backlog_cost / _WIDEST_COSTS, 1e-300)
    return math.floor(net.spread(net.load) * math.log1p(ratio) * (1 - part * (1 - part)))

"""Simpler scenarios that stand in for a given one, and stock levels by formula for any scenario."""

import math
import warnings

import numpy as np

from flexenv import InputError, NotApplicableError, load_scenario
from flexenv.postponement.network import Network, network_of
from flexenv.postponement.scenario import FULL_LOAD, PostponementScenario
from flexenv_baselines.postponement.formulas import TwoStage, newsvendor

_WIDEST_COSTS = 1e9  # backlog over holding cost, where holding is free


def changed(scenario: PostponementScenario, **fields: object) -> PostponementScenario:
    """The scenario with these fields replaced. Others that lose their effect draw no warning."""
    with warnings.catch_warnings(action="ignore"):
        loaded = load_scenario(scenario, fields)
    assert isinstance(loaded, PostponementScenario)
    return loaded


def as_one_product(scenario: PostponementScenario, **fields: object) -> PostponementScenario:
    """The scenario with all its demand for one product."""
    return changed(scenario, products=None, rate=scenario.total_rate, **fields)


def pooled(scenario: PostponementScenario) -> PostponementScenario:
    """The one product that costs the same if orders are served first come, first served and never ahead."""
    net = network_of(scenario)
    if not net.stage2.work and np.ptp(net.backlog_cost):
        return scenario  # the environment then serves the dearest first
    return as_one_product(scenario, backlog_cost=mean_backlog_cost(net), finished_holding_cost=None)


def in_crews(scenario: PostponementScenario, crew: int) -> PostponementScenario:
    """The scenario with `crew` workers tied to stage 1, and the others to stage 2."""
    return changed(scenario, stage1_workers=crew, shared_workers=False, move_cost=None)


def stable_crews(scenario: PostponementScenario) -> list[int]:
    """The numbers of workers at stage 1 that keep both stages' loads below 1."""
    crews = [crew for crew in range(scenario.workers + 1) if max(scenario.loads(crew)) < FULL_LOAD]
    if not crews:
        load = max(scenario.loads(scenario.balanced_crew))
        raise NotApplicableError(f"no fixed crews keep both stages stable: the best has a load of {load:.4g}")
    return crews


def check_crew(scenario: PostponementScenario, crew: int) -> int:
    """Return a crew that the user gave, or refuse it."""
    stable = stable_crews(scenario)
    if crew not in stable:
        span = f"from {stable[0]} to {stable[-1]}" if len(stable) > 1 else str(stable[0])
        raise InputError(f"crew: must be {span} for both stages to be stable, not {crew}")
    return crew


def mean_backlog_cost(net: Network) -> float:
    """The cost of an open order when all products wait alike."""
    return float(net.backlog_cost @ net.shares)


def two_stage(net: Network, crew: int) -> TwoStage:
    return TwoStage(net.rate, net.scenario.work, net.stage1.work, (crew, net.workers - crew))


def formula_cost(scenario: PostponementScenario, crew: int, level: int) -> float:
    """The paper's h E I + q E S for this crew and buffer."""
    net = network_of(scenario)
    line = two_stage(net, crew)
    return float(scenario.holding_cost * line.inventory(level) + mean_backlog_cost(net) * line.backlog(level))


def stretch(net: Network) -> float:
    """How much longer queues are than with exponential work and steady demand, in heavy traffic."""
    return net.variance / (2 * net.rate)


def static_level(net: Network, crew: int) -> int:
    """The best buffer for fixed crews if stage 2 did not depend on it."""
    jobs = two_stage(net, crew).first.distribution(stretch(net))
    return newsvendor(jobs, net.scenario.holding_cost, mean_backlog_cost(net))


def rough_level(net: Network) -> int:
    """About the best buffer. Shared workers act as one queue, whose work varies less than either stage's."""
    if not net.scenario.shared_workers or not net.stage1.work:
        return static_level(net, net.crew)
    backlog_cost = mean_backlog_cost(net)
    stage1_share = net.stage1.work / net.scenario.work
    ratio = backlog_cost / max(net.scenario.holding_cost, backlog_cost / _WIDEST_COSTS, 1e-300)
    return math.floor(net.tail_length(net.load) * math.log1p(ratio) * (1 - stage1_share * (1 - stage1_share)))

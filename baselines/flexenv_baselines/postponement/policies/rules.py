"""The paper's three systems, and two rules that move workers."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from flexenv import InputError, NotApplicableError
from flexenv.core.fields import NUMERIC
from flexenv.core.jit import Array
from flexenv.postponement.network import LONGEST_WARMUP, network_of
from flexenv.postponement.scenario import PostponementScenario
from flexenv.postponement.view import PostponementView, State
from flexenv_baselines.core.policy import Knob, Policy
from flexenv_baselines.core.policy_spec import one_each
from flexenv_baselines.postponement import approximations as guesses
from flexenv_baselines.postponement.policies import base_stock_levels as levels
from flexenv_baselines.postponement.policies.fcfs import OrderQueue
from flexenv_baselines.postponement.policies.staffing import Counts, FixedCrews, OrdersFirst, Thresholds

MOST_LEVEL = 10**5
Level = Annotated[int, Field(ge=0, le=MOST_LEVEL), NUMERIC]
Threshold = Annotated[int, Field(ge=1, le=MOST_LEVEL), NUMERIC]


class InOrder(Policy):
    """A policy that staffs the two stages, and has stage 2 work first come, first served."""

    view: PostponementView

    def dispatch(
        self, making: Array, finishing: Array, wanted: Array, queue: Any, starts: Array | None
    ) -> tuple[Array, Any]:
        """Return the action and the queue, given the jobs that are `wanted` of each product."""
        if wanted.shape[1] == 1:
            return self.view.action(making, finishing[:, None]), None
        queue = queue or OrderQueue(*wanted.shape)
        return self.view.action(making, queue.assign(wanted, finishing, starts)), queue


class RulePolicy(InOrder):
    """Staffs the stages by a rule. Stage 2 refills each product's `finished` level, by default 0."""

    def __init__(
        self,
        scenario: PostponementScenario,
        rule: FixedCrews | OrdersFirst | Thresholds,
        finished: Array | None = None,
    ) -> None:
        super().__init__(scenario)
        if (level := np.max(rule.level)) > MOST_LEVEL:
            raise NotApplicableError(f"its stock is {level:,} units in all, and the limit is {MOST_LEVEL:,}")
        self.rule, self._finished = rule, finished
        net = settled = self.view.network
        if isinstance(rule, FixedCrews):
            settled = network_of(guesses.in_crews(scenario, rule.crew))
        filling = level / settled.drift if net.first.work or finished is not None else 0.0
        self.settling_steps = min(math.ceil(net.clock * max(settled.settling, 2 * filling)), LONGEST_WARMUP)

    def act(self, observations: Array, state: Any, starts: Array | None) -> tuple[Array, Any]:
        now: State = self.view.read(observations)
        wanted = now.backlog
        if self._finished is not None:
            wanted = np.maximum(wanted + self._finished - now.finished, 0)
        jobs = wanted.sum(axis=1)
        ready = np.minimum(now.items, jobs) if self.view.network.first.work else jobs
        making, finishing = self.rule(Counts(now.position, ready, now.crew, now.busy))
        return self.dispatch(making, finishing, wanted, state, starts)

    def knobs(self) -> Mapping[str, Knob]:
        """Every level and threshold, except those that only matter if stage 1 has work and it has none."""
        net = self.view.network
        step = math.ceil(net.spread(net.bottleneck) / 2)
        return {
            name: Knob(value, step, int(name in ("queue", "gap")), MOST_LEVEL, whole=True)
            for name, value in self.parameters.items()
            if name != "crew" and (net.first.work or (name == "level" and self._finished is not None))
        }


def make_to_order(scenario: PostponementScenario, crew: Level | None = None) -> Policy:
    crew = _fixed_crew(scenario, crew)
    return _with(RulePolicy(scenario, FixedCrews(0, crew, scenario.workers)), crew=crew)


def base_stock(
    scenario: PostponementScenario, level: Level | None = None, crew: Level | None = None
) -> Policy:
    crew = _fixed_crew(scenario, crew)
    level = levels.base_stock_level(scenario, crew) if level is None else level
    return _with(RulePolicy(scenario, FixedCrews(level, crew, scenario.workers)), level=level, crew=crew)


def make_to_stock(
    scenario: PostponementScenario,
    level: Level | list[Level] | None = None,
    buffer: Level = 0,
    crew: Level | None = None,
) -> Policy:
    if not scenario.finished_stock:
        if scenario.stage1_work == scenario.work:
            raise NotApplicableError("generic items are ready to deliver here, so use base-stock")
        raise NotApplicableError("it holds finished stock; set finished_holding_cost to allow that")
    crew = _fixed_crew(scenario, crew)
    level = levels.finished_levels(scenario, crew) if level is None else level
    each = one_each("level", level, "product", network_of(scenario).products).tolist()
    rule = FixedCrews(buffer + sum(each), crew, scenario.workers)
    return _with(RulePolicy(scenario, rule, np.array(each)), level=each, buffer=buffer, crew=crew)


def shared_workers(scenario: PostponementScenario, level: Level | None = None) -> Policy:
    if not scenario.shared_workers:
        raise NotApplicableError("it moves workers; set shared_workers to true to allow that")
    level = levels.orders_first_level(scenario) if level is None else level
    return _with(RulePolicy(scenario, OrdersFirst(level, scenario.workers)), level=level)


def thresholds(
    scenario: PostponementScenario,
    level: Level | list[Level] | None = None,
    queue: Threshold | None = None,
    gap: Threshold | None = None,
) -> Policy:
    if not scenario.move_cost:
        raise NotApplicableError("it saves on moves, and there is no move_cost")
    net = network_of(scenario)
    usual = guesses.rough_level(net)
    if level is None:
        level = [min(round(usual * rate / net.rate), MOST_LEVEL) for rate in net.regime_rates]
    each = one_each("level", level, "regime", ("calm", "busy")[: len(net.regime_rates)]).tolist()
    # As for an order quantity: the batch that a trip is worth grows with the root of its cost.
    batch = math.sqrt(2 * scenario.move_cost * net.rate / max(guesses.mean_backlog_cost(net), 1e-9))
    queue = queue or min(max(round(batch), 1), MOST_LEVEL)
    gap = gap or min(max(round(2 * batch), 1), MOST_LEVEL)
    rule = Thresholds(tuple(each), scenario.balanced_crew, scenario.workers, queue, gap)
    return _with(RulePolicy(scenario, rule), level=each, queue=queue, gap=gap)


def _with(policy: Policy, **parameters: Any) -> Policy:
    policy.parameters = parameters
    return policy


def _fixed_crew(scenario: PostponementScenario, crew: int | None) -> int:
    """The crew that stays at stage 1. Only shared workers can have another than the scenario's."""
    stable = guesses.stable_crews(scenario)
    if crew is None:
        return scenario.crew if scenario.crew in stable else scenario.balanced_crew
    if not scenario.shared_workers and crew != scenario.crew:
        raise InputError(f"crew: is fixed at {scenario.crew} here; change stage1_workers instead")
    return guesses.check_crew(scenario, crew)

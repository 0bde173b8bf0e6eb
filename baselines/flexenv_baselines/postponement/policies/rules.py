"""The paper's three systems (section 6), and two rules that move workers.

Each function builds one named policy. `staffing.py` has the rules' arithmetic, which the exact chain shares.
A *position* is the items and finished stock less the backlog: what base stock holds at a level.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from flexenv import InputError, NotApplicableError
from flexenv.core.fields import NUMERIC
from flexenv.core.types import Array
from flexenv.postponement.network import LONGEST_WARMUP, network_of
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.core.policy import Policy, Tunable
from flexenv_baselines.core.policy_spec import one_each
from flexenv_baselines.postponement import approximations
from flexenv_baselines.postponement.policies import base_stock_levels
from flexenv_baselines.postponement.policies.fcfs import FcfsPolicy, OrderQueue
from flexenv_baselines.postponement.policies.staffing import Counts, FixedCrews, OrdersFirst, Thresholds

MAX_LEVEL = 10**5
Level = Annotated[int, Field(ge=0, le=MAX_LEVEL), NUMERIC]
Threshold = Annotated[int, Field(ge=1, le=MAX_LEVEL), NUMERIC]


def make_to_order(scenario: PostponementScenario, crew: Level | None = None) -> Policy:
    """Fixed crews and no stock: `base_stock` with b = 0. Work on an order starts when it arrives.

    Args:
        crew: n1, the workers who stay at stage 1. By default the scenario's.
    """
    crew = _fixed_crew(scenario, crew)
    return RulePolicy(scenario, FixedCrews(0, crew, scenario.workers), {"crew": crew})


def base_stock(
    scenario: PostponementScenario, level: Level | None = None, crew: Level | None = None
) -> Policy:
    """Delayed differentiation, the paper's system 3: each order takes an item and releases its successor.

    Args:
        level: b, the buffer in items. By default the best.
        crew: n1, the workers who stay at stage 1. By default the scenario's.

    >>> import flexenv
    >>> base_stock(flexenv.load_scenario("shared-workers")).parameters
    {'level': 4, 'crew': 3}
    """
    _warn_if_items_are_free(scenario, "level", level)
    crew = _fixed_crew(scenario, crew)
    if level is None:
        level = base_stock_levels.base_stock_level(scenario, crew)
    return RulePolicy(scenario, FixedCrews(level, crew, scenario.workers), {"level": level, "crew": crew})


def make_to_stock(
    scenario: PostponementScenario,
    level: Level | list[Level] | None = None,
    buffer: Level = 0,
    crew: Level | None = None,
) -> Policy:
    """The paper's system 1: both stages refill a finished stock of each product. With one it is system 2.

    Args:
        level: b, the finished units of each product. By default each one's newsvendor level.
        buffer: Generic items on top of that, which the paper does not have.
        crew: n1, the workers who stay at stage 1. By default the scenario's.
    """
    if not scenario.finished_stock:
        if scenario.stage1_work == scenario.work:
            raise NotApplicableError("generic items are ready to deliver here, so use base-stock")
        raise NotApplicableError("it holds finished stock; set finished_holding_cost to allow that")
    _warn_if_items_are_free(scenario, "buffer", buffer)
    crew = _fixed_crew(scenario, crew)
    if level is None:
        level = base_stock_levels.finished_levels(scenario, crew)
    levels = one_each("level", level, "product", network_of(scenario).products)
    rule = FixedCrews(buffer + int(levels.sum()), crew, scenario.workers)
    return RulePolicy(scenario, rule, {"level": levels.tolist(), "buffer": buffer, "crew": crew}, levels)


def shared_workers(scenario: PostponementScenario, level: Level | None = None) -> Policy:
    """Every order that has an item gets a worker, and all the others make items while the position is low.

    Args:
        level: The position in items at which stage 1 stops. By default the best.
    """
    if not scenario.shared_workers:
        raise NotApplicableError("it moves workers; set shared_workers to true to allow that")
    _warn_if_items_are_free(scenario, "level", level)
    if level is None:
        level = base_stock_levels.orders_first_level(scenario)
    return RulePolicy(scenario, OrdersFirst(level, scenario.workers), {"level": level})


def thresholds(
    scenario: PostponementScenario,
    level: Level | list[Level] | None = None,
    queue: Threshold | None = None,
    gap: Threshold | None = None,
) -> Policy:
    """Workers stay where they are until the need at the other stage is worth the cost of a move.

    Args:
        level: The position in items at which stage 1 stops, in each regime.
        queue: The orders without a worker that draw one to stage 2.
        gap: The shortfall in items that draws an idle worker back to stage 1.
    """
    if not scenario.move_cost:
        raise NotApplicableError("it saves on moves, and there is no move_cost")
    _warn_if_items_are_free(scenario, "level", level)
    net = network_of(scenario)
    if level is None:
        usual = approximations.rough_level(net)
        level = [min(round(usual * rate / net.rate), MAX_LEVEL) for rate in net.regime_rates]
    levels = one_each("level", level, "regime", ("calm", "busy")[: len(net.regime_rates)]).tolist()
    # As for an order quantity: the batch that a move is worth grows with the root of its cost.
    batch = math.sqrt(2 * scenario.move_cost * net.rate / max(approximations.mean_backlog_cost(net), 1e-9))
    queue = queue or min(max(round(batch), 1), MAX_LEVEL)
    gap = gap or min(max(round(2 * batch), 1), MAX_LEVEL)
    rule = Thresholds(tuple(levels), scenario.balanced_crew, scenario.workers, queue, gap)
    return RulePolicy(scenario, rule, {"level": levels, "queue": queue, "gap": gap})


class RulePolicy(FcfsPolicy):
    """Staffs the stages by a rule.

    Args:
        parameters: What the policy reports, and tuning turns.
        finished_levels: The finished stock of each product that stage 2 refills. By default none.
    """

    def __init__(
        self,
        scenario: PostponementScenario,
        rule: FixedCrews | OrdersFirst | Thresholds,
        parameters: Mapping[str, int | list[int]],
        finished_levels: Array | None = None,
    ) -> None:
        super().__init__(scenario)
        level = np.max(rule.level)
        if level > MAX_LEVEL:
            raise NotApplicableError(f"its stock is {level:,} units in all, and the limit is {MAX_LEVEL:,}")
        self.rule = rule
        self.parameters = dict(parameters)
        self._finished_levels = finished_levels
        net = self.view.network
        as_staffed = net
        if isinstance(rule, FixedCrews):
            as_staffed = network_of(approximations.in_crews(scenario, rule.crew))
        holds_stock = net.stage1.work or finished_levels is not None
        time_to_fill = level / as_staffed.drain_rate if holds_stock else 0.0
        settling_time = max(as_staffed.settling, 2 * time_to_fill)
        self.settling_steps = min(math.ceil(net.clock * settling_time), LONGEST_WARMUP)

    def act(
        self, observations: Array, state: OrderQueue | None, starts: Array | None
    ) -> tuple[Array, OrderQueue | None]:
        now = self.view.read(observations)
        wanted = now.backlog
        if self._finished_levels is not None:
            wanted = np.maximum(wanted + self._finished_levels - now.finished, 0)
        jobs = wanted.sum(axis=1)
        ready = np.minimum(now.items, jobs) if self.view.network.stage1.work else jobs
        making, finishing = self.rule(Counts(now.position, ready, now.crew, now.busy))
        return self.dispatch(making, finishing, wanted, state, starts)

    def tunables(self) -> Mapping[str, Tunable]:
        """Every level and threshold. If stage 1 has no work, only levels of finished stock matter."""
        net = self.view.network
        step = math.ceil(net.tail_length(net.bottleneck) / 2)
        names = [name for name in self.parameters if name != "crew"]
        if not net.stage1.work:
            names = [] if self._finished_levels is None else ["level"]
        lowest = {"queue": 1, "gap": 1}
        return {
            name: Tunable(self.parameters[name], step, lowest.get(name, 0), MAX_LEVEL, whole=True)
            for name in names
        }


def _fixed_crew(scenario: PostponementScenario, crew: int | None) -> int:
    """The crew that stays at stage 1. Only shared workers can have another than the scenario's."""
    stable = approximations.stable_crews(scenario)
    if crew is None:
        return scenario.crew if scenario.crew in stable else scenario.balanced_crew
    if not scenario.shared_workers and crew != scenario.crew:
        raise InputError(f"crew: is fixed at {scenario.crew} here; change stage1_workers instead")
    return approximations.check_crew(scenario, crew)


def _warn_if_items_are_free(scenario: PostponementScenario, name: str, items: int | list[int] | None) -> None:
    if not scenario.stage1_work and np.any(items or 0):
        warnings.warn(
            f"{name}: has no effect, since no generic item is held when stage1_work is 0", stacklevel=3
        )

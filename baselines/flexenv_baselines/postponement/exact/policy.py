"""The optimal policy as a table."""

import math
from typing import Any

import numpy as np

from flexenv.core.jit import Array
from flexenv.postponement.network import LONGEST_WARMUP
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.postponement.exact.solve import check_solvable, optimise
from flexenv_baselines.postponement.policies.base_stock_levels import QUICK_STATES
from flexenv_baselines.postponement.policies.rules import InOrder


class Optimal(InOrder):
    """Looks up the best decision. A state beyond the solver's box gets that of the nearest one inside."""

    def __init__(self, scenario: PostponementScenario) -> None:
        super().__init__(scenario)
        solved = optimise(scenario)
        self._space, self._choices = solved.space, solved.choices
        self._pooled = len(solved.space.net.products) < len(scenario.products)
        if scenario.move_cost:  # dear moves make for long cycles
            net, box = self.view.network, solved.space.box
            crossing = (box.items + sum(box.backlog) + sum(box.finished)) / net.drift
            self.settling_steps = min(math.ceil(net.clock * crossing), LONGEST_WARMUP)

    def act(self, observations: Array, state: Any, starts: Array | None) -> tuple[Array, Any]:
        now, space = self.view.read(observations), self._space
        owed, started, box = now.backlog - now.finished, now.started, space.box
        if self._pooled:
            owed, started = owed.sum(axis=1, keepdims=True), started[:, :1]
        if owed.shape[1] == 1:
            started = started * (np.arange(started.shape[2]) > 0)
        owed = np.clip(owed, started.sum(axis=2) - box.finished, box.backlog)
        queues = space.index(owed, np.minimum(now.items, box.items), space.second.index(started))
        making = np.pad(now.making, ((0, 0), (1, 0))) if now.making.size else np.zeros((len(owed), 1), int)
        parts = (queues, now.busy, space.first.index(making), now.crew % space.shape[3])
        index = np.ravel_multi_index(parts, space.shape, mode="clip")
        making, plan = self._choices.making[index], space.plans[self._choices.plan[index]]
        if self._pooled:
            return self.dispatch(making, plan[:, 0], now.backlog, state, starts)
        return self.view.action(making, plan), None


def is_quick(scenario: PostponementScenario) -> bool:
    return check_solvable(scenario).states <= QUICK_STATES

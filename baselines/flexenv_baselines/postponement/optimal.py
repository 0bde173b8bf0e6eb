"""The optimal policy as a table, and what a benchmark compares with."""

import contextlib
import math
from typing import Any

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.jit import Array
from flexenv.evaluation.results import Reference
from flexenv.postponement.network import LONGEST_WARMUP, network_of
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.postponement import guesses
from flexenv_baselines.postponement.exact import check_solvable, optimise
from flexenv_baselines.postponement.levels import QUICK_STATES
from flexenv_baselines.postponement.policies import InOrder

_REFERENCE_STATES = 250_000  # that a benchmark takes on unasked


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


def reference(scenario: PostponementScenario, seed: int) -> Reference | None:
    with contextlib.suppress(NotApplicableError):
        return Reference("optimal", optimise(scenario, _REFERENCE_STATES).cost)
    with contextlib.suppress(NotApplicableError):
        return Reference("bound", lower_bound(scenario, _REFERENCE_STATES))
    return None


def lower_bound(scenario: PostponementScenario, most: int) -> float:
    """The optimum of an easier scenario: moves are free, and the products are one, at their least costs."""
    net, easier = network_of(scenario), guesses.changed(scenario, move_cost=None)
    if len(net.products) > 1:
        backlog = float(net.backlog_cost.min())
        finished = float(net.finished_holding_cost.min()) if net.finished_stock else None
        if net.second.phases > 1:
            raise NotApplicableError("with several products, the bound needs a work_cv of 1")
        # A product in stock beside another's backlog frees at most one item of its holding cost.
        if finished is not None and finished + backlog < scenario.holding_cost:
            raise NotApplicableError("the bound needs holding_cost ≤ finished_holding_cost + backlog_cost")
        easier = guesses.as_one_product(easier, backlog_cost=backlog, finished_holding_cost=finished)
    return optimise(easier, most).cost

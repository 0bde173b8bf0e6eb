"""The optimal policy as a table."""

import math

import numpy as np

from flexenv.core.types import Array
from flexenv.postponement.network import LONGEST_WARMUP
from flexenv.postponement.scenario import PostponementScenario
from flexenv.postponement.view import State
from flexenv_baselines.postponement.exact.solve import check_solvable, optimise
from flexenv_baselines.postponement.policies.base_stock_levels import QUICK_STATES
from flexenv_baselines.postponement.policies.fcfs import FcfsPolicy, OrderQueue


class Optimal(FcfsPolicy):
    """Looks up the best decision. A state beyond the truncation gets that of the nearest within it."""

    def __init__(self, scenario: PostponementScenario) -> None:
        super().__init__(scenario)
        solved = optimise(scenario)
        self._space = solved.space
        self._choices = solved.choices
        self._solved_as_one = len(solved.space.net.products) < len(scenario.products)
        if scenario.move_cost:  # dear moves make for long cycles
            net = self.view.network
            limits = solved.space.truncation
            time_across = (limits.items + sum(limits.backlog) + sum(limits.finished)) / net.drain_rate
            self.settling_steps = min(math.ceil(net.clock * time_across), LONGEST_WARMUP)

    def act(
        self, observations: Array, state: OrderQueue | None, starts: Array | None
    ) -> tuple[Array, OrderQueue | None]:
        now = self.view.read(observations)
        states = self._locate(now)
        making = self._choices.making[states]
        finishing = self._space.plans[self._choices.plan[states]]
        if self._solved_as_one:
            return self.dispatch(making, finishing[:, 0], now.backlog, state, starts)
        return self.view.action(making, finishing), None

    def _locate(self, now: State) -> Array:
        """Return the number of each lane's state, or of the nearest one within the truncation."""
        space = self._space
        limits = space.truncation
        owed = now.backlog - now.finished
        started = now.started
        if self._solved_as_one:
            owed = owed.sum(axis=1, keepdims=True)
            started = started[:, :1]
        if owed.shape[1] == 1:  # with one product, jobs in the first phase are not counted
            started = started * (np.arange(started.shape[2]) > 0)
        owed = np.clip(owed, started.sum(axis=2) - limits.finished, limits.backlog)
        queues = space.index(owed, np.minimum(now.items, limits.items), space.stage2.index(started))
        making = np.zeros((len(owed), space.net.stage1.phases), np.int64)
        making[:, 1:] = now.making
        crew = now.crew if space.tracks_crew else 0
        return np.asarray(
            np.ravel_multi_index(
                (queues, now.busy, space.stage1.index(making), crew), space.shape, mode="clip"
            )
        )


def is_quick(scenario: PostponementScenario) -> bool:
    """Whether a benchmark should run the optimal policy unasked."""
    return check_solvable(scenario).states <= QUICK_STATES

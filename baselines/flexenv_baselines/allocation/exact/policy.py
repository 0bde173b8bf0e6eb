"""The policy that follows the exact solution."""

import numpy as np

from flexenv.allocation.scenario import AllocationScenario
from flexenv.allocation.view import State
from flexenv.core.jit import kernel
from flexenv.core.types import Array, PolicyState
from flexenv_baselines.allocation.exact.value_iteration import JointStates, Plans, solve_exactly
from flexenv_baselines.core.policy import Policy

_ROUNDING = 1e-3  # of a unit, in a float32 observation


class Optimal(Policy):
    """The optimal policy. Stock beyond the solver's states, as there may be at the start, is used up."""

    def __init__(self, scenario: AllocationScenario) -> None:
        super().__init__(scenario)
        self._optimum = solve_exactly(scenario)

    def act(self, observations: Array, state: PolicyState, starts: Array | None) -> tuple[Array, PolicyState]:
        optimum = self._optimum
        now = self.view.read(observations)
        states = self._nearest_states(now)
        plans = np.empty(len(observations), np.int64)
        _choose_plans(states, optimum.plans, np.rint(now.due).astype(np.int64), optimum.value_after, plans)

        levels = np.zeros(now.stock.shape)
        target = optimum.best_order[states.after - optimum.plans.offset[plans]]
        for index, stock in zip(reversed(optimum.stocked), reversed(optimum.stocks), strict=True):
            target, own_state = np.divmod(target, stock.count)
            levels[:, index] = np.minimum(stock.position[own_state], stock.limits.max_level)
        return self.view.action(optimum.plans.production[plans], levels), None

    def _nearest_states(self, now: State) -> JointStates:
        """Cut each stock to the truncation. A fraction of a unit counts as one, so that it gets used."""
        optimum = self._optimum
        on_hand = np.zeros((len(now.stock), len(optimum.stocks)), np.int32)
        after = np.zeros(len(now.stock), np.int64)
        for k, (index, stock) in enumerate(zip(optimum.stocked, optimum.stocks, strict=True)):
            limits = stock.limits
            pipeline = np.minimum(now.pipeline[:, index, : limits.lead_time - 1], limits.max_order)
            units = np.ceil(np.column_stack([now.stock[:, index], pipeline]) - _ROUNDING).astype(np.int64)
            units = np.diff(np.minimum(units.cumsum(axis=1), limits.max_position), axis=1, prepend=0)
            on_hand[:, k] = units[:, 0]
            after += optimum.strides[k] * stock.index_after(units)
        return JointStates(on_hand, after)


@kernel
def _choose_plans(
    states: JointStates, plans: Plans, demand: Array, value_after: Array, chosen: Array
) -> None:
    """Write each lane's best plan among those that fit its stock and demand."""
    for lane in range(len(chosen)):
        least = np.inf
        for plan in range(len(plans.cost)):
            fits = True
            for stock in range(plans.usage.shape[1]):
                fits &= plans.usage[plan, stock] <= states.on_hand[lane, stock]
            for product in range(plans.sales.shape[1]):
                fits &= plans.sales[plan, product] <= demand[lane, product]
            if fits:
                value = plans.cost[plan] + value_after[states.after[lane] - plans.offset[plan]]
                if value < least:
                    least = value
                    chosen[lane] = plan

"""A rolling-horizon stochastic LP: plan against many futures, carry out the first period, and plan again."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.fields import NUMERIC
from flexenv.core.limits import check_size
from flexenv.core.types import Array, PolicyState
from flexenv_baselines.allocation.demand_samples import check_sampled_futures, even_normals, futures
from flexenv_baselines.allocation.lp.scenario_tree import TreeProgram, fan
from flexenv_baselines.core.policy import Policy, Tunable

_HOME_BIAS = 1e-4  # of the greatest margin; HiGHS would not see a smaller one


class Lookahead(Policy):
    """Chooses production and orders that do best on average over sampled futures.

    Args:
        paths: The number of futures.
        extra: Periods planned beyond the arrival of this period's slowest order.
        buffer: Added to the level of each stock that orders, in standard deviations of its products' demand.
            Within a future the program knows the demand, which makes it lean.
    """

    independent_lanes = False  # they are, but HiGHS's threads do not survive a fork
    default_steps = 2000
    tuning_steps = 500

    def __init__(
        self,
        scenario: AllocationScenario,
        paths: Annotated[int, Field(ge=1, le=4096), NUMERIC] = 64,
        extra: Annotated[int, Field(ge=0, le=100), NUMERIC] = 0,
        buffer: Annotated[float, Field(ge=-10, le=10), NUMERIC] = 0.0,
        seed: int = 0,
    ) -> None:
        super().__init__(scenario)
        net = self.view.network
        check_sampled_futures(net)
        self.parameters = {"paths": paths, "extra": extra, "buffer": buffer}
        periods = max(int(net.lead_time.max(initial=0)), 1) + extra
        self.tuning_warmup = 4 * periods
        check_size("its futures", paths * periods * len(net.products) * len(net.share), 2**22)
        self._normals = even_normals(paths, periods, len(net.products), seed)
        self._stocked = net.lead_time > 0
        self._buffer = buffer * net.typical_usage * net.sd.sum() / (net.mean.sum() or 1.0)
        tree = fan(paths, periods).below_a_root()
        weight = np.where(tree.period == 0, 1.0, 1 / paths)
        home_bias = _HOME_BIAS * net.margin.max() * ~net.home
        self._program = TreeProgram(net, tree, weight, weight, self._stocked, home_bias)

    def act(self, observations: Array, state: PolicyState, starts: Array | None) -> tuple[Array, PolicyState]:
        return np.array([self._plan(observation) for observation in observations]), None

    def tunables(self) -> Mapping[str, Tunable]:
        return {"buffer": Tunable(self.parameters["buffer"], 0.2, -10, 10)}

    def _plan(self, observation: Array) -> Array:
        net = self.view.network
        now = self.view.read(observation)
        coming = futures(net, now.mean, now.shock, now.season, self._normals).reshape(-1, len(net.products))
        demand = np.concatenate([now.due_by_region[None], coming[:, :, None] * net.share])
        lead_time = net.lead_time[self._stocked]
        # What is on hand and on order is fixed, and the program chooses the later deliveries.
        deliveries = np.full((1 + self._normals.shape[1], len(lead_time)), np.nan)
        known = np.vstack([now.stock, now.pipeline.T])[:, self._stocked]
        deliveries[: len(known)] = np.where(np.arange(len(known))[:, None] < lead_time, known, np.nan)
        outcome = self._program.solve(demand, deliveries)
        orders = np.zeros(len(net.stocks))
        orders[self._stocked] = outcome.deliveries[lead_time, np.arange(len(lead_time))]
        production = outcome.production[0]
        levels = now.position - net.usage(production) + orders + self._buffer * (orders > 1e-9)
        return self.view.action(production, levels)

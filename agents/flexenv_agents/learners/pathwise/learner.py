"""Gradient descent on the simulated cost, by truncated backpropagation through time.

Each update plays a window of periods and a tail after it. The lanes run on from one update to the next, so
that the gradient is that of the long-run cost.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from flexenv import NotApplicableError
from flexenv.allocation.view import AllocationView
from flexenv.core.limits import MAX_LANE_NUMBERS, check_size
from flexenv.core.streams import derive_seed
from flexenv_agents.learners.interface import Learner, LearningTask
from flexenv_agents.learners.pathwise.allocation_gradient import VertexPlan
from flexenv_agents.learners.pathwise.holdback_network import HoldbackNetwork
from flexenv_agents.learners.pathwise.hyperparameters import PathwiseHyperparameters
from flexenv_agents.learners.pathwise.ladder_network import LadderNetwork
from flexenv_agents.learners.pathwise.policy import PathwisePolicy
from flexenv_agents.learners.pathwise.torch_dynamics import Holdings, tensor
from flexenv_baselines.allocation.demand_samples import Period, watch_periods
from flexenv_baselines.allocation.lp.period_plan import shortage_costs
from flexenv_baselines.allocation.nominal_use import demand_scale
from flexenv_baselines.allocation.policies.allocators import ALLOCATORS, allocator
from flexenv_baselines.allocation.stock_network import ClippedAdam

_LANE_LIFE = (
    128  # updates; a lane then starts afresh, and sheds stock or backlog that an early policy piled up
)


def make_network(task: LearningTask, hyperparameters: PathwiseHyperparameters) -> PathwisePolicy:
    """Return the untrained policy network that the hyperparameters name."""
    if hyperparameters.network == "ladder":
        return LadderNetwork(task, hyperparameters)
    assert isinstance(task.view, AllocationView)
    net = task.view.network
    if net.plants_fail or net.deliveries_slip:
        raise NotApplicableError("network: holdback knows no outages or late deliveries; use ladder")
    return HoldbackNetwork(task, hyperparameters)


class PathwiseLearner(Learner):
    network: PathwisePolicy

    def __init__(self, task: LearningTask, hyperparameters: PathwiseHyperparameters, seed: int) -> None:
        assert isinstance(task.view, AllocationView)
        net = task.view.network
        self._scenario = task.view.scenario
        self._lanes = hyperparameters.num_envs
        self._window = hyperparameters.window
        self._periods = hyperparameters.window + int(net.lead_time.max()) + hyperparameters.tail
        nodes = len(net.links) + len(net.stocks)
        activations = nodes * hyperparameters.width * (2 + 6 * hyperparameters.depth)
        size = self._lanes * self._periods * activations
        check_size("num_envs, window and width: a window's gradient", size, 2 * MAX_LANE_NUMBERS)

        if task.learn == "ordering":
            rule = task.base.parameters.get("allocation")
            if rule not in ALLOCATORS:
                raise NotApplicableError("base: pathwise needs one with an allocation rule, such as myopic")
            self._base_allocator = allocator(self._scenario, rule)
            self._ample = np.where(net.lead_time == 0, np.inf, 0.0)
        self.network = make_network(task, hyperparameters)
        self._optimizer = ClippedAdam(self.network.module, hyperparameters.learning_rate)
        self.optimizers = [self._optimizer]
        # Adam's epsilon is absolute, so the ladder's loss is freed of the scenario's units.
        is_ladder = hyperparameters.network == "ladder"
        self._cost_unit = float(shortage_costs(net) @ demand_scale(net) or 1.0) if is_ladder else 1.0
        self._restarts_lanes = is_ladder

        first_observations = task.problem.simulator(task.scenario, self._lanes).reset()
        self._opening = Holdings.shown_by(task.view.read(first_observations))
        self._now = self._opening
        self._future = self._episodes(seed)
        self._updates = 0

    def _episodes(self, seed: int) -> Iterator[Period]:
        """Yield each period's luck. New episodes bring new forecast errors, and stock carries over."""
        length = self._scenario.horizon if self._scenario.forecast_error else None
        for episode in itertools.count():
            periods = watch_periods(self._scenario, self._lanes, derive_seed(seed, f"episode {episode}"))
            yield from itertools.islice(periods, length)

    def advance(self, progress: float) -> int:
        self.window_cost().backward()
        self._optimizer.update(progress)
        self._now = Holdings(*(part.detach() for part in self._now))
        self._updates += 1
        if self._restarts_lanes:
            for part, opening in zip(self._now, self._opening, strict=True):
                due_lanes = slice(self._updates % _LANE_LIFE, None, _LANE_LIFE)
                part[due_lanes] = opening[due_lanes]
        return self._lanes * self._periods

    def window_cost(self) -> Tensor:
        """Play a window and its tail. Return their cost, for each period of the window."""
        module = self.network.module
        costs = [self._play_period(next(self._future)) for _ in range(self._window)]
        # In the tail the policy only reacts, since the effects of its decisions are cut off.
        module.requires_grad_(False)
        try:
            costs += [self._play_period(next(self._future)) for _ in range(self._periods - self._window)]
        finally:
            module.requires_grad_(True)
        return torch.stack(costs).mean() * self._periods / self._window / self._cost_unit

    def _play_period(self, period: Period) -> Tensor:
        """Move the lanes on by a period, and return each one's cost."""
        state = period.state
        network = self.network
        dynamics = network.dynamics
        now = self._now
        due = tensor(state.demand_by_region) + now.backlog
        capacity = dynamics.capacity_in(state)
        signals = network.signals(state)
        if network.plans_production:
            production = network.production(now, due, capacity, signals)
        else:
            production = self._base_production(now, due, capacity)
        done = dynamics.settle(now, due, production)
        held_up = None if period.held_up is None else tensor(period.held_up)
        self._now, cost = dynamics.reorder(now, done, network.levels(now, done, signals), held_up)
        return cost

    def _base_production(self, now: Holdings, due: Tensor, capacity: Tensor) -> Tensor:
        dynamics = self.network.dynamics
        demand = np.maximum(due.numpy(force=True), 0, dtype=float)
        stock = np.maximum(now.stock.numpy(force=True), 0, dtype=float) + self._ample
        plans = self._base_allocator(demand, stock, capacity.numpy().astype(float))
        production: Tensor = VertexPlan.apply(
            dynamics.resources(due, capacity, now.stock), plans, dynamics.fill
        )
        return production

    def statistics(self) -> dict[str, float]:
        return {"usual_norm": self._optimizer.usual_norm}

    def restore(self, statistics: dict[str, float]) -> None:
        self._optimizer.usual_norm = statistics["usual_norm"]

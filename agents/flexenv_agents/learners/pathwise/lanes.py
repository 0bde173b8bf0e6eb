"""Lanes that a policy network plays in the torch dynamics, for truncated backpropagation through time.

Each update plays a window of periods and a tail after it. The lanes run on from one update to the next, so
that the gradient is that of the long-run cost.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from flexenv.allocation.simulator import AllocationSimulator
from flexenv.core.streams import derive_seed
from flexenv_agents.learners.pathwise.allocation_gradient import VertexPlan
from flexenv_agents.learners.pathwise.policy import PathwisePolicy
from flexenv_agents.learners.pathwise.torch_dynamics import Holdings, tensor
from flexenv_baselines.allocation.demand_samples import Period, watch_periods
from flexenv_baselines.allocation.policies.steps import Allocator


class Lanes:
    """The holdings of some lanes, and their coming demand.

    Args:
        network: The policy network that plays.
        count: Of lanes.
        seed: For the demand and the disruptions.
        base_allocator: Plans production, if the policy network does not.
    """

    def __init__(
        self, network: PathwisePolicy, count: int, seed: int, base_allocator: Allocator | None = None
    ) -> None:
        self._network = network
        self._count = count
        self._base_allocator = base_allocator
        view = network.view
        self._ample = np.where(view.network.lead_time == 0, np.inf, 0.0)
        self._opening = Holdings.shown_by(view.read(AllocationSimulator(view.scenario, count).reset()))
        self._now = self._opening
        self._future = self._episodes(seed)

    def _episodes(self, seed: int) -> Iterator[Period]:
        """Yield each period's luck. New episodes bring new forecast errors, and stock carries over."""
        scenario = self._network.view.scenario
        length = scenario.horizon if scenario.forecast_error else None
        for episode in itertools.count():
            periods = watch_periods(scenario, self._count, derive_seed(seed, f"episode {episode}"))
            yield from itertools.islice(periods, length)

    def window_cost(self, window: int, tail: int) -> Tensor:
        """Play a window and its tail. Return their cost, for each period of the window."""
        module = self._network.module
        costs = self.play(window)
        # In the tail the policy only reacts, since the effects of its decisions are cut off.
        module.requires_grad_(False)
        try:
            costs += self.play(tail)
        finally:
            module.requires_grad_(True)
        self._now = Holdings(*(part.detach().clone() for part in self._now))
        return torch.stack(costs).mean() * (window + tail) / window

    def play(self, periods: int) -> list[Tensor]:
        """Move on by some periods, and return each one's cost in each lane."""
        self._network.prepare()
        return [self._play_period(next(self._future)) for _ in range(periods)]

    def restart(self, chosen: slice) -> None:
        """Put some lanes back to the opening holdings, between two windows."""
        for part, opening in zip(self._now, self._opening, strict=True):
            part[chosen] = opening[chosen]

    def _play_period(self, period: Period) -> Tensor:
        network = self._network
        dynamics = network.dynamics
        now = self._now
        due = tensor(period.state.demand_by_region) + now.backlog
        capacity = dynamics.capacity_in(period.state)
        signals = network.signals(period.state)
        if self._base_allocator is None:
            production = network.production(now, due, capacity, signals)
        else:
            production = self._base_production(self._base_allocator, due, capacity)
        done = dynamics.settle(now, due, production)
        held_up = None if period.held_up is None else tensor(period.held_up)
        self._now, cost = dynamics.reorder(now, done, network.levels(now, done, signals), held_up)
        return cost

    def _base_production(self, allocate: Allocator, due: Tensor, capacity: Tensor) -> Tensor:
        dynamics = self._network.dynamics
        demand = np.maximum(due.numpy(force=True), 0, dtype=float)
        stock = np.maximum(self._now.stock.numpy(force=True), 0, dtype=float) + self._ample
        plans = allocate(demand, stock, capacity.numpy().astype(float))
        resources = dynamics.resources(due, capacity, self._now.stock)
        production: Tensor = VertexPlan.apply(resources, plans, dynamics.fill)
        return production

"""Train by backpropagation through windows of periods. The lanes run on from one window to the next."""

import itertools
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from flexenv import NotApplicableError
from flexenv.allocation.view import AllocationView, State
from flexenv.core.limits import MAX_LANE_NUMBERS, check_size
from flexenv.core.streams import derive_seed
from flexenv_agents.learners.interface import Learner, LearningTask
from flexenv_agents.learners.pathwise.allocation_gradient import Vertex
from flexenv_agents.learners.pathwise.holdback_network import PathwiseNetwork, PathwiseSettings
from flexenv_agents.learners.pathwise.torch_dynamics import Holdings, tensor
from flexenv_baselines.allocation.demand_samples import watch_demand
from flexenv_baselines.allocation.policies.allocators import allocator

_WARM_UP = 0.03  # of the budget, over which the learning rate rises


class PathwiseLearner(Learner):
    network: PathwiseNetwork

    def __init__(self, task: LearningTask, settings: PathwiseSettings, seed: int) -> None:
        assert isinstance(task.view, AllocationView)
        self._settings, self._scenario, net = settings, task.view.scenario, task.view.network
        self._tail = int(net.lead_time.max()) + settings.tail
        activations = (len(net.links) + len(net.stocks)) * settings.width * (2 + 6 * settings.depth)
        size = settings.num_envs * (settings.window + self._tail) * activations
        check_size("num_envs, window and width: a window's gradient", size, 2 * MAX_LANE_NUMBERS)
        self.network = PathwiseNetwork(task, settings)
        if not self.network.builds:
            if "allocation" not in task.base.parameters:
                raise NotApplicableError("base: pathwise needs one with an allocation rule, such as myopic")
            self._allocate = allocator(self._scenario, task.base.parameters["allocation"])
        self._ample = np.where(net.lead_time == 0, np.inf, 0.0)
        self.optimizers = [torch.optim.Adam(self.network.module.parameters(), betas=(0.9, 0.99), fused=True)]
        self._now = Holdings.shown_by(
            task.view.read(task.problem.simulator(task.scenario, settings.num_envs).reset())
        )
        self._demand = self._episodes(seed)
        self._usual_norm = 0.0

    def _episodes(self, seed: int) -> Iterator[State]:
        """New episodes bring new forecast errors. Stock carries over."""
        for episode in itertools.count():
            states = watch_demand(
                self._scenario, self._settings.num_envs, derive_seed(seed, f"episode {episode}")
            )
            yield from itertools.islice(
                states, self._scenario.horizon if self._scenario.forecast_error else None
            )

    def advance(self, share: float) -> int:
        settings, module, optimizer = self._settings, self.network.module, self.optimizers[0]
        costs = []
        try:
            for period in range(settings.window + self._tail):
                # In the tail the policy only reacts, since the effects of its decisions are cut off.
                if period == settings.window:
                    module.requires_grad_(False)
                costs.append(self._play(next(self._demand)))
        finally:
            module.requires_grad_(True)
        optimizer.zero_grad()
        (torch.stack(costs).mean() * len(costs) / settings.window).backward()
        self._now = Holdings(*(part.detach() for part in self._now))
        norm = float(torch.nn.utils.clip_grad_norm_(module.parameters(), 2 * self._usual_norm or np.inf))
        self._usual_norm += (
            0.1 * (min(norm, 2 * self._usual_norm) - self._usual_norm) if self._usual_norm else norm
        )
        optimizer.param_groups[0]["lr"] = settings.learning_rate * min(0.1 + share / _WARM_UP, 1 - share)
        optimizer.step()
        return settings.num_envs * len(costs)

    def _play(self, state: State) -> Tensor:
        network, twin, now = self.network, self.network.twin, self._now
        due, signals = tensor(state.due_by_region) + now.backlog, network.signals(state)
        resources = twin.resources(due, now.stock)
        if network.builds:
            production = twin.fill(resources, network.targets(now, due, signals))[0]
        else:
            demand, stock = (np.maximum(x.numpy(force=True), 0, dtype=float) for x in (due, now.stock))
            production = Vertex.apply(resources, self._allocate(demand, stock + self._ample), twin.fill)
        done = twin.settle(now, due, production)
        self._now, cost = twin.reorder(now, done, network.levels(now, done, signals))
        return cost

    def statistics(self) -> dict[str, float]:
        return {"usual_norm": self._usual_norm}

    def restore(self, statistics: dict[str, float]) -> None:
        self._usual_norm = statistics["usual_norm"]

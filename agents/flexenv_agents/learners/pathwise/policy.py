"""What the pathwise learner needs of a policy network, and how such a network acts in the environment."""

from abc import abstractmethod

import numpy as np
import torch
from torch import Tensor, nn

from flexenv.allocation.view import AllocationView, State
from flexenv.core.types import Array
from flexenv_agents.learners.interface import LearningTask, PolicyNetwork
from flexenv_agents.learners.pathwise.torch_dynamics import AfterProduction, Holdings, TorchDynamics, tensor


class PathwisePolicy(PolicyNetwork):
    """Decides production, then orders, as differentiable functions of the holdings.

    Attributes:
        view: The scenario's.
        dynamics: The scenario's rules in torch.
        plans_production: False if a base policy does that.
    """

    module: nn.ModuleDict

    def __init__(self, task: LearningTask) -> None:
        assert isinstance(task.view, AllocationView)
        net = task.view.network
        self.view = task.view
        self.dynamics = TorchDynamics(net)
        self.plans_production = task.learn != "ordering"
        self.module = nn.ModuleDict()
        self._action_ranges = tensor(np.maximum(np.concatenate([net.max_production, net.max_level]), 1e-20))
        self._whole_units = net.in_whole_units

    def prepare(self) -> None:
        """Compute what depends on the weights but on no state. Training calls it before it plays."""

    @abstractmethod
    def signals(self, state: State) -> Tensor:
        """Return what the state says about coming demand, in the form that the next two methods take."""

    @abstractmethod
    def production(
        self, now: Holdings, due: Tensor, capacity: Tensor, signals: Tensor, whole: bool = False
    ) -> Tensor:
        """Return a feasible plan. With `whole`, it is made of whole units where the resources are."""

    @abstractmethod
    def levels(self, now: Holdings, done: AfterProduction, signals: Tensor) -> Tensor:
        """Return each stock's order-up-to level."""

    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        return self._actions(observations, self._whole_units).clamp(-1, 1).numpy()

    def imitation_loss(self, observations: Array, actions: Array, masks: Array | None) -> Tensor:
        return nn.functional.mse_loss(self._actions(observations, whole=False), torch.from_numpy(actions))

    def _actions(self, observations: Array, whole: bool) -> Tensor:
        """With `whole`, amounts are rounded: a fraction cannot serve a whole-number demand."""
        size = self.view.layout.size
        state = self.view.read(observations[:, :size])
        now = Holdings.shown_by(state)
        due = tensor(state.due_by_region)
        capacity = self.dynamics.capacity_in(state)
        signals = self.signals(state)
        if self.plans_production:
            production = self.production(now, due, capacity, signals, whole)
        else:  # the base action follows the observation
            targets = tensor(self.view.plan(observations[:, size:]).production)
            production, _ = self.dynamics.fill(self.dynamics.resources(due, capacity, now.stock), targets)
        levels = self.levels(now, self.dynamics.settle(now, due, production), signals)
        amounts = torch.cat([production, levels.round() if whole else levels], 1)
        actions = 2 * amounts / self._action_ranges - 1
        return actions if self.plans_production else actions[:, production.shape[1] :]

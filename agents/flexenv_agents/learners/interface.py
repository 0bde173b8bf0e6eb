"""What an algorithm provides. Budgets, evaluation, checkpoints and storage are the same for all."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from flexenv import Scenario, make_view
from flexenv.core.fields import Model
from flexenv.core.jit import Array
from flexenv.core.limits import check_size
from flexenv.core.problem import PROBLEMS
from flexenv_agents.base_policy import Join, Learn


class Task:
    """A scenario as a learner meets it, perhaps with a base policy.

    Attributes:
        join: How decisions are shared with the base. None without one, or if it is only imitated.
        observation_space, action_space: The learner's.
    """

    def __init__(self, scenario: Scenario, base: Any = None, learn: Learn | None = None) -> None:
        self.scenario, self.base, self.learn = scenario, base, learn
        self.view, self.problem = make_view(scenario), PROBLEMS[scenario.problem]
        self.join = None if learn is None or learn == "imitate" else Join(self.view, base, learn)
        self.observation_space = (self.join or self.view).observation_space
        self.action_space = (self.join or self.view).action_space
        self.has_masks = hasattr(self.problem.simulator, "action_masks")


class Network(ABC):
    """Acts in a task's spaces. All that was learnt is in the float32 tensors of `module`."""

    module: torch.nn.Module

    @abstractmethod
    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        """Return an action for each of a batch of observations."""

    @abstractmethod
    def imitation_loss(self, observations: Array, actions: Array, masks: Array | None) -> torch.Tensor:
        """Return how far the network is from taking these actions."""


class Learner(ABC):
    """Improves a network in rounds.

    Attributes:
        optimizers: Their state goes into checkpoints.
    """

    network: Network
    optimizers: Sequence[torch.optim.Optimizer]

    @abstractmethod
    def advance(self, share: float) -> int:
        """Learn for a second or so, when `share` of the budget is spent. Return the steps taken."""

    def statistics(self) -> dict[str, float]:
        """Return any other numbers that a checkpoint must keep."""
        return {}

    def restore(self, statistics: dict[str, float]) -> None:  # noqa: B027
        """Take back what `statistics` returned."""


@dataclass(frozen=True)
class Algorithm:
    """One value of `--algo`. Its default hyperparameters are in `defaults.toml`.

    Attributes:
        misfit: Says why a task is out of its reach, as in "needs discrete actions", or returns None.
        network: Builds an untrained network from a task and hyperparameters.
        learner: The same with a seed, from which all its random numbers must come.
    """

    hyperparameters: type[Model]
    misfit: Callable[[Task], str | None]
    network: Callable[[Task, Any], Network]
    learner: Callable[[Task, Any, int], Learner]


def check_layers(*widths: int, copies: int = 1) -> None:
    """Refuse dense layers that would hold too many weights."""
    check_size("net_arch: the network", copies * sum(a * b for a, b in itertools.pairwise(widths)))


def tensors_of(module: torch.nn.Module) -> dict[str, Array]:
    """Return a copy of what a module has learnt."""
    return {name: np.array(tensor.detach().numpy()) for name, tensor in module.state_dict().items()}


def set_tensors(module: torch.nn.Module, arrays: dict[str, Array]) -> None:
    module.load_state_dict({name: torch.from_numpy(np.array(array)) for name, array in arrays.items()})

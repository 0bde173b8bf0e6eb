"""What a learning algorithm provides. Budgets, evaluation, checkpoints and storage are the same for all."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field

from flexenv import NotApplicableError, Scenario, make_view
from flexenv.core.fields import Model
from flexenv.core.limits import check_size
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import Array, PolicyLike
from flexenv_agents.base_policy import Composition, Learn

Widths = Annotated[tuple[Annotated[int, Field(ge=1, le=4096)], ...], Field(max_length=8)]  # of hidden layers


class Hyperparameters(Model):
    """The base of an algorithm's hyperparameters: a pydantic model that is frozen and takes no unknown key.

    >>> class Mine(Hyperparameters):
    ...     learning_rate: float = 0.01
    >>> Mine(learning_rate="0.1")
    Mine(learning_rate=0.1)
    """


class LearningTask:
    """A scenario as a learner meets it, perhaps with a base policy.

    Args:
        scenario: A loaded scenario.
        base: A policy to build on.
        learn: What to do with the base: "residual", "imitate", or the part of the action to learn.

    Attributes:
        view: Reads the scenario's observations and writes its actions.
        problem: The scenario's problem, whose `simulator(scenario, lanes)` makes lanes to learn on.
        composition: How decisions are shared with the base. None without one, or if it is only imitated.
        observation_space: What the learner sees: with a composition, the base action too.
        action_space: What the learner decides.
        has_masks: Whether the scenario has action masks.

    >>> import flexenv
    >>> LearningTask(flexenv.load_scenario("lost-sales")).action_space.shape
    (2,)
    """

    def __init__(self, scenario: Scenario, base: PolicyLike = None, learn: Learn | None = None) -> None:
        self.scenario = scenario
        self.base = base
        self.learn = learn
        self.view = make_view(scenario)
        self.problem = PROBLEMS[scenario.problem]
        self.composition = None if learn in (None, "imitate") else Composition(self.view, base, str(learn))
        self.observation_space = (self.composition or self.view).observation_space
        self.action_space = (self.composition or self.view).action_space
        self.has_masks = hasattr(self.problem.simulator(scenario, 1), "action_masks")


class PolicyNetwork(ABC):
    """Acts in a learning task's spaces.

    Attributes:
        module: Holds all that was learnt, in float32 tensors. Its `state_dict` is what is saved.

    >>> class Idle(PolicyNetwork):
    ...     module = torch.nn.Identity()
    ...
    ...     def act(self, observations, masks, deterministic):
    ...         return -np.ones((len(observations), 2), np.float32)
    >>> Idle().act(np.zeros((1, 4)), None, True).tolist()
    [[-1.0, -1.0]]
    """

    module: torch.nn.Module

    @abstractmethod
    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        """Decide for a batch.

        Args:
            observations: A row for each lane.
            masks: The legal choices, if the problem has masks.
            deterministic: False may sample.

        Returns:
            An action for each lane.
        """

    def imitation_loss(self, observations: Array, actions: Array, masks: Array | None) -> torch.Tensor:
        """Compare itself with a base policy. Only imitation needs this.

        Args:
            observations: A batch.
            actions: What the base did.
            masks: As for `act`.

        Returns:
            How far it is from taking those actions, to be minimised.
        """
        raise NotApplicableError("learn: this algorithm cannot imitate a base")


class Learner(ABC):
    """Improves a policy network in rounds.

    Attributes:
        network: The policy network that it trains.
        optimizers: Their state goes into checkpoints.

    >>> import flexenv
    >>> from flexenv_agents.learners.registry import ALGORITHMS, default_hyperparameters
    >>> task = LearningTask(flexenv.load_scenario("lost-sales"))
    >>> algorithm = ALGORITHMS["native-ppo"]
    >>> values = default_hyperparameters("native-ppo", task) | {"num_envs": 8, "n_steps": 4}
    >>> algorithm.learner(task, algorithm.hyperparameters(**values), 0).advance(0.0)
    32
    """

    network: PolicyNetwork
    optimizers: Sequence[torch.optim.Optimizer] = ()

    @abstractmethod
    def advance(self, progress: float, /) -> int:
        """Learn for one round, of a second or less.

        Args:
            progress: The fraction of the budget that is spent, for schedules such as the learning rate's.

        Returns:
            The steps taken, over all lanes.
        """

    def statistics(self) -> dict[str, float]:
        """Give what a checkpoint must keep beside the weights and the optimisers.

        Returns:
            Numbers by name.
        """
        return {}

    def restore(self, statistics: dict[str, float]) -> None:  # noqa: B027
        """Take up a checkpoint's numbers.

        Args:
            statistics: What `statistics` returned.
        """


@dataclass(frozen=True)
class Algorithm:
    """One value of `--algo`.

    Attributes:
        hyperparameters: The model that validates them. The shipped algorithms' defaults are in
            `defaults.toml`; others give their fields defaults.
        why_not: Returns the reason why it cannot learn a task, as in "needs discrete actions", or None.
        network: Builds an untrained policy network from a task and hyperparameters.
        learner: Builds a learner from the same and a seed, from which all its random numbers must come.

    >>> import flexenv
    >>> from flexenv_agents.learners.registry import ALGORITHMS
    >>> task = LearningTask(flexenv.load_scenario("lost-sales"))
    >>> ALGORITHMS["dqn"].why_not(task)
    'needs discrete actions'
    """

    hyperparameters: type[Model]
    why_not: Callable[[LearningTask], str | None]
    network: Callable[[LearningTask, Any], PolicyNetwork]
    learner: Callable[[LearningTask, Any, int], Learner]


def check_layers(*widths: int, copies: int = 1) -> None:
    """Refuse `copies` of dense layers of these widths if they would hold too many weights."""
    weights = sum(inputs * outputs for inputs, outputs in itertools.pairwise(widths))
    check_size("net_arch: the network", copies * weights)


def tensors_of(module: torch.nn.Module) -> dict[str, Array]:
    """Return a copy of what a module has learnt."""
    return {name: np.array(tensor.numpy(force=True)) for name, tensor in module.state_dict().items()}


def set_tensors(module: torch.nn.Module, arrays: dict[str, Array]) -> None:
    """Put back what `tensors_of` returned."""
    module.load_state_dict({name: torch.from_numpy(np.array(array)) for name, array in arrays.items()})

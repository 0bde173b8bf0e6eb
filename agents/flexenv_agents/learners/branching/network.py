"""The policy network: the actor scores an action's options, and the critic values states."""

import itertools
from typing import Annotated

import numpy as np
from pydantic import Field
from torch import Tensor, nn

from flexenv.core.fields import Amount, Positive, PositiveCount, Share
from flexenv.core.jit import kernel
from flexenv.core.types import Array
from flexenv_agents.base_policy import action_sizes
from flexenv_agents.learners.branching.action_groups import ActionGroups
from flexenv_agents.learners.interface import Hyperparameters, LearningTask, PolicyNetwork, check_layers

_PAST_BLOCKS = ("event", "event_product")  # they tell of the last step, and have no bearing on the next
_float = np.float32


class BranchingHyperparameters(Hyperparameters):
    """The defaults are in `defaults.toml`.

    Attributes:
        num_envs: Lanes that follow the policy.
        n_steps: States that a round samples in each lane.
        stride: Steps between two of those, at most.
        trial_share: The share of them at which every option is tried.
        batch_size: States in an update of the critic. The actor takes half as many.
        learning_rate: At the start. It falls linearly to zero.
        gamma: The discount factor, which is reached halfway.
        trace: The λ of TD(λ).
        difference_weight: Of the critic's loss on differences between successive values.
        exploration: About the share of steps that explore.
        culled_share: The share of lanes among which the worst restart, and not random ones.
        joint: Whether a small action space is compared as whole actions.
        net_arch: The widths of the hidden layers of the actor, and of the critic.
    """

    num_envs: PositiveCount
    n_steps: Annotated[int, Field(ge=1, le=10_000)]
    stride: Annotated[int, Field(ge=1, le=1000)]
    trial_share: Annotated[float, Field(gt=0, le=1)]
    batch_size: PositiveCount
    learning_rate: Positive
    gamma: Annotated[float, Field(gt=0, lt=1)]
    trace: Share
    difference_weight: Amount
    exploration: Share
    culled_share: Share
    joint: bool
    net_arch: Annotated[tuple[Annotated[int, Field(ge=1, le=1024)], ...], Field(min_length=1, max_length=8)]


class BranchingNetwork(PolicyNetwork):
    """Only the actor acts.

    Attributes:
        columns: Those of the observation that it reads: the counts, which have no upper limit, then the rest.
        groups: The options that the actor scores.
    """

    def __init__(self, task: LearningTask, hyperparameters: BranchingHyperparameters) -> None:
        view = task.view
        is_read = np.ones(view.layout.size, np.bool_)
        for name in view.layout.shapes.keys() & _PAST_BLOCKS:
            is_read[view.layout.slices[name]] = False
        is_count = view.observation_space.high > 1
        counts = np.flatnonzero(is_read & is_count)
        self.columns = np.concatenate([counts, np.flatnonzero(is_read & ~is_count)]).astype(np.uint32)
        self._count_units = view.units[counts].astype(np.float32)
        self.groups = ActionGroups(action_sizes(view.action_space), hyperparameters.joint)
        widths = (len(self.columns) + len(counts), *hyperparameters.net_arch)
        self.actor = _perceptron(nn.ReLU(), *widths, self.groups.option_count)
        self.critic = _perceptron(nn.SiLU(inplace=True), *widths, 1)
        self.critic[-2] = _SquaredRelu()
        self.module = nn.ModuleDict({"actor": self.actor, "critic": self.critic})
        # Views of the weights, which only ever change in place. NumPy is quicker on small batches.
        self._actor_layers = [
            (layer.weight.detach().numpy().T, layer.bias.detach().numpy())
            for layer in self.actor
            if isinstance(layer, nn.Linear)
        ]

    def features(self, observations: Array) -> Array:
        """Return four blocks: the counts, the other columns, the counts' nearness to 0, and them squashed.

        The critic reads all but the last. The actor reads all but the first, so that it treats a longer
        queue than it has met like the longest that it has.
        """
        features = np.empty((len(observations), len(self.columns) + 2 * len(self._count_units)), np.float32)
        _write_features(np.ascontiguousarray(observations), self.columns, self._count_units, features)
        return features

    def values(self, features: Tensor) -> Tensor:
        """The critic's value of each state, in the learner's own unit."""
        values: Tensor = self.critic(features[:, : -len(self._count_units)])
        return values[:, 0]

    def scores(self, features: Tensor) -> Tensor:
        """The actor's score for each option."""
        scores: Tensor = self.actor(features[:, len(self._count_units) :])
        return scores

    def choose(self, features: Array) -> Array:
        """Return the choice in each group that has the best of the `scores`."""
        activations = features[:, len(self._count_units) :]
        for depth, (weight, bias) in enumerate(self._actor_layers):
            if depth:
                np.maximum(activations, 0, out=activations)
            activations = activations @ weight
            activations += bias
        return self.groups.best(activations)

    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        """Masks are not needed: a queue's simulator ignores the values that they forbid."""
        return self.groups.actions(self.choose(self.features(observations)))


class _SquaredRelu(nn.Module):
    """Lets values grow as the square of a backlog, as they do: a longer queue also takes longer to clear."""

    def forward(self, inputs: Tensor) -> Tensor:
        positive = inputs.relu_()
        return positive * positive


def _perceptron(activation: nn.Module, *widths: int) -> nn.Sequential:
    check_layers(*widths, copies=2)
    layers: list[nn.Module] = []
    for inputs, outputs in itertools.pairwise(widths):
        layers += [nn.Linear(inputs, outputs), activation]
    return nn.Sequential(*layers[:-1])


@kernel
def _write_features(observations: Array, columns: Array, count_units: Array, features: Array) -> None:
    """Each feature is centred so that its usual values lie around 0."""
    counts = len(count_units)
    for row in range(len(features)):
        observation = observations[row]
        feature = features[row]
        for k in range(counts, len(columns)):
            feature[k] = _float(2) * observation[columns[k]] - _float(0.75)
        for k in range(counts):
            scaled = observation[columns[k]]
            feature[k] = scaled - _float(0.75)
            feature[len(columns) + k] = _float(4) / (_float(2) + scaled * count_units[k]) - _float(1)
            feature[len(columns) + counts + k] = _float(3) - _float(8) / (_float(2) + scaled)

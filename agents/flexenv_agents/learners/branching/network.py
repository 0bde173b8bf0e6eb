"""The branching learner's networks: the actor scores an action's options, and the critic values states."""

import itertools
from typing import Annotated

import numpy as np
from pydantic import Field
from torch import Tensor, nn

from flexenv.core.fields import Amount, Model, Positive, PositiveCount, Share
from flexenv.core.jit import Array, kernel
from flexenv_agents.base_policy import action_sizes
from flexenv_agents.learners.branching.action_groups import Choices
from flexenv_agents.learners.interface import LearningTask, PolicyNetwork, check_layers

_PAST = ("event", "event_product")  # blocks that tell of the last step, and have no bearing on the next
_F = np.float32


class BranchingSettings(Model):
    """`docs/training.md` explains these. The learning rate falls linearly to zero."""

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


class _SquaredRelu(nn.Module):
    """Lets values grow as the square of a backlog, as they do: a longer queue also takes longer to clear."""

    def forward(self, given: Tensor) -> Tensor:
        positive = given.relu_()
        return positive * positive


def _layers(activation: nn.Module, *widths: int) -> nn.Sequential:
    check_layers(*widths, copies=2)
    parts = [part for pair in itertools.pairwise(widths) for part in (nn.Linear(*pair), activation)]
    return nn.Sequential(*parts[:-1])


class BranchingNetwork(PolicyNetwork):
    """Only the actor acts. `columns` are those of the observation that the networks read, counts first."""

    def __init__(self, task: LearningTask, settings: BranchingSettings) -> None:
        view = task.view
        read, is_count = np.ones(view.layout.size, np.bool_), view.observation_space.high > 1
        for name in view.layout.shapes.keys() & _PAST:
            read[view.layout.slices[name]] = False
        counts = np.flatnonzero(read & is_count)
        self.columns = np.concatenate([counts, np.flatnonzero(read & ~is_count)]).astype(np.uint32)
        self._units = view.units[counts].astype(np.float32)
        self.choices = Choices(action_sizes(view.action_space), settings.joint)
        widths = len(self.columns) + len(counts), *settings.net_arch
        self.actor = _layers(nn.ReLU(), *widths, len(self.choices.group))
        self.critic = _layers(nn.SiLU(inplace=True), *widths, 1)
        self.critic[-2] = _SquaredRelu()
        self.module = nn.ModuleDict({"actor": self.actor, "critic": self.critic})
        # Views of the weights, which only ever change in place. NumPy is quicker on small batches.
        self._dense = [
            (part.weight.detach().numpy().T, part.bias.detach().numpy())
            for part in self.actor
            if isinstance(part, nn.Linear)
        ]

    def features(self, observations: Array) -> Array:
        """Return the counts, the other columns, the counts with small ones set apart, and them squashed.

        The critic reads all but the last. The actor reads all but the first, so that it treats a longer
        queue than it has met like the longest that it has.
        """
        features = np.empty((len(observations), len(self.columns) + 2 * len(self._units)), np.float32)
        _describe(np.ascontiguousarray(observations), self.columns, self._units, features)
        return features

    def values(self, features: Tensor) -> Tensor:
        values: Tensor = self.critic(features[:, : -len(self._units)])
        return values[:, 0]

    def scores(self, features: Tensor) -> Tensor:
        scores: Tensor = self.actor(features[:, len(self._units) :])
        return scores

    def choose(self, features: Array) -> Array:
        """Return the choice in each group that has the best of the `scores`."""
        scores = features[:, len(self._units) :]
        for k, (weight, bias) in enumerate(self._dense):
            scores = (np.maximum(scores, 0, out=scores) if k else scores) @ weight
            scores += bias
        return self.choices.best(scores)

    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        return self.choices.actions(self.choose(self.features(observations)))

    def imitation_loss(self, observations: Array, actions: Array, masks: Array | None) -> Tensor:
        raise TypeError("branching takes no base")


@kernel
def _describe(observations: Array, columns: Array, units: Array, features: Array) -> None:
    for row in range(len(features)):
        observation, feature = observations[row], features[row]
        for k in range(len(units), len(columns)):
            feature[k] = _F(2) * observation[columns[k]] - _F(0.75)
        for k in range(len(units)):
            scaled = observation[columns[k]]
            feature[k] = scaled - _F(0.75)
            feature[len(columns) + k] = _F(4) / (_F(2) + scaled * units[k]) - _F(1)
            feature[len(columns) + len(units) + k] = _F(3) - _F(8) / (_F(2) + scaled)

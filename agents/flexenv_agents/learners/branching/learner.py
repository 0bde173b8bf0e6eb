"""Approximate policy iteration with exact one-step expectations.

In a queue a single step is nearly all noise, which swamps the small difference between two actions. So the
learner copies a lane's state and plays every event that could follow (`expectation.py`). A round is:

1. Restart some lanes.
2. Run the lanes under the actor's policy, with exploration, and sample states from them.
3. Policy evaluation: fit the critic to TD(λ) targets, built from each state's exact Bellman error.
4. Policy improvement: compute each option's exact advantage under the critic, and teach the actor that order.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import huber_loss, softplus

from flexenv.core.limits import check_size
from flexenv.core.simulator import ClockSimulator
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv_agents.learners.branching.action_groups import ALL_DRAWS
from flexenv_agents.learners.branching.expectation import Brancher
from flexenv_agents.learners.branching.exploration import Exploration
from flexenv_agents.learners.branching.network import BranchingHyperparameters, BranchingNetwork
from flexenv_agents.learners.branching.soap import Soap
from flexenv_agents.learners.interface import Learner, LearningTask

_BRANCH_LANES = 1536
_FIRST_HORIZON = 30.0  # steps, as 1 / (1 - discount)
_HORIZON_GROWTH = 0.5  # of the budget, over which the horizon grows to that of `gamma`
_EPISODE_HORIZONS = 2  # the mean length of an episode
_HUBER_MEDIANS = 3  # an error beyond this many times the median pulls no harder
_VALUE_UNIT = 0.3  # of the values' mean deviation: the critic's output is kept in this unit
_ADVANTAGE_FLOOR = 0.1  # of the usual scale of advantages: groups with smaller ones count for less


class _Sample(NamedTuple):
    """A row for each of a round's states, step by step and then lane by lane."""

    states: Array
    choices: Array  # the actor's, before exploration
    features: Array
    next_features: Array  # one step later


class BranchingLearner(Learner):
    """Trains a `BranchingNetwork`. Every branch that it plays counts as a step of the budget."""

    network: BranchingNetwork

    def __init__(self, task: LearningTask, hyperparameters: BranchingHyperparameters, seed: int) -> None:
        self._hyperparameters = hyperparameters
        self.network = BranchingNetwork(task, hyperparameters)
        self._lanes = _clock_simulator(task, hyperparameters.num_envs)
        self._lanes.seed(seed)
        self._lanes.reset()
        self._brancher = Brancher(_clock_simulator(task, _BRANCH_LANES), self.network.columns)
        self._check_round_size()
        self._random = np.random.default_rng(derive_seed(seed, "choices"))
        self._exploration = Exploration(
            hyperparameters.exploration, self._lanes.lanes, self.network.groups.option_count, self._random
        )
        self._critic_optimizer = Soap(self.network.critic)
        self._actor_optimizer = Soap(self.network.actor)
        self.optimizers = [self._critic_optimizer, self._actor_optimizer]
        self._value_unit = 0.0  # set by the first round
        self._discount = 0.0

    def _check_round_size(self) -> None:
        hyperparameters = self._hyperparameters
        lanes = self._lanes
        entries = len(lanes.entry_intervals)
        boundaries = lanes.event_boundaries(
            lanes.states, np.zeros(1, np.int64), np.zeros((1, entries), np.int64)
        ).size
        trials = max(self.network.groups.option_count * hyperparameters.trial_share, 1)
        numbers_a_state = 6 * lanes.view.layout.size + trials * (entries + boundaries)
        states = hyperparameters.num_envs * hyperparameters.n_steps
        check_size("num_envs and n_steps: a round", states * numbers_a_state)

    def advance(self, progress: float, /) -> int:
        hyperparameters = self._hyperparameters
        branches_before = self._brancher.steps
        horizon = self._horizon(progress)
        self._discount = 1 - 1 / horizon
        stride = min(math.ceil(horizon / hyperparameters.n_steps), hyperparameters.stride)
        for optimizer in (self._critic_optimizer, self._actor_optimizer):
            optimizer.set_learning_rate(hyperparameters.learning_rate * (1 - progress))

        self._restart_lanes(probability=stride * hyperparameters.n_steps / (_EPISODE_HORIZONS * horizon))
        sample = self._run_lanes(stride)
        self._evaluate_policy(sample, stride)
        self._improve_policy(sample)
        return len(sample.states) * stride + self._brancher.steps - branches_before

    def _horizon(self, progress: float) -> float:
        """It grows geometrically. A short one is quick to learn, and gives a stable policy to go on from."""
        final = 1 / (1 - self._hyperparameters.gamma)
        still_to_grow = max(1 - progress / _HORIZON_GROWTH, 0)
        return float(final * min(_FIRST_HORIZON / final, 1) ** still_to_grow)

    def _restart_lanes(self, probability: float) -> None:
        """Among the culled lanes the worst restart, so that a poor policy cannot fill them with backlog."""
        lanes = self._lanes
        restarts = self._random.random(lanes.lanes) < probability
        culled = slice(round((1 - self._hyperparameters.culled_share) * lanes.lanes), None)
        rank_from_worst = self._discounted_values(lanes.observe())[culled].argsort().argsort()
        restarts[culled] = rank_from_worst < restarts[culled].sum()
        lanes.reset(restarts)

    def _run_lanes(self, stride: int) -> _Sample:
        """Follow the actor, with exploration, and keep every `stride`th state."""
        network = self.network
        features = network.features(self._lanes.observe())
        kept = []
        total_reward_size = 0.0
        for _ in range(self._hyperparameters.n_steps):
            states = self._lanes.states.copy()
            choices = network.choose(features)
            next_features, rewards = self._step(choices.copy())
            kept.append(_Sample(states, choices, features, next_features))
            total_reward_size += float(np.abs(rewards).mean())
            features = next_features
            for _ in range(stride - 1):
                features, _ = self._step(network.choose(features))
        if not self._value_unit:
            self._value_unit = 10 * total_reward_size / len(kept) or 1.0
        return _Sample(*(np.concatenate(column) for column in zip(*kept, strict=True)))

    def _step(self, choices: Array) -> tuple[Array, Array]:
        """Step the lanes, letting those that explore override these choices. Return features and rewards."""
        self.network.groups.override(choices, *self._exploration.step())
        observations, rewards, _, _ = self._lanes.step(self.network.groups.actions(choices))
        return self.network.features(observations), rewards

    def _evaluate_policy(self, sample: _Sample, stride: int) -> None:
        """Fit the critic to two targets: each state's value, and its difference to the next state's.

        A value moves by its TD(λ) error, and a difference by the Bellman error of its own step. Decisions
        turn on those differences, which a fit of the values alone would leave too rough.
        """
        values = self._values(sample.features)
        actions = self.network.groups.actions(sample.choices)[:, None]
        backups = self._brancher.expect(sample.states, actions, ALL_DRAWS, self._discounted_values)[:, 0]
        bellman_errors = backups - values
        bellman_errors -= bellman_errors.mean()  # which leaves the critic only relative values to learn
        td_lambda_errors = bellman_errors + self._later_errors(bellman_errors, stride)
        value_targets = values + td_lambda_errors
        difference_targets = values - self._values(sample.next_features) + bellman_errors

        self._rescale_critic(_VALUE_UNIT * float(np.abs(value_targets - np.median(value_targets)).mean()))
        scaled_values = torch.tensor(value_targets / self._value_unit, dtype=torch.float32)
        scaled_differences = torch.tensor(difference_targets / self._value_unit, dtype=torch.float32)
        value_delta = self._huber_delta(td_lambda_errors)
        difference_delta = self._huber_delta(bellman_errors)

        def loss(rows: Array) -> Tensor:
            pairs = np.concatenate([sample.features[rows], sample.next_features[rows]])
            now, following = self.network.values(torch.from_numpy(pairs)).view(2, -1)
            difference_loss = huber_loss(now - following, scaled_differences[rows], delta=difference_delta)
            value_loss = huber_loss(now, scaled_values[rows], delta=value_delta)
            return value_loss + self._hyperparameters.difference_weight * difference_loss

        self._fit(self._critic_optimizer, loss, len(values), self._hyperparameters.batch_size)

    def _later_errors(self, bellman_errors: Array, stride: int) -> Array:
        """For each state, the (γλ)-discounted sum of its lane's later errors. Each stands for a stride."""
        by_step = bellman_errors.reshape(self._hyperparameters.n_steps, -1)
        decay = (self._discount * self._hyperparameters.trace) ** stride
        later = np.zeros(by_step.shape)
        for step in reversed(range(len(by_step) - 1)):
            later[step] = decay * (later[step + 1] + stride * by_step[step + 1])
        return later.ravel()

    def _huber_delta(self, errors: Array) -> float:
        return _HUBER_MEDIANS * float(np.median(np.abs(errors))) / self._value_unit + 1e-9

    def _rescale_critic(self, wanted_unit: float) -> None:
        """Move the critic's unit a little towards this one, and leave its values as they are (PopArt)."""
        factor = (wanted_unit / self._value_unit or 1.0) ** 0.1
        self._value_unit *= factor
        for parameter in self.network.critic[-1].parameters():
            parameter.data /= factor

    def _improve_policy(self, sample: _Sample) -> None:
        """Rank each option above or below the actor's choice, by an advantage-weighted logistic loss."""
        groups = self.network.groups
        count = len(sample.states)
        tried = self._random.permutation(count)[: math.ceil(self._hyperparameters.trial_share * count)]
        choices = sample.choices[tried]
        features = sample.features[tried]
        action_values = self._brancher.expect(
            sample.states[tried],
            groups.neighbours(choices),
            groups.intervals(self._lanes.entry_intervals),
            self._discounted_values,
        )
        chosen = groups.chosen_rivals(choices)
        advantages = action_values - np.take_along_axis(action_values, chosen, axis=1)
        # Each group's advantages are scaled by its largest, so that common small decisions are learnt too.
        scales = np.maximum.reduceat(np.abs(advantages), groups.first_options, axis=1)[:, groups.group_of] / 2
        weights = (advantages / (scales + _ADVANTAGE_FLOOR * scales.mean() + 1e-30)).astype(np.float32)

        def loss(rows: Array) -> Tensor:
            scores = self.network.scores(torch.from_numpy(features[rows]))
            lead_of_chosen = scores.gather(1, torch.from_numpy(chosen[rows])) - scores
            weight = torch.from_numpy(weights[rows])
            return (weight.abs() * softplus(weight.sign() * lead_of_chosen)).mean()

        self._fit(self._actor_optimizer, loss, len(tried), math.ceil(self._hyperparameters.batch_size / 2))

    def _fit(self, optimizer: Soap, loss: Callable[[Array], Tensor], count: int, batch_size: int) -> None:
        """Make one pass over `count` rows, in random batches."""
        for rows in np.array_split(self._random.permutation(count), math.ceil(count / batch_size)):
            batch_loss = loss(rows)
            if not batch_loss.isfinite():
                raise ArithmeticError("training diverged; lower the learning_rate")
            batch_loss.backward()
            optimizer.step()

    def _values(self, features: Array) -> Array:
        """The critic's values, in the reward's own unit."""
        with torch.no_grad():
            scaled = self.network.values(torch.from_numpy(features)).numpy()
        return np.asarray(scaled * np.float64(self._value_unit))

    def _discounted_values(self, observations: Array) -> Array:
        return self._discount * self._values(self.network.features(observations))

    def statistics(self) -> dict[str, float]:
        return {"unit": self._value_unit}

    def restore(self, statistics: dict[str, float]) -> None:
        self._value_unit = statistics["unit"]


def _clock_simulator(task: LearningTask, lanes: int) -> ClockSimulator:
    simulator = task.problem.simulator(task.scenario, lanes)
    assert isinstance(simulator, ClockSimulator)
    return simulator

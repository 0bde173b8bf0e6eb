"""Proximal policy optimisation (Schulman et al., 2017) on a Gymnasium vector environment.

This file needs only Gymnasium, NumPy and torch, so it can be copied and changed:

    envs = gymnasium.make_vec("flexenv/Allocation-v0", 1024, autoreset_mode="SameStep")
    ppo = Ppo(envs, Config(group_size=16, difference_weight=30), seed=0)
    for round_ in range(200):
        ppo.train_round(progress=round_ / 200)
    actions = ppo.model.act(observations)

It is quick because every operation handles all lanes at once, and each sample is usually learnt from once:
new ones cost less than a second pass.

Groups of lanes can share a seed. Where no action changes the random numbers, as in flexenv, a group then
meets the same demand, and what its lanes' advantages have in common is luck. Subtracting that removes most
of the noise and adds no bias: it is an input-dependent baseline (Mao et al., 2019).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from gymnasium import Space, spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from torch import Tensor, nn

_ILLEGAL = -1e9  # the logit of a choice that is masked out
_MIN_OBSERVATION_SD = 0.02
_VALUE_SCALE_RATE = 0.05  # at which the critic's units follow its targets, a round
_BOUNDS_WEIGHT = 1.0
_MAX_ADVANTAGE = 10.0  # in standard deviations


@dataclass(frozen=True)
class Config:
    """The hyperparameters, under Stable-Baselines3's names where it has them.

    Attributes:
        n_steps: Steps of every lane in a round.
        batch_size: Samples in one gradient step.
        n_epochs: Passes over a round's samples.
        learning_rate: Adam's, at the start. It falls linearly to zero, and so does `ent_coef`.
        gamma: The discount factor.
        gae_lambda: The trace of the advantages that the actor learns from.
        value_lambda: The trace of the returns that the critic learns from.
        differential: Subtract the mean temporal-difference error, which estimates the average reward. The
            critic then learns only how states differ, and `gamma` may be 1 in a continuing problem.
        group_size: Lanes that share a seed. It is cut to its greatest common divisor with the lanes' number.
        difference_weight: How much more the critic minds errors in the differences within a group. They are
            nearly free of luck, and they are what the advantages depend on.
        clip_range: How far an action's probability may usefully move in a round, as a fraction.
        ent_coef: The weight of the entropy bonus.
        log_std_init: The logarithm of the first standard deviation of continuous actions.
        net_arch: The hidden layers' widths, in the actor and in the critic.
        log_inputs: Also show the networks a signed logarithm of each input, for queues of any length.
        device: Where torch computes.
    """

    n_steps: int = 16
    batch_size: int = 2048
    n_epochs: int = 1
    learning_rate: float = 5e-3
    gamma: float = 0.9
    gae_lambda: float = 0.8
    value_lambda: float = 0.8
    differential: bool = False
    group_size: int = 1
    difference_weight: float = 0.0
    clip_range: float = 0.2
    ent_coef: float = 0.0
    log_std_init: float = -1.0
    net_arch: Sequence[int] = (32, 32)
    log_inputs: bool = False
    device: str = "cpu"


class Gaussian(nn.Module):
    """Continuous actions: the actor gives the means, and the standard deviations are learnt apart."""

    def __init__(self, space: spaces.Box, log_std: float) -> None:
        super().__init__()
        self.inputs = space.shape[0]
        self.log_std = nn.Parameter(torch.full(space.shape, log_std))
        self._low = float(space.low.min())
        self._high = float(space.high.max())

    def best(self, means: Tensor, masks: Tensor | None) -> Tensor:
        """Return the likeliest actions."""
        return means

    def sample(self, means: Tensor, masks: Tensor | None) -> Tensor:
        """Return random actions."""
        return torch.addcmul(means, torch.randn_like(means), self.log_std.exp())

    def log_probability(self, means: Tensor, masks: Tensor | None, actions: Tensor) -> tuple[Tensor, Tensor]:
        """Return that of each action and the mean entropy, both up to a constant."""
        entropy = self.log_std.sum()
        return (actions - means).square() @ (-0.5 * (-2 * self.log_std).exp()) - entropy, entropy

    def penalty(self, means: Tensor) -> Tensor:
        """Pull back means that have left the box, where every sample is clipped and nothing is learnt."""
        return (
            _BOUNDS_WEIGHT * (means - means.detach().clamp(self._low, self._high)).square().sum() / len(means)
        )

    def to_numpy(self, actions: Tensor) -> NDArray[np.generic]:
        """Return the actions as the environment takes them."""
        return actions.clamp(self._low, self._high).numpy(force=True)


class Categorical(nn.Module):
    """Discrete actions, with an independent choice for each entry. Its methods are those of `Gaussian`.

    Logits are laid out as (choices, entries, samples), since torch is slow along a short last axis. Entries
    with fewer choices than the others are padded with illegal ones.
    """

    legal: Tensor
    mask_columns: Tensor

    def __init__(self, space: spaces.Discrete | spaces.MultiDiscrete) -> None:
        super().__init__()
        sizes = torch.tensor(np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec))
        choices = torch.arange(int(sizes.max()))[:, None]
        self.inputs = len(choices) * len(sizes)
        self._shape = space.shape or ()
        self.register_buffer("legal", choices < sizes, persistent=False)
        columns = sizes.cumsum(0) - sizes + torch.minimum(choices, sizes - 1)  # in a flat action mask
        self.register_buffer("mask_columns", columns, persistent=False)

    def best(self, outputs: Tensor, masks: Tensor | None) -> Tensor:
        return self._logits(outputs, masks).max(0).indices.T

    def sample(self, outputs: Tensor, masks: Tensor | None) -> Tensor:
        cumulative = self._logits(outputs, masks).softmax(0).cumsum(0)
        draws = (1 - torch.rand_like(cumulative[0])) * cumulative[
            -1
        ]  # in (0, total], so never an illegal one
        return (cumulative < draws).sum(0).T

    def log_probability(
        self, outputs: Tensor, masks: Tensor | None, actions: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return that of each action, and the mean entropy."""
        logs = self._logits(outputs, masks).log_softmax(0)
        entropy = -(logs.exp() * logs).sum() / len(actions)
        return logs.gather(0, actions.T[None])[0].sum(0), entropy

    def penalty(self, outputs: Tensor) -> float:
        return 0.0

    def to_numpy(self, actions: Tensor) -> NDArray[np.generic]:
        return actions.numpy(force=True).reshape(-1, *self._shape)

    def _logits(self, outputs: Tensor, masks: Tensor | None) -> Tensor:
        legal = self.legal[..., None] if masks is None else self.legal[..., None] & masks.T[self.mask_columns]
        return outputs.T.contiguous().view(*self.legal.shape, -1) + _ILLEGAL * ~legal


def mlp(inputs: int, widths: Sequence[int], outputs: int) -> nn.Sequential:
    """Return a perceptron whose outputs start near zero."""
    layers: list[nn.Module] = []
    for width in widths:
        layers += [nn.Linear(inputs, width), nn.ReLU(inplace=True)]
        inputs = width
    last = nn.Linear(inputs, outputs)
    last.weight.data *= 0.02
    last.bias.data.zero_()
    return nn.Sequential(*layers, last)


class ActorCritic(nn.Module):
    """The two networks, with the statistics that standardise their inputs and the critic's output."""

    input_mean: Tensor
    input_variance: Tensor
    value_mean: Tensor
    value_sd: Tensor
    rounds: Tensor

    def __init__(self, observation_space: spaces.Box, action_space: Space, config: Config) -> None:
        super().__init__()
        self._log_inputs = config.log_inputs
        inputs = observation_space.shape[0] * (2 if config.log_inputs else 1)
        self.head: Gaussian | Categorical
        if isinstance(action_space, spaces.Discrete | spaces.MultiDiscrete):
            self.head = Categorical(action_space)
        else:
            assert isinstance(action_space, spaces.Box)
            self.head = Gaussian(action_space, config.log_std_init)
        self.actor = mlp(inputs, config.net_arch, self.head.inputs)
        self.critic = mlp(inputs, config.net_arch, 1)
        self.register_buffer("input_mean", torch.zeros(inputs))
        self.register_buffer("input_variance", torch.ones(inputs))
        self.register_buffer("value_mean", torch.zeros(()))
        self.register_buffer("value_sd", torch.ones(()))
        self.register_buffer("rounds", torch.zeros(()))

    def tensor(self, array: NDArray[np.generic]) -> Tensor:
        """Return an array on the model's device."""
        return torch.asarray(array, device=self.rounds.device, copy=None if array.flags.writeable else True)

    def inputs(self, observations: NDArray[np.float32]) -> Tensor:
        """Return what the networks are shown of some observations."""
        features = self.tensor(observations)
        if self._log_inputs:
            features = torch.cat([features, (4 * features.abs() + 1).log().copysign(features)], -1)
        return (features - self.input_mean) / self._input_sd()

    def value(self, inputs: Tensor) -> Tensor:
        """Return the value function, in the reward's units."""
        return self.value_mean + self.value_sd * self.critic(inputs)[..., 0]

    @torch.no_grad()
    def act(
        self, observations: NDArray[np.float32], masks: NDArray[np.bool_] | None = None, best: bool = True
    ) -> NDArray[np.generic]:
        """Return the likeliest action for each of a batch of observations, or a random one."""
        choose = self.head.best if best else self.head.sample
        actions = choose(self.actor(self.inputs(observations)), None if masks is None else self.tensor(masks))
        return self.head.to_numpy(actions)

    @torch.no_grad()
    def update_input_statistics(self, inputs: Tensor) -> None:
        """Take a round's standardised inputs into the running mean and variance."""
        self.rounds += 1
        sd = self._input_sd()
        mean = inputs.mean(0)
        shift = mean * sd / self.rounds
        second_moment = inputs.square().mean(0) * sd.square()  # about the old mean
        self.input_variance.lerp_(second_moment, 1 / self.rounds).sub_(shift.square()).clamp_(min=0)
        self.input_mean += shift

    @torch.no_grad()
    def rescale_critic(self, returns: Tensor) -> None:
        """Move the critic's units towards those of the returns, and keep its values (PopArt)."""
        rate = max(1 / (float(self.rounds) + 1), _VALUE_SCALE_RATE)
        mean = self.value_mean.lerp(returns.mean(), rate)
        sd = self.value_sd.lerp(returns.std(correction=0), rate).clamp(min=1e-8)
        last = self.critic[-1]
        assert isinstance(last, nn.Linear)
        if self.rounds > 0:  # an untrained critic has no values to keep
            last.weight *= self.value_sd / sd
            last.bias.copy_((self.value_sd * last.bias + self.value_mean - mean) / sd)
        self.value_mean.copy_(mean)
        self.value_sd.copy_(sd)

    def _input_sd(self) -> Tensor:
        return (self.input_variance + _MIN_OBSERVATION_SD**2).sqrt()


class Rollout(NamedTuple):
    """A round's steps. Each tensor has the axes (steps, lanes, ...).

    Attributes:
        outputs: The actor's, when it chose the actions.
        next_values: Of the state that each step led to: 0 if it terminated, and that of the final
            observation if it was truncated.
        goes_on: 0 where an episode ended, and else 1.
    """

    inputs: Tensor
    masks: Tensor | None
    outputs: Tensor
    actions: Tensor
    rewards: Tensor
    values: Tensor
    next_values: Tensor
    goes_on: Tensor


class Ppo:
    """The learner.

    Args:
        envs: In the autoreset mode `SameStep`. If it has `action_masks()`, illegal actions are never taken.
            With groups, its `reset` must take a list of seeds.
        config: The hyperparameters.
        seed: For the environments. The weights and the actions come from torch's global generator.
    """

    def __init__(self, envs: VectorEnv, config: Config, seed: int) -> None:
        self.envs = envs
        self.config = config
        assert isinstance(envs.single_observation_space, spaces.Box)
        self.model = ActorCritic(envs.single_observation_space, envs.single_action_space, config)
        self.model.to(config.device)
        self.optimizer = torch.optim.Adam(self.model.parameters(), betas=(0.9, 0.99), eps=1e-6, fused=True)
        self.group_size = math.gcd(config.group_size, envs.num_envs)
        group_seeds = np.random.default_rng(seed).integers(2**63, size=envs.num_envs // self.group_size)
        seeds = group_seeds.repeat(self.group_size).tolist() if self.group_size > 1 else seed
        self.observations = envs.reset(seed=seeds)[0]  # type: ignore[arg-type]

    def train_round(self, progress: float) -> int:
        """Play and learn from one round, when a fraction of training is done. Return the steps taken."""
        rollout = self.collect()
        errors = rollout.rewards + self.config.gamma * rollout.next_values - rollout.values
        if self.config.differential:
            errors -= errors.mean()
        advantages = discounted_sums(errors, self.config.gamma * self.config.gae_lambda * rollout.goes_on)
        corrections = discounted_sums(errors, self.config.gamma * self.config.value_lambda * rollout.goes_on)
        self.learn(rollout, advantages.flatten(), (rollout.values + corrections).flatten(), 1 - progress)
        self.model.update_input_statistics(rollout.inputs.flatten(0, 1))
        return rollout.rewards.numel()

    @torch.no_grad()
    def collect(self) -> Rollout:
        """Play `n_steps` in every lane."""
        model = self.model
        masks_of = getattr(self.envs, "action_masks", None)
        inputs = []
        masks: list[Tensor] = []
        outputs = []
        actions = []
        rewards = []
        ends = []
        truncations = []
        for step in range(self.config.n_steps):
            inputs.append(model.inputs(self.observations))
            if masks_of is not None:
                masks.append(model.tensor(masks_of()))
            outputs.append(model.actor(inputs[-1]))
            actions.append(model.head.sample(outputs[-1], masks[-1] if masks else None))
            self.observations, reward, terminated, truncated, infos = self.envs.step(
                model.head.to_numpy(actions[-1])
            )
            rewards.append(reward)
            ends.append(terminated | truncated)
            if len(lanes := np.flatnonzero(truncated & ~terminated)):
                truncations.append((step, model.tensor(lanes), np.stack(infos["final_obs"][lanes])))

        all_inputs = torch.stack([*inputs, model.inputs(self.observations)])
        values = model.value(all_inputs)
        goes_on = model.tensor(~np.stack(ends)).float()
        next_values = values[1:] * goes_on
        for step, truncated_lanes, final_observations in truncations:  # the episode would have gone on
            next_values[step, truncated_lanes] = model.value(model.inputs(final_observations))
        return Rollout(
            inputs=all_inputs[:-1],
            masks=torch.stack(masks) if masks else None,
            outputs=torch.stack(outputs),
            actions=torch.stack(actions),
            rewards=model.tensor(np.array(rewards, np.float32)),
            values=values[:-1],
            next_values=next_values,
            goes_on=goes_on,
        )

    def learn(self, rollout: Rollout, advantages: Tensor, returns: Tensor, annealing: float) -> None:
        """Take gradient steps on the clipped objective, the entropy and the critic's error."""
        config = self.config
        model = self.model
        inputs = rollout.inputs.flatten(0, 1)
        actions = rollout.actions.flatten(0, 1)
        masks = None if rollout.masks is None else rollout.masks.flatten(0, 1)
        with torch.no_grad():
            old_logs = model.head.log_probability(rollout.outputs.flatten(0, 1), masks, actions)[0]
        advantages = self.within_groups(advantages)
        advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-12)
        advantages = advantages.clamp(-_MAX_ADVANTAGE, _MAX_ADVANTAGE)
        model.rescale_critic(returns)
        targets = (returns - model.value_mean) / model.value_sd
        self.optimizer.param_groups[0]["lr"] = config.learning_rate * annealing
        batches = math.ceil(len(inputs) / config.batch_size)  # each of whole groups
        groups = torch.arange(len(inputs), device=inputs.device).view(-1, self.group_size)
        for _ in range(config.n_epochs):
            for chosen in torch.randperm(len(groups), device=inputs.device).chunk(batches):
                batch = groups.index_select(0, chosen).flatten()
                shown = inputs.index_select(0, batch)
                outputs = model.actor(shown)
                logs, entropy = model.head.log_probability(
                    outputs,
                    None if masks is None else masks[batch],
                    actions.index_select(0, batch),
                )
                ratios = (logs - old_logs[batch]).clamp(max=5.0).exp()
                gains = advantages[batch]
                # The clipped objective has no gradient once a ratio has moved far enough the right way.
                is_free = (ratios.detach() - 1) * gains.sign() < config.clip_range
                actor_loss = -(ratios * (gains * is_free)).mean() - config.ent_coef * annealing * entropy
                errors = model.critic(shown)[:, 0] - targets[batch]
                differences = self.within_groups(errors)
                critic_loss = (errors.square() + config.difference_weight * differences.square()).mean()
                self.optimizer.zero_grad()
                (actor_loss + critic_loss + model.head.penalty(outputs)).backward()
                self.optimizer.step()

    def within_groups(self, values: Tensor) -> Tensor:
        """Return samples' values less the mean of their group. A lane that is alone keeps its own."""
        if self.group_size == 1:
            return values
        grouped = values.view(-1, self.group_size)
        return (grouped - grouped.mean(1, keepdim=True)).flatten()


def discounted_sums(errors: Tensor, decay: Tensor) -> Tensor:
    """Return generalised advantage estimates: each error plus the decayed sum of those after it."""
    sums = errors.clone()
    for step in reversed(range(len(errors) - 1)):
        sums[step].addcmul_(decay[step], sums[step + 1])
    return sums

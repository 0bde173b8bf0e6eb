"""`--algo native-ppo`: the learner of `ppo.py`, with flexenv's budgets, checkpoints and base policies."""

from typing import Annotated

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from gymnasium.vector import VectorEnv as GymVectorEnv
from pydantic import Field

from flexenv import InputError
from flexenv.core.fields import Amount, Count, Positive, PositiveCount, Real, Share
from flexenv.core.limits import MAX_LANE_NUMBERS, check_size
from flexenv.core.types import Array
from flexenv.core.vector import VectorEnv
from flexenv_agents.base_policy import TRUST_IN_BASE, VectorWithBase, action_sizes
from flexenv_agents.learners.interface import (
    Algorithm,
    Hyperparameters,
    Learner,
    LearningTask,
    PolicyNetwork,
    Widths,
    check_layers,
)
from flexenv_agents.learners.native_ppo.ppo import ActorCritic, Config, Gaussian, Ppo


class NativeHyperparameters(Hyperparameters):
    """The fields of `ppo.Config`, and two for the environment.

    Attributes:
        num_envs: The number of lanes.
        max_episode_steps: Truncates training episodes sooner than the scenario's horizon does, which keeps
            an early policy's queues short. 0 leaves them alone.
    """

    num_envs: PositiveCount
    max_episode_steps: Count
    n_steps: PositiveCount
    batch_size: Annotated[int, Field(ge=2, le=2**20)]
    n_epochs: PositiveCount
    learning_rate: Positive
    gamma: Share
    gae_lambda: Share
    value_lambda: Share
    differential: bool
    group_size: PositiveCount = 1  # for a saved agent that names none
    difference_weight: Amount = 0.0
    clip_range: Positive
    ent_coef: Amount
    log_std_init: Real
    net_arch: Widths
    log_inputs: bool
    device: Annotated[str, Field(pattern=r"^[a-z]+(:\d+)?$")]

    def config(self) -> Config:
        return Config(**self.model_dump(exclude={"num_envs", "max_episode_steps"}))


class _Network(PolicyNetwork):
    module: ActorCritic

    def __init__(self, model: ActorCritic) -> None:
        self.module = model

    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        return self.module.act(observations, masks, deterministic)

    def imitation_loss(self, observations: Array, actions: Array, masks: Array | None) -> torch.Tensor:
        model = self.module
        if not model.rounds:  # the first batch fixes the inputs' scales, lest later rounds undo the imitation
            model.update_input_statistics(model.inputs(observations))
        outputs = model.actor(model.inputs(observations))
        wanted = model.tensor(actions.reshape(len(actions), -1))
        if isinstance(model.head, Gaussian):  # not the likelihood, which would leave no noise to explore with
            return torch.nn.functional.mse_loss(outputs, wanted)
        legal = None if masks is None else model.tensor(masks)
        return -model.head.log_probability(outputs, legal, wanted)[0].mean()


def _check_network(task: LearningTask, hyperparameters: NativeHyperparameters) -> int:
    """Refuse networks that are too large. Return the numbers that they take and give for one sample."""
    sizes = action_sizes(task.action_space)
    inputs = 2 * task.observation_space.shape[0]
    outputs = len(sizes) * max(*sizes, 1)
    check_layers(inputs, *hyperparameters.net_arch, outputs, copies=2)
    return inputs + outputs


def _network(task: LearningTask, hyperparameters: NativeHyperparameters) -> PolicyNetwork:
    """A saved agent acts on the CPU, wherever it was trained."""
    _check_network(task, hyperparameters)
    return _Network(ActorCritic(task.observation_space, task.action_space, hyperparameters.config()))


class _Learner(Learner):
    def __init__(self, task: LearningTask, hyperparameters: NativeHyperparameters, seed: int) -> None:
        _check_device(hyperparameters.device)
        width = _check_network(task, hyperparameters) + sum(hyperparameters.net_arch)
        samples = hyperparameters.num_envs * hyperparameters.n_steps
        check_size("num_envs and n_steps: a rollout", samples * width, MAX_LANE_NUMBERS)
        limit = hyperparameters.max_episode_steps or None
        native = VectorEnv(task.scenario, hyperparameters.num_envs, AutoresetMode.SAME_STEP, limit)
        envs: GymVectorEnv = native if task.composition is None else VectorWithBase(native, task.composition)
        self._ppo = Ppo(envs, hyperparameters.config(), seed)
        self.network = _Network(self._ppo.model)
        self.optimizers = [self._ppo.optimizer]
        if task.learn == "residual" and not isinstance(task.action_space, spaces.Box):
            sizes = torch.tensor(action_sizes(task.action_space))
            first_choices = self._ppo.model.actor[-1].get_parameter("bias").data[: len(sizes)]
            first_choices.copy_(TRUST_IN_BASE + (sizes - 1).log())
        # Lanes that all began together would all be in the same part of their episodes for ever.
        # A group restarts as one, to keep its common random numbers.
        horizon = task.problem.simulator(task.scenario, 1).horizon or 0
        horizon = min(horizon, limit or horizon)
        first_of_group = np.arange(envs.num_envs) // self._ppo.group_size * self._ppo.group_size
        self._restart_rounds = first_of_group * (horizon // hyperparameters.n_steps) // envs.num_envs
        self._round = 0

    def advance(self, progress: float, /) -> int:
        restarting = self._restart_rounds == self._round
        if self._round and restarting.any():
            self._ppo.observations = self._ppo.envs.reset(options={"reset_mask": restarting})[0]
        self._round += 1
        return self._ppo.train_round(progress)


def _check_device(name: str) -> None:
    try:
        torch.zeros(1, device=name).cpu()
    except Exception as error:  # torch raises several kinds
        cause = str(error).partition("\n")[0][:120]
        raise InputError(f"hyperparameters: device: torch cannot use {name!r} here: {cause}") from None


ALGORITHM = Algorithm(NativeHyperparameters, lambda task: None, _network, _Learner)

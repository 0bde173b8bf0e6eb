"""What all of Stable-Baselines3's learners share: hyperparameters, the environment and the round."""

import math
from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from flexenv.core.fields import Positive, PositiveCount, Share
from flexenv.core.limits import MAX_LANE_NUMBERS, check_size
from flexenv.core.types import JsonDict
from flexenv_agents.base_policy import action_sizes
from flexenv_agents.learners.interface import Hyperparameters, Learner, LearningTask, Widths, check_layers
from flexenv_agents.vec_env import make_vec_env
from flexenv_agents.wrappers import VecWithBase

_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}
_CENTRING_STEPS = 500  # that the running mean of the rewards looks back


class Sb3Hyperparameters(Hyperparameters):
    """Under Stable-Baselines3's names. The learning rate falls linearly to zero.

    Attributes:
        centre_rewards: Subtract the running mean reward in a continuing problem, which leaves the critic
            only the differences between states to learn.
    """

    num_envs: PositiveCount
    batch_size: Annotated[int, Field(ge=2, le=2**20)]
    learning_rate: Positive
    gamma: Share
    net_arch: Widths
    activation: Literal["tanh", "relu"]
    centre_rewards: bool = False


def layer_arguments(task: LearningTask, hyperparameters: Sb3Hyperparameters, copies: int) -> JsonDict:
    """Return the common `policy_kwargs`. Names are looked up, so hyperparameters can never run code.

    Args:
        copies: How many networks of this size the algorithm holds, for the limit on memory.
    """
    outputs = sum(size or 1 for size in action_sizes(task.action_space))
    check_layers(*task.observation_space.shape, *hyperparameters.net_arch, outputs, copies=copies)
    return {
        "net_arch": list(hyperparameters.net_arch),
        "activation_fn": _ACTIVATIONS[hyperparameters.activation],
    }


def check_buffer(what: str, task: LearningTask, steps: int) -> None:
    """Refuse a buffer of this many steps if it would be too large."""
    width = task.observation_space.shape[0] + len(action_sizes(task.action_space))
    check_size(what, steps * width, MAX_LANE_NUMBERS)


class _CentredRewards(VecEnvWrapper):
    """Subtracts the running mean of the rewards, if it is on."""

    def __init__(self, venv: VecEnv, is_on: bool) -> None:
        super().__init__(venv)
        self._is_on = is_on
        self.mean = 0.0
        self.count = 0.0

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        if self._is_on:
            self.count = min(self.count + 1, _CENTRING_STEPS)
            self.mean += (float(rewards.mean()) - self.mean) / self.count
        return observations, rewards - self.mean, dones, infos


class Sb3Learner(Learner):
    """A subclass builds its model on `env`, with `learning_rate` as its schedule, and then calls `start`.

    Attributes:
        progress: The fraction of the budget that is spent. Stable-Baselines3's own count is of one round.
    """

    def __init__(self, task: LearningTask, hyperparameters: Sb3Hyperparameters) -> None:
        lanes: VecEnv = make_vec_env(task.scenario, hyperparameters.num_envs, full_info=False)
        if task.composition is not None:
            lanes = VecWithBase(lanes, task.base, task.composition.learn)
        is_continuing = task.problem.schedule(task.scenario).episode_steps is None
        self._centred = _CentredRewards(lanes, hyperparameters.centre_rewards and is_continuing)
        # Only rewards are scaled, so a saved agent needs no statistics to act. They are not clipped.
        self.env = VecNormalize(
            self._centred, norm_obs=False, gamma=hyperparameters.gamma, clip_reward=math.inf
        )
        self.progress = 0.0
        self._first_learning_rate = hyperparameters.learning_rate

    def learning_rate(self, _: float) -> float:
        """Return the present learning rate."""
        return self._first_learning_rate * (1 - self.progress)

    def start(self, model: BaseAlgorithm, round_steps: int, seed: int) -> None:
        """Take the model, which `advance` will train for `round_steps` at a time."""
        self._model = model
        self._round_steps = round_steps
        model.set_logger(Logger(None, []))  # the default one leaves a folder in the temporary directory
        model.action_space.seed(seed)
        self.env.seed(seed)

    def advance(self, progress: float, /) -> int:
        self.progress = progress
        before = self._model.num_timesteps
        self._model.learn(self._round_steps, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        return self._model.num_timesteps - before

    def statistics(self) -> dict[str, float]:
        returns = self.env.ret_rms
        return {
            "return_mean": float(returns.mean),
            "return_var": float(returns.var),
            "return_count": float(returns.count),
            "reward_mean": self._centred.mean,
            "reward_count": self._centred.count,
        }

    def restore(self, statistics: dict[str, float]) -> None:
        returns = self.env.ret_rms
        returns.mean = np.array(statistics["return_mean"])
        returns.var = np.array(statistics["return_var"])
        returns.count = statistics["return_count"]
        self._centred.mean = statistics["reward_mean"]
        self._centred.count = statistics["reward_count"]

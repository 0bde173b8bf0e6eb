"""What all of Stable-Baselines3's learners share: settings, the environment and the round."""

import math
from typing import Annotated, Any, Literal

import torch
from pydantic import Field
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from flexenv.core.fields import Model, Positive, PositiveCount, Share
from flexenv.core.limits import MAX_LANE_NUMBERS, check_size
from flexenv_agents.base_policy import action_sizes
from flexenv_agents.learners.interface import Learner, LearningTask, check_layers
from flexenv_agents.vec_env import make_vec_env
from flexenv_agents.wrappers import VecWithBase

_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}
_CENTRING_STEPS = 500  # that the running mean of the rewards looks back


class Settings(Model):
    """Under Stable-Baselines3's names. The learning rate falls linearly to zero.

    Attributes:
        centre_rewards: Subtract the running mean reward in a continuing problem, which leaves the critic
            only the differences between states to learn.
    """

    num_envs: PositiveCount
    batch_size: Annotated[int, Field(ge=2, le=2**20)]
    learning_rate: Positive
    gamma: Share
    net_arch: Annotated[tuple[Annotated[int, Field(ge=1, le=4096)], ...], Field(max_length=8)]
    activation: Literal["tanh", "relu"]
    centre_rewards: bool = False


def layer_arguments(task: LearningTask, settings: Settings, copies: int) -> dict[str, Any]:
    """Return the common `policy_kwargs`. Names are looked up, so settings can never run code."""
    outputs = sum(size or 1 for size in action_sizes(task.action_space))
    check_layers(*task.observation_space.shape, *settings.net_arch, outputs, copies=copies)
    return {"net_arch": list(settings.net_arch), "activation_fn": _ACTIVATIONS[settings.activation]}


def check_buffer(what: str, task: LearningTask, steps: int) -> None:
    width = task.observation_space.shape[0] + len(action_sizes(task.action_space))
    check_size(what, steps * width, MAX_LANE_NUMBERS)


class _Centred(VecEnvWrapper):
    def __init__(self, venv: VecEnv, is_on: bool) -> None:
        super().__init__(venv)
        self.is_on, self.mean, self.count = is_on, 0.0, 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        if self.is_on:
            self.count = min(self.count + 1, _CENTRING_STEPS)
            self.mean += (float(rewards.mean()) - self.mean) / self.count
        return observations, rewards - self.mean, dones, infos


class Sb3Learner(Learner):
    """A subclass calls `start` with its model, which must take `rate` as its learning rate."""

    def __init__(self, task: LearningTask, settings: Settings) -> None:
        lanes: VecEnv = make_vec_env(task.scenario, settings.num_envs, full_info=False)
        if task.composition is not None:
            lanes = VecWithBase(lanes, task.base, task.composition.learn)
        continuing = task.problem.schedule(task.scenario).episode_steps is None
        self._centred = _Centred(lanes, settings.centre_rewards and continuing)
        # Only rewards are scaled, so a saved agent needs no statistics to act. They are not clipped.
        self.env = VecNormalize(self._centred, norm_obs=False, gamma=settings.gamma, clip_reward=math.inf)
        self.share, self._first_rate = 0.0, settings.learning_rate

    def rate(self, _: float) -> float:
        return self._first_rate * (1 - self.share)

    def start(self, model: BaseAlgorithm, round_steps: int, seed: int) -> None:
        self.model, self._round_steps = model, round_steps
        model.set_logger(Logger(None, []))  # the default one leaves a folder in the temporary directory
        model.action_space.seed(seed)
        self.env.seed(seed)

    def advance(self, share: float) -> int:
        self.share, before = share, self.model.num_timesteps
        self.model.learn(self._round_steps, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        return self.model.num_timesteps - before

    def statistics(self) -> dict[str, float]:
        returns = {f"return_{key}": float(getattr(self.env.ret_rms, key)) for key in ("mean", "var", "count")}
        return returns | {f"reward_{key}": getattr(self._centred, key) for key in ("mean", "count")}

    def restore(self, statistics: dict[str, float]) -> None:
        for owner, prefix in ((self.env.ret_rms, "return_"), (self._centred, "reward_")):
            for name in filter(lambda name: name.startswith(prefix), statistics):
                setattr(owner, name.removeprefix(prefix), statistics[name])

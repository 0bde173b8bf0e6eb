"""SAC, TD3 and DQN. Their replay buffers are not saved, so a resumed run refills its own first."""

import functools
import math
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, SAC, TD3
from stable_baselines3.common.noise import ActionNoise, NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from flexenv.core.fields import Amount, Count, PositiveCount, Share
from flexenv.core.jit import Array
from flexenv_agents.base_policy import action_sizes
from flexenv_agents.learners.interface import Algorithm, LearningTask, PolicyNetwork
from flexenv_agents.learners.sb3.shared import Sb3Learner, Settings, check_buffer, layer_arguments

_MOST_ACTIONS = 1024  # that DQN gives an output each
_ROUND = 16  # steps of all lanes


class _OffPolicySettings(Settings):
    buffer_size: PositiveCount
    learning_starts: Count
    gradient_steps: PositiveCount  # after each step of all lanes
    n_steps: PositiveCount  # of the return that the critic learns
    tau: Share


class SacSettings(_OffPolicySettings):
    ent_coef: Amount  # at the start; it is then learnt


class Td3Settings(_OffPolicySettings):
    action_noise: Amount
    target_policy_noise: Amount


class DqnSettings(_OffPolicySettings):
    exploration_initial_eps: Share
    exploration_final_eps: Share  # reached when half of the budget is spent


class _BoxNetwork(PolicyNetwork):
    module: Any

    def __init__(self, policy: Any) -> None:
        self.module = policy

    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        return np.asarray(self.module._predict(torch.tensor(observations), deterministic).numpy())

    def imitation_loss(self, observations: Array, actions: Array, masks: Array | None) -> torch.Tensor:
        own = self.module._predict(torch.from_numpy(observations), True)
        return torch.nn.functional.mse_loss(own, torch.from_numpy(actions))


class _QNetwork(PolicyNetwork):
    """Has an output for each combination of the action's entries."""

    module: Any

    def __init__(self, policy: Any, space: spaces.Space[Any]) -> None:
        self.module, self._space = policy, space

    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        return _unflatten(self.module.q_net(torch.tensor(observations)).argmax(1).numpy(), self._space)

    def imitation_loss(self, observations: Array, actions: Array, masks: Array | None) -> torch.Tensor:
        flat = np.ravel_multi_index(tuple(actions.reshape(len(actions), -1).T), action_sizes(self._space))
        values = self.module.q_net(torch.from_numpy(observations))
        return torch.nn.functional.cross_entropy(values, torch.from_numpy(np.asarray(flat)))


def _flat_space(space: spaces.Space[Any]) -> spaces.Space[Any]:
    return spaces.Discrete(math.prod(action_sizes(space)))


def _unflatten(actions: Array, space: spaces.Space[Any]) -> Array:
    return np.stack(np.unravel_index(actions, action_sizes(space)), axis=1).reshape(-1, *(space.shape or ()))


class _Flattened(VecEnvWrapper):
    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv, action_space=_flat_space(venv.action_space))

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(_unflatten(actions, self.venv.action_space))

    def step_wait(self) -> Any:
        return self.venv.step_wait()


def _wrap(policy: Any, task: LearningTask) -> PolicyNetwork:
    is_box = isinstance(task.action_space, spaces.Box)
    return _BoxNetwork(policy) if is_box else _QNetwork(policy, task.action_space)


def _network(kind: Any, task: LearningTask, settings: _OffPolicySettings) -> PolicyNetwork:
    space = _flat_space(task.action_space) if kind is DQN else task.action_space
    policy = kind.policy_aliases["MlpPolicy"]
    return _wrap(policy(task.observation_space, space, float, **layer_arguments(task, settings, 6)), task)


class _OffPolicyLearner(Sb3Learner):
    def __init__(self, kind: Any, task: LearningTask, settings: Any, seed: int) -> None:
        check_buffer("buffer_size: the replay buffer", task, 2 * settings.buffer_size)
        super().__init__(task, settings)
        passed_on = {
            "batch_size",
            "gamma",
            "buffer_size",
            "learning_starts",
            "gradient_steps",
            "n_steps",
            "tau",
        }
        arguments = settings.model_dump(include=passed_on | {"target_policy_noise"})
        if kind is SAC:
            arguments["ent_coef"] = f"auto_{max(settings.ent_coef, 1e-9)}"
        if kind is DQN:
            arguments |= {"train_freq": 1, "target_update_interval": settings.num_envs}
        self.model: Any = kind(
            "MlpPolicy",
            _Flattened(self.env) if kind is DQN else self.env,
            learning_rate=self.rate,
            policy_kwargs=layer_arguments(task, settings, 6) | {"optimizer_kwargs": {"fused": True}},
            device="cpu",
            **arguments,
        )
        policy = self.model.policy
        owners = [policy] if kind is DQN else [policy.actor, policy.critic]
        self.network, self.optimizers = _wrap(policy, task), [owner.optimizer for owner in owners]
        if kind is TD3:
            self.model.action_noise = _noise(settings, task)
        if kind is DQN:
            ends = [settings.exploration_initial_eps, settings.exploration_final_eps]
            self.model.exploration_schedule = lambda _: float(np.interp(self.share, [0, 0.5], ends))
        self._is_synchronised = False
        self.start(self.model, _ROUND * settings.num_envs, seed)

    def advance(self, share: float) -> int:
        if not self._is_synchronised:  # imitation moves only the networks that act
            policy, self._is_synchronised = self.model.policy, True
            for name in ("actor", "q_net"):
                if hasattr(policy, f"{name}_target"):
                    getattr(policy, f"{name}_target").load_state_dict(getattr(policy, name).state_dict())
        return super().advance(share)

    def statistics(self) -> dict[str, float]:
        learnt = getattr(self.model, "log_ent_coef", None)
        return super().statistics() | ({} if learnt is None else {"log_ent_coef": learnt.item()})

    def restore(self, statistics: dict[str, float]) -> None:
        super().restore(statistics)
        if "log_ent_coef" in statistics:
            self.model.log_ent_coef.data.fill_(statistics["log_ent_coef"])


def _noise(settings: Td3Settings, task: LearningTask) -> ActionNoise:
    zeros = np.zeros(task.action_space.shape or ())
    return NormalActionNoise(zeros, zeros + settings.action_noise)


def _needs_box(task: LearningTask) -> str | None:
    return None if isinstance(task.action_space, spaces.Box) else "needs continuous actions"


def _needs_few(task: LearningTask) -> str | None:
    if isinstance(task.action_space, spaces.Box):
        return "needs discrete actions"
    count = math.prod(action_sizes(task.action_space))
    return f"takes up to {_MOST_ACTIONS:,} actions, not {count:,}" if count > _MOST_ACTIONS else None


ALGORITHMS = {
    name: Algorithm(
        settings, misfit, functools.partial(_network, kind), functools.partial(_OffPolicyLearner, kind)
    )
    for name, kind, settings, misfit in (
        ("sac", SAC, SacSettings, _needs_box),
        ("td3", TD3, Td3Settings, _needs_box),
        ("dqn", DQN, DqnSettings, _needs_few),
    )
}

"""SAC, TD3 and DQN. Their replay buffers are not saved, so a resumed run refills its own first."""

import functools
import math
from collections.abc import Callable

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.dqn.policies import DQNPolicy

from flexenv.core.fields import Amount, Count, PositiveCount, Share
from flexenv.core.types import Array, JsonDict, Space
from flexenv.wrappers import flat_space, unflatten
from flexenv_agents.base_policy import action_sizes
from flexenv_agents.learners.interface import Algorithm, LearningTask, PolicyNetwork
from flexenv_agents.learners.sb3.shared import Sb3Hyperparameters, Sb3Learner, check_buffer, layer_arguments
from flexenv_agents.vec_env import VecDiscreteActions

_MAX_ACTIONS = 1024  # that DQN gives an output each
_ROUND = 16  # steps of all lanes
_NETWORKS = 6  # at most: an actor, two critics and a target of each
_PASSED_ON = {"batch_size", "gamma", "buffer_size", "learning_starts", "gradient_steps", "n_steps", "tau"}


class _OffPolicyHyperparameters(Sb3Hyperparameters):
    buffer_size: PositiveCount
    learning_starts: Count
    gradient_steps: PositiveCount  # after each step of all lanes
    n_steps: PositiveCount  # of the return that the critic learns
    tau: Share


class _SacHyperparameters(_OffPolicyHyperparameters):
    ent_coef: Amount  # at the start; it is then learnt


class _Td3Hyperparameters(_OffPolicyHyperparameters):
    action_noise: Amount
    target_policy_noise: Amount


class _DqnHyperparameters(_OffPolicyHyperparameters):
    exploration_initial_eps: Share
    exploration_final_eps: Share  # reached when half of the budget is spent


class _ActorNetwork(PolicyNetwork):
    """SAC's or TD3's policy, which gives continuous actions."""

    module: BasePolicy

    def __init__(self, policy: BasePolicy) -> None:
        self.module = policy

    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        return np.asarray(self.module._predict(torch.tensor(observations), deterministic).numpy())

    def imitation_loss(self, observations: Array, actions: Array, masks: Array | None) -> torch.Tensor:
        own = self.module._predict(torch.from_numpy(observations), True)
        return torch.nn.functional.mse_loss(own, torch.from_numpy(actions))


class _QNetwork(PolicyNetwork):
    """DQN's policy, which has an output for each combination of the action's entries."""

    module: DQNPolicy

    def __init__(self, policy: DQNPolicy, action_space: Space) -> None:
        self.module = policy
        self._action_space = action_space

    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        values = self.module.q_net(torch.tensor(observations))
        return unflatten(values.argmax(1).numpy(), self._action_space)

    def imitation_loss(self, observations: Array, actions: Array, masks: Array | None) -> torch.Tensor:
        entries = tuple(actions.reshape(len(actions), -1).T)
        numbers = np.asarray(np.ravel_multi_index(entries, action_sizes(self._action_space)))
        values = self.module.q_net(torch.from_numpy(observations))
        return torch.nn.functional.cross_entropy(values, torch.from_numpy(numbers))


def _actor_network(
    algorithm: type[SAC | TD3], task: LearningTask, hyperparameters: _OffPolicyHyperparameters
) -> PolicyNetwork:
    kind: Callable[..., BasePolicy] = algorithm.policy_aliases["MlpPolicy"]
    arguments = layer_arguments(task, hyperparameters, _NETWORKS)
    return _ActorNetwork(kind(task.observation_space, task.action_space, float, **arguments))


def _q_network(task: LearningTask, hyperparameters: _DqnHyperparameters) -> PolicyNetwork:
    arguments = layer_arguments(task, hyperparameters, _NETWORKS)
    policy = DQNPolicy(task.observation_space, flat_space(task.action_space), float, **arguments)
    return _QNetwork(policy, task.action_space)


class _OffPolicyLearner(Sb3Learner):
    """A subclass builds its model with `_arguments`."""

    def __init__(self, task: LearningTask, hyperparameters: _OffPolicyHyperparameters) -> None:
        check_buffer("buffer_size: the replay buffer", task, 2 * hyperparameters.buffer_size)
        super().__init__(task, hyperparameters)
        layers = layer_arguments(task, hyperparameters, _NETWORKS)
        self._arguments: JsonDict = {
            "learning_rate": self.learning_rate,
            "policy_kwargs": layers | {"optimizer_kwargs": {"fused": True}},
            "device": "cpu",
            **hyperparameters.model_dump(include=_PASSED_ON),
        }
        self._has_synchronised = False

    def advance(self, progress: float, /) -> int:
        if not self._has_synchronised:  # imitation moves only the networks that act
            self._has_synchronised = True
            policy = self._model.policy
            for name in ("actor", "q_net"):
                if hasattr(policy, f"{name}_target"):
                    getattr(policy, f"{name}_target").load_state_dict(getattr(policy, name).state_dict())
        return super().advance(progress)


class _SacLearner(_OffPolicyLearner):
    def __init__(self, task: LearningTask, hyperparameters: _SacHyperparameters, seed: int) -> None:
        super().__init__(task, hyperparameters)
        model = SAC(
            "MlpPolicy", self.env, ent_coef=f"auto_{max(hyperparameters.ent_coef, 1e-9)}", **self._arguments
        )
        assert model.log_ent_coef is not None
        self._log_ent_coef = model.log_ent_coef
        self.network = _ActorNetwork(model.policy)
        self.optimizers = [model.actor.optimizer, model.critic.optimizer]
        self.start(model, _ROUND * hyperparameters.num_envs, seed)

    def statistics(self) -> dict[str, float]:
        return super().statistics() | {"log_ent_coef": self._log_ent_coef.item()}

    def restore(self, statistics: dict[str, float]) -> None:
        super().restore(statistics)
        self._log_ent_coef.data.fill_(statistics["log_ent_coef"])


class _Td3Learner(_OffPolicyLearner):
    def __init__(self, task: LearningTask, hyperparameters: _Td3Hyperparameters, seed: int) -> None:
        super().__init__(task, hyperparameters)
        model = TD3(
            "MlpPolicy", self.env, target_policy_noise=hyperparameters.target_policy_noise, **self._arguments
        )
        zeros = np.zeros(task.action_space.shape or ())
        model.action_noise = NormalActionNoise(zeros, zeros + hyperparameters.action_noise)
        self.network = _ActorNetwork(model.policy)
        self.optimizers = [model.actor.optimizer, model.critic.optimizer]
        self.start(model, _ROUND * hyperparameters.num_envs, seed)


class _DqnLearner(_OffPolicyLearner):
    def __init__(self, task: LearningTask, hyperparameters: _DqnHyperparameters, seed: int) -> None:
        super().__init__(task, hyperparameters)
        model = DQN(
            "MlpPolicy",
            VecDiscreteActions(self.env),
            train_freq=1,
            target_update_interval=hyperparameters.num_envs,
            **self._arguments,
        )
        epsilons = [hyperparameters.exploration_initial_eps, hyperparameters.exploration_final_eps]
        model.exploration_schedule = lambda _: float(np.interp(self.progress, [0, 0.5], epsilons))
        self.network = _QNetwork(model.policy, task.action_space)
        self.optimizers = [model.policy.optimizer]
        self.start(model, _ROUND * hyperparameters.num_envs, seed)


def _needs_continuous(task: LearningTask) -> str | None:
    return None if isinstance(task.action_space, spaces.Box) else "needs continuous actions"


def _needs_few_choices(task: LearningTask) -> str | None:
    if isinstance(task.action_space, spaces.Box):
        return "needs discrete actions"
    count = math.prod(action_sizes(task.action_space))
    return f"takes up to {_MAX_ACTIONS:,} actions, not {count:,}" if count > _MAX_ACTIONS else None


ALGORITHMS = {
    "sac": Algorithm(
        _SacHyperparameters, _needs_continuous, functools.partial(_actor_network, SAC), _SacLearner
    ),
    "td3": Algorithm(
        _Td3Hyperparameters, _needs_continuous, functools.partial(_actor_network, TD3), _Td3Learner
    ),
    "dqn": Algorithm(_DqnHyperparameters, _needs_few_choices, _q_network, _DqnLearner),
}

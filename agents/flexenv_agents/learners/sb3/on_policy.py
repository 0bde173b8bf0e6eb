"""PPO, with and without action masks."""

import functools
from typing import Literal

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy

from flexenv.core.fields import Amount, Positive, PositiveCount, Real, Share
from flexenv.core.types import Array, JsonDict
from flexenv_agents.base_policy import TRUST_IN_BASE, action_sizes
from flexenv_agents.learners.interface import Algorithm, LearningTask, PolicyNetwork
from flexenv_agents.learners.sb3.link_gnn.policy import LinkPolicy, link_arguments
from flexenv_agents.learners.sb3.shared import Sb3Hyperparameters, Sb3Learner, check_buffer, layer_arguments

_Policy = ActorCriticPolicy | MaskableActorCriticPolicy
_PASSED_ON = {"n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda", "clip_range", "ent_coef"}


class PpoHyperparameters(Sb3Hyperparameters):
    """Those of Stable-Baselines3's PPO."""

    n_steps: PositiveCount
    n_epochs: PositiveCount
    gae_lambda: Share
    clip_range: Positive
    ent_coef: Amount
    log_std_init: Real = 0.0


class MaskableHyperparameters(PpoHyperparameters):
    """PPO's, and the kind of policy network: "links" shares its weights between Design's links."""

    policy: Literal["mlp", "links"] = "mlp"


class _PpoNetwork(PolicyNetwork):
    module: _Policy

    def __init__(self, policy: _Policy) -> None:
        self.module = policy
        self._is_masked = isinstance(policy, MaskableActorCriticPolicy)
        self._is_box = isinstance(policy.action_space, spaces.Box)
        self._entry_ends = np.cumsum(action_sizes(policy.action_space))[:-1]
        self._action_shape = policy.action_space.shape or ()

    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        if not deterministic:
            return np.asarray(self.module.predict(observations, **self._masking(masks))[0])
        outputs = self._outputs(observations).numpy()  # several times quicker than through a distribution
        if self._is_box:
            return np.clip(outputs, -1, 1)
        if self._is_masked and masks is not None:
            outputs = np.where(masks, outputs, -np.inf)
        choices = [logits.argmax(axis=1) for logits in np.split(outputs, self._entry_ends, axis=1)]
        return np.stack(choices, axis=1).reshape(-1, *self._action_shape)

    def imitation_loss(self, observations: Array, actions: Array, masks: Array | None) -> torch.Tensor:
        if self._is_box:  # not the likelihood, which would leave no noise to explore with
            return torch.nn.functional.mse_loss(self._outputs(observations), torch.from_numpy(actions))
        distribution = self.module.get_distribution(torch.from_numpy(observations), **self._masking(masks))
        return -distribution.log_prob(torch.from_numpy(actions)).mean()

    def _masking(self, masks: Array | None) -> JsonDict:
        return {"action_masks": masks} if self._is_masked else {}

    def _outputs(self, observations: Array) -> torch.Tensor:
        """Return the means of continuous actions, or the logits of discrete ones."""
        hidden = self.module.mlp_extractor.forward_actor(torch.tensor(observations))
        return self.module.action_net(hidden)


def _policy_class(task: LearningTask, hyperparameters: PpoHyperparameters) -> tuple[type[_Policy], JsonDict]:
    """Return the policy's class and its arguments."""
    arguments = layer_arguments(task, hyperparameters, copies=2)
    if not isinstance(hyperparameters, MaskableHyperparameters):
        return ActorCriticPolicy, arguments | {"log_std_init": hyperparameters.log_std_init}
    if hyperparameters.policy == "links":
        batch = max(hyperparameters.batch_size, hyperparameters.num_envs)
        return LinkPolicy, arguments | link_arguments(task, hyperparameters.net_arch, batch)
    return MaskableActorCriticPolicy, arguments


def _network(task: LearningTask, hyperparameters: PpoHyperparameters) -> PolicyNetwork:
    kind, arguments = _policy_class(task, hyperparameters)
    return _PpoNetwork(kind(task.observation_space, task.action_space, float, ortho_init=False, **arguments))


class _PpoLearner(Sb3Learner):
    def __init__(
        self,
        algorithm: type[PPO | MaskablePPO],
        task: LearningTask,
        hyperparameters: PpoHyperparameters,
        seed: int,
    ) -> None:
        round_steps = hyperparameters.num_envs * hyperparameters.n_steps
        check_buffer("num_envs and n_steps: a rollout", task, round_steps)
        super().__init__(task, hyperparameters)
        kind, arguments = _policy_class(task, hyperparameters)
        model = algorithm(
            kind,  # type: ignore[arg-type]
            self.env,
            learning_rate=self.learning_rate,
            policy_kwargs=arguments | {"optimizer_kwargs": {"eps": 1e-5, "fused": True}},
            device="cpu",
            **hyperparameters.model_dump(include=_PASSED_ON),
        )
        if task.learn == "residual" and not isinstance(task.action_space, spaces.Box):
            sizes = torch.tensor(action_sizes(task.action_space))
            biases = model.policy.action_net.get_parameter("bias").data
            biases[sizes.cumsum(0) - sizes] = TRUST_IN_BASE + (sizes - 1).log()
        self.network = _PpoNetwork(model.policy)
        self.optimizers = [model.policy.optimizer]
        self.start(model, round_steps, seed)


def _needs_masks(task: LearningTask) -> str | None:
    return None if task.has_masks else "needs action masks"


ALGORITHMS = {
    "ppo": Algorithm(PpoHyperparameters, lambda task: None, _network, functools.partial(_PpoLearner, PPO)),
    "maskable-ppo": Algorithm(
        MaskableHyperparameters, _needs_masks, _network, functools.partial(_PpoLearner, MaskablePPO)
    ),
}

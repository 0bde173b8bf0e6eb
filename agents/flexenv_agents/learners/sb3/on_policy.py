"""PPO, with and without action masks."""

import functools
from typing import Any, Literal

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy

from flexenv.core.fields import Amount, Positive, PositiveCount, Real, Share
from flexenv.core.jit import Array
from flexenv_agents.base_policy import action_sizes
from flexenv_agents.learners.interface import Algorithm, LearningTask, PolicyNetwork
from flexenv_agents.learners.sb3.link_gnn.policy import LinkPolicy, link_arguments
from flexenv_agents.learners.sb3.shared import Sb3Learner, Settings, check_buffer, layer_arguments

_TRUST = 3.0  # the first logit of "as the base does", beyond that of all other choices together


class PpoSettings(Settings):
    n_steps: PositiveCount
    n_epochs: PositiveCount
    gae_lambda: Share
    clip_range: Positive
    ent_coef: Amount
    log_std_init: Real = 0.0


class MaskableSettings(PpoSettings):
    policy: Literal["mlp", "links"] = "mlp"  # the latter shares its weights between Design's links


class _PpoNetwork(PolicyNetwork):
    module: Any

    def __init__(self, policy: ActorCriticPolicy | MaskableActorCriticPolicy) -> None:
        self.module, self._is_masked = policy, isinstance(policy, MaskableActorCriticPolicy)
        self._is_box = isinstance(policy.action_space, spaces.Box)
        self._sizes, self._shape = action_sizes(policy.action_space), policy.action_space.shape or ()

    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        if not deterministic:
            return np.asarray(self.module.predict(observations, **self._masking(masks))[0])
        outputs = self._outputs(observations).numpy()  # several times quicker than through a distribution
        if self._is_box:
            return np.clip(outputs, -1, 1)
        if self._is_masked and masks is not None:
            outputs = np.where(masks, outputs, -np.inf)
        parts = np.split(outputs, np.cumsum(self._sizes)[:-1], axis=1)
        return np.stack([part.argmax(axis=1) for part in parts], axis=1).reshape(-1, *self._shape)

    def imitation_loss(self, observations: Array, actions: Array, masks: Array | None) -> torch.Tensor:
        if self._is_box:  # not the likelihood, which would leave no spread to explore with
            return torch.nn.functional.mse_loss(self._outputs(observations), torch.from_numpy(actions))
        distribution = self.module.get_distribution(torch.from_numpy(observations), **self._masking(masks))
        return -distribution.log_prob(torch.from_numpy(actions)).mean()

    def _masking(self, masks: Array | None) -> dict[str, Any]:
        return {"action_masks": masks} if self._is_masked else {}

    def _outputs(self, observations: Array) -> torch.Tensor:
        hidden = self.module.mlp_extractor.forward_actor(torch.tensor(observations))
        return self.module.action_net(hidden)


def _policy(task: LearningTask, settings: PpoSettings) -> tuple[Any, dict[str, Any]]:
    """Return the policy's class and its arguments."""
    arguments = layer_arguments(task, settings, 2)
    if not isinstance(settings, MaskableSettings):
        return ActorCriticPolicy, arguments | {"log_std_init": settings.log_std_init}
    if settings.policy == "links":
        batch = max(settings.batch_size, settings.num_envs)
        return LinkPolicy, arguments | link_arguments(task, settings.net_arch, batch)
    return MaskableActorCriticPolicy, arguments


def _network(task: LearningTask, settings: PpoSettings) -> PolicyNetwork:
    kind, arguments = _policy(task, settings)
    return _PpoNetwork(kind(task.observation_space, task.action_space, float, ortho_init=False, **arguments))


class _PpoLearner(Sb3Learner):
    def __init__(self, masked: bool, task: LearningTask, settings: PpoSettings, seed: int) -> None:
        steps = settings.num_envs * settings.n_steps
        check_buffer("num_envs and n_steps: a rollout", task, steps)
        super().__init__(task, settings)
        passed_on = {"n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda", "clip_range", "ent_coef"}
        optimizer = {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}
        kind, arguments = _policy(task, settings)
        model: Any = (MaskablePPO if masked else PPO)(
            kind,
            self.env,
            learning_rate=self.rate,
            policy_kwargs=arguments | optimizer,
            device="cpu",
            **settings.model_dump(include=passed_on),
        )
        if task.learn == "residual" and not isinstance(task.action_space, spaces.Box):
            sizes = torch.tensor(action_sizes(task.action_space))
            model.policy.action_net.bias.data[sizes.cumsum(0) - sizes] = _TRUST + (sizes - 1).log()
        self.network, self.optimizers = _PpoNetwork(model.policy), [model.policy.optimizer]
        self.start(model, steps, seed)


def _ppo(masked: bool) -> Algorithm:
    return Algorithm(
        MaskableSettings if masked else PpoSettings,
        lambda task: "needs action masks" if masked and not task.has_masks else None,
        _network,
        functools.partial(_PpoLearner, masked),
    )


ALGORITHMS = {"ppo": _ppo(False), "maskable-ppo": _ppo(True)}

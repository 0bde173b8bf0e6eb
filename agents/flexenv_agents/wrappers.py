"""Learn on top of a base policy: a residual on it, or one part of the decision while it takes the other."""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from flexenv.core.jit import Array
from flexenv_agents.base_policy import Composition


class WithBase(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Shares a single environment's decisions with `base`, which is any policy.

    Args:
        learn: "residual", or for Allocation "allocation" or "ordering". `docs/training.md` has the spaces.
    """

    def __init__(self, env: gym.Env[Any, Any], base: Any, learn: str = "residual") -> None:
        gym.utils.RecordConstructorArgs.__init__(self, base=base, learn=learn, _disable_deepcopy=True)
        super().__init__(env)
        self._composition = Composition(env.get_wrapper_attr("view"), base, learn)
        self.observation_space, self.action_space = (
            self._composition.observation_space,
            self._composition.action_space,
        )
        self._advice: Any = None
        self._state: Any = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        self._state = None
        return self._observe(observation, True), info

    def step(self, action: Any) -> Any:
        if self._advice is None:
            raise gym.error.ResetNeeded("no episode is running; call reset() first")
        observation, *rest = self.env.step(
            self._composition.combine(np.asarray(action)[None], self._advice)[0]
        )
        return self._observe(observation, False), *rest

    def action_masks(self) -> Array:
        return self._composition.masks(self.env.get_wrapper_attr("action_masks")())

    def _observe(self, observation: Array, starts: bool) -> Array:
        self._advice, self._state = self._composition.advise(
            observation[None], self._state, np.array([starts])
        )
        return np.asarray(self._composition.observe(observation[None], self._advice)[0])


class VecWithBase(VecEnvWrapper):
    """`WithBase` for a Stable-Baselines3 `VecEnv`, such as that of `make_vec_env`."""

    def __init__(self, venv: VecEnv, base: Any, learn: str = "residual") -> None:
        self._composition = Composition(venv.get_attr("view", 0)[0], base, learn)
        super().__init__(venv, self._composition.observation_space, self._composition.action_space)
        self._advice: Any = None
        self._state: Any = None

    def reset(self) -> Array:
        self._state = None
        return self._observe(self.venv.reset(), np.ones(self.num_envs, np.bool_))

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(self._composition.combine(actions, self._advice))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        if len(ended := np.flatnonzero(dones)):
            last = np.array([infos[lane]["terminal_observation"] for lane in ended])
            # A base with a memory cannot be asked about a step that it will not take, so its last one stands.
            advice = (
                self._composition.advise(last, None, None)[0] if self._state is None else self._advice[ended]
            )
            for lane, observation in zip(ended, self._composition.observe(last, advice), strict=True):
                infos[lane]["terminal_observation"] = observation
        return self._observe(observations, dones), rewards, dones, infos

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        results = self.venv.env_method(method_name, *args, indices=indices, **kwargs)
        return list(self._composition.masks(np.array(results))) if method_name == "action_masks" else results

    def _observe(self, observations: Any, starts: Array) -> Array:
        self._advice, self._state = self._composition.advise(observations, self._state, starts)
        return self._composition.observe(observations, self._advice)

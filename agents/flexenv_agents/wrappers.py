"""Learn on top of a base policy: a residual on it, or one part of the decision while it takes the other."""

from typing import SupportsFloat

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from flexenv.core.types import Array, JsonDict, PolicyLike, PolicyState
from flexenv_agents.base_policy import Composition


class WithBase(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Shares a single environment's decisions with a base policy.

    Args:
        env: A flexenv environment.
        base: Any policy.
        learn: "residual", or for Allocation "allocation" or "ordering". `docs/training.md` has the spaces.

    >>> import flexenv_baselines
    >>> myopic = flexenv_baselines.make_policy("myopic", "two-plant")
    >>> WithBase(gym.make("flexenv/Allocation-v0"), myopic, learn="ordering").action_space.shape
    (4,)
    """

    def __init__(self, env: gym.Env, base: PolicyLike, learn: str = "residual") -> None:
        gym.utils.RecordConstructorArgs.__init__(self, base=base, learn=learn, _disable_deepcopy=True)
        super().__init__(env)
        self._composition = Composition(env.get_wrapper_attr("view"), base, learn)
        self.observation_space = self._composition.observation_space
        self.action_space = self._composition.action_space
        self._base_actions: Array | None = None  # a batch of one
        self._state: PolicyState = None

    def reset(self, *, seed: int | None = None, options: JsonDict | None = None) -> tuple[Array, JsonDict]:
        """Begin an episode, and ask the base for its first action."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._state = None
        return self._observe(observation, starts=True), info

    def step(self, action: ArrayLike) -> tuple[Array, SupportsFloat, bool, bool, JsonDict]:
        """Play the learner's action, combined with the base's."""
        if self._base_actions is None:
            raise gym.error.ResetNeeded("no episode is running; call reset() first")
        combined = self._composition.combine(np.asarray(action)[None], self._base_actions)[0]
        observation, reward, terminated, truncated, info = self.env.step(combined)
        return self._observe(observation, starts=False), reward, terminated, truncated, info

    def action_masks(self) -> Array:
        """Return the learner's legal choices, if the problem has masks."""
        return self._composition.masks(self.env.get_wrapper_attr("action_masks")())

    def _observe(self, observation: Array, starts: bool) -> Array:
        batch = observation[None]
        self._base_actions, self._state = self._composition.base_actions(
            batch, self._state, np.array([starts])
        )
        return np.asarray(self._composition.observe(batch, self._base_actions)[0])


class VecWithBase(VecEnvWrapper):
    """`WithBase` for a Stable-Baselines3 `VecEnv`.

    Args:
        venv: Such as `make_vec_env` returns.
        base: Any policy.
        learn: As for `WithBase`.

    >>> import flexenv_agents, flexenv_baselines
    >>> myopic = flexenv_baselines.make_policy("myopic", "two-plant")
    >>> VecWithBase(flexenv_agents.make_vec_env("two-plant", 4), myopic).reset().shape
    (4, 18)
    """

    def __init__(self, venv: VecEnv, base: PolicyLike, learn: str = "residual") -> None:
        self._composition = Composition(venv.get_attr("view", 0)[0], base, learn)
        super().__init__(venv, self._composition.observation_space, self._composition.action_space)
        self._base_actions = np.empty(0)
        self._state: PolicyState = None

    def reset(self) -> Array:
        """Begin an episode in every lane."""
        self._state = None
        return self._observe(self.venv.reset(), np.ones(self.num_envs, np.bool_))

    def step_async(self, actions: Array) -> None:
        """Pass on the learner's actions, combined with the base's."""
        self.venv.step_async(self._composition.combine(actions, self._base_actions))

    def step_wait(self) -> VecEnvStepReturn:
        """Return the step's results, with the learner's observations."""
        observations, rewards, dones, infos = self.venv.step_wait()
        if len(ended := np.flatnonzero(dones)):
            final = np.array([infos[lane]["terminal_observation"] for lane in ended])
            shown = self._composition.observe_final(final, self._state, self._base_actions[ended])
            for lane, observation in zip(ended, shown, strict=True):
                infos[lane]["terminal_observation"] = observation
        return self._observe(observations, dones), rewards, dones, infos

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[object]:
        """Call a method of each lane. Action masks are the learner's."""
        results = self.venv.env_method(method_name, *args, indices=indices, **kwargs)
        return list(self._composition.masks(np.array(results))) if method_name == "action_masks" else results

    def _observe(self, observations: VecEnvObs, starts: Array) -> Array:
        batch = np.asarray(observations)
        self._base_actions, self._state = self._composition.base_actions(batch, self._state, starts)
        return self._composition.observe(batch, self._base_actions)

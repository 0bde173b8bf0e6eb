"""Ways to share a decision between a learner and a base policy. `wrappers` puts them around environments."""

from typing import Literal, get_args

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from flexenv import InputError, NotApplicableError
from flexenv.core.errors import hint
from flexenv.core.types import Array, JsonDict, PolicyLike, PolicyState, Space
from flexenv.core.view import View

Learn = Literal["residual", "imitate", "allocation", "ordering"]
TRUST_IN_BASE = 3.0  # the first logit of "as the base does", beyond that of all other choices together
_RESIDUAL_REACH = 0.5  # of a box's half-width


def action_sizes(space: Space) -> tuple[int, ...]:
    """Return the number of choices in each entry of an action, or 0 for each entry of a box."""
    if isinstance(space, spaces.Discrete):
        return (int(space.n),)
    if isinstance(space, spaces.MultiDiscrete):
        return tuple(space.nvec.tolist())
    return (0,) * (space.shape or (0,))[0]


def check_learn(learn: str) -> Learn:
    """Return a value of `learn` in lower case, or raise."""
    for known in get_args(Learn):
        if str(learn).lower() == known:
            return known
    raise InputError(f"learn: unknown value {learn!r}; {hint(learn, get_args(Learn))}")


class Composition:
    """The learner sees the observation followed by the base action, and changes that action.

    A residual is added to a box. For a discrete action each entry gains a first choice, "as the base does".
    Otherwise `learn` names the part of the action that the learner replaces. All methods take batches.

    Attributes:
        observation_space: The learner's.
        action_space: The learner's.
    """

    def __init__(self, view: View, base: PolicyLike, learn: str) -> None:
        self.base = base
        self.learn = check_learn(learn)
        if self.learn != "residual" and self.learn not in view.action_parts:
            choices = " or ".join(["residual", *view.action_parts])
            raise NotApplicableError(
                f"learn: {view.scenario.problem} has no {self.learn} part; use {choices}"
            )
        self._sizes = np.array(action_sizes(view.action_space))
        self._first_choices = np.cumsum(self._sizes) - self._sizes  # of each entry, in a flat mask
        self._is_box = isinstance(view.action_space, spaces.Box)
        self._learnt_part = view.action_parts.get(self.learn, slice(None))
        self.action_space = self._learners_action_space(view.action_space)
        ones = np.ones(len(self._sizes) if self._is_box else self._sizes.sum(), np.float32)
        own = view.observation_space
        self.observation_space = spaces.Box(np.append(own.low, -ones), np.append(own.high, ones))

    def base_actions(
        self, observations: Array, state: PolicyState, starts: Array | None
    ) -> tuple[Array, PolicyState]:
        """Return the base's actions, and its state for the next step."""
        if hasattr(self.base, "predict"):
            return self.base.predict(observations, state, starts, True)
        return np.array([self.base(observation) for observation in observations]), None

    def observe(self, observations: Array, base_actions: Array) -> Array:
        """Return the learner's observations. A discrete base action is shown one-hot."""
        if self._is_box:
            return np.hstack([observations, np.clip(base_actions, -1, 1)], dtype=np.float32)
        one_hot = np.zeros((len(base_actions), self._sizes.sum()), np.float32)
        np.put_along_axis(one_hot, self._first_choices + base_actions.reshape(len(one_hot), -1), 1, axis=1)
        return np.hstack([observations, one_hot])

    def observe_final(self, observations: Array, state: PolicyState, last_base_actions: Array) -> Array:
        """Return the learner's form of the observations with which some episodes ended.

        A base with a memory cannot be asked about a step that it will not take, so its last action stands.
        """
        if state is not None:
            return self.observe(observations, last_base_actions)
        return self.observe(observations, self.base_actions(observations, None, None)[0])

    def masks(self, masks: Array) -> Array:
        """Return the learner's action masks, in which following the base is always allowed."""
        return np.insert(masks, self._first_choices, True, axis=-1)

    def combine(self, actions: Array, base_actions: Array) -> Array:
        """Return the environment's actions."""
        if not self._is_box:
            return np.where(actions == 0, base_actions, actions - 1)
        if self.learn == "residual":
            return np.clip(base_actions + _RESIDUAL_REACH * np.clip(actions, -1, 1), -1, 1).astype(np.float32)
        combined = np.array(base_actions, np.float32)
        combined[:, self._learnt_part] = actions
        return combined

    def _learners_action_space(self, space: Space) -> Space:
        if self._is_box:
            return spaces.Box(-1.0, 1.0, self._sizes[self._learnt_part].shape, np.float32)
        if isinstance(space, spaces.Discrete):
            return spaces.Discrete(space.n + 1)
        return spaces.MultiDiscrete(self._sizes + 1)


class VectorWithBase(gym.vector.VectorEnv):
    """A native vector environment, in the autoreset mode `SameStep`, as a composition's learner meets it."""

    def __init__(self, envs: gym.vector.VectorEnv, composition: Composition) -> None:
        self._envs = envs
        self._composition = composition
        self.num_envs = envs.num_envs
        self.single_observation_space = composition.observation_space
        self.single_action_space = composition.action_space
        self.observation_space = batch_space(composition.observation_space, envs.num_envs)
        self.action_space = batch_space(composition.action_space, envs.num_envs)
        self._base_actions = np.empty(0)
        self._state: PolicyState = None
        if (masks_of := getattr(envs, "action_masks", None)) is not None:
            self.action_masks = lambda: composition.masks(masks_of())

    def reset(self, *, seed: int | None = None, options: JsonDict | None = None) -> tuple[Array, JsonDict]:
        observations, infos = self._envs.reset(seed=seed, options=options)
        starts = (options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_))
        return self._observe(observations, starts), infos

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, JsonDict]:
        combined = self._composition.combine(actions, self._base_actions)
        observations, rewards, terminated, truncated, infos = self._envs.step(combined)
        if len(lanes := np.flatnonzero(truncated)):
            final = np.stack(infos["final_obs"][lanes])
            shown = self._composition.observe_final(final, self._state, self._base_actions[lanes])
            for lane, observation in zip(lanes, shown, strict=True):
                infos["final_obs"][lane] = observation
        return self._observe(observations, terminated | truncated), rewards, terminated, truncated, infos

    def _observe(self, observations: Array, starts: Array) -> Array:
        self._base_actions, self._state = self._composition.base_actions(observations, self._state, starts)
        return self._composition.observe(observations, self._base_actions)

"""Ways to share a decision between a learner and a base policy. `wrappers` puts them around environments."""

from typing import Any, Literal, get_args

import numpy as np
from gymnasium import spaces

from flexenv import InputError, NotApplicableError
from flexenv.core.errors import hint
from flexenv.core.jit import Array
from flexenv.core.view import View

Learn = Literal["residual", "imitate", "allocation", "ordering"]
_RESIDUAL_REACH = 0.5  # of a box's half-width


def action_sizes(space: spaces.Space[Any]) -> tuple[int, ...]:
    """Return the number of choices in each entry of an action, or 0 for each entry of a box."""
    if isinstance(space, spaces.Discrete):
        return (int(space.n),)
    if isinstance(space, spaces.MultiDiscrete):
        return tuple(space.nvec.tolist())
    return (0,) * (space.shape or (0,))[0]


def check_learn(learn: str) -> Learn:
    """Return the mode in lower case."""
    for known in get_args(Learn):
        if str(learn).lower() == known:
            return known
    raise InputError(f"learn: unknown value {learn!r}; {hint(learn, get_args(Learn))}")


class Composition:
    """The learner sees the observation followed by the base's action, and changes that action.

    A residual is added to a box. For a discrete action each entry gains a first choice, "as the base does".
    Otherwise `learn` names the part of the action that the learner replaces. All methods take batches.
    """

    def __init__(self, view: View[Any], base: Any, learn: str) -> None:
        self.base, self.learn, self._space = base, check_learn(learn), view.action_space
        self._sizes = np.array(action_sizes(self._space))
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._is_box = isinstance(self._space, spaces.Box)
        if self.learn != "residual" and self.learn not in view.action_parts:
            choices = " or ".join(["residual", *view.action_parts])
            raise NotApplicableError(
                f"learn: {view.scenario.problem} has no {self.learn} part; use {choices}"
            )
        self._part = view.action_parts.get(self.learn, slice(None))
        self.action_space: spaces.Space[Any]
        if self._is_box:
            self.action_space = spaces.Box(-1.0, 1.0, self._sizes[self._part].shape, np.float32)
        elif isinstance(self._space, spaces.Discrete):
            self.action_space = spaces.Discrete(self._space.n + 1)
        else:
            self.action_space = spaces.MultiDiscrete(self._sizes + 1)
        ones, own = np.ones(self._sizes.sum() or len(self._sizes), np.float32), view.observation_space
        self.observation_space = spaces.Box(np.append(own.low, -ones), np.append(own.high, ones))

    def advise(self, observations: Array, state: Any, starts: Array | None) -> tuple[Array, Any]:
        """Return the base's actions, and its state for the next step."""
        if hasattr(self.base, "predict"):
            return self.base.predict(observations, state, starts, True)
        return np.array([self.base(observation) for observation in observations]), None

    def observe(self, observations: Array, advice: Array) -> Array:
        if self._is_box:
            return np.hstack([observations, np.clip(advice, -1, 1)], dtype=np.float32)
        chosen = np.zeros((len(advice), self._sizes.sum()), np.float32)
        np.put_along_axis(chosen, self._starts + advice.reshape(len(advice), -1), 1, axis=1)
        return np.hstack([observations, chosen])

    def masks(self, masks: Array) -> Array:
        return np.insert(masks, self._starts, True, axis=-1)

    def combine(self, actions: Array, advice: Array) -> Array:
        """Return the environment's actions."""
        if not self._is_box:
            return np.where(actions == 0, advice, actions - 1)
        if self.learn == "residual":
            return np.clip(advice + _RESIDUAL_REACH * np.clip(actions, -1, 1), -1, 1).astype(np.float32)
        joined = np.array(advice, np.float32)
        joined[:, self._part] = actions
        return joined

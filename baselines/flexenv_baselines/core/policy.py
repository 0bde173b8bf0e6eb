"""The base of every baseline, and the one baseline that all problems share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

import flexenv
from flexenv.core.jit import Array
from flexenv.core.streams import derive_seed


class Knob(NamedTuple):
    """A parameter that tuning may turn: one number, or a list of them.

    `step` is the size of a first move for each entry, and 0 holds an entry still. Tuning moves all entries
    together by their steps before it moves each alone.
    """

    value: ArrayLike
    step: ArrayLike
    low: ArrayLike = 0.0
    high: ArrayLike = np.inf
    whole: bool = False


class Policy(ABC):
    """A rule that sees only the observation and acts only through `step`, with Stable-Baselines3's `predict`.

    Attributes:
        parameters: Plain values that make the same policy again when passed to `make_policy`.
        independent_lanes: Whether a lane gets the same actions in any batch, so that workers may share them.
        default_steps: Set by a slow policy, to shorten evaluations whose length is not given.
        settling_steps: Set by a policy that may need a longer warm-up than the scenario's.
        tuning_steps: Steps to judge one candidate on, if the default does not suit.
        tuning_candidates: The most that tuning may try, if the default is too many.
        tuning_warmup: Set by a policy that settles sooner than the scenario's warm-up allows for.
    """

    independent_lanes = True
    default_steps: int | None = None
    settling_steps: int | None = None
    tuning_steps: int | None = None
    tuning_candidates: int | None = None
    tuning_warmup: int | None = None

    def __init__(self, scenario: flexenv.Scenario) -> None:
        self.view = flexenv.make_view(scenario)
        self.observation_space, self.action_space = self.view.observation_space, self.view.action_space
        self.parameters: dict[str, Any] = {}

    @abstractmethod
    def act(self, observations: Array, state: Any, starts: Array | None) -> tuple[Array, Any]:
        """Return a batch of actions, and the state to be passed back at the next step.

        `state` is None at the first call. `starts` marks the lanes whose episode has just begun.
        """

    def knobs(self) -> Mapping[str, Knob]:
        """Return the parameters that tuning may turn, starting from their present values."""
        return {}

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """Return the action for one observation or a batch, and the state to pass to the next call."""
        observations = np.asarray(observation)
        starts = None if episode_start is None else np.asarray(episode_start, dtype=bool).reshape(-1)
        if observations.ndim > 1:
            return self.act(observations, state, starts)
        actions, state = self.act(observations[None], state, starts)
        return actions[0], state


class RandomPolicy(Policy):
    """Uniform over the action space, or over the actions that a mask allows."""

    independent_lanes = False  # one generator serves them all

    def __init__(self, scenario: flexenv.Scenario) -> None:
        super().__init__(scenario)
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._generator = np.random.default_rng(derive_seed(seed, "random policy"))

    def act(self, observations: Array, state: Any, starts: Array | None) -> tuple[Array, Any]:
        space = self.action_space
        shape = (len(observations), *space.shape)
        if isinstance(space, spaces.Box):
            return space.low + (space.high - space.low) * self._generator.random(shape, np.float32), None
        return self._generator.integers(_choices(space), size=shape), None

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> tuple[Array, Any]:
        if action_masks is None:
            return super().predict(observation)
        masks = np.asarray(action_masks, dtype=bool)
        draws = self._generator.random(masks.shape) + masks
        parts = np.split(draws, np.cumsum(_choices(self.action_space))[:-1], axis=-1)
        actions = np.stack([part.argmax(axis=-1) for part in parts], axis=-1)
        return actions.reshape(masks.shape[:-1] + self.action_space.shape), None


def _choices(space: Any) -> Array:
    return np.asarray(space.n if isinstance(space, spaces.Discrete) else space.nvec)

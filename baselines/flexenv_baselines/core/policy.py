"""The base of every baseline, and the one baseline that all problems share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

import flexenv
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array, JsonDict, PolicyState, Space


class Tunable(NamedTuple):
    """A parameter that tuning may change: one number, or a list of them.

    Tuning moves all entries together by their steps before it moves each alone.

    Args:
        value: Where tuning starts.
        step: The size of a first move for each entry. 0 holds an entry still.
        low: The least value.
        high: The greatest value.
        whole: Whether it takes whole numbers only.

    Example:
        >>> Tunable([20, 5], step=2, whole=True).low
        0.0
    """

    value: ArrayLike
    step: ArrayLike
    low: ArrayLike = 0.0
    high: ArrayLike = np.inf
    whole: bool = False


Knob = Tunable  # its name in the first release's tutorial


class Policy(ABC):
    """A rule that sees only the observation and acts only through `step`, with Stable-Baselines3's `predict`.

    Args:
        scenario: A loaded scenario.

    Attributes:
        view: Reads the scenario's observations and writes its actions.
        parameters: Plain values that make the same policy again when passed to `make_policy`.
        caveats: Sentences on how its results may mislead. Every evaluation repeats them.
        independent_lanes: Whether a lane gets the same actions in any batch, so that workers may share them.
        default_steps: Set by a slow policy, to shorten evaluations whose length is not given.
        settling_steps: Set by a policy that may need a longer warm-up than the scenario's.
        tuning_search: "evolution" suits dozens of continuous tunables that must move together.
        tuning_steps: Steps to evaluate one candidate on, if the default does not suit.
        tuning_candidates: The most that tuning may try, if the default does not suit.
        tuning_warmup: Set by a policy that settles sooner than the scenario's warm-up allows for. If it also
            has `vary_by_lane`, as `lane_search.VariesByLane` describes, it is tuned by its gradient.

    Example:
        >>> class Idle(Policy):
        ...     def act(self, observations, state, starts):
        ...         return self.view.action(np.zeros((len(observations), 1)), 0), None
        >>> Idle(flexenv.load_scenario("lost-sales")).predict(np.zeros(4))[0].tolist()
        [-1.0, -1.0]
    """

    caveats: Sequence[str] = ()
    independent_lanes = True
    default_steps: int | None = None
    settling_steps: int | None = None
    tuning_search: Literal["compass", "evolution"] = "compass"
    tuning_steps: int | None = None
    tuning_candidates: int | None = None
    tuning_warmup: int | None = None

    def __init__(self, scenario: flexenv.Scenario) -> None:
        self.view = flexenv.make_view(scenario)
        self.observation_space = self.view.observation_space
        self.action_space = self.view.action_space
        self.parameters: JsonDict = {}

    @abstractmethod
    def act(self, observations: Array, state: PolicyState, starts: Array | None) -> tuple[Array, PolicyState]:
        """Decide for a batch.

        Args:
            observations: One row for each lane.
            state: What the last call returned. None at the first call.
            starts: Marks the lanes whose episode has just begun.

        Returns:
            One action for each lane, and the state to be passed back at the next step.
        """

    def tunables(self) -> Mapping[str, Tunable]:
        """Return the parameters that tuning may change, starting from their present values."""
        return self.knobs()

    def knobs(self) -> Mapping[str, Tunable]:
        """The first release's name for `tunables`. A subclass may define either."""
        return {}

    def predict(
        self,
        observation: ArrayLike,
        state: PolicyState = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, PolicyState]:
        """Decide for one observation or a batch.

        Args:
            observation: As the environment returned it.
            state: What the last call returned.
            episode_start: Whether each lane's episode has just begun.
            deterministic: Has no effect on a rule.

        Returns:
            The action or actions, and the state to pass to the next call.
        """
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
        """Start the random numbers afresh."""
        self._generator = np.random.default_rng(derive_seed(seed, "random policy"))

    def act(self, observations: Array, state: PolicyState, starts: Array | None) -> tuple[Array, PolicyState]:
        space = self.action_space
        shape = (len(observations), *space.shape)
        if isinstance(space, spaces.Box):
            return space.low + (space.high - space.low) * self._generator.random(shape, np.float32), None
        return self._generator.integers(_choice_counts(space), size=shape), None

    def predict(
        self,
        observation: ArrayLike,
        state: PolicyState = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> tuple[Array, PolicyState]:
        if action_masks is None:
            return super().predict(observation)
        masks = np.asarray(action_masks, dtype=bool)
        draws = self._generator.random(masks.shape) + masks  # an allowed choice outranks every other
        ends = np.cumsum(_choice_counts(self.action_space))
        actions = np.stack([part.argmax(axis=-1) for part in np.split(draws, ends[:-1], axis=-1)], axis=-1)
        return actions.reshape(masks.shape[:-1] + self.action_space.shape), None


def _choice_counts(space: Space) -> Array:
    assert isinstance(space, spaces.Discrete | spaces.MultiDiscrete)
    return np.asarray(space.n if isinstance(space, spaces.Discrete) else space.nvec)

"""The base of every problem's simulator: many lanes of one scenario, stepped by one kernel.

The single `Env`, the `VectorEnv`, the Stable-Baselines3 `VecEnv` and the evaluation are all shells around
a simulator, so they cannot drift apart.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from flexenv.core.actions import ActionChecker
from flexenv.core.errors import InputError
from flexenv.core.jit import Array
from flexenv.core.layout import Layout
from flexenv.core.limits import MAX_LANE_NUMBERS, MAX_LANES
from flexenv.core.streams import make_keys, start_streams
from flexenv.core.view import View


class Simulator(ABC):
    """Holds the state of every lane in plain arrays, so it can be pickled or copied at any step.

    A subclass passes its view and record layout here, then allocates its state. If it has action masks, it
    defines ``action_masks() -> Array`` with a row for each lane.

    Attributes:
        record: The columns that each step fills. They become `info` and feed the metrics.
        horizon: Steps until an episode is truncated, or None for a problem that terminates.
        streams: A random stream for each lane, fresh for each episode.
    """

    def __init__(self, view: View[Any], lanes: int, record: Layout, horizon: int | None) -> None:
        most = min(MAX_LANES, max(MAX_LANE_NUMBERS // (view.layout.size + record.size), 1))
        if isinstance(lanes, bool) or not isinstance(lanes, int | np.integer) or not 1 <= lanes <= most:
            raise InputError(f"num_envs: must be from 1 to {most:,} for this scenario, not {lanes!r}")
        self.view, self.lanes, self.record, self.horizon = view, int(lanes), record, horizon
        self.streams = np.empty((self.lanes, 4), np.uint64)
        self._keys = make_keys(np.random.default_rng().integers(2**63).item(), self.lanes)
        self._everyone = np.ones(self.lanes, np.bool_)
        self._check = ActionChecker(view.action_space, self.lanes)

    @abstractmethod
    def _start(self, chosen: Array) -> None:
        """Put the chosen lanes in their first state."""

    @abstractmethod
    def _observe(self, observations: Array) -> None:
        """Write every lane's observation."""

    @abstractmethod
    def _advance(
        self, actions: Array, active: Array, observations: Array, rewards: Array, ended: Array, records: Array
    ) -> None:
        """Step the active lanes, and write all of their observation, reward and record.

        `actions` has been checked and has two axes. `ended` starts false; set it where a lane terminates.
        """

    def score(self) -> dict[str, Array]:
        """Measure what is too costly for `step`, for each lane. Evaluation asks when all have terminated."""
        return {}

    def seed(
        self, seed: int | Sequence[int | None] | None, chosen: Array | None = None, first_lane: int = 0
    ) -> None:
        """Choose the streams of coming episodes. A seed in a list acts as it does on a single env.

        `first_lane` makes these lanes a block of a larger simulator's, with the same streams.
        """
        if seed is None:
            return
        if isinstance(seed, list | tuple | np.ndarray):
            if len(seed) != self.lanes:
                raise InputError(f"seed: a list needs {self.lanes} seeds, one a lane, not {len(seed)}")
            rows = [key if s is None else make_keys(s, 1)[0] for key, s in zip(self._keys, seed, strict=True)]
            keys = np.array(rows)
        else:
            keys = make_keys(seed, first_lane + self.lanes)[first_lane:]  # type: ignore[arg-type]
        lanes = self._everyone if chosen is None else chosen
        self._keys[lanes] = keys[lanes]

    def reseed(self, seed: int, first_lane: int = 0) -> None:
        """Keep the state, but draw the future from new streams."""
        self.seed(seed, first_lane=first_lane)
        start_streams(self._keys, self.streams, self._everyone)

    def reset(self, chosen: Array | None = None) -> Array:
        """Start a new episode in the chosen lanes, by default all. Return every lane's observation."""
        lanes = self._everyone if chosen is None else chosen
        start_streams(self._keys, self.streams, lanes)
        self._start(lanes)
        return self.observe()

    def observe(self) -> Array:
        """Return every lane's observation."""
        observations = np.empty((self.lanes, self.view.layout.size), np.float32)
        self._observe(observations)
        return observations

    def step(
        self, actions: Any, active: Array | None = None, batched: bool = True
    ) -> tuple[Array, Array, Array, Array]:
        """Return new arrays of observations, rewards, terminations and records.

        A lane that is not `active` keeps its state and has a reward and a record of zero. A bad action
        raises before anything changes.
        """
        lanes = self._everyone if active is None else active
        checked = self._check(actions, lanes, batched)
        observations = np.empty((self.lanes, self.view.layout.size), np.float32)
        rewards, ended = np.empty(self.lanes), np.zeros(self.lanes, np.bool_)
        records = np.empty((self.lanes, self.record.size))
        self._advance(checked, lanes, observations, rewards, ended, records)
        if active is not None:
            rewards[~active], records[~active] = 0.0, 0.0
            self._observe(observations)
        return observations, rewards, ended, records


class ClockSimulator(Simulator):
    """A simulator whose step is one tick of a clock: a single uniform draw picks the event.

    So a mean over a step can be had exactly, by playing one draw from each slice between two `cuts`.

    Attributes:
        states: A row for each lane, with all of its state. It may be copied to any lane of the scenario.
        spans: For each entry of the action, the lowest and the highest draw at which it has any effect.
    """

    states: Array
    spans: Array

    @abstractmethod
    def cuts(self, states: Array, origins: Array, actions: Array) -> Array:
        """Return, for each action in the state `states[origin]`, a row of draws that rise from 0 to 1.

        All draws between two neighbours have the same outcome. The actions must be legal, as int64.
        """

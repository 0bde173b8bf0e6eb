"""The base of every problem's simulator: many lanes of one scenario, stepped by one kernel.

The single `Env`, the `VectorEnv`, the Stable-Baselines3 `VecEnv` and the evaluation are all shells around
a simulator, so they cannot drift apart. A *lane* is one of Gymnasium's sub-environments, and one replication.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError, NotApplicableError
from flexenv.core.jit import kernel
from flexenv.core.layout import Layout
from flexenv.core.limits import MAX_LANE_NUMBERS, MAX_LANES
from flexenv.core.streams import make_keys, start_streams
from flexenv.core.types import Array, Space
from flexenv.core.view import View
from flexenv.jobs.budget import StepCounter, current_counter


class Simulator(ABC):
    """Holds the state of every lane in plain arrays, so it can be pickled or copied at any step.

    A subclass passes its view and record layout here, then allocates its state, and defines `_start`,
    `_observe` and `_advance`. If it has action masks, it defines ``action_masks() -> Array`` with a row for
    each lane. For `get_state` it defines `_lane_state`. `docs/new-problem.md` has a whole one.

    Args:
        view: Defines the observations and actions.
        lanes: Their number.
        record: The columns that each step fills. They become `info` and feed the metrics.
        horizon: Steps until an episode is truncated, or None for a problem that terminates.

    Attributes:
        streams: A random stream for each lane, fresh for each episode.
        counter: Counts the steps against a task's budget, if they are a learner's.
        hidden_state: Names what a lane's future depends on and its observation does not show, if anything.

    >>> import flexenv
    >>> from flexenv.core.problem import PROBLEMS
    >>> simulator = PROBLEMS["allocation"].simulator(flexenv.load_scenario("lost-sales"), 3)
    >>> simulator.seed(0)
    >>> observations = simulator.reset()
    >>> observations, rewards, terminated, records = simulator.step(np.zeros((3, 2)))
    >>> rewards.shape
    (3,)
    """

    counter: StepCounter | None = None
    hidden_state: str | None = None

    _record_order: Literal["C", "F"] = "C"  # "F" keeps each column of the records together in memory

    def __init__(self, view: View, lanes: int, record: Layout, horizon: int | None) -> None:
        max_lanes = min(MAX_LANES, max(MAX_LANE_NUMBERS // (view.layout.size + record.size), 1))
        if isinstance(lanes, bool) or not isinstance(lanes, int | np.integer) or not 1 <= lanes <= max_lanes:
            raise InputError(f"num_envs: must be from 1 to {max_lanes:,} for this scenario, not {lanes!r}")
        self.view = view
        self.lanes = int(lanes)
        self.record = record
        self.horizon = horizon
        self.counter = current_counter()
        self.streams = np.empty((self.lanes, 4), np.uint64)
        self._keys = make_keys(np.random.default_rng().integers(2**63).item(), self.lanes)
        self._everyone = np.ones(self.lanes, np.bool_)
        self._check = _ActionChecker(view.action_space, self.lanes)
        self._observations_shape = (self.lanes, view.layout.size)
        self._records_shape = (self.lanes, record.size)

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

    def _lane_state(self) -> tuple[Array, ...]:
        """Return the arrays that hold the state, themselves and not copies. Each has a row for each lane."""
        raise NotApplicableError(f"{type(self).__name__} defines no _lane_state, so it has no get_state")

    def lane_arrays(self) -> tuple[Array, ...]:
        """List all that a lane's future depends on.

        Returns:
            The arrays themselves, each with a row for each lane. The random streams are among them.
        """
        return (self._keys, self.streams, *self._lane_state())

    def score(self) -> dict[str, Array]:
        """Measure what is too costly for `step`. Evaluation asks when all lanes have terminated.

        Returns:
            Figures by name, each with a value for every lane. `Totals.mean` gives their means.
        """
        return {}

    def seed(
        self, seed: int | Sequence[int | None] | None, chosen: Array | None = None, first_lane: int = 0
    ) -> None:
        """Choose the streams of coming episodes.

        Args:
            seed: One for all lanes, or a list in which each acts as on a single env. None changes nothing.
            chosen: Marks the lanes to seed, by default all.
            first_lane: Makes these lanes a block of a larger simulator's, with the same streams.
        """
        if seed is None:
            return
        if isinstance(seed, Sequence | np.ndarray) and not isinstance(seed, str):
            if len(seed) != self.lanes:
                raise InputError(f"seed: a list needs {self.lanes} seeds, one a lane, not {len(seed)}")
            keys = self._keys.copy()
            for lane, own in enumerate(seed):
                if own is not None:
                    keys[lane] = self._make_keys(own, 1)[0]
        else:
            keys = self._make_keys(seed, first_lane + self.lanes)[first_lane:]
        lanes = self._everyone if chosen is None else chosen
        self._keys[lanes] = keys[lanes]

    def _make_keys(self, seed: int, lanes: int) -> Array:
        if self.counter is not None:
            self.counter.check_seed(seed)
        return make_keys(seed, lanes)

    def reseed(self, seed: int | Sequence[int], first_lane: int = 0) -> None:
        """Keep the state, but draw the future from new streams.

        Args:
            seed: Fixes that future.
            first_lane: As for `seed`.
        """
        self.seed(seed, first_lane=first_lane)
        start_streams(self._keys, self.streams, self._everyone)

    def reset(self, chosen: Array | None = None) -> Array:
        """Start new episodes.

        Args:
            chosen: Marks the lanes to start, by default all.

        Returns:
            Every lane's observation.
        """
        lanes = self._everyone if chosen is None else chosen
        start_streams(self._keys, self.streams, lanes)
        self._start(lanes)
        return self.observe()

    def observe(self) -> Array:
        """Look at the state.

        Returns:
            Every lane's observation.
        """
        observations = np.empty(self._observations_shape, np.float32)
        self._observe(observations)
        return observations

    def step(
        self, actions: ArrayLike, active: Array | None = None, batched: bool = True
    ) -> tuple[Array, Array, Array, Array]:
        """Play one step. A bad action raises before anything changes.

        Args:
            actions: One for each lane.
            active: Marks the lanes to step. The others keep their state, with a reward and record of zero.
            batched: False if there is one lane, and its action comes without the lanes' axis.

        Returns:
            New arrays of observations, rewards, terminations and records.
        """
        lanes = self._everyone if active is None else active
        checked = self._check(actions, lanes, batched)
        if self.counter is not None:
            self.counter.spend(self.lanes if active is None else int(np.count_nonzero(active)))
        observations = np.empty(self._observations_shape, np.float32)
        rewards = np.empty(self.lanes)
        ended = np.zeros(self.lanes, np.bool_)
        records = np.empty(self._records_shape, order=self._record_order)
        self._advance(checked, lanes, observations, rewards, ended, records)
        if active is not None and not active.all():
            rewards[~active] = 0.0
            records[~active] = 0.0
            self._observe(observations)
        return observations, rewards, ended, records


class ClockSimulator(Simulator):
    """A simulator whose step is one tick of a uniformised clock: a single uniform draw picks the event.

    So an expectation over a step can be had exactly, by playing one draw from each event's interval.

    Attributes:
        states: A row for each lane, with all of its state. It may be copied to any lane of the scenario.
        entry_intervals: For each entry of the action, the lowest and highest draw at which it has an effect.
    """

    states: Array
    entry_intervals: Array

    def _lane_state(self) -> tuple[Array, ...]:
        return (self.states,)

    @abstractmethod
    def event_boundaries(self, states: Array, origins: Array, actions: Array) -> Array:
        """Return, for each action in the state `states[origin]`, a row of draws that rise from 0 to 1.

        All draws between two neighbours have the same outcome. The actions must be legal, as int64.
        """


class _ActionChecker:
    """Checks actions before a kernel, which has no bounds checks, sees them."""

    def __init__(self, space: Space, lanes: int) -> None:
        self._single_shape = tuple(space.shape or ())
        self._batch_shape = (lanes, *self._single_shape)
        self._rows_shape = (lanes, int(np.prod(self._single_shape)))
        self._choices: Array | None = None
        if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
            counts = space.n if isinstance(space, spaces.Discrete) else space.nvec
            self._choices = np.array(counts, np.int64).ravel()

    def __call__(self, actions: ArrayLike, active: Array, batched: bool) -> Array:
        """Return a C array of (lanes, entries): float32 for a box, else int64.

        The actions of lanes that are not `active` may hold anything.
        """
        try:
            given = np.asarray(actions, np.float32 if self._choices is None else None, "C")
        except (TypeError, ValueError):
            raise InputError(f"action: must be an array of numbers, not {actions!r:.60}") from None
        shape = self._batch_shape if batched else self._single_shape
        if given.shape != shape:
            raise InputError(f"action: must have shape {shape}, not {given.shape}")
        rows = given if shape == self._rows_shape else given.reshape(self._rows_shape)
        if self._choices is None:
            if _has_nan(rows, active):
                raise InputError("action: contains NaN")
            return rows
        if rows.dtype != np.int64:
            if rows.dtype.kind not in "biuf" or not (rows == np.floor(rows))[active].all():
                raise InputError("action: must hold whole numbers, and no NaN")
            rows = np.nan_to_num(rows.astype(float)).clip(-1, 2**62).astype(np.int64)
        if (entry := _first_out_of_range(rows, active, self._choices)) >= 0:
            raise InputError(f"action: entry {entry} must be from 0 to {self._choices[entry] - 1}")
        return rows


@kernel
def _has_nan(rows: Array, active: Array) -> bool:
    flat = rows.flat
    found = False
    for index in range(rows.size):  # no branch, so that it is vectorised
        found |= flat[index] != flat[index]
    if found:
        for lane in range(len(rows)):
            for entry in range(rows.shape[1]):
                if active[lane] and np.isnan(rows[lane, entry]):
                    return True
    return False


@kernel
def _first_out_of_range(rows: Array, active: Array, choices: Array) -> int:
    """Return an entry that is out of range in an active lane, or -1."""
    for entry in range(len(choices)):
        found = False
        for lane in range(len(rows)):  # as unsigned, a negative number is too large
            found |= active[lane] & (np.uint64(rows[lane, entry]) >= np.uint64(choices[entry]))
        if found:
            return entry
    return -1

"""Exact means over one step: a copy of the lane plays each event that could happen.

One uniform draw picks a step's event, and all draws within an *event interval* have the same outcome. So a
mean over the step is a sum over those intervals, each played once and weighted by its width. Each such play
is a *branch*.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flexenv.core.jit import compiled, kernel
from flexenv.core.simulator import ClockSimulator
from flexenv.core.streams import force_draw, make_streams
from flexenv.core.types import Array

_THINNEST = 1e-12  # an interval below this is only rounding
_KEY, _NUMBER = range(2)  # the columns of a hash table; numbers count from 1, and 0 is an empty slot
_unsigned = np.uint64


class Brancher:
    """Plays steps from given states.

    Args:
        simulator: Whose lanes it may overwrite.
        columns: Those of the observation that values depend on.

    Attributes:
        steps: How many branches it has played.
    """

    def __init__(self, simulator: ClockSimulator, columns: Array) -> None:
        self._simulator = simulator
        self._columns = columns
        self._hash_factors = make_streams(0, len(columns))[:, 0] | _unsigned(1)
        self.steps = 0
        simulator.reset()

    def expect(
        self, states: Array, actions: Array, intervals: Array, value: Callable[[Array], Array]
    ) -> Array:
        """Return E[reward + value of the next observation], by (state, action).

        Args:
            states: Rows of the simulator's `states`.
            actions: By (state, action, entry).
            intervals: For each of a state's actions, the lowest and the highest draw. Any other counts as 0.
            value: Takes observations. Of those that are alike in `columns` it is mostly given only one.
        """
        simulator = self._simulator
        actions_a_state = actions.shape[1]
        origins = np.repeat(np.arange(len(states)), actions_a_state)
        trials = _Trials(states, origins, np.ascontiguousarray(actions).reshape(len(origins), -1))
        branch_trials, draws, probabilities = _list_branches(simulator.event_boundaries(*trials), intervals)
        returns = np.empty(len(draws))
        for first in range(0, len(draws), simulator.lanes):
            batch = slice(first, first + simulator.lanes)
            returns[batch] = self._play(trials, branch_trials[batch], draws[batch], value)
        self.steps += len(draws)
        means = np.bincount(branch_trials, probabilities * returns, len(origins))
        return means.reshape(len(states), actions_a_state)

    def _play(
        self, trials: "_Trials", branch_trials: Array, draws: Array, value: Callable[[Array], Array]
    ) -> Array:
        """Return the reward plus the next value of each of these branches, which fit in the lanes."""
        simulator = self._simulator
        actions = np.zeros((simulator.lanes, trials.actions.shape[1]), np.int64)
        _load_lanes(tuple(trials), branch_trials, draws, simulator.states, actions, simulator.streams)
        observations, rewards, _, _ = simulator.step(actions)
        # Many branches end alike, and valuing an observation costs far more than playing it.
        table = np.zeros((2 * simulator.lanes, 2), np.uint64)
        distinct_rows = np.empty(len(draws), np.int64)
        places = np.empty(len(draws), np.int64)
        bits = observations[: len(draws)].view(np.uint32)
        count = _find_distinct(bits, self._columns, self._hash_factors, table, distinct_rows, places)
        return np.asarray(
            rewards[: len(draws)] + value(observations.take(distinct_rows[:count], axis=0))[places]
        )


class _Trials(NamedTuple):
    """Pairs of a state and an action: trial t takes `actions[t]` in `states[origins[t]]`."""

    states: Array
    origins: Array
    actions: Array


@compiled
def _list_branches(boundaries: Array, intervals: Array) -> tuple[Array, Array, Array]:
    """Return the trial, the middle draw and the probability of each event interval within its trial's own."""
    capacity = len(boundaries) * (boundaries.shape[1] - 1)
    trials = np.empty(capacity, np.int64)
    draws = np.empty(capacity)
    probabilities = np.empty(capacity)
    count = 0
    for trial in range(len(boundaries)):
        lowest = intervals[trial % len(intervals), 0]
        highest = intervals[trial % len(intervals), 1]
        for k in range(boundaries.shape[1] - 1):
            start = max(boundaries[trial, k], lowest)
            end = min(boundaries[trial, k + 1], highest)
            if end - start > _THINNEST:
                trials[count] = trial
                draws[count] = (start + end) / 2
                probabilities[count] = end - start
                count += 1
    return trials[:count], draws[:count], probabilities[:count]


@kernel
def _load_lanes(
    packed: tuple[Array, ...],
    branch_trials: Array,
    draws: Array,
    states: Array,
    actions: Array,
    streams: Array,
) -> None:
    """Give a lane each branch's state, action and draw. `packed` is `_Trials` as a plain tuple."""
    trials = _Trials(*packed)
    for lane in range(len(draws)):
        state = trials.states[trials.origins[branch_trials[lane]]]
        action = trials.actions[branch_trials[lane]]
        for column in range(len(state)):
            states[lane, _unsigned(column)] = state[_unsigned(column)]
        for entry in range(len(action)):
            actions[lane, _unsigned(entry)] = action[_unsigned(entry)]
        force_draw(streams, lane, draws[lane])


@kernel
def _find_distinct(
    rows: Array, columns: Array, hash_factors: Array, table: Array, distinct_rows: Array, places: Array
) -> int:
    """List the rows that differ in `columns`, and each row's place in that list. Return its length.

    Rows are told apart by a 64-bit hash, in an empty `table` with linear probing.
    """
    count = 0
    slots = _unsigned(len(table))
    for row in range(len(rows)):
        key = _unsigned(0)
        for k in range(len(columns)):
            bits = _unsigned(rows[row, columns[k]])
            key += (bits ^ (bits >> _unsigned(20))) * hash_factors[k]
        slot = ((key >> _unsigned(32)) * slots) >> _unsigned(32)
        while table[slot, _NUMBER] and table[slot, _KEY] != key:
            slot = (slot + _unsigned(1)) % slots
        if not table[slot, _NUMBER]:
            distinct_rows[count] = row
            count += 1
            table[slot, _KEY] = key
            table[slot, _NUMBER] = count
        places[row] = table[slot, _NUMBER] - _unsigned(1)
    return count

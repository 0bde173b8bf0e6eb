"""Exact means over one step: a copy of the lane plays each event that could happen."""

from collections.abc import Callable

import numpy as np

from flexenv.core.jit import Array, compiled, kernel
from flexenv.core.simulator import ClockSimulator
from flexenv.core.streams import force_draw, make_streams

_THINNEST = 1e-12  # a slice of the clock below this is only rounding
_U = np.uint64


class Branches:
    """Plays steps from given states, on a simulator that it has to itself. `steps` counts them."""

    def __init__(self, simulator: ClockSimulator, columns: Array) -> None:
        self._simulator, self._columns, self.steps = simulator, columns, 0
        self._salts = make_streams(0, len(columns))[:, 0] | _U(1)
        simulator.reset()

    def expect(self, states: Array, actions: Array, spans: Array, value: Callable[[Array], Array]) -> Array:
        """Return the mean reward plus `value` of what follows, for each state and each of its actions.

        Args:
            actions: Of shape (states, actions for each, entries).
            spans: For each of a state's actions, the lowest and highest draw. Any other counts as 0.
            value: Takes observations. Of those that are alike in `columns` it is mostly given only one.
        """
        simulator, lanes, each = self._simulator, self._simulator.lanes, actions.shape[1]
        origins = np.repeat(np.arange(len(states)), each)
        actions = np.ascontiguousarray(actions).reshape(len(origins), -1)
        rows, draws, chances = _slices(simulator.cuts(states, origins, actions), spans)
        taken = np.zeros((lanes, actions.shape[1]), np.int64)
        firsts, places = np.empty((2, lanes), np.int64)
        for first in range(0, len(rows), lanes):
            part = slice(first, first + lanes)
            used = len(rows[part])
            _spread(
                states, origins, actions, rows[part], draws[part], simulator.states, taken, simulator.streams
            )
            observations, rewards, _, _ = simulator.step(taken)
            table = np.zeros((2 * lanes, 2), np.uint64)
            found = _distinct(
                observations[:used].view(np.uint32), self._columns, self._salts, table, firsts, places
            )
            chances[part] *= rewards[:used] + value(observations.take(firsts[:found], axis=0))[places[:used]]
        self.steps += len(rows)
        return np.bincount(rows, chances, len(actions)).reshape(len(states), each)


@compiled
def _slices(cuts: Array, spans: Array) -> tuple[Array, Array, Array]:
    """Return the row, the middle and the width of each slice between two cuts that lies in its row's span."""
    most = len(cuts) * (cuts.shape[1] - 1)
    rows, middles, widths, found = np.empty(most, np.int64), np.empty(most), np.empty(most), 0
    for row in range(len(cuts)):
        low, high = spans[row % len(spans), 0], spans[row % len(spans), 1]
        for k in range(cuts.shape[1] - 1):
            start, end = max(cuts[row, k], low), min(cuts[row, k + 1], high)
            if end - start > _THINNEST:
                rows[found], middles[found], widths[found] = row, (start + end) / 2, end - start
                found += 1
    return rows[:found], middles[:found], widths[:found]


@kernel
def _spread(
    states: Array, origins: Array, actions: Array, rows: Array, draws: Array,
    lanes: Array, taken: Array, streams: Array,
) -> None:  # fmt: skip
    """Set up a lane for each draw."""
    for lane in range(len(rows)):
        state, action = states[origins[rows[lane]]], actions[rows[lane]]
        for column in range(len(state)):
            lanes[lane, _U(column)] = state[_U(column)]
        for entry in range(len(action)):
            taken[lane, _U(entry)] = action[_U(entry)]
        force_draw(streams, lane, draws[lane])


@kernel
def _distinct(rows: Array, columns: Array, salts: Array, table: Array, firsts: Array, places: Array) -> int:
    """List the rows that differ in `columns`, by a 64-bit hash, and each row's place. Return their number."""
    found, size = 0, _U(len(table))
    for row in range(len(rows)):
        key = _U(0)
        for k in range(len(columns)):
            bits = _U(rows[row, columns[k]])
            key += (bits ^ (bits >> _U(20))) * salts[k]
        slot = ((key >> _U(32)) * size) >> _U(32)
        while table[slot, 1] and table[slot, 0] != key:
            slot = (slot + _U(1)) % size
        if not table[slot, 1]:
            firsts[found] = row
            found += 1
            table[slot, 0], table[slot, 1] = key, found
        places[row] = table[slot, 1] - _U(1)
    return found

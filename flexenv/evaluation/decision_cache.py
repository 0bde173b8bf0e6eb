"""Ask a policy that is a function of the observation only about observations that it has not yet seen.

A queue's lanes keep to a few thousand states, and looking an action up costs a tenth of deciding it.
"""

import numpy as np

from flexenv.core.jit import inlined, kernel
from flexenv.core.simulator import Simulator
from flexenv.core.types import Array, PolicyLike
from flexenv.evaluation.policy_adapter import Actor, is_ours

_MIN_STEPS = 300  # in a run, for the cache to pay
_MAX_ENTRIES = 2**17
_MAX_COLUMNS = 32
_TRIAL_PERIOD = 16  # the cache is first reviewed after this small a part of the run, then at every doubling
_MAX_ALL_NEW = 2000  # so many observations, of which no two are alike, mean that the states are continuous
_EMPTY = -1
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def may_cache(policy: PolicyLike, simulator: Simulator, steps: int) -> bool:
    """Whether a policy is known to have no memory but its `state`, and the run is one that may gain."""
    is_plain = is_ours(policy) and getattr(policy, "independent_lanes", True)
    return bool(is_plain and steps >= _MIN_STEPS and simulator.view.layout.size <= _MAX_COLUMNS)


class CachingActor(Actor):
    """An `Actor` with a hash table from observations to actions.

    It gives the table up if the policy returns a state or takes masks, or if too few observations recur.

    Args:
        steps: About how many times it will be called.
    """

    def __init__(self, policy: PolicyLike, simulator: Simulator, steps: int) -> None:
        super().__init__(policy, simulator)
        self._is_caching = not self._adapter.wants_masks
        self._slots = np.full(2 * _MAX_ENTRIES, _EMPTY, np.int32)  # each holds the number of an entry
        self._keys = np.empty((_MAX_ENTRIES, simulator.view.layout.size), np.uint32)
        self._actions = np.empty(0)
        self._entries = np.empty(simulator.lanes, np.int32)  # of this step's observations
        self._count = 0
        self._count_at_review = 0
        self._step = 0
        self._last_review = 0
        self._next_review = max(steps // _TRIAL_PERIOD, 2)

    def __call__(self, observations: Array, starts: Array) -> Array:
        self._step += 1
        if self._step == 1 and self._is_caching:
            actions = super().__call__(observations, starts)
            self._is_caching = self._state is None
            self._actions = np.empty((_MAX_ENTRIES, *actions.shape[1:]), actions.dtype)
            return actions
        if not self._is_caching or self._count + len(observations) > _MAX_ENTRIES:
            return super().__call__(observations, starts)
        known = self._count
        self._count = _look_up(observations.view(np.uint32), self._slots, self._keys, known, self._entries)
        if self._count > known:
            unseen = self._keys[known : self._count].view(np.float32).copy()
            actions, state = self._adapter(unseen, None, starts[: len(unseen)], None)
            if state is not None:  # a memory that begins only now
                self._is_caching = False
                return super().__call__(observations, starts)
            self._actions[known : self._count] = actions
        if _MAX_ALL_NEW <= self._count == len(observations) * (self._step - 1):
            self._is_caching = False
        elif self._step == self._next_review:
            self._review(len(observations))
        return self._actions.take(self._entries, axis=0)

    def _review(self, lanes: int) -> None:
        """Go on only if most of the observations since the last review had been seen before."""
        shown = lanes * (self._step - self._last_review)
        self._is_caching = 2 * (self._count - self._count_at_review) < shown
        self._count_at_review = self._count
        self._last_review = self._step
        self._next_review = 2 * self._step


@kernel
def _look_up(rows: Array, slots: Array, keys: Array, count: int, entries: Array) -> int:
    """Write the number of each row's entry, adding entries for new rows. Return the new count of entries."""
    last_slot = np.uint64(len(slots) - 1)
    for lane in range(len(rows)):
        code = np.uint64(0)
        for column in range(rows.shape[1]):
            code = (code + np.uint64(rows[lane, column])) * _MULTIPLIER
            code ^= code >> np.uint64(32)
        slot = code & last_slot
        while slots[slot] != _EMPTY and not _are_equal(rows[lane], keys[slots[slot]]):
            slot = (slot + np.uint64(1)) & last_slot
        if slots[slot] == _EMPTY:
            slots[slot] = count
            for column in range(rows.shape[1]):
                keys[count, column] = rows[lane, column]
            count += 1
        entries[lane] = slots[slot]
    return count


@inlined
def _are_equal(first: Array, second: Array) -> bool:
    equal = True
    for column in range(len(first)):
        equal &= first[column] == second[column]
    return equal

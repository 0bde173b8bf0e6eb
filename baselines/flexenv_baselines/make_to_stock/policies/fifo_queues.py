"""First-in-first-out queues for a kernel. Each remembers only when its members joined.

All queues of a lane share one pool of entries, so memory follows their total length. A queue is a linked list
through the pool, and so are the entries that have been freed.
"""

from typing import NamedTuple

import numpy as np

from flexenv.core.jit import inlined
from flexenv.core.types import Array

_FIRST_CAPACITY = 64
_END = -1  # in place of an entry
_NEXT, _JOINED = range(2)  # the columns of `entries`
_HEAD, _TAIL = range(2)  # of `ends`
_FIRST_FREED, _FIRST_UNUSED, _NOW = range(3)  # of `counters`


class FifoQueues(NamedTuple):
    """The queues of one lane, or with a leading axis those of all lanes.

    Attributes:
        entries: For each entry of the pool, the next in its list, and when it joined.
        ends: For each queue, its oldest and its newest entry.
        counters: The start of the freed list, the first entry never used, and how many have joined so far.
    """

    entries: Array
    ends: Array
    counters: Array


def allocate_queues(lanes: int, queues: int) -> FifoQueues:
    """Return queues for all lanes. Each lane must be `clear`ed before it is used."""
    return FifoQueues(
        entries=np.zeros((lanes, _FIRST_CAPACITY, 2), np.int32),
        ends=np.zeros((lanes, queues, 2), np.int32),
        counters=np.zeros((lanes, 3), np.int32),
    )


def with_room_for(queues: FifoQueues, entries: int) -> FifoQueues:
    """Return all lanes' queues with a pool that holds this many entries, and half as many again."""
    more = entries * 3 // 2 - queues.entries.shape[1]
    return queues._replace(entries=np.pad(queues.entries, [(0, 0), (0, more), (0, 0)]))


@inlined
def of_lane(queues: FifoQueues, lane: int) -> FifoQueues:
    return FifoQueues(queues.entries[lane], queues.ends[lane], queues.counters[lane])


@inlined
def clear(queues: FifoQueues) -> None:
    for queue in range(len(queues.ends)):
        queues.ends[queue, _HEAD] = _END
    queues.counters[_FIRST_FREED] = _END
    queues.counters[_FIRST_UNUSED] = 0
    queues.counters[_NOW] = 0


@inlined
def push(queues: FifoQueues, queue: int) -> None:
    """Add a member at the back. The pool must have room."""
    entries, ends, counters = queues
    entry = counters[_FIRST_FREED]
    if entry == _END:
        entry = counters[_FIRST_UNUSED]
        counters[_FIRST_UNUSED] += 1
    else:
        counters[_FIRST_FREED] = entries[entry, _NEXT]
    entries[entry, _NEXT] = _END
    entries[entry, _JOINED] = counters[_NOW]
    counters[_NOW] += 1
    if ends[queue, _HEAD] == _END:
        ends[queue, _HEAD] = entry
    else:
        entries[ends[queue, _TAIL], _NEXT] = entry
    ends[queue, _TAIL] = entry


@inlined
def pop(queues: FifoQueues, queue: int) -> None:
    """Remove the oldest member of a queue that has one."""
    entries, ends, counters = queues
    entry = ends[queue, _HEAD]
    ends[queue, _HEAD] = entries[entry, _NEXT]
    entries[entry, _NEXT] = counters[_FIRST_FREED]
    counters[_FIRST_FREED] = entry


@inlined
def age(queues: FifoQueues, queue: int) -> int:
    """How many have joined any queue since this one's oldest member, itself included; 0 if it is empty."""
    entry = queues.ends[queue, _HEAD]
    if entry == _END:
        return 0
    return int((queues.counters[_NOW] - queues.entries[entry, _JOINED]) & 0xFFFFFFFF)  # the count wraps

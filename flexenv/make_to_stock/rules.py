"""One tick of MakeToStock, for one lane, and the loops over lanes around it.

A lane's state is its observation in real units. Each class of demand and each plant owns a slice of the
clock; one draw picks a point in one slice, and that is the event. The draw never depends on the action.
"""

from typing import Any

import numpy as np

from flexenv.core.jit import Array, inlined, kernel
from flexenv.core.streams import uniform

# The record starts with these single numbers; the first three add up to the cost.
COSTS = ("holding_cost", "backlog_cost", "link_cost")
TOTALS = ("inventory", "backlog", "demand", "late", "production", "changeovers")
_HOLDING_COST, _BACKLOG_COST, _LINK_COST, _INVENTORY, _BACKLOG = range(5)
_DEMAND, _LATE, _PRODUCTION, _CHANGEOVERS, _WAITING = range(5, 10)

EVENTS = ("start", "nothing", "order", "finish", "phase", "changeover")
START, NOTHING, ORDER, FINISH, PHASE, CHANGEOVER = range(6)
ABSENT = 2**31  # in place of the column of something that a scenario does not have

_U = np.uint64


@inlined
def _note(at: Any, state: Array, kind: int, plant: int, product: int, rank: int) -> None:
    """Keep the last event. Plants, products and classes count from 1 here, and 0 is none."""
    state[at.event] = kind
    state[at.event + _U(1)] = plant
    state[at.event + _U(2)] = product
    state[at.event + _U(3)] = rank


@inlined
def _charge(at: Any, prices: Array, queue_class: Array, state: Array, record: Array) -> None:
    """Charge for the stock and the backlog that stand until the tick."""
    inventory = holding_cost = backlog = backlog_cost = 0.0
    for column in range(at.backlog):
        inventory += state[column]
        holding_cost += state[column] * prices[column]
    for column in range(at.backlog, at.event):
        backlog += state[column]
        backlog_cost += state[column] * prices[column]
    record[_INVENTORY], record[_HOLDING_COST] = inventory, holding_cost
    record[_BACKLOG], record[_BACKLOG_COST] = backlog, backlog_cost
    for queue in range(len(queue_class)):
        record[_WAITING + queue_class[queue]] += state[at.backlog + _U(queue)]


@inlined
def _arrive(at: Any, group: Any, routes: Array, action: Array, state: Array, record: Array) -> None:
    """Send an order to a stock, and serve it or let it wait."""
    route = routes[group.first_route + (_U(action[group.route]) if group.route != ABSENT else _U(0))]
    served = (state[route.stock] > 0) & (group.serve == ABSENT or action[group.serve] == 1)
    state[route.stock] -= served
    state[route.queue] += not served
    record[_DEMAND], record[_LATE] = 1.0, not served
    _note(at, state, ORDER, route.plant, group.product + 1, group.rank + 1)


@inlined
def _deliver(plant: Any, link: Any, action: Array, state: Array) -> int:
    """Give a finished unit to a waiting order, and return its class from 1; or stock it, and return 0."""
    if link.classes == 1:
        waits = state[link.queue] > 0
        state[link.queue] -= waits
        state[link.stock] += not waits
        return int(waits)
    rank = action[plant.fill]
    if rank != plant.to_stock:
        if rank >= link.classes or state[link.queue + rank] == 0:
            rank = 0
            while rank < link.classes and state[link.queue + rank] == 0:
                rank += 1
        if rank < link.classes:
            state[link.queue + rank] -= 1
            return int(rank + 1)
    state[link.stock] += 1
    return 0


@inlined
def _work(
    at: Any, j: int, point: float, plant: Any, links: Array, phases: Array,
    action: Array, state: Array, record: Array,
) -> None:  # fmt: skip
    """Play a point in a plant's slice: a changeover, a phase or a unit may end."""
    _note(at, state, NOTHING, 0, 0, 0)
    if action[j] == 0:
        return
    link = links[plant.first_link + _U(action[j] - 1)]
    if plant.changeover_rate > 0 and state[link.setup] == 0:
        if point < plant.changeover_rate:
            for k in range(plant.first_link, plant.end_link):
                state[links[k].setup] = 0.0
            state[link.setup] = record[_CHANGEOVERS] = 1.0
            _note(at, state, CHANGEOVER, j + 1, link.product + 1, 0)
        return
    phase = phases[plant.first_phase + (_U(np.int64(state[link.phase])) if link.phase != ABSENT else _U(0))]
    if point < phase.finish:
        if link.phase != ABSENT:
            state[link.phase] = 0.0
        record[_PRODUCTION], record[_LINK_COST] = 1.0, link.unit_cost
        _note(at, state, FINISH, j + 1, link.product + 1, _deliver(plant, link, action, state))
    elif point < phase.rate:
        state[link.phase] += 1
        _note(at, state, PHASE, j + 1, link.product + 1, 0)


@kernel
def advance(
    settings: Array, edges: Array, guide: Array, classes: Array, routes: Array, plants: Array, links: Array,
    phases: Array, prices: Array, queue_class: Array, scales: Array, streams: Array, states: Array,
    actions: Array, active: Array, observations: Array, rewards: Array, records: Array,
) -> None:  # fmt: skip
    at = settings[0]
    cleared = records.flat
    for index in range(records.size):
        cleared[index] = 0.0
    for lane in range(len(states)):
        if active[lane]:
            state, action, record = states[lane], actions[lane], records[lane]
            _charge(at, prices, queue_class, state, record)
            draw = uniform(streams, lane)
            point, owner = draw * at.clock, np.int64(guide[_U(np.int64(draw * len(guide)))])
            while point >= edges[_U(owner + 1)]:
                owner += 1
            if owner < len(classes):
                _arrive(at, classes[_U(owner)], routes, action, state, record)
            else:
                j = int(owner - len(classes))
                _work(at, j, point - edges[_U(owner)], plants[_U(j)], links, phases, action, state, record)
            rewards[lane] = 0.0 - (record[_HOLDING_COST] + record[_BACKLOG_COST] + record[_LINK_COST])
    observe(scales, states, observations)


@kernel
def observe(scales: Array, states: Array, observations: Array) -> None:
    """`scales` repeats for a block of lanes, so that the inner loop is long enough to be vectorised."""
    real, scaled = states.flat, observations.flat
    for first in range(0, states.size, len(scales)):
        for index in range(min(len(scales), states.size - first)):
            scaled[_U(first + index)] = real[_U(first + index)] * scales[index]

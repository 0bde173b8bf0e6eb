"""Postponement's rules, for one lane, with the loop over lanes around them.

A lane's state is a row of counts: first those that the observation shows, in its order, then the others.
`settings` holds the column of each block.
"""

from typing import Any

import numpy as np

from flexenv.core.jit import Array, inlined, kernel
from flexenv.core.streams import uniform

COSTS = ("holding_cost", "backlog_cost", "move_cost")
TOTALS = ("inventory", "finished", "backlog", "moves", "event")
_HOLDING_COST, _BACKLOG_COST, _MOVE_COST, _INVENTORY, _FINISHED, _BACKLOG, _MOVES, _EVENT, WORKING = range(9)

EVENTS = ("nothing", "order", "item", "product", "phase", "switch")
NOTHING, ORDER, ITEM, PRODUCT, PHASE, SWITCH = range(6)
SHOWN_EVENTS = 3  # order, item and product each have a flag in the observation
ITEMS, STOCK = range(2)  # the columns that every scenario has in the same place
_U = np.uint64


@kernel
def start(settings: Array, streams: Array, states: Array, initial: Array, chosen: Array) -> None:
    s = settings[0]
    for lane in range(len(states)):
        if chosen[lane]:
            for column in range(len(initial)):
                states[lane, column] = initial[column]
            states[lane, s.busy] = uniform(streams, lane) < s.busy_share


@kernel
def observe(scales: Array, states: Array, observations: Array) -> None:
    for lane in range(len(states)):
        for column in range(len(scales)):
            observations[lane, column] = states[lane, column] * scales[column]


@kernel
def advance(
    settings: Array, products: Array, first: Array, second: Array, scales: Array, streams: Array,
    states: Array, actions: Array, active: Array, observations: Array, rewards: Array, records: Array,
) -> None:  # fmt: skip
    s = settings[0]
    if len(products) == len(first) == len(second) == 1:  # the same rules, compiled without their inner loops
        _play(s, products[:1], first[:1], second[:1], streams, states, actions, active, rewards, records)
    else:
        _play(s, products, first, second, streams, states, actions, active, rewards, records)
    observe(scales, states, observations)


@inlined
def _play(
    s: Any, products: Array, first: Array, second: Array, streams: Array,
    states: Array, actions: Array, active: Array, rewards: Array, records: Array,
) -> None:  # fmt: skip
    for lane in range(len(states)):
        if active[lane]:
            state, record = states[lane], records[lane]
            making, moves = assign(s, products, state, actions[lane], record)
            rewards[lane] = -_charge(s, products, state, moves, record)
            point = uniform(streams, lane) * s.clock
            event, product = _happen(s, products, first, second, state, making, record, point)
            _settle(s, products, state, event, product)
            record[_EVENT] = event


@inlined
def assign(s: Any, products: Array, state: Array, action: Array, record: Array) -> tuple[int, int]:
    """Cut the action to the work and the workers there are, and move as few workers as it needs."""
    free, untouched = np.int64(s.second_most), state[ITEMS] + s.ample
    for p in range(len(products)):
        untouched -= state[products[p].started_total]
    for p in range(len(products)):
        product = products[p]
        started = state[product.started_total]
        working = min(action[1 + p], free, started + untouched, state[product.backlog] + s.ahead)
        fresh = max(working - started, 0)
        state[product.started] += fresh
        state[product.started_total] += fresh
        untouched -= fresh
        free -= working
        record[WORKING + 1 + p] = working
    others = s.workers - (s.second_most - free)
    making = min(action[0], others)
    record[WORKING] = making
    before = state[s.crew]
    state[s.crew] = min(max(before, making), others)
    return making, abs(state[s.crew] - before)


@inlined
def _charge(s: Any, products: Array, state: Array, moves: int, record: Array) -> float:
    """Record the expected cost of the time until the tick, and return it."""
    backlog = finished = 0
    waiting, holding = 0.0, s.holding_cost * state[STOCK]
    for p in range(len(products)):
        product = products[p]
        backlog += state[product.backlog]
        finished += state[product.finished]
        waiting += product.backlog_cost * state[product.backlog]
        holding += product.holding_cost * state[product.finished]
    record[_HOLDING_COST], record[_BACKLOG_COST], record[_MOVE_COST] = holding, waiting, s.move_cost * moves
    record[_INVENTORY], record[_FINISHED] = state[STOCK] + finished, finished
    record[_BACKLOG], record[_MOVES] = backlog, moves
    return holding + waiting + s.move_cost * moves


@inlined
def _happen(
    s: Any,
    products: Array,
    first: Array,
    second: Array,
    state: Array,
    making: int,
    record: Array,
    point: float,
) -> tuple[int, int]:
    """Play the event at a point of the clock. Return its kind, and its product or -1.

    Orders have the bottom of the clock, then come switches. Stage 1 fills the rest from below and stage 2
    from above, so that what one stage does never shifts the other's events.
    """
    if point < s.orders_end:
        rate = s.busy_rate if state[s.busy] else s.calm_rate
        if point >= rate:
            return NOTHING, -1
        p = 0
        while p < len(products) - 1 and point >= rate * products[p].share_end:
            p += 1
        _trade(state, products[p].finished, products[p].backlog)
        return ORDER, p
    if point < s.switches_end:
        if point - s.orders_end >= (s.leave_busy if state[s.busy] else s.leave_calm):
            return NOTHING, -1
        state[s.busy] = 1 - state[s.busy]
        return SWITCH, -1
    event, phase, _ = _work(first, state, s.making, making, point - s.switches_end)
    if event != NOTHING:
        _pass_on(state, s.making, phase, event, phase > 0)  # raw material is ample, and is not counted
        state[ITEMS] += event == ITEM
        return event, -1
    point = s.clock - point
    for p in range(len(products)):
        product, working = products[p], int(record[WORKING + 1 + p])
        event, phase, point = _work(second, state, product.started, working, point)
        if event != NOTHING:
            _pass_on(state, product.started, phase, event, True)
            if event == PHASE:
                return PHASE, -1
            state[product.started_total] -= 1
            state[ITEMS] -= s.ample == 0
            _trade(state, product.backlog, product.finished)
            return PRODUCT, p
    return NOTHING, -1


@inlined
def _work(phases: Array, state: Array, column: int, workers: int, point: float) -> tuple[int, int, float]:
    """Give workers the jobs in the latest phases, whose counts start at `column`, and the rest phase 0.

    Return what happens at `point`, in which phase, and how far `point` lies beyond these workers.
    """
    for back in range(len(phases)):
        phase = len(phases) - 1 - back
        jobs = min(workers, state[_U(column + phase)]) if phase else workers
        workers -= jobs
        done = point - jobs * phases[_U(phase)].finish
        point = done - jobs * phases[_U(phase)].advance
        if point < 0:
            return ITEM if done < 0 else PHASE, phase, point
    return NOTHING, 0, point


@inlined
def _pass_on(state: Array, column: int, phase: int, event: int, counted: bool) -> None:
    state[_U(column + phase)] -= counted
    if event == PHASE:
        state[_U(column + phase + 1)] += 1


@inlined
def _trade(state: Array, taken: int, added: int) -> None:
    """Take one from a count if it has any, and otherwise add one to its opposite."""
    some = state[taken] > 0
    state[taken] -= some
    state[added] += not some


@inlined
def _settle(s: Any, products: Array, state: Array, event: int, product: int) -> None:
    """Deliver at once if stage 2 has no work, and bring the derived columns up to date."""
    if s.instant and state[ITEMS] > 0:
        for rank in range(len(products)):
            column = products[rank].dearest_backlog
            if state[column] > 0:
                state[column] -= 1
                state[ITEMS] -= 1
                break
    stock = state[ITEMS]
    for p in range(len(products)):
        stock -= state[products[p].backlog]
        state[products[p].flag] = p == product
    state[STOCK] = max(stock, 0)
    for kind in range(SHOWN_EVENTS):
        state[s.event + _U(kind)] = event == kind + 1

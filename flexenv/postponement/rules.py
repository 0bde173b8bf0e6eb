"""One tick of Postponement for one lane, and the loop over lanes around it.

A lane's state is a row of counts: first those that the observation shows, in its order, then the others.
One uniform draw picks a point of the clock, and that is the event. From the bottom, the clock has intervals
for orders, for a switch of regime, and for the work at stage 1. Stage 2 fills it from the top, so that what
one stage does never shifts the other's events.

The scenario comes as struct arrays, which `simulator.py` packs. The protocols below list their fields.
"""

from typing import NamedTuple, Protocol

import numpy as np

from flexenv.core.jit import inlined, kernel
from flexenv.core.streams import uniform
from flexenv.core.types import Array

# The record starts with these single numbers. The first three add up to the cost.
COSTS = ("holding_cost", "backlog_cost", "move_cost")
TOTALS = ("inventory", "finished", "backlog", "moves", "event")
_HOLDING_COST = COSTS.index("holding_cost")
_BACKLOG_COST = COSTS.index("backlog_cost")
_MOVE_COST = COSTS.index("move_cost")
_INVENTORY = len(COSTS) + TOTALS.index("inventory")
_FINISHED = len(COSTS) + TOTALS.index("finished")
_BACKLOG = len(COSTS) + TOTALS.index("backlog")
_MOVES = len(COSTS) + TOTALS.index("moves")
_EVENT = len(COSTS) + TOTALS.index("event")
STAGE1_WORKERS = len(COSTS) + len(TOTALS)
STAGE2_WORKERS = STAGE1_WORKERS + 1  # the first of a column for each product

EVENTS = ("nothing", "order", "item", "product", "phase", "switch")
NOTHING, ORDER, ITEM, PRODUCT, PHASE, SWITCH = range(len(EVENTS))
SHOWN_EVENTS = 3  # order, item and product each have a flag in the observation
ITEMS, STOCK = range(2)  # the columns that every scenario has in the same place
PLENTY = 2**30  # more than any number of workers
_NO_PRODUCT = -1

_unsigned = np.uint64  # an unsigned index spares numba's check for negative ones


class Config(Protocol):
    crew: int  # this and the next three are columns of the state
    busy: int
    event: int
    making: int  # where the count of stage 1's jobs in phase 0 would be; only the later ones are kept
    workers: int
    max_stage2_workers: int
    free_items: int  # `PLENTY` if stage 1 has no work, else 0
    ahead_of_orders: int  # `PLENTY` if finished stock is allowed, else 0
    delivers_items: bool  # whether stage 2 has no work
    clock: float  # the uniformisation rate
    orders_end: float  # the ends of two intervals of the clock
    switches_end: float
    calm_rate: float  # of orders
    busy_rate: float
    leave_calm_rate: float
    leave_busy_rate: float
    busy_probability: float
    holding_cost: float  # of a generic item over a step
    move_cost: float


class Product(Protocol):
    backlog: int  # this and the next five are columns of the state
    finished: int
    started: int  # the first of one for each phase
    started_total: int
    event_flag: int
    dearest_backlog: int  # of the product that has this one's place, when ranked by falling backlog cost
    cumulative_share: float  # of the orders
    backlog_cost: float  # these two are for a unit over a step
    holding_cost: float


class Tables(NamedTuple):
    """A scenario as the kernel reads it.

    Attributes:
        config, products: Struct arrays with the fields of the protocols above.
        stage1, stage2: For each phase of a job, the rates at which it will `advance` and `finish`.
        scales: What turns a state into an observation.
    """

    config: Array
    products: Array
    stage1: Array
    stage2: Array
    scales: Array


@kernel
def start(configs: Array, streams: Array, states: Array, initial: Array, chosen: Array) -> None:
    """Put the chosen lanes in the initial state, in a regime drawn from the stationary distribution."""
    config = configs[0]
    for lane in range(len(states)):
        if chosen[lane]:
            for column in range(len(initial)):
                states[lane, column] = initial[column]
            states[lane, config.busy] = uniform(streams, lane) < config.busy_probability


@kernel
def observe(scales: Array, states: Array, observations: Array) -> None:
    for lane in range(len(states)):
        for column in range(len(scales)):
            observations[lane, column] = states[lane, column] * scales[column]


@kernel
def advance(
    packed: tuple[Array, ...],
    streams: Array,
    states: Array,
    actions: Array,
    active: Array,
    observations: Array,
    rewards: Array,
    records: Array,
) -> None:
    """Play one tick in each active lane. `packed` is `Tables` as a plain tuple, which is quicker to pass."""
    tables = Tables(*packed)
    if len(tables.products) == len(tables.stage1) == len(tables.stage2) == 1:
        # The same rules. With the lengths in sight, the compiler drops their inner loops.
        plain = Tables(
            tables.config, tables.products[:1], tables.stage1[:1], tables.stage2[:1], tables.scales
        )
        _play_lanes(plain, streams, states, actions, active, rewards, records)
    else:
        _play_lanes(tables, streams, states, actions, active, rewards, records)
    observe(tables.scales, states, observations)


@inlined
def _play_lanes(
    tables: Tables,
    streams: Array,
    states: Array,
    actions: Array,
    active: Array,
    rewards: Array,
    records: Array,
) -> None:
    config = tables.config[0]
    for lane in range(len(states)):
        if active[lane]:
            state = states[lane]
            record = records[lane]
            making, moves = assign_workers(config, tables.products, state, actions[lane], record)
            rewards[lane] = -_charge(config, tables.products, state, moves, record)
            point = uniform(streams, lane) * config.clock
            event, product = _play_event(config, tables, state, making, record, point)
            if config.delivers_items:
                _deliver_item(tables.products, state)
            _update_derived_columns(config, tables.products, state, event, product)
            record[_EVENT] = event


@inlined
def assign_workers(
    config: Config, products: Array, state: Array, action: Array, record: Array
) -> tuple[int, int]:
    """Limit the action to the work and the workers there are, and move as few workers as it needs.

    Record who works where. Return the workers who make items, and how many moved.
    """
    stage2_vacancies = np.int64(config.max_stage2_workers)
    unstarted_items = state[ITEMS] + config.free_items
    for p in range(len(products)):
        unstarted_items -= state[products[p].started_total]
    for p in range(len(products)):
        product = products[p]
        started = state[product.started_total]
        wanted_jobs = state[product.backlog] + config.ahead_of_orders
        working = min(action[1 + p], stage2_vacancies, started + unstarted_items, wanted_jobs)
        new_jobs = max(working - started, 0)
        state[product.started] += new_jobs
        state[product.started_total] += new_jobs
        unstarted_items -= new_jobs
        stage2_vacancies -= working
        record[STAGE2_WORKERS + p] = working
    not_finishing = config.workers - (config.max_stage2_workers - stage2_vacancies)
    making = min(action[0], not_finishing)
    record[STAGE1_WORKERS] = making
    old_crew = state[config.crew]
    state[config.crew] = min(max(old_crew, making), not_finishing)
    return int(making), abs(state[config.crew] - old_crew)


@inlined
def _charge(config: Config, products: Array, state: Array, moves: int, record: Array) -> float:
    """Record the expected cost of the time until the tick, and return it."""
    backlog = finished = 0
    backlog_cost = 0.0
    holding_cost = config.holding_cost * state[STOCK]
    for p in range(len(products)):
        product = products[p]
        backlog += state[product.backlog]
        finished += state[product.finished]
        backlog_cost += product.backlog_cost * state[product.backlog]
        holding_cost += product.holding_cost * state[product.finished]
    move_cost = config.move_cost * moves
    record[_HOLDING_COST] = holding_cost
    record[_BACKLOG_COST] = backlog_cost
    record[_MOVE_COST] = move_cost
    record[_INVENTORY] = state[STOCK] + finished
    record[_FINISHED] = finished
    record[_BACKLOG] = backlog
    record[_MOVES] = moves
    return float(holding_cost + backlog_cost + move_cost)


@inlined
def _play_event(
    config: Config, tables: Tables, state: Array, making: int, record: Array, point: float
) -> tuple[int, int]:
    """Play the event at a point of the clock. Return its kind, and its product or `_NO_PRODUCT`."""
    if point < config.orders_end:
        return _receive_order(config, tables.products, state, point)
    if point < config.switches_end:
        if point - config.orders_end >= switch_rate(config, state):
            return NOTHING, _NO_PRODUCT
        state[config.busy] = 1 - state[config.busy]
        return SWITCH, _NO_PRODUCT
    event, phase, _ = _find_job_event(
        tables.stage1, state, config.making, making, point - config.switches_end
    )
    if event != NOTHING:
        _end_phase(state, config.making, phase, event, phase > 0)  # raw material is ample, and is not counted
        state[ITEMS] += event == ITEM
        return event, _NO_PRODUCT
    return _play_stage2(config, tables, state, record, config.clock - point)


@inlined
def order_rate(config: Config, state: Array) -> float:
    return config.busy_rate if state[config.busy] else config.calm_rate


@inlined
def switch_rate(config: Config, state: Array) -> float:
    return config.leave_busy_rate if state[config.busy] else config.leave_calm_rate


@inlined
def _receive_order(config: Config, products: Array, state: Array, point: float) -> tuple[int, int]:
    """An order takes a finished unit if there is one, and otherwise waits."""
    rate = order_rate(config, state)
    if point >= rate:
        return NOTHING, _NO_PRODUCT
    p = 0
    while p < len(products) - 1 and point >= rate * products[p].cumulative_share:
        p += 1
    _take_or_add(state, products[p].finished, products[p].backlog)
    return ORDER, p


@inlined
def _play_stage2(
    config: Config, tables: Tables, state: Array, record: Array, point: float
) -> tuple[int, int]:
    """`point` counts from the top of the clock. A finished product goes to an order, or else to stock."""
    for p in range(len(tables.products)):
        product = tables.products[p]
        working = int(record[STAGE2_WORKERS + p])
        event, phase, point = _find_job_event(tables.stage2, state, product.started, working, point)
        if event != NOTHING:
            _end_phase(state, product.started, phase, event, True)
            if event == PHASE:
                return PHASE, _NO_PRODUCT
            state[product.started_total] -= 1
            state[ITEMS] -= config.free_items == 0
            _take_or_add(state, product.backlog, product.finished)
            return PRODUCT, p
    return NOTHING, _NO_PRODUCT


@inlined
def _find_job_event(
    phases: Array, state: Array, column: int, workers: int, point: float
) -> tuple[int, int, float]:
    """Give workers the jobs in the latest phases, whose counts start at `column`, and the rest phase 0.

    Return what happens at `point` (`ITEM` for the end of a job, `PHASE` or `NOTHING`), in which phase, and
    how far `point` lies beyond these workers' intervals.
    """
    for from_last in range(len(phases)):
        phase = len(phases) - 1 - from_last
        jobs = min(workers, state[_unsigned(column + phase)]) if phase else workers
        workers -= jobs
        beyond_finishes = point - jobs * phases[_unsigned(phase)].finish
        point = beyond_finishes - jobs * phases[_unsigned(phase)].advance
        if point < 0:
            return ITEM if beyond_finishes < 0 else PHASE, phase, point
    return NOTHING, 0, point


@inlined
def _end_phase(state: Array, column: int, phase: int, event: int, is_counted: bool) -> None:
    state[_unsigned(column + phase)] -= is_counted
    if event == PHASE:
        state[_unsigned(column + phase + 1)] += 1


@inlined
def _take_or_add(state: Array, taken: int, added: int) -> None:
    """Take one from a count if it has any, and otherwise add one to its opposite."""
    has_any = state[taken] > 0
    state[taken] -= has_any
    state[added] += not has_any


@inlined
def _deliver_item(products: Array, state: Array) -> None:
    """If stage 2 has no work, an item goes at once to the open order with the highest backlog cost."""
    if state[ITEMS] > 0:
        for rank in range(len(products)):
            column = products[rank].dearest_backlog
            if state[column] > 0:
                state[column] -= 1
                state[ITEMS] -= 1
                break


@inlined
def _update_derived_columns(config: Config, products: Array, state: Array, event: int, product: int) -> None:
    """Write the generic stock, and the flags that show the last event."""
    unclaimed = state[ITEMS]
    for p in range(len(products)):
        unclaimed -= state[products[p].backlog]
        state[products[p].event_flag] = p == product
    state[STOCK] = max(unclaimed, 0)
    for kind in range(SHOWN_EVENTS):
        state[config.event + _unsigned(kind)] = event == kind + 1

"""One tick of MakeToStock for one lane, and the loop over lanes around it.

A lane's state is its observation in real units. Each class of demand and each plant owns an interval of the
clock, as wide as its fastest rate. One uniform draw picks a point in one interval, and that is the event.
The draw never depends on the action.

The scenario comes as struct arrays, which `simulator.py` packs. The protocols below list their fields.
"""

from typing import NamedTuple, Protocol

import numpy as np

from flexenv.core.jit import inlined, kernel
from flexenv.core.streams import uniform
from flexenv.core.types import Array

# The record starts with these single numbers. The first three add up to the cost.
COSTS = ("holding_cost", "backlog_cost", "link_cost")
TOTALS = ("inventory", "backlog", "demand", "late", "production", "changeovers")
_HOLDING_COST = COSTS.index("holding_cost")
_BACKLOG_COST = COSTS.index("backlog_cost")
_LINK_COST = COSTS.index("link_cost")
_INVENTORY = len(COSTS) + TOTALS.index("inventory")
_BACKLOG = len(COSTS) + TOTALS.index("backlog")
_DEMAND = len(COSTS) + TOTALS.index("demand")
_LATE = len(COSTS) + TOTALS.index("late")
_PRODUCTION = len(COSTS) + TOTALS.index("production")
_CHANGEOVERS = len(COSTS) + TOTALS.index("changeovers")
_WAITING = len(COSTS) + len(TOTALS)  # the first of a column for each class

EVENTS = ("start", "nothing", "order", "finish", "phase", "changeover")
START, NOTHING, ORDER, FINISH, PHASE, CHANGEOVER = range(len(EVENTS))
ABSENT = 2**31  # in place of the column or action entry of something that a scenario does not have

_unsigned = np.uint64  # an unsigned index spares numba's check for negative ones


class Config(Protocol):
    clock: float  # the uniformisation rate
    backlog: int  # the state's first column of backlog; stock comes before it
    event: int  # the first of its four columns for the last event; backlog comes before it
    committed: bool  # whether a changeover, once begun, must finish


class DemandClass(Protocol):
    product: int
    rank: int  # among its product's classes, from 0 for the dearest to keep waiting
    route_entry: int  # of the action
    serve_entry: int
    first_route: int  # in `Tables.routes`


class Plant(Protocol):
    number: int  # which is also its `make` entry in the action
    first_link: int  # in `Tables.links`
    end_link: int
    fill_entry: int
    to_stock: int  # the value of that entry that sends a unit to stock
    changeover_rate: float
    changing: int  # the column that is 1 during a committed changeover


class Link(Protocol):
    product: int
    classes: int  # how many its product has
    stock: int  # this and the next three are columns of the state
    first_queue: int
    setup: int
    phase: int
    first_phase: int  # in `Tables.phases`
    unit_cost: float


class Tables(NamedTuple):
    """A scenario as the kernel reads it.

    Attributes:
        config: One `Config`.
        edges: Where each class's interval of the clock starts, then each plant's, then infinity.
        guide: For each of some equal cells of the clock, the first interval that reaches into it.
        classes, plants: A `DemandClass` or a `Plant` for each.
        routes: For each class and each stock that it can go to: the `stock` and `queue` columns, and the
            `plant` from 1, or 0 for central stock.
        links: A `Link` for each, plant by plant.
        phases: For each link and phase of work: the `rate` at which it ends, and the part of that rate at
            which it is the unit's `finish`.
        step_costs: For each column of stock or backlog, the cost of one unit over a step.
        queue_class: The class of each queue. Empty if no product has several.
        scales: What turns a state into an observation, repeated for a block of lanes.
    """

    config: Array
    edges: Array
    guide: Array
    classes: Array
    routes: Array
    plants: Array
    links: Array
    phases: Array
    step_costs: Array
    queue_class: Array
    scales: Array


class _Lane(NamedTuple):
    """One lane's rows."""

    state: Array
    action: Array
    record: Array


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
    config = tables.config[0]
    all_records = records.flat
    for index in range(records.size):
        all_records[index] = 0.0
    for number in range(len(states)):
        if active[number]:
            lane = _Lane(states[number], actions[number], records[number])
            _charge_stock_and_backlog(config, tables, lane)
            if config.committed:
                _begin_changeovers(tables, lane)
            _play_event(config, tables, lane, uniform(streams, number))
            cost = lane.record[_HOLDING_COST] + lane.record[_BACKLOG_COST] + lane.record[_LINK_COST]
            rewards[number] = 0.0 - cost
    observe(tables.scales, states, observations)


@kernel
def observe(scales: Array, states: Array, observations: Array) -> None:
    """Scale the states. `scales` spans a block of lanes, so the inner loop is long enough to vectorise."""
    real = states.flat
    scaled = observations.flat
    for first in range(0, states.size, len(scales)):
        for index in range(min(len(scales), states.size - first)):
            scaled[_unsigned(first + index)] = real[_unsigned(first + index)] * scales[index]


@inlined
def _charge_stock_and_backlog(config: Config, tables: Tables, lane: _Lane) -> None:
    """Record the stock and the backlog that stand until the tick, and their costs."""
    inventory = holding_cost = 0.0
    for column in range(config.backlog):
        inventory += lane.state[column]
        holding_cost += lane.state[column] * tables.step_costs[column]
    backlog = backlog_cost = 0.0
    for column in range(config.backlog, config.event):
        backlog += lane.state[column]
        backlog_cost += lane.state[column] * tables.step_costs[column]
    lane.record[_INVENTORY] = inventory
    lane.record[_HOLDING_COST] = holding_cost
    lane.record[_BACKLOG] = backlog
    lane.record[_BACKLOG_COST] = backlog_cost
    for queue in range(len(tables.queue_class)):
        lane.record[_WAITING + tables.queue_class[queue]] += lane.state[config.backlog + _unsigned(queue)]


@inlined
def _begin_changeovers(tables: Tables, lane: _Lane) -> None:
    """Commit each free plant that is asked for another product. Its old setup is gone at once."""
    for plant in tables.plants:
        if plant.changing == ABSENT or lane.state[plant.changing] or lane.action[plant.number] == 0:
            continue
        link = _chosen_link(tables, plant, lane)
        if lane.state[link.setup] == 0:
            _set_up(tables, plant, link, lane)
            lane.state[plant.changing] = 1.0


@inlined
def _play_event(config: Config, tables: Tables, lane: _Lane, draw: float) -> None:
    """Find the class or the plant whose interval holds the draw, and play its event."""
    point = draw * config.clock
    owner = np.int64(tables.guide[_unsigned(np.int64(draw * len(tables.guide)))])
    while point >= tables.edges[_unsigned(owner + 1)]:
        owner += 1
    if owner < len(tables.classes):
        _receive_order(config, tables, tables.classes[_unsigned(owner)], lane)
    else:
        plant = tables.plants[_unsigned(owner - len(tables.classes))]
        _run_plant(config, tables, plant, lane, point - tables.edges[_unsigned(owner)])


@inlined
def _receive_order(config: Config, tables: Tables, demand_class: DemandClass, lane: _Lane) -> None:
    """Send an order to a stock, and serve it or let it wait."""
    choice = _unsigned(0)
    if demand_class.route_entry != ABSENT:
        choice = _unsigned(lane.action[demand_class.route_entry])
    route = tables.routes[demand_class.first_route + choice]
    allowed = demand_class.serve_entry == ABSENT or lane.action[demand_class.serve_entry] == 1
    served = (lane.state[route.stock] > 0) & allowed
    lane.state[route.stock] -= served
    lane.state[route.queue] += not served
    lane.record[_DEMAND] = 1.0
    lane.record[_LATE] = not served
    _note_event(config, lane, ORDER, route.plant, demand_class.product + 1, demand_class.rank + 1)


@inlined
def _run_plant(config: Config, tables: Tables, plant: Plant, lane: _Lane, point: float) -> None:
    """Play a point in a plant's interval, at which a changeover, a phase or a unit may end."""
    _note_event(config, lane, NOTHING, 0, 0, 0)
    if plant.changing != ABSENT and lane.state[plant.changing]:
        if point < plant.changeover_rate:
            _end_committed_changeover(config, tables, plant, lane)
        return
    if lane.action[plant.number] == 0:
        return
    link = _chosen_link(tables, plant, lane)
    if plant.changeover_rate == 0 or lane.state[link.setup]:
        _work(config, tables, plant, link, lane, point)
    elif point < plant.changeover_rate:
        _set_up(tables, plant, link, lane)
        lane.record[_CHANGEOVERS] = 1.0
        _note_event(config, lane, CHANGEOVER, plant.number + 1, link.product + 1, 0)


@inlined
def _end_committed_changeover(config: Config, tables: Tables, plant: Plant, lane: _Lane) -> None:
    lane.state[plant.changing] = 0.0
    lane.record[_CHANGEOVERS] = 1.0
    for link in tables.links[plant.first_link : plant.end_link]:
        if lane.state[link.setup]:
            _note_event(config, lane, CHANGEOVER, plant.number + 1, link.product + 1, 0)


@inlined
def _work(config: Config, tables: Tables, plant: Plant, link: Link, lane: _Lane, point: float) -> None:
    """Work on the link's unit, which may be finished or move on to its next phase."""
    reached = _unsigned(0)
    if link.phase != ABSENT:
        reached = _unsigned(np.int64(lane.state[link.phase]))
    phase = tables.phases[link.first_phase + reached]
    if point < phase.finish:
        if link.phase != ABSENT:
            lane.state[link.phase] = 0.0
        lane.record[_PRODUCTION] = 1.0
        lane.record[_LINK_COST] = link.unit_cost
        receiver = _deliver(plant, link, lane)
        _note_event(config, lane, FINISH, plant.number + 1, link.product + 1, receiver)
    elif point < phase.rate:
        lane.state[link.phase] += 1
        _note_event(config, lane, PHASE, plant.number + 1, link.product + 1, 0)


@inlined
def _deliver(plant: Plant, link: Link, lane: _Lane) -> int:
    """Give a finished unit to a waiting order and return its class from 1, or stock it and return 0."""
    state = lane.state
    if link.classes == 1:
        waits = state[link.first_queue] > 0
        state[link.first_queue] -= waits
        state[link.stock] += not waits
        return int(waits)
    rank = lane.action[plant.fill_entry]
    if rank != plant.to_stock:
        if rank >= link.classes or state[link.first_queue + rank] == 0:
            rank = 0  # no order of that class waits, so the dearest class that has one gets the unit
            while rank < link.classes and state[link.first_queue + rank] == 0:
                rank += 1
        if rank < link.classes:
            state[link.first_queue + rank] -= 1
            return int(rank + 1)
    state[link.stock] += 1
    return 0


@inlined
def _chosen_link(tables: Tables, plant: Plant, lane: _Lane) -> Link:
    """The link that the action names for a plant that it does not leave idle."""
    link: Link = tables.links[plant.first_link + _unsigned(lane.action[plant.number] - 1)]
    return link


@inlined
def _set_up(tables: Tables, plant: Plant, link: Link, lane: _Lane) -> None:
    for other in range(plant.first_link, plant.end_link):
        lane.state[tables.links[other].setup] = 0.0
    lane.state[link.setup] = 1.0


@inlined
def _note_event(config: Config, lane: _Lane, kind: int, plant: int, product: int, rank: int) -> None:
    """Keep the last event in the state. Plants, products and classes count from 1 here, and 0 is none."""
    lane.state[config.event] = kind
    lane.state[config.event + _unsigned(1)] = plant
    lane.state[config.event + _unsigned(2)] = product
    lane.state[config.event + _unsigned(3)] = rank

"""The polling rule for one lane, and the loop over lanes around it. `polling.py` explains its terms."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from flexenv.core.jit import inlined, kernel
from flexenv.core.types import Array
from flexenv.make_to_stock.action_codec import IDLE, NONE, TO_STOCK, Plan
from flexenv.make_to_stock.rules import ABSENT

_URGENCY = 0.3  # a shortfall of u lots scores u + this × u²
_MAX_URGENT_LOTS = 1.5  # beyond this it is linear again, or runs would shrink just when plants are far behind
_REST_PENALTY = 0.4  # for a plant's own product once that is full, so that idle time goes into changeovers


class Config(Protocol):
    central: bool
    rations: bool
    crowding: float


class Stock(Protocol):
    level: float
    lot: float
    first_queue: int
    end_queue: int


class Plant(Protocol):
    first: int  # its places in `Tables.links`
    end: int


class Link(Protocol):
    product: int
    plant: int
    stock: int
    setup: int  # its column of the state
    works: bool  # whether its plant's rate is above 0
    hysteresis: float  # these three are in lots
    penalty: float
    stop_gap: float  # the shortfall at which it stops


class DemandClass(Protocol):
    rank: int
    first: int  # the places of its product's links in `Tables.product_links`
    end: int


class Tables(NamedTuple):
    """The rule and its scenario as the kernel reads them.

    Attributes:
        config, stocks, plants, classes: Struct arrays with the fields of the protocols above.
        links: The same, plant by plant.
        queues: Each one's `column` of the state, and the `reserve` against it.
        product_links: Places in `links`, product by product.
    """

    config: Array
    stocks: Array
    plants: Array
    links: Array
    classes: Array
    queues: Array
    product_links: Array


class _Lane(NamedTuple):
    """One lane's state, and for each stock its waiting orders, its shortfall in lots and the plants on it."""

    state: Array
    waiting: Array
    shortfall: Array
    plants_on: Array


SCRATCH_ROWS = len(_Lane._fields) - 1


@kernel
def decide(packed: tuple[Array, ...], states: Array, scratch: Array, packed_plan: tuple[Array, ...]) -> None:
    """Write each lane's plan. The packed arguments are `Tables` and `Plan` as plain tuples."""
    tables = Tables(*packed)
    plan = Plan(*packed_plan)
    config = tables.config[0]
    for number in range(len(states)):
        lane = _Lane(states[number], scratch[0], scratch[1], scratch[2])
        _add_up(tables, lane)
        for j in range(len(tables.plants)):
            chosen = _choose_link(config, tables, tables.plants[j], lane)
            plan.make[number, j] = IDLE
            plan.fill[number, j] = 0
            if chosen != NONE:
                plan.make[number, j] = tables.links[chosen].product
                if config.rations:
                    plan.fill[number, j] = _due_rank(tables, tables.links[chosen], lane)
        if config.rations or not config.central:
            for k in range(len(tables.classes)):
                link = _route(config, tables, tables.classes[k], lane)
                plan.route[number, k] = link.plant
                plan.serve[number, k] = _above_reserve(tables, link, tables.classes[k].rank, lane) > 0


@inlined
def _add_up(tables: Tables, lane: _Lane) -> None:
    for number in range(len(tables.stocks)):
        stock = tables.stocks[number]
        waiting = 0.0
        for queue in range(stock.first_queue, stock.end_queue):
            waiting += lane.state[tables.queues[queue].column]
        lane.waiting[number] = waiting
        lane.shortfall[number] = (stock.level - lane.state[number] + waiting) / stock.lot
        lane.plants_on[number] = 0.0
    for link in tables.links:
        lane.plants_on[link.stock] += _is_set_up(link, lane)


@inlined
def _choose_link(config: Config, tables: Tables, plant: Plant, lane: _Lane) -> int:
    """Return the link to work on or change over to, or NONE to idle. Later plants count on that choice."""
    chosen = NONE
    highest = -math.inf
    for k in range(np.int64(plant.first), np.int64(plant.end)):
        link = tables.links[k]
        is_short = _is_short(config, link, lane)
        if not (is_short or _is_set_up(link, lane)):
            continue
        shortfall = lane.shortfall[link.stock]
        score = shortfall + _URGENCY * min(max(shortfall, 0.0), _MAX_URGENT_LOTS) ** 2 - link.penalty
        if _is_set_up(link, lane):
            lane.plants_on[link.stock] -= 1
            score += link.hysteresis if is_short else -_REST_PENALTY
        score -= config.crowding * lane.plants_on[link.stock]
        if score > highest:
            chosen = k
            highest = score
    if chosen == NONE:
        return NONE
    link = tables.links[chosen]
    lane.plants_on[link.stock] += 1
    return NONE if _is_set_up(link, lane) and not _is_short(config, link, lane) else chosen


@inlined
def _is_short(config: Config, link: Link, lane: _Lane) -> bool:
    """Whether the link should work. Orders that wait at a plant can be filled by no other."""
    owes = not config.central and lane.waiting[link.stock] > 0
    return bool(owes or lane.shortfall[link.stock] > link.stop_gap)


@inlined
def _due_rank(tables: Tables, link: Link, lane: _Lane) -> int:
    """The rank of the dearest waiting class that the link's next unit may go to, or `TO_STOCK`."""
    stock = tables.stocks[link.stock]
    for rank in range(np.int64(stock.end_queue - stock.first_queue)):
        waits = lane.state[tables.queues[stock.first_queue + rank].column] > 0
        if waits and _above_reserve(tables, link, rank, lane) >= 0:
            return rank
    return TO_STOCK


@inlined
def _route(config: Config, tables: Tables, demand_class: DemandClass, lane: _Lane) -> Link:
    """Send an order to a stock that can serve it if there is one, and among those to the fullest."""
    chosen = tables.product_links[demand_class.first]
    lowest = math.inf
    for place in range(demand_class.first, demand_class.first if config.central else demand_class.end):
        link = tables.links[tables.product_links[place]]
        burden = lane.shortfall[link.stock] + link.penalty
        if _above_reserve(tables, link, demand_class.rank, lane) <= 0:
            burden += 1e9 if link.works else math.inf
        if burden < lowest:
            chosen = tables.product_links[place]
            lowest = burden
    best: Link = tables.links[chosen]
    return best


@inlined
def _above_reserve(tables: Tables, link: Link, rank: int, lane: _Lane) -> float:
    queue = tables.queues[tables.stocks[link.stock].first_queue + rank]
    return float(lane.state[link.stock] - queue.reserve)


@inlined
def _is_set_up(link: Link, lane: _Lane) -> bool:
    return bool(link.setup != ABSENT and lane.state[link.setup] > 0)

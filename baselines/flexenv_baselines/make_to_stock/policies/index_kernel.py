"""The index rule for one lane, and the loop over lanes around it. `index.py` explains its terms."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from flexenv.core.jit import inlined, kernel
from flexenv.core.types import Array
from flexenv.make_to_stock.action_codec import IDLE, TO_STOCK, Plan
from flexenv.make_to_stock.rules import ABSENT

_NO_LINK = -1
_LOWEST = -1e300
_TIE_BREAK = 1e-9


class Config(Protocol):
    central: bool
    rations: bool
    one_index_a_product: bool  # whether all links of a product have the same index, premiums aside
    patience: float  # what the index of a plant's own product gains near the end of a run


class Product(Protocol):
    hedge: float
    shift: float
    start_gap: float  # the shortfall below `hedge` from which a changeover is worth it
    run_size: float  # the units to count on from a plant that is set up for it
    leave_level: float  # the net stock below which a plant never leaves it
    pressure: float
    holding_cost: float  # h
    slope: float  # h + b
    mean_demand: float  # over the look-ahead
    best_level: float  # the newsvendor's against that demand
    least_cost: float  # at that level
    first: int  # its places in `Tables.product_links`
    end: int


class Plant(Protocol):
    first: int  # its places in `Tables.links`
    end: int


class Link(Protocol):
    product: int
    plant: int
    stock: int  # this and `setup` are columns of the state
    setup: int
    first_queue: int
    end_queue: int
    holding_cost: float
    unit_cost: float
    wait_cost: float
    work_time: float
    changeover_time: float
    premium: float  # what its index loses for being dearer than the product's cheapest link
    stop_gap: float  # how far short of the hedging point it stops for that reason


class Queue(Protocol):
    column: int  # of the state
    product: int
    plant: int
    reserve: float
    slope: float  # h + b
    log_ratio: float  # of the geometric demand of this class and dearer ones over the look-ahead


class Tables(NamedTuple):
    """The rule and its scenario as the kernel reads them.

    Attributes:
        config, products, plants, queues: Struct arrays with the fields of the protocols above.
        links: The same, plant by plant.
        product_links: Places in `links`, product by product.
        stock_product: Each stock's product.
        classes: Each one's `product` and `reserve`.
    """

    config: Array
    products: Array
    plants: Array
    links: Array
    queues: Array
    product_links: Array
    stock_product: Array
    classes: Array


class _Lane(NamedTuple):
    """One lane's state, and totals over it: `waiting` by plant and the others by product.

    `coming` is the units expected from plants that are set up for the product or changing over to it.
    """

    state: Array
    on_hand: Array
    net_stock: Array
    coming: Array
    shared_index: Array
    waiting: Array


SCRATCH_ROWS = len(_Lane._fields) - 1


@kernel
def decide(packed: tuple[Array, ...], states: Array, scratch: Array, packed_plan: tuple[Array, ...]) -> None:
    """Write each lane's plan. The packed arguments are `Tables` and `Plan` as plain tuples."""
    tables = Tables(*packed)
    plan = Plan(*packed_plan)
    config = tables.config[0]
    for number in range(len(states)):
        lane = _Lane(states[number], scratch[0], scratch[1], scratch[2], scratch[3], scratch[4])
        _add_up(config, tables, lane)
        for j in range(len(tables.plants)):
            chosen = _choose_link(config, tables, tables.plants[j], lane)
            plan.make[number, j] = IDLE
            plan.fill[number, j] = 0
            if chosen != _NO_LINK:
                plan.make[number, j] = tables.links[chosen].product
                if config.rations:
                    plan.fill[number, j] = _due_rank(tables, tables.links[chosen], lane)
        if config.rations or not config.central:
            for k in range(len(tables.classes)):
                product = tables.classes[k].product
                plan.serve[number, k] = np.int64(lane.on_hand[product] > tables.classes[k].reserve)
                if not config.central:
                    plan.route[number, k] = _route(tables, tables.products[product], lane)


@inlined
def _add_up(config: Config, tables: Tables, lane: _Lane) -> None:
    for i in range(len(tables.products)):
        lane.on_hand[i] = lane.net_stock[i] = lane.coming[i] = 0.0
    for j in range(len(tables.plants)):
        lane.waiting[j] = 0.0
    for stock in range(len(tables.stock_product)):
        lane.on_hand[tables.stock_product[stock]] += lane.state[stock]
        lane.net_stock[tables.stock_product[stock]] += lane.state[stock]
    for queue in tables.queues:
        lane.net_stock[queue.product] -= lane.state[queue.column]
        lane.waiting[queue.plant] += lane.state[queue.column]
    if config.one_index_a_product:
        for i in range(len(tables.products)):
            product = tables.products[i]
            if lane.net_stock[i] < product.hedge:
                link = tables.links[tables.product_links[product.first]]
                lane.shared_index[i] = _index(
                    product, link, tables.queues, lane.state, lane.on_hand[i], lane.net_stock[i]
                )
    else:
        for link in tables.links:
            if link.setup != ABSENT and lane.state[link.setup] > 0:
                lane.coming[link.product] += tables.products[link.product].run_size


@inlined
def _choose_link(config: Config, tables: Tables, plant: Plant, lane: _Lane) -> int:
    """Return the link with the highest index among those that are short, or `_NO_LINK`."""
    chosen = current = _NO_LINK
    highest = _LOWEST
    for k in range(np.int64(plant.first), np.int64(plant.end)):
        link = tables.links[k]
        i = link.product
        product = tables.products[i]
        needs_changeover = _needs_changeover(link, lane)
        coming = lane.coming[i] if needs_changeover else 0.0
        start_gap = product.start_gap if needs_changeover else 0.0
        net_stock = lane.net_stock[i] + coming
        # Orders that wait at this plant can be filled by no other.
        owes = not config.central and _due_rank(tables, link, lane) != TO_STOCK
        if not (owes or net_stock + start_gap < product.hedge - link.stop_gap):
            continue
        if config.one_index_a_product:
            index = lane.shared_index[i]
        else:
            on_hand = lane.on_hand[i] + (net_stock - lane.net_stock[i])
            index = _index(product, link, tables.queues, lane.state, on_hand, net_stock)
        index -= link.premium
        if link.setup != ABSENT and not needs_changeover:
            if owes or net_stock < product.leave_level:
                return k
            current = k
            index += config.patience
        if index > highest:
            chosen = k
            highest = index
    if chosen != current and tables.links[chosen].setup != ABSENT:
        product_number = tables.links[chosen].product
        lane.coming[product_number] += tables.products[product_number].run_size
    return chosen


@kernel
def _index(
    product: Product, link: Link, queues: Array, state: Array, on_hand: float, net_stock: float
) -> float:
    """The cost per unit of time that one more unit from a link saves, with the product's pressure."""
    saving = _LOWEST
    for q in range(link.first_queue, link.end_queue):
        queue = queues[q]
        above_reserve = on_hand - queue.reserve
        due = state[queue.column] > 0 and above_reserve >= 0
        probability_needed = 1.0 if due else _demand_tail(queue, above_reserve + 1 - product.shift)
        saving = max(saving, queue.slope * probability_needed)
    level = net_stock - product.shift
    if product.pressure > 0 and level < product.best_level:
        backlog = product.mean_demand * _demand_tail(queues[link.end_queue - 1], level) - min(level, 0.0)
        saving += product.pressure * (
            product.holding_cost * level + product.slope * backlog - product.least_cost
        )
    return float(saving - link.holding_cost - _TIE_BREAK * link.holding_cost * (net_stock - product.hedge))


@inlined
def _demand_tail(queue: Queue, level: float) -> float:
    """The probability that demand over the look-ahead reaches this level."""
    return math.exp(queue.log_ratio * level) if level > 0 else 1.0


@inlined
def _due_rank(tables: Tables, link: Link, lane: _Lane) -> int:
    """The rank of the dearest waiting class that the link's next unit may go to, or `TO_STOCK`."""
    for q in range(np.int64(link.first_queue), np.int64(link.end_queue)):
        queue = tables.queues[q]
        if lane.state[queue.column] > 0 and lane.on_hand[link.product] >= queue.reserve:
            return int(q - link.first_queue)
    return TO_STOCK


@inlined
def _route(tables: Tables, product: Product, lane: _Lane) -> int:
    """Send an order where stock is dearest to hold, or else where it costs least to wait."""
    chosen = 0
    highest = _LOWEST
    for place in range(product.first, product.end):
        link = tables.links[tables.product_links[place]]
        if lane.state[link.stock] > 0:
            merit = link.holding_cost + _TIE_BREAK * lane.state[link.stock]
        else:
            changeover_time = link.changeover_time if _needs_changeover(link, lane) else 0.0
            wait = (lane.waiting[link.plant] + 1) * link.work_time + changeover_time
            merit = -link.unit_cost - link.wait_cost * wait
        if merit > highest or place == product.first:
            chosen = link.plant
            highest = merit
    return chosen


@inlined
def _needs_changeover(link: Link, lane: _Lane) -> bool:
    return bool(link.setup != ABSENT and lane.state[link.setup] == 0)

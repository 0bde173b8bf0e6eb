"""Base-stock control, first come, first served: one lane's step, and the loop over lanes around it.

The observation shows only counts, so the controller keeps the order of arrival itself, in FIFO queues: one
of production orders for each link (or for each stock, if any plant may take them), then one of waiting
customers for each of the network's queues.
"""

from typing import NamedTuple, Protocol

import numpy as np

from flexenv.core.jit import inlined, kernel
from flexenv.core.streams import mix
from flexenv.core.types import Array
from flexenv.make_to_stock.action_codec import IDLE
from flexenv.make_to_stock.rules import FINISH, ORDER, START
from flexenv_baselines.make_to_stock.policies import fifo_queues
from flexenv_baselines.make_to_stock.policies.fifo_queues import FifoQueues

_NO_LINK = -1
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Config(Protocol):
    central: bool
    rations: bool  # whether any product has several classes
    draws_plants: bool  # whether a central stock's production orders go to plants at random
    backlog: int  # the state's first column of backlog
    event: int  # and of the last event


class Stock(Protocol):
    base_stock: int
    first_queue: int  # of the network's
    end_queue: int
    first_share: int  # in `Tables.shares`


class Plant(Protocol):
    number: int
    first: int  # its places in `Tables.plant_links`
    end: int


class Tables(NamedTuple):
    """The rule and its scenario as the kernel reads them.

    Attributes:
        config, stocks: Struct arrays with the fields of the protocols above.
        plants: The same, the fastest first: of two free plants, it takes the order.
        links: Each one's `product`, `plant` and `stock`, and the FIFO queue that it takes `orders` from.
        plant_links: The links, plant by plant.
        shares: For each class and each link of its product: the `link`, and the `cumulative` share up to it.
        first_shares: Where each class's start.
    """

    config: Array
    stocks: Array
    plants: Array
    links: Array
    plant_links: Array
    shares: Array
    first_shares: Array


class Memory(NamedTuple):
    """What the controller keeps between steps beside its FIFO queues, with a row for each lane.

    Attributes:
        jobs: The link that each plant works on.
        open_orders: For each stock, its production orders that are queued or in hand.
        customers: For each queue, how many are in its FIFO queue. Empty if no product has several classes.
        random: A hash of the seed and of the events seen, from which the lane draws.
    """

    jobs: Array
    open_orders: Array
    customers: Array
    random: Array


class Decisions(NamedTuple):
    """The parts of a plan that the kernel writes, with a row for each lane."""

    make: Array
    route: Array
    fill: Array


class _Lane(NamedTuple):
    """One lane's state and memory. `random` is an array of one."""

    on_hand: Array
    backlog: Array
    fifo: FifoQueues
    jobs: Array
    open_orders: Array
    customers: Array
    random: Array


@kernel
def control(
    packed: tuple[tuple[Array, ...], ...], seed: np.uint64, states: Array, fresh: Array, first_lane: int
) -> tuple[int, int]:
    """Write each lane's decisions, from `first_lane` on.

    Args:
        packed: `Tables`, `FifoQueues`, `Memory` and `Decisions` as plain tuples, which are quicker to pass.
        states: The observations in real units.
        fresh: For each lane, whether its memory is to be started anew.

    Returns:
        A lane that needs a larger pool of entries, and how large; or zeros when all lanes are done.
    """
    tables = Tables(*packed[0])
    fifo = FifoQueues(*packed[1])
    memory = Memory(*packed[2])
    decisions = Decisions(*packed[3])
    config = tables.config[0]
    for number in range(first_lane, len(states)):
        state = states[number]
        lane = _Lane(
            state[: config.backlog],
            state[config.backlog : config.event],
            fifo_queues.of_lane(fifo, number),
            memory.jobs[number],
            memory.open_orders[number],
            memory.customers[number],
            memory.random[number],
        )
        event = int(state[config.event])
        event_plant = int(state[config.event + 1]) - 1
        event_product = int(state[config.event + 2]) - 1
        restarts = fresh[number] or event == START
        if restarts or event == ORDER or config.rations:
            needed = _entries_needed(tables, lane)
            if needed > len(lane.fifo.entries):
                return number, needed
        if restarts:
            _forget(lane, seed)
        _stir(lane, event + 8 * (event_plant + 1) + 2**24 * (event_product + 1))
        if event == FINISH:
            _close_order(tables, lane, event_plant)
        if restarts or event == ORDER:
            _release_orders(config, tables, lane)
        _follow_customers(tables, lane)
        for plant in tables.plants:
            _run_plant(config, tables, plant, lane, decisions.make[number], decisions.fill[number])
        if not config.central:
            for k in range(len(tables.first_shares)):
                link = _draw_link(tables, tables.first_shares[k], lane)
                decisions.route[number, k] = tables.links[link].plant
    return 0, 0


@inlined
def _forget(lane: _Lane, seed: np.uint64) -> None:
    fifo_queues.clear(lane.fifo)
    for plant in range(len(lane.jobs)):
        lane.jobs[plant] = _NO_LINK
    for stock in range(len(lane.open_orders)):
        lane.open_orders[stock] = 0
    for queue in range(len(lane.customers)):
        lane.customers[queue] = 0
    lane.random[0] = seed


@inlined
def _close_order(tables: Tables, lane: _Lane, plant: int) -> None:
    if lane.jobs[plant] != _NO_LINK:
        lane.open_orders[tables.links[lane.jobs[plant]].stock] -= 1
        lane.jobs[plant] = _NO_LINK


@inlined
def _release_orders(config: Config, tables: Tables, lane: _Lane) -> None:
    """Open orders until they cover every stock's shortfall. At the start, the stocks take turns."""
    more = True
    while more:
        more = False
        for number in range(len(tables.stocks)):
            missing = _shortfall(tables, lane, number) - lane.open_orders[number]
            if missing > 0:
                queue = number
                if config.draws_plants:
                    queue = _draw_link(tables, tables.stocks[number].first_share, lane)
                fifo_queues.push(lane.fifo, queue)
                lane.open_orders[number] += 1
                more |= missing > 1


@inlined
def _follow_customers(tables: Tables, lane: _Lane) -> None:
    """Bring the customers' FIFO queues in line with the backlog."""
    for queue in range(len(lane.customers)):
        while lane.customers[queue] > lane.backlog[queue]:
            fifo_queues.pop(lane.fifo, len(tables.links) + queue)
            lane.customers[queue] -= 1
        while lane.customers[queue] < lane.backlog[queue]:
            fifo_queues.push(lane.fifo, len(tables.links) + queue)
            lane.customers[queue] += 1


@inlined
def _run_plant(config: Config, tables: Tables, plant: Plant, lane: _Lane, make: Array, fill: Array) -> None:
    """A free plant takes the oldest order that it can make. Its unit is for the oldest customer."""
    j = plant.number
    if lane.jobs[j] == _NO_LINK:
        lane.jobs[j] = _take_oldest_order(tables, plant, lane)
    make[j] = IDLE
    fill[j] = 0
    if lane.jobs[j] != _NO_LINK:
        link = tables.links[lane.jobs[j]]
        make[j] = link.product
        if config.rations:
            fill[j] = _longest_waiting_rank(tables, tables.stocks[link.stock], lane)


@inlined
def _take_oldest_order(tables: Tables, plant: Plant, lane: _Lane) -> int:
    """Remove the oldest order that the plant can make, and return its link."""
    oldest = 0
    chosen = _NO_LINK
    for link in tables.plant_links[plant.first : plant.end]:
        age = fifo_queues.age(lane.fifo, tables.links[link].orders)
        if age > oldest:
            oldest = age
            chosen = link
    if oldest:
        fifo_queues.pop(lane.fifo, tables.links[chosen].orders)
    return chosen


@inlined
def _longest_waiting_rank(tables: Tables, stock: Stock, lane: _Lane) -> int:
    oldest = chosen = 0
    for rank in range(np.int64(stock.end_queue - stock.first_queue)):
        age = fifo_queues.age(lane.fifo, len(tables.links) + stock.first_queue + rank)
        if age > oldest:
            oldest = age
            chosen = rank
    return chosen


@inlined
def _shortfall(tables: Tables, lane: _Lane, number: int) -> int:
    """How far a stock's net stock is below its base stock."""
    stock = tables.stocks[number]
    shortfall = stock.base_stock - lane.on_hand[number]
    for queue in range(stock.first_queue, stock.end_queue):
        shortfall += lane.backlog[queue]
    return max(int(shortfall), 0)


@inlined
def _entries_needed(tables: Tables, lane: _Lane) -> int:
    """The most entries that the lane's FIFO queues can hold after this step."""
    needed = len(tables.plants)
    for stock in range(len(tables.stocks)):
        needed += max(_shortfall(tables, lane, stock), lane.open_orders[stock])
    for queue in range(len(lane.customers)):
        needed += max(int(lane.backlog[queue]), lane.customers[queue])
    return needed


@inlined
def _draw_link(tables: Tables, first_share: int, lane: _Lane) -> int:
    draw = _stir(lane, 0)
    place = np.int64(first_share)
    while draw >= tables.shares[place].cumulative:
        place += 1
    return int(np.int64(tables.shares[place].link))


@inlined
def _stir(lane: _Lane, news: int) -> float:
    """Mix a number into the lane's hash, and return the result as a draw from [0, 1)."""
    lane.random[0] = mix(lane.random[0] + np.uint64(news) + _GOLDEN)
    return float(np.int64(lane.random[0] >> np.uint64(11))) * 2.0**-53

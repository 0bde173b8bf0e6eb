"""One period of Allocation, for many lanes.

A lane's state is its observation in real units, followed by the clocks of the demand process. The period's
delivery has arrived and its demand is known. `play` produces, ships, reorders and receives, and
writes each part of the cost into the records. `docs/cost-terms.md` lists what else models these costs.

States and records are transposed here: `states[column]` is a row with one figure of every lane. The loop
over lanes is always the innermost, so that it runs on vector instructions. Lanes never affect each other.
A struct's fields are read before such a loop, since the compiler cannot tell that the loop leaves them alone.
"""

from typing import NamedTuple

import numpy as np

from flexenv.allocation.demand_process import ABSENT
from flexenv.core.jit import inlined, kernel
from flexenv.core.types import Array, Struct
from flexenv.core.view import BOUND

_BLOCK_LANES = 512  # that are played together, so that their rows stay in the processor's cache
_SINGLE_ROWS = 2  # that lead the scratch array: `asked` and `total`

# A record starts with these single numbers. The costs add up to the period's cost.
COSTS = ("lost_margin", "holding_cost", "link_cost", "distance_cost", "backlog_cost", "change_cost")
TOTALS = ("demand", "sales", "lost_sales", "late", "backlog", "inventory", "distance")


class _Columns(NamedTuple):
    """Where each figure stands in a record. Each link's production follows the single numbers."""

    lost_margin: int
    holding_cost: int
    link_cost: int
    distance_cost: int
    backlog_cost: int
    change_cost: int
    demand: int
    sales: int
    lost_sales: int
    late: int
    backlog: int
    inventory: int
    distance: int
    production: int


_COLUMN = _Columns(**{name: column for column, name in enumerate((*COSTS, *TOTALS, "production"))})


class NetworkTables(NamedTuple):
    """The scenario as struct arrays. `simulator.py` packs them, and shows their fields.

    Attributes:
        capacity: Of each plant.
        products: Their costs and their markets. A market is a product in a region.
        links: The home links first.
        needs: What a unit on a link takes from a stock.
        stocks: Their costs and their columns.
        routes: From a link to a market, the shortest first. Empty without regions.
    """

    capacity: Array
    products: Array
    links: Array
    needs: Array
    stocks: Array
    routes: Array


class _Block(NamedTuple):
    """Some lanes, and the arrays in which each lane has a column.

    Attributes:
        lanes: Their numbers.
        states, records: A row for each figure.
        due: What is left of each product's demand and backlog, as the period is played.
        spare: Likewise of each plant's capacity.
        asked: One row, for the entry of the action that is being carried out.
        total: One row, for a sum over stocks or components.
        unmet: What is left in each market. Without regions, these are the rows of `due`.
        unshipped: Of each link's output. Empty without regions.
    """

    lanes: range
    states: Array
    records: Array
    due: Array
    spare: Array
    asked: Array
    total: Array
    unmet: Array
    unshipped: Array


def scratch_rows(tables: NetworkTables) -> int:
    """Return the number of rows that `play` works in."""
    for_shipping = int(tables.products[-1]["end_market"]) + len(tables.links) if len(tables.routes) else 0
    return _SINGLE_ROWS + len(tables.products) + len(tables.capacity) + for_shipping


@kernel
def play(
    states: Array, actions: Array, rewards: Array, records: Array, configs: Array, scratch: Array,
    # The fields of NetworkTables
    capacity: Array, products: Array, links: Array, needs: Array, stocks: Array, routes: Array,
) -> None:  # fmt: skip
    """Play a period in every lane. The tables come unpacked, since passing a tuple costs more than a step."""
    config = configs[0]
    tables = NetworkTables(capacity, products, links, needs, stocks, routes)
    first_plant = _SINGLE_ROWS + len(products)
    first_market = first_plant + len(capacity)
    due = scratch[_SINGLE_ROWS:first_plant]
    spare = scratch[first_plant:first_market]
    unmet = scratch[first_market:] if len(routes) else due
    unshipped = scratch[first_market + config.markets :]
    for first in range(0, len(rewards), _BLOCK_LANES):
        lanes = _lanes_from(first, len(rewards))
        block = _Block(lanes, states, records, due, spare, scratch[0], scratch[1], unmet, unshipped)
        _open_period(config, tables, block)
        _produce(tables, actions, block)
        if len(routes):
            _ship(config, routes, block)
        _settle_unmet_demand(config, products, block)
        _hold_and_reorder(config, stocks, actions, block)
        if config.last_order != ABSENT:
            _charge_order_changes(config, block)
        _add_up_costs(rewards, block)


@inlined
def _lanes_from(first: int, count: int) -> range:
    """A block of lanes. They are unsigned, so that indexing needs no check for negatives."""
    return range(np.uint64(first), np.uint64(min(first + _BLOCK_LANES, count)))


@inlined
def _open_period(config: Struct, tables: NetworkTables, block: _Block) -> None:
    """Set out what is due and what capacity there is, and count the stock after the delivery."""
    lanes = block.lanes
    for column in range(_COLUMN.production):
        _fill(lanes, block.records[column], 0.0)
    for product in range(len(tables.products)):
        _fill(lanes, block.due[product], 0.0)
        for market in range(tables.products[product].first_market, tables.products[product].end_market):
            _add_due(config, market, block.due[product], block)
    for plant in range(len(tables.capacity)):
        if config.plant_up == ABSENT:
            _fill(lanes, block.spare[plant], tables.capacity[plant])
        else:
            _fill(lanes, block.spare[plant], 0.0)  # plus its capacity if it is up, which is a 1
            _add(lanes, block.spare[plant], block.states[config.plant_up + plant], tables.capacity[plant])
    for stock in tables.stocks:
        _add(lanes, block.records[_COLUMN.inventory], block.states[stock.column], 1.0)


@inlined
def _add_due(config: Struct, market: int, due: Array, block: _Block) -> None:
    """Add a market's new demand, which leads the state, and its backlog."""
    demand = block.states[market]
    if config.backlog == ABSENT:
        _add(block.lanes, due, demand, 1.0)
    else:
        backlog = block.states[config.backlog + market]
        for lane in block.lanes:
            due[lane] += demand[lane] + backlog[lane]


@inlined
def _produce(tables: NetworkTables, actions: Array, block: _Block) -> None:
    """Cut each link's target to demand, capacity and stock, and charge `unit_cost` on what it builds."""
    lanes = block.lanes
    for link in tables.links:
        needs = tables.needs[link.first_need : link.end_need]
        due = block.due[link.product]
        spare = block.spare[link.plant]
        built = block.records[_COLUMN.production + link.index]  # at first, the most that can be
        for lane in lanes:
            built[lane] = min(due[lane], spare[lane])
        for need in needs:
            _cut_to_stock(lanes, built, block.states[need.column], need.inverse_amount, need.min_allowed)
        _read_entry(lanes, actions, link.index, block.asked)
        _cut_to_target(lanes, built, block.asked, link.half_range, link.residue)
        _add(lanes, due, built, -1.0)
        _add(lanes, spare, built, -1.0)
        for need in needs:
            _add(lanes, block.states[need.column], built, -need.amount)
        _add(lanes, block.records[_COLUMN.sales], built, 1.0)
        if link.unit_cost:
            _add(lanes, block.records[_COLUMN.link_cost], built, link.unit_cost)


@inlined
def _cut_to_stock(lanes: range, built: Array, stock: Array, units_each: float, min_allowed: float) -> None:
    for lane in lanes:
        built[lane] = min(built[lane], max(stock[lane] * units_each, min_allowed))


@inlined
def _cut_to_target(lanes: range, built: Array, asked: Array, half_range: float, residue: float) -> None:
    for lane in lanes:
        target = _snap(max(asked[lane] + 1.0, 0.0) * half_range, residue)
        wants_all = (asked[lane] >= 1) | (built[lane] - target < residue)
        built[lane] = built[lane] if wants_all else target


@inlined
def _snap(value: float, residue: float) -> float:
    """Undo float32 rounding of a whole number, so that discrete scenarios stay exactly discrete."""
    whole = np.rint(value)
    return whole if abs(value - whole) < residue else value


@inlined
def _ship(config: Struct, routes: Array, block: _Block) -> None:
    """Ship by the shortest routes first, and charge `distance_cost` on the units times the distance."""
    lanes = block.lanes
    for market in range(config.markets):
        _fill(lanes, block.unmet[market], 0.0)
        _add_due(config, market, block.unmet[market], block)
    for link in range(len(block.unshipped)):
        _copy(lanes, block.unshipped[link], block.records[_COLUMN.production + link])
    distance = block.records[_COLUMN.distance]
    for route in routes:
        unshipped = block.unshipped[route.link]
        unmet = block.unmet[route.market]
        length = route.distance
        for lane in lanes:
            units = min(unshipped[lane], unmet[lane])
            unshipped[lane] -= units
            unmet[lane] -= units
            distance[lane] += units * length
    _add(lanes, block.records[_COLUMN.distance_cost], distance, config.distance_cost)


@inlined
def _settle_unmet_demand(config: Struct, products: Array, block: _Block) -> None:
    """Split unmet demand into what waits, at `backlog_cost`, and what is lost, at its margin."""
    lanes = block.lanes
    records = block.records
    late = records[_COLUMN.late]
    for market in range(config.markets):
        product = products[market // config.regions]
        demand = block.states[market]
        unmet = block.unmet[market]
        _add(lanes, records[_COLUMN.demand], demand, 1.0)
        for lane in lanes:
            late[lane] += min(unmet[lane], demand[lane])  # those who have waited are served first
        if config.backlog != ABSENT:
            waiting = block.states[config.backlog + market]
            _fill(lanes, waiting, 0.0)
            _add(lanes, waiting, unmet, config.waiting_share)
            _add(lanes, unmet, waiting, -1.0)
            _add(lanes, records[_COLUMN.backlog], waiting, 1.0)
            _add(lanes, records[_COLUMN.backlog_cost], waiting, product.backlog_cost)
        _add(lanes, records[_COLUMN.lost_sales], unmet, 1.0)
        _add(lanes, records[_COLUMN.lost_margin], unmet, product.margin)


@inlined
def _hold_and_reorder(config: Struct, stocks: Array, actions: Array, block: _Block) -> None:
    """Charge `holding_cost` on each leftover, order up to the level, and receive the next delivery."""
    lanes = block.lanes
    records = block.records
    for component in range(config.components):
        _fill(lanes, records[config.supplier_orders + component], 0.0)
    all_leftovers = block.total
    _fill(lanes, all_leftovers, 0.0)
    for stock in stocks:
        on_hand = block.states[stock.column]
        order = records[stock.orders]
        leftover = records[stock.leftover]
        if stock.lead_time == 0:  # what was used took the stock below zero, and is delivered at once
            for lane in lanes:
                order[lane] = -on_hand[lane]
            _fill(lanes, leftover, 0.0)
            _fill(lanes, on_hand, 0.0)
        else:
            _read_entry(lanes, actions, stock.action, block.asked)
            _order_up_to_level(stock, block)
            _advance_pipeline(stock, block)
            _add(lanes, records[_COLUMN.holding_cost], leftover, stock.holding_cost)
            _add(lanes, all_leftovers, leftover, 1.0)
        _add(lanes, records[stock.supplier_orders], order, 1.0)
    inventory = records[_COLUMN.inventory]
    for lane in lanes:  # the paper's inventory is midway between the stock before and after production
        inventory[lane] = (inventory[lane] + all_leftovers[lane]) / 2


@inlined
def _order_up_to_level(stock: Struct, block: _Block) -> None:
    """Record a stock's leftover, and the order that brings its position up to the level that is asked."""
    on_hand = block.states[stock.column]
    leftover = block.records[stock.leftover]
    order = block.records[stock.orders]
    position = order  # until the last step
    dust = stock.dust
    for lane in block.lanes:
        leftover[lane] = on_hand[lane] if on_hand[lane] > dust else 0.0
        position[lane] = leftover[lane]
    for slot in range(stock.pipeline, stock.end_on_order):
        _add(block.lanes, position, block.states[slot], 1.0)
    half_range = stock.half_range
    residue = stock.residue
    for lane in block.lanes:
        level = _snap((min(block.asked[lane], 1.0) + 1.0) * half_range, residue)
        shortfall = level - position[lane]
        order[lane] = shortfall if shortfall > residue else 0.0


@inlined
def _advance_pipeline(stock: Struct, block: _Block) -> None:
    """Deliver what is at the near end of the pipeline, move the rest up, and put the order at the far end."""
    receiver = block.states[stock.column]
    for slot in range(stock.pipeline, stock.end_pipeline):
        _copy(block.lanes, receiver, block.states[slot])
        receiver = block.states[slot]
    _copy(block.lanes, receiver, block.records[stock.orders])
    _add(block.lanes, block.states[stock.column], block.records[stock.leftover], 1.0)


@inlined
def _charge_order_changes(config: Struct, block: _Block) -> None:
    """Charge `change_cost` on how far each supplier's total order is from the last period's."""
    change = block.total
    _fill(block.lanes, change, 0.0)
    for component in range(config.components):
        order = block.records[config.supplier_orders + component]
        last_order = block.states[config.last_order + component]
        for lane in block.lanes:
            change[lane] += abs(order[lane] - last_order[lane])
        _copy(block.lanes, last_order, order)
    _add(block.lanes, block.records[_COLUMN.change_cost], change, config.change_cost)


@inlined
def _add_up_costs(rewards: Array, block: _Block) -> None:
    _fill(block.lanes, rewards, 0.0)
    for part in range(len(COSTS)):
        _add(block.lanes, rewards, block.records[part], -1.0)


@kernel
def observe(scales: Array, states: Array, observations: Array) -> None:
    """Write every lane's observation."""
    for first in range(0, len(observations), _BLOCK_LANES):
        for column in range(len(scales)):
            figures = states[column]
            scale = scales[column]
            for lane in _lanes_from(first, len(observations)):
                observations[lane, column] = min(figures[lane] * scale, BOUND)


@inlined
def _read_entry(lanes: range, actions: Array, entry: int, row: Array) -> None:
    for lane in lanes:
        row[lane] = actions[lane, entry]


@inlined
def _fill(lanes: range, row: Array, value: float) -> None:
    for lane in lanes:
        row[lane] = value


@inlined
def _copy(lanes: range, row: Array, values: Array) -> None:
    for lane in lanes:
        row[lane] = values[lane]


@inlined
def _add(lanes: range, row: Array, values: Array, weight: float) -> None:
    """Add `weight` times `values` to `row`. With a weight of 1 or -1 the product is exact."""
    for lane in lanes:
        row[lane] += values[lane] * weight

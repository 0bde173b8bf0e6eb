"""One period of Allocation, for one lane, and the loops over lanes around it.

A lane's state is its observation in real units, followed by the clocks of the demand process. The period's
delivery has arrived and its demand is known. `_play_period` produces, ships, reorders and receives, and
writes each part of the cost into the lane's record. `docs/cost-terms.md` lists what else models these costs.
"""

from typing import NamedTuple

import numpy as np

from flexenv.allocation.demand_process import ABSENT, DemandTables, next_demand, start_demand
from flexenv.allocation.disruptions import hold_up_deliveries, next_outages, start_outages
from flexenv.core.jit import inlined, kernel
from flexenv.core.types import Array, Struct
from flexenv.core.view import BOUND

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
_COST_COUNT = len(COSTS)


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


class _Remaining(NamedTuple):
    """Scratch arrays: what is left as a period is played.

    Attributes:
        due: Of each product's demand and backlog.
        spare: Of each plant's capacity.
        unmet: In each market.
        unshipped: Of each link's output.
    """

    due: Array
    spare: Array
    unmet: Array
    unshipped: Array


SCRATCH_ROWS = len(_Remaining._fields) + 1  # and one for the demand's shocks


@inlined
def _play_period(
    config: Struct, tables: NetworkTables, action: Array, state: Array, record: Array, left: _Remaining
) -> float:
    """Play one period and return its cost."""
    _open_period(config, tables, state, record, left)
    _produce(tables, action, state, record, left)
    if len(tables.routes):
        distance = _ship(config, tables.routes, state, record, left)
        unmet = left.unmet
    else:
        distance = 0.0
        unmet = left.due
    record[_COLUMN.distance] = distance
    record[_COLUMN.distance_cost] = distance * config.distance_cost
    _settle_unmet_demand(config, tables.products, state, unmet, record)
    _hold_and_reorder(config, tables.stocks, action, state, record)
    _charge_order_changes(config, state, record)
    cost = 0.0
    for part in range(_COST_COUNT):
        cost += record[part]
    return cost


@inlined
def _open_period(
    config: Struct, tables: NetworkTables, state: Array, record: Array, left: _Remaining
) -> None:
    """Set out what is due and what capacity there is, and count the stock after the delivery."""
    products = tables.products
    for product in range(len(products)):
        left.due[product] = 0.0
        for market in range(products[product].first_market, products[product].end_market):
            left.due[product] += _due_in(config, state, market)
    for plant in range(len(tables.capacity)):
        is_down = config.plant_up != ABSENT and state[config.plant_up + plant] == 0.0
        left.spare[plant] = 0.0 if is_down else tables.capacity[plant]
    on_hand = 0.0
    for stock in tables.stocks:
        on_hand += state[stock.column]
    record[_COLUMN.inventory] = on_hand


@inlined
def _due_in(config: Struct, state: Array, market: int) -> float:
    """A market's new demand, which leads the state, plus its backlog."""
    return float(state[market] + (state[config.backlog + market] if config.backlog != ABSENT else 0.0))


@inlined
def _produce(tables: NetworkTables, action: Array, state: Array, record: Array, left: _Remaining) -> None:
    """Cut each link's target to demand, capacity and stock, and charge `unit_cost` on what it builds."""
    needs = tables.needs
    sales = 0.0
    link_cost = 0.0
    for link in tables.links:
        limit = min(left.due[link.product], left.spare[link.plant])
        for k in range(link.first_need, link.end_need):
            allowed = state[needs[k].column] * needs[k].inverse_amount
            limit = min(limit, max(allowed, needs[k].min_allowed))
        target = _snap(max(action[link.index] + 1.0, 0.0) * link.half_range, link.residue)
        wants_all = action[link.index] >= 1 or limit - target < link.residue
        built = limit if wants_all else target
        left.due[link.product] -= built
        left.spare[link.plant] -= built
        for k in range(link.first_need, link.end_need):
            state[needs[k].column] -= built * needs[k].amount
        record[_COLUMN.production + link.index] = built
        sales += built
        link_cost += built * link.unit_cost
    record[_COLUMN.sales] = sales
    record[_COLUMN.link_cost] = link_cost


@inlined
def _snap(value: float, residue: float) -> float:
    """Undo float32 rounding of a whole number, so that discrete scenarios stay exactly discrete."""
    whole = np.rint(value)
    return whole if abs(value - whole) < residue else value


@kernel
def _ship(config: Struct, routes: Array, state: Array, record: Array, left: _Remaining) -> float:
    """Ship by the shortest routes first, and return the units times the distance."""
    for market in range(config.markets):
        left.unmet[market] = _due_in(config, state, market)
    for link in range(len(left.unshipped)):
        left.unshipped[link] = record[_COLUMN.production + link]
    distance = 0.0
    for route in routes:
        units = min(left.unshipped[route.link], left.unmet[route.market])
        left.unshipped[route.link] -= units
        left.unmet[route.market] -= units
        distance += units * route.distance
    return distance


@inlined
def _settle_unmet_demand(config: Struct, products: Array, state: Array, unmet: Array, record: Array) -> None:
    """Split unmet demand into what waits, at `backlog_cost`, and what is lost, at its margin."""
    demand = 0.0
    late = 0.0
    lost_sales = 0.0
    lost_margin = 0.0
    backlog = 0.0
    backlog_cost = 0.0
    for market in range(config.markets):
        # Unsigned, and without the division where it is not needed, since this loop is hot.
        index = np.uint32(market) // config.regions if config.regions > 1 else np.uint32(market)
        product = products[index]
        waiting = unmet[market] * config.waiting_share
        lost = unmet[market] - waiting
        demand += state[market]
        late += min(unmet[market], state[market])  # those who have waited are served first
        lost_sales += lost
        lost_margin += lost * product.margin
        if config.backlog != ABSENT:
            state[config.backlog + market] = waiting
            backlog += waiting
            backlog_cost += waiting * product.backlog_cost
    record[_COLUMN.demand] = demand
    record[_COLUMN.late] = late
    record[_COLUMN.lost_sales] = lost_sales
    record[_COLUMN.lost_margin] = lost_margin
    record[_COLUMN.backlog] = backlog
    record[_COLUMN.backlog_cost] = backlog_cost


@inlined
def _hold_and_reorder(config: Struct, stocks: Array, action: Array, state: Array, record: Array) -> None:
    """Charge `holding_cost` on each leftover, order up to the level, and receive the next delivery."""
    holding_cost = 0.0
    inventory = 0.0
    for component in range(config.components):
        record[config.supplier_orders + component] = 0.0
    for stock in stocks:
        if stock.lead_time == 0:  # what was used took the stock below zero, and is delivered at once
            order = -state[stock.column]
            leftover = 0.0
            delivery = 0.0
        else:
            leftover = state[stock.column] if state[stock.column] > stock.dust else 0.0
            order = _order_up_to_level(stock, action[stock.action], state, leftover)
            delivery = _advance_pipeline(stock, state, order)
            holding_cost += leftover * stock.holding_cost
            inventory += leftover
        state[stock.column] = leftover + delivery
        record[stock.orders] = order
        record[stock.leftover] = leftover
        record[stock.supplier_orders] += order
    record[_COLUMN.holding_cost] = holding_cost
    # The paper's inventory is midway between the stock before and after production.
    record[_COLUMN.inventory] = (record[_COLUMN.inventory] + inventory) / 2


@inlined
def _order_up_to_level(stock: Struct, scaled_level: float, state: Array, leftover: float) -> float:
    position = leftover
    for slot in range(stock.pipeline, stock.end_on_order):
        position += state[slot]
    level = _snap((min(scaled_level, 1.0) + 1.0) * stock.half_range, stock.residue)
    return level - position if level - position > stock.residue else 0.0


@inlined
def _advance_pipeline(stock: Struct, state: Array, order: float) -> float:
    """Put the order at the far end of the pipeline, and return what comes out of the near end."""
    moving = order
    for signed_slot in range(np.int64(stock.end_pipeline) - 1, np.int64(stock.pipeline) - 1, -1):
        slot = np.uint64(signed_slot)
        displaced = state[slot]
        state[slot] = moving
        moving = displaced
    return moving


@inlined
def _charge_order_changes(config: Struct, state: Array, record: Array) -> None:
    """Charge `change_cost` on how far each supplier's total order is from the last period's."""
    change = 0.0
    if config.last_order != ABSENT:
        for component in range(config.components):
            order = record[config.supplier_orders + component]
            change += abs(order - state[config.last_order + component])
            state[config.last_order + component] = order
    record[_COLUMN.change_cost] = change * config.change_cost


@inlined
def _observe(state: Array, scales: Array, observation: Array) -> None:
    for column in range(len(scales)):
        observation[column] = min(state[column] * scales[column], BOUND)


@kernel
def advance(
    # The lanes
    streams: Array, states: Array, actions: Array, active: Array, observations: Array, rewards: Array,
    records: Array, configs: Array, scales: Array, scratch: Array, outages: Array,
    # The fields of NetworkTables
    capacity: Array, products: Array, links: Array, needs: Array, stocks: Array, routes: Array,
    # Those of DemandTables
    distributions: Array, quantiles: Array, mixing: Array, season: Array, history: Array, shares: Array,
    regime_factors: Array, regime_transitions: Array,
) -> None:  # fmt: skip
    """Step the active lanes. The tables come unpacked, since passing a named tuple costs more than a step."""
    config = configs[0]
    tables = NetworkTables(capacity, products, links, needs, stocks, routes)
    demand = DemandTables(
        distributions, quantiles, mixing, season, history, shares, regime_factors, regime_transitions
    )
    left = _Remaining(scratch[0], scratch[1], scratch[2], scratch[3, : len(links)])
    shocks = scratch[4]
    for lane in range(len(states)):
        if active[lane]:
            state = states[lane]
            rewards[lane] = 0.0 - _play_period(config, tables, actions[lane], state, records[lane], left)
            if len(outages):
                next_outages(outages, streams, lane, state)
            if config.deliveries_slip:
                hold_up_deliveries(stocks, streams, lane, state, records[lane])
            next_demand(config, products, demand, streams, lane, state, shocks)
            _observe(state, scales, observations[lane])


@kernel
def start(
    streams: Array,
    states: Array,
    initial: Array,
    chosen: Array,
    configs: Array,
    products: Array,
    outages: Array,
    demand: DemandTables,
    shocks: Array,
) -> None:
    """Put the chosen lanes in the `initial` state, and draw who is up and their first demand."""
    config = configs[0]
    for lane in range(len(states)):
        if chosen[lane]:
            state = states[lane]
            for column in range(len(initial)):
                state[column] = initial[column]
            start_outages(outages, streams, lane, state)
            start_demand(config, demand, streams, lane, state, shocks)
            for _ in range(config.demand_window + 1):
                next_demand(config, products, demand, streams, lane, state, shocks)


@kernel
def observe(scales: Array, states: Array, observations: Array) -> None:
    """Write every lane's observation."""
    for lane in range(len(states)):
        _observe(states[lane], scales, observations[lane])

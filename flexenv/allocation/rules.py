"""One period of Allocation, for one lane, and the loops over lanes around it.

A lane's state is its observation in real units, followed by the clocks of the demand process. The period's
delivery has arrived and its demand is known; `_period` produces, ships, reorders and receives.
"""

from typing import Any

import numpy as np

from flexenv.allocation.demand_process import ABSENT, next_demand, start_demand
from flexenv.core.jit import Array, inlined, kernel
from flexenv.core.view import BOUND

# The record starts with these single numbers; the first six add up to the cost.
COSTS = ("lost_margin", "holding_cost", "link_cost", "distance_cost", "backlog_cost", "change_cost")
TOTALS = ("demand", "sales", "lost_sales", "late", "backlog", "inventory", "distance")
_LOST_MARGIN, _HOLDING_COST, _LINK_COST, _DISTANCE_COST, _BACKLOG_COST, _CHANGE_COST = range(6)
_DEMAND, _SALES, _LOST_SALES, _LATE, _BACKLOG, _INVENTORY, _DISTANCE, _PRODUCTION = range(6, 14)


@inlined
def _snap(value: float, residue: float) -> float:
    """Undo float32 rounding of a whole number, so that discrete scenarios stay exactly discrete."""
    whole = np.rint(value)
    return whole if abs(value - whole) < residue else value


@inlined
def _produce(
    at: Any, links: Array, needs: Array, action: Array, state: Array, due: Array, spare: Array, record: Array
) -> None:
    """Cut each target to demand, capacity and stock. `links` has the home links first."""
    sales = cost = 0.0
    for link in links:
        limit = min(due[link.product], spare[link.plant])
        for k in range(link.first_need, link.end_need):
            limit = min(limit, max(state[needs[k].column] * needs[k].inverse, needs[k].least_limit))
        target = _snap(max(action[link.index] + 1.0, 0.0) * link.half_range, link.residue)
        made = limit if action[link.index] >= 1 or limit - target < link.residue else target
        due[link.product] -= made
        spare[link.plant] -= made
        for k in range(link.first_need, link.end_need):
            state[needs[k].column] -= made * needs[k].amount
        record[_PRODUCTION + link.index] = made
        sales += made
        cost += made * link.unit_cost
    record[_SALES], record[_LINK_COST] = sales, cost


@kernel
def _ship(at: Any, routes: Array, state: Array, unmet: Array, unshipped: Array, record: Array) -> float:
    """Ship by the shortest routes first, and return the distance. `unmet` gets what each market lacks."""
    for market in range(at.markets):
        unmet[market] = state[market] + (state[at.backlog + market] if at.backlog != ABSENT else 0.0)
    for link in range(len(unshipped)):
        unshipped[link] = record[_PRODUCTION + link]
    distance = 0.0
    for route in routes:
        units = min(unshipped[route.link], unmet[route.market])
        unshipped[route.link] -= units
        unmet[route.market] -= units
        distance += units * route.distance
    return distance


@inlined
def _settle(at: Any, products: Array, state: Array, unmet: Array, record: Array) -> None:
    """Split unmet demand into what waits and what is lost. Those who have waited are served first."""
    demand = late = lost = lost_margin = backlog = backlog_cost = 0.0
    for market in range(at.markets):
        product = products[np.uint32(market) // at.regions if at.regions > 1 else np.uint32(market)]
        waiting = unmet[market] * at.waiting_share
        demand += state[market]
        late += min(unmet[market], state[market])
        lost += unmet[market] - waiting
        lost_margin += (unmet[market] - waiting) * product.margin
        if at.backlog != ABSENT:
            state[at.backlog + market] = waiting
            backlog += waiting
            backlog_cost += waiting * product.backlog_cost
    record[_DEMAND], record[_LATE], record[_LOST_SALES], record[_LOST_MARGIN] = (
        demand,
        late,
        lost,
        lost_margin,
    )
    record[_BACKLOG], record[_BACKLOG_COST] = backlog, backlog_cost


@inlined
def _reorder(at: Any, stocks: Array, action: Array, state: Array, record: Array) -> None:
    """Charge for holding, order up to each level, and move the pipeline on by a period."""
    holding_cost = inventory = 0.0
    for component in range(at.components):
        record[at.supplier_orders + component] = 0.0
    for stock in stocks:
        left = state[stock.column]
        if stock.lead_time == 0:  # what was used is delivered at once
            order, left, arriving = -left, 0.0, 0.0
        else:
            left = left if left > stock.dust else 0.0
            position = left
            for slot in range(stock.pipeline, stock.end_pipeline):
                position += state[slot]
            level = _snap((min(action[stock.action], 1.0) + 1.0) * stock.half_range, stock.residue)
            order = level - position if level - position > stock.residue else 0.0
            arriving = order
            for slot in range(np.int64(stock.end_pipeline) - 1, np.int64(stock.pipeline) - 1, -1):
                arriving, state[np.uint64(slot)] = state[np.uint64(slot)], arriving
            holding_cost += left * stock.holding_cost
            inventory += left
        state[stock.column] = left + arriving
        record[stock.orders], record[stock.leftover] = order, left
        record[stock.supplier_orders] += order
    record[_HOLDING_COST] = holding_cost
    record[_INVENTORY] = (record[_INVENTORY] + inventory) / 2


@inlined
def _charge_changes(at: Any, state: Array, record: Array) -> None:
    change = 0.0
    if at.last_order != ABSENT:
        for component in range(at.components):
            order = record[at.supplier_orders + component]
            change += abs(order - state[at.last_order + component])
            state[at.last_order + component] = order
    record[_CHANGE_COST] = change * at.change_cost


@inlined
def _period(
    at: Any, capacity: Array, products: Array, links: Array, needs: Array, stocks: Array, routes: Array,
    action: Array, state: Array, record: Array, due: Array, spare: Array, unmet: Array, unshipped: Array,
) -> float:  # fmt: skip
    """Play one period and return its cost."""
    for i in range(len(products)):
        due[i] = 0.0
        for market in range(products[i].first_market, products[i].end_market):
            due[i] += state[market] + (state[at.backlog + market] if at.backlog != ABSENT else 0.0)
    for j in range(len(capacity)):
        spare[j] = capacity[j]
    received = 0.0
    for stock in stocks:
        received += state[stock.column]
    record[_INVENTORY] = received
    _produce(at, links, needs, action, state, due, spare, record)
    distance = _ship(at, routes, state, unmet, unshipped, record) if len(routes) else 0.0
    record[_DISTANCE], record[_DISTANCE_COST] = distance, distance * at.distance_cost
    _settle(at, products, state, unmet if len(routes) else due, record)
    _reorder(at, stocks, action, state, record)
    _charge_changes(at, state, record)
    cost = 0.0
    for part in range(_DEMAND):
        cost += record[part]
    return cost


@inlined
def _observe(state: Array, scales: Array, observation: Array) -> None:
    for column in range(len(scales)):
        observation[column] = min(state[column] * scales[column], BOUND)


@kernel
def advance(
    streams: Array, states: Array, actions: Array, active: Array, observations: Array, rewards: Array,
    records: Array,
    settings: Array, capacity: Array, products: Array, links: Array, needs: Array, stocks: Array,
    routes: Array, laws: Array, tables: Array, mixing: Array, season: Array, history: Array, shares: Array,
    scales: Array, scratch: Array,
) -> None:  # fmt: skip
    at = settings[0]
    due, spare, unmet, unshipped, shocks = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3, : len(links)],
        scratch[4],
    )
    for lane in range(len(states)):
        if active[lane]:
            state = states[lane]
            rewards[lane] = 0.0 - _period(
                at, capacity, products, links, needs, stocks, routes,
                actions[lane], state, records[lane], due, spare, unmet, unshipped,
            )  # fmt: skip
            next_demand(
                at, products, laws, tables, mixing, season, history, shares, streams, lane, state, shocks
            )
            _observe(state, scales, observations[lane])


@kernel
def start(
    streams: Array, states: Array, initial: Array, chosen: Array,
    settings: Array, products: Array, laws: Array, tables: Array, mixing: Array, season: Array,
    history: Array, shares: Array, scratch: Array,
) -> None:  # fmt: skip
    at, shocks = settings[0], scratch[0]
    for lane in range(len(states)):
        if chosen[lane]:
            state = states[lane]
            for column in range(len(initial)):
                state[column] = initial[column]
            start_demand(at, products, laws, mixing, season, history, streams, lane, state, shocks)
            next_demand(
                at, products, laws, tables, mixing, season, history, shares, streams, lane, state, shocks
            )


@kernel
def observe(scales: Array, states: Array, observations: Array) -> None:
    for lane in range(len(states)):
        _observe(states[lane], scales, observations[lane])

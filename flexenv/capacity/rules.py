"""Capacity's rules for one lane, with the loop over lanes around them.

A lane's state is one row: the three numbers below, then each product's dedicated capacity, mean and demand.
Demand comes from the stream in the same order under every strategy, so strategies too share their luck.
"""

import math
from typing import Any

from flexenv.core.jit import Array, inlined, kernel
from flexenv.core.sampling import draw_shocks, quantile
from flexenv.core.streams import normal

STATE = ("investing", "periods_left", "flexible")
STATE_BY_PRODUCT = ("dedicated", "mean", "demand")
RECORD = ("revenue", "salvage", "production_cost", "capacity_cost", "dedicated_bought", "flexible_bought")
RECORD_BY_PRODUCT = ("demand", "production", "sales", "met")

_INVESTING, _PERIODS_LEFT, _FLEXIBLE, _DEDICATED = range(len(STATE) + 1)
_REVENUE, _SALVAGE, _PRODUCTION_COST, _CAPACITY_COST, _OWN, _SHARED, _DEMAND = range(len(RECORD) + 1)
_RESIDUE = 2e-7  # of an action's range: a shortage below this is float32's rounding


@kernel
def advance(
    settings: Array, products: Array, laws: Array, tables: Array, mixing: Array, shocks: Array,
    columns: Array, streams: Array, states: Array, actions: Array, active: Array, observations: Array,
    rewards: Array, ended: Array, records: Array,
) -> None:  # fmt: skip
    at, n = settings[0], len(products)
    for lane in range(len(active)):
        if not active[lane]:
            continue
        state, record = states[lane], records[lane]
        for column in range(len(record)):
            record[column] = 0.0
        if state[_INVESTING]:
            _invest(at, products, actions[lane], state, record)
            for i in range(n if at.log_forecast_sd else 0):
                error = at.log_forecast_sd * (normal(streams, lane) - at.log_forecast_sd / 2)
                state[_DEDICATED + n + i] = laws[i].mean * math.exp(error)
        else:
            if not at.postponed:
                _draw_demand(laws, tables, mixing, shocks, streams, lane, state)
            _produce(at, products, actions[lane], state, record)
        ended[lane] = state[_PERIODS_LEFT] <= 0
        if at.postponed and not ended[lane]:
            _draw_demand(laws, tables, mixing, shocks, streams, lane, state)
        rewards[lane] = (
            record[_REVENUE] + record[_SALVAGE] - record[_PRODUCTION_COST] - record[_CAPACITY_COST]
        )
        for k in range(len(columns)):
            observations[lane, k] = state[columns[k].source] * columns[k].scale


@inlined
def _share(entry: float) -> float:
    return (min(max(float(entry), -1.0), 1.0) + 1.0) / 2


@inlined
def _invest(at: Any, products: Array, action: Array, state: Array, record: Array) -> None:
    for i in range(len(products) if at.has_dedicated else 0):
        state[_DEDICATED + i] = _share(action[i]) * products[i].top
        record[_OWN] += state[_DEDICATED + i]
        record[_CAPACITY_COST] += state[_DEDICATED + i] * products[i].capacity_cost
    if at.has_flexible:
        state[_FLEXIBLE] = record[_SHARED] = _share(action[at.production - 1]) * at.flexible_top
        record[_CAPACITY_COST] += state[_FLEXIBLE] * at.flexible_cost
    state[_INVESTING] = 0.0


@inlined
def _produce(at: Any, products: Array, action: Array, state: Array, record: Array) -> None:
    """Cut each target to demand, if known, and to the product's own and the flexible capacity left."""
    n, spare = len(products), state[_FLEXIBLE]
    for place in range(n):
        i = products[place].turn
        product, share = products[i], _share(action[at.production + i])
        own, demand = state[_DEDICATED + i], state[_DEDICATED + 2 * n + i]
        made = min(share * product.top if share < 1 else math.inf, own + spare)
        if at.postponed:
            made = min(made, demand)
        spare = max(spare - max(made - own, 0.0), 0.0)
        sold = min(made, demand)
        record[_REVENUE] += sold * product.price
        record[_SALVAGE] += (made - sold) * product.salvage
        record[_PRODUCTION_COST] += made * product.unit_cost
        record[_DEMAND + i], record[_DEMAND + n + i], record[_DEMAND + 2 * n + i] = demand, made, sold
        record[_DEMAND + 3 * n + i] = demand - sold <= _RESIDUE * (product.top + at.flexible_top)
        state[_DEDICATED + 2 * n + i] = 0.0
    state[_PERIODS_LEFT] -= 1


@kernel
def _draw_demand(
    laws: Array, tables: Array, mixing: Array, shocks: Array, streams: Array, lane: int, state: Array
) -> None:
    n = len(laws)
    draw_shocks(streams, lane, mixing, n, shocks)
    for i in range(n):
        factor = state[_DEDICATED + n + i] / laws[i].mean if laws[i].mean else 1.0
        state[_DEDICATED + 2 * n + i] = quantile(laws[i], tables, shocks[i], factor)

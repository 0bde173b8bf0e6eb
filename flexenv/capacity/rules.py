"""Capacity's rules for one lane, with the loop over lanes around them.

A lane's state and its record are each one row: some single numbers, then blocks with a number for each
product. Demand comes from the stream in the same order under every strategy, so strategies share their luck.
"""

import math
from typing import NamedTuple

from flexenv.core.jit import inlined, kernel
from flexenv.core.streams import normal
from flexenv.core.types import Array, Struct
from flexenv.distributions.sampling import draw_shocks, quantile

STATE = ("investing", "periods_left", "flexible")
STATE_BY_PRODUCT = ("dedicated", "mean", "demand")
RECORD = ("revenue", "salvage", "production_cost", "capacity_cost", "dedicated_bought", "flexible_bought")
RECORD_BY_PRODUCT = ("demand", "production", "sales", "met")
FLOAT32_ERROR = 2e-7  # of an action's range: a shortage below this is only rounding

_INVESTING = STATE.index("investing")
_PERIODS_LEFT = STATE.index("periods_left")
_FLEXIBLE = STATE.index("flexible")
_REVENUE = RECORD.index("revenue")
_SALVAGE = RECORD.index("salvage")
_PRODUCTION_COST = RECORD.index("production_cost")
_CAPACITY_COST = RECORD.index("capacity_cost")
_DEDICATED_BOUGHT = RECORD.index("dedicated_bought")
_FLEXIBLE_BOUGHT = RECORD.index("flexible_bought")


class Tables(NamedTuple):
    """A scenario as the kernel reads it. `simulator.py` packs the struct arrays.

    Attributes:
        config: One struct: what the strategy offers, the flexible capacity's price and range, and where each
            block starts in the action (`first_target`), the state (`state_*`) and the record (`record_*`).
        products: A struct for each: its prices, its `max_capacity`, and which product is `served_here` in the
            order of falling margin.
        distributions, quantiles, mixing: The sampler of demand.
        shocks: Scratch space.
        observed: For each number of the observation, its `column` of the state and its `scale`.
    """

    config: Array
    products: Array
    distributions: Array
    quantiles: Array
    mixing: Array
    shocks: Array
    observed: Array


@kernel
def advance(
    packed: tuple[Array, ...],
    streams: Array,
    states: Array,
    actions: Array,
    active: Array,
    observations: Array,
    rewards: Array,
    ended: Array,
    records: Array,
) -> None:
    """Play one step in each active lane. `packed` is `Tables` as a plain tuple, which is quicker to pass."""
    tables = Tables(*packed)
    config = tables.config[0]
    for lane in range(len(active)):
        if not active[lane]:
            continue
        state = states[lane]
        record = records[lane]
        for column in range(len(record)):
            record[column] = 0.0
        if state[_INVESTING]:
            _invest(config, tables.products, actions[lane], state, record)
            _reveal_means(config, tables.distributions, streams, lane, state)
        else:
            if not config.postponed:
                _draw_demand(config, tables, streams, lane, state)
            _produce(config, tables.products, actions[lane], state, record)
        ended[lane] = state[_PERIODS_LEFT] <= 0
        if config.postponed and not ended[lane]:
            _draw_demand(config, tables, streams, lane, state)
        rewards[lane] = _profit(record)
        for k in range(len(tables.observed)):
            observations[lane, k] = state[tables.observed[k].column] * tables.observed[k].scale


@inlined
def _profit(record: Array) -> float:
    return float(record[_REVENUE] + record[_SALVAGE] - record[_PRODUCTION_COST] - record[_CAPACITY_COST])


@inlined
def _fraction(entry: float) -> float:
    """Map an entry of the action from [-1, 1] to [0, 1]."""
    return (min(max(float(entry), -1.0), 1.0) + 1.0) / 2


@inlined
def _invest(config: Struct, products: Array, action: Array, state: Array, record: Array) -> None:
    """Buy the capacities that the action asks for, and pay for them once."""
    if config.has_dedicated:
        for i in range(len(products)):
            bought = _fraction(action[i]) * products[i].max_capacity
            state[config.state_dedicated + i] = bought
            record[_DEDICATED_BOUGHT] += bought
            record[_CAPACITY_COST] += bought * products[i].capacity_cost
    if config.has_flexible:
        bought = _fraction(action[config.first_target - 1]) * config.max_flexible
        state[_FLEXIBLE] = bought
        record[_FLEXIBLE_BOUGHT] = bought
        record[_CAPACITY_COST] += bought * config.flexible_cost
    state[_INVESTING] = 0.0


@inlined
def _reveal_means(config: Struct, distributions: Array, streams: Array, lane: int, state: Array) -> None:
    """Multiply each forecast by a lognormal factor of mean 1."""
    if config.log_forecast_sd:
        for i in range(len(distributions)):
            error = config.log_forecast_sd * (normal(streams, lane) - config.log_forecast_sd / 2)
            state[config.state_mean + i] = distributions[i].mean * math.exp(error)


@inlined
def _produce(config: Struct, products: Array, action: Array, state: Array, record: Array) -> None:
    """By falling margin, cut each target to the demand, if that is known, and to the capacity left."""
    flexible_left = state[_FLEXIBLE]
    for place in range(len(products)):
        i = products[place].served_here
        product = products[i]
        dedicated = state[config.state_dedicated + i]
        demand = state[config.state_demand + i]
        fraction = _fraction(action[config.first_target + i])
        target = fraction * product.max_capacity if fraction < 1 else math.inf
        made = min(target, dedicated + flexible_left)
        if config.postponed:
            made = min(made, demand)
        flexible_left = max(flexible_left - max(made - dedicated, 0.0), 0.0)
        sold = min(made, demand)

        record[_REVENUE] += sold * product.price
        record[_SALVAGE] += (made - sold) * product.salvage
        record[_PRODUCTION_COST] += made * product.unit_cost
        record[config.record_demand + i] = demand
        record[config.record_production + i] = made
        record[config.record_sales + i] = sold
        rounding = FLOAT32_ERROR * (product.max_capacity + config.max_flexible)
        record[config.record_met + i] = demand - sold <= rounding
        state[config.state_demand + i] = 0.0
    state[_PERIODS_LEFT] -= 1


@inlined
def _draw_demand(config: Struct, tables: Tables, streams: Array, lane: int, state: Array) -> None:
    draw_shocks(streams, lane, tables.mixing, len(tables.distributions), tables.shocks)
    for i in range(len(tables.distributions)):
        forecast = tables.distributions[i]
        factor = state[config.state_mean + i] / forecast.mean if forecast.mean else 1.0
        state[config.state_demand + i] = quantile(forecast, tables.quantiles, tables.shocks[i], factor)

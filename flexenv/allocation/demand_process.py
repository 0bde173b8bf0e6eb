"""Allocation's demand over time: seasons, persistence, forecast error, regimes, histories and regions.

A lane's state is a column of `states`. `config` says where each block starts in it, or holds ABSENT. The
number of draws never depends on an action, so all policies meet the same demand.
"""

import math
from typing import NamedTuple

import numpy as np

from flexenv.core.jit import inlined, kernel
from flexenv.core.streams import normal, uniform
from flexenv.core.types import Array, Struct
from flexenv.distributions.sampling import binomial_quantile, draw_shocks, quantile

ABSENT = 2**32 - 1

# The clocks are the unobserved end of a lane's state.
_PHASE = 0  # the place in the seasonal cycle
_HISTORY_ROW = 1
_ROWS_LEFT_IN_BLOCK = 2
_REGIME = 3
CLOCKS = 4


class DemandTables(NamedTuple):
    """What demand is drawn from.

    Attributes:
        distributions, quantiles, mixing: The products' `Sampler`.
        season: Factors on the mean, of shape (cycle, products).
        history: What is replayed, of shape (periods, products).
        shares: Of the regions.
        regime_factors: On the mean, of shape (regimes, products).
        regime_transitions: Cumulative probabilities: a row from each regime, then the stationary one.
    """

    distributions: Array
    quantiles: Array
    mixing: Array
    season: Array
    history: Array
    shares: Array
    regime_factors: Array
    regime_transitions: Array


@kernel
def start_demand(
    streams: Array, chosen: Array, states: Array, shocks: Array, configs: Array, tables: DemandTables
) -> None:
    """Draw what is fixed for the episode, and what stands before the observed window of past demand."""
    for lane in range(len(chosen)):
        if chosen[lane]:
            _start_lane(configs[0], tables, streams, lane, states[:, lane], shocks)


@kernel
def next_demand(
    streams: Array,
    chosen: Array,
    states: Array,
    shocks: Array,
    configs: Array,
    products: Array,
    packed: tuple[Array, ...],
) -> None:
    """Draw the chosen lanes' next demand. `packed` is `DemandTables` as a plain tuple, which is quicker."""
    tables = DemandTables(*packed)
    for lane in range(len(chosen)):
        if chosen[lane]:
            _next_period(configs[0], products, tables, streams, lane, states[:, lane], shocks)


@inlined
def _start_lane(
    config: Struct, tables: DemandTables, streams: Array, lane: int, state: Array, shocks: Array
) -> None:
    products = len(tables.distributions)
    if config.mean != ABSENT:
        for product in range(products):
            log_error = config.log_forecast_sd * (normal(streams, lane) - config.log_forecast_sd / 2)
            state[config.mean + product] = tables.distributions[product].mean * math.exp(log_error)
    if config.shock != ABSENT:
        draw_shocks(streams, lane, tables.mixing, products, shocks)
        for product in range(products):
            state[config.shock + product] = shocks[product]
    first_period = 0.0
    if config.random_start:
        first_period = np.floor(uniform(streams, lane) * len(tables.season) * len(tables.history))
    state[config.clocks + _PHASE] = first_period - 1 - config.demand_window
    state[config.clocks + _HISTORY_ROW] = first_period - 1
    if len(tables.regime_factors) > 1:
        state[config.clocks + _REGIME] = _pick(tables.regime_transitions[-1], uniform(streams, lane))


@inlined
def _next_period(
    config: Struct,
    products: Array,
    tables: DemandTables,
    streams: Array,
    lane: int,
    state: Array,
    shocks: Array,
) -> None:
    """Move to the next period and write its demand into the state."""
    distributions = tables.distributions
    draw_shocks(streams, lane, tables.mixing, len(products), shocks)
    phase, row = _tick(config, len(tables.season), len(tables.history), streams, lane, state)
    regime = 0
    if len(tables.regime_factors) > 1:
        _remember_demand(config, len(products), state)
        regime = _pick(tables.regime_transitions[int(state[config.clocks + _REGIME])], uniform(streams, lane))
        state[config.clocks + _REGIME] = regime
    for product in range(len(products)):
        shock = shocks[product]
        if config.shock != ABSENT:
            memory = products[product].autocorrelation
            shock = memory * state[config.shock + product] + math.sqrt(1 - memory**2) * shock
            state[config.shock + product] = shock
        factor = tables.season[phase, product] * tables.regime_factors[regime, product]
        if config.mean != ABSENT and distributions[product].mean > 0:
            factor *= state[config.mean + product] / distributions[product].mean
        if products[product].replayed:
            demand = tables.history[row, product] * factor
        else:
            demand = quantile(distributions[product], tables.quantiles, shock, factor)
        _split_over_regions(demand, tables.shares, streams, lane, state[product * len(tables.shares) :])


@kernel
def _pick(cumulative: Array, draw: float) -> int:
    """Return the outcome that a uniform draw stands for."""
    outcome = 0
    while outcome < len(cumulative) - 1 and draw >= cumulative[outcome]:
        outcome += 1
    return outcome


@kernel
def _remember_demand(config: Struct, products: int, state: Array) -> None:
    """Put the period's demand at the front of each product's window, and drop the oldest."""
    window = int(config.demand_window)
    regions = int(config.regions)
    for product in range(products):
        moving = 0.0
        for market in range(product * regions, (product + 1) * regions):
            moving += state[market]
        first_slot = int(config.past_demand) + product * window
        for slot in range(first_slot, first_slot + window):
            displaced = state[slot]
            state[slot] = moving
            moving = displaced


@kernel
def _tick(config: Struct, cycle: int, rows: int, streams: Array, lane: int, state: Array) -> tuple[int, int]:
    """Advance the clocks. Return the place in the seasonal cycle and the row of the history."""
    phase = int(state[config.clocks + _PHASE] + 1) % cycle
    row = int(state[config.clocks + _HISTORY_ROW] + 1) % rows
    if config.history_block:
        if state[config.clocks + _ROWS_LEFT_IN_BLOCK] == 0:
            row = int(uniform(streams, lane) * rows)
            state[config.clocks + _ROWS_LEFT_IN_BLOCK] = config.history_block
        state[config.clocks + _ROWS_LEFT_IN_BLOCK] -= 1
    state[config.clocks + _PHASE] = phase
    state[config.clocks + _HISTORY_ROW] = row
    if config.season != ABSENT:
        angle = 2 * math.pi * phase / cycle
        state[config.season] = phase
        state[config.season + 1] = math.cos(angle)
        state[config.season + 2] = math.sin(angle)
    return phase, row


@inlined
def _split_over_regions(demand: float, shares: Array, streams: Array, lane: int, by_region: Array) -> None:
    """Place each customer in a region at random. A fraction of a unit counts as one more customer."""
    if len(shares) == 1:
        by_region[0] = demand
        return
    customers = np.floor(demand)
    fraction = demand - customers
    fraction_draw = uniform(streams, lane)
    share_left = 1.0
    for region in range(len(shares)):
        is_last = shares[region] >= share_left - 1e-12
        probability = 1.0 if is_last else shares[region] / share_left
        by_region[region] = binomial_quantile(customers, probability, normal(streams, lane))
        customers -= by_region[region]
        share_left -= shares[region]
        if is_last or fraction_draw >= share_left:
            by_region[region] += fraction
            fraction = 0.0

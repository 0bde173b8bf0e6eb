"""Allocation's demand over time: seasons, persistence, forecast error, histories and regions.

A lane's state is one row of numbers. `at` says where each block starts in it, or holds ABSENT. The number
of draws never depends on an action, so all policies meet the same demand.
"""

import math
from typing import Any

import numpy as np

from flexenv.core.jit import Array, inlined, kernel
from flexenv.core.sampling import binomial_quantile, draw_shocks, quantile
from flexenv.core.streams import normal, uniform

ABSENT = 2**32 - 1
PERIOD, HISTORY_ROW, BLOCK_LEFT, CLOCKS = range(4)  # the unobserved end of a lane's state


@kernel
def start_demand(
    at: Any, products: Array, laws: Array, mixing: Array, season: Array, history: Array,
    streams: Array, lane: int, state: Array, shocks: Array,
) -> None:  # fmt: skip
    """Draw what is fixed for the episode, and what stands just before its first period."""
    if at.mean != ABSENT:
        for i in range(len(products)):
            error = at.log_forecast_sd * (normal(streams, lane) - at.log_forecast_sd / 2)
            state[at.mean + i] = laws[i].mean * math.exp(error)
    if at.shock != ABSENT:
        draw_shocks(streams, lane, mixing, len(products), shocks)
        for i in range(len(products)):
            state[at.shock + i] = shocks[i]
    first = np.floor(uniform(streams, lane) * len(season) * len(history)) if at.random_start else 0.0
    state[at.clocks + PERIOD] = state[at.clocks + HISTORY_ROW] = first - 1


@inlined
def next_demand(
    at: Any, products: Array, laws: Array, tables: Array, mixing: Array, season: Array, history: Array,
    shares: Array, streams: Array, lane: int, state: Array, shocks: Array,
) -> None:  # fmt: skip
    """Move to the next period and write its demand into the state."""
    draw_shocks(streams, lane, mixing, len(products), shocks)
    if at.plain_demand:
        for i in range(len(products)):
            state[i] = quantile(laws[i], tables, shocks[i], 1.0)
        return
    phase, row = _tick(at, len(season), len(history), streams, lane, state)
    for i in range(len(products)):
        shock, factor = shocks[i], season[phase, i]
        if at.shock != ABSENT:
            memory = products[i].autocorrelation
            shock = state[at.shock + i] = memory * state[at.shock + i] + math.sqrt(1 - memory**2) * shock
        if at.mean != ABSENT and laws[i].mean > 0:
            factor *= state[at.mean + i] / laws[i].mean
        demand = (
            history[row, i] * factor if products[i].replayed else quantile(laws[i], tables, shock, factor)
        )
        _split(demand, shares, streams, lane, state[i * len(shares) :])


@kernel
def _tick(at: Any, cycle: int, rows: int, streams: Array, lane: int, state: Array) -> tuple[int, int]:
    """Advance the clocks. Return the place in the seasonal cycle and the row of the history."""
    phase = int(state[at.clocks + PERIOD] + 1) % cycle
    row = int(state[at.clocks + HISTORY_ROW] + 1) % rows
    if at.history_block:
        if state[at.clocks + BLOCK_LEFT] == 0:
            row, state[at.clocks + BLOCK_LEFT] = int(uniform(streams, lane) * rows), at.history_block
        state[at.clocks + BLOCK_LEFT] -= 1
    state[at.clocks + PERIOD], state[at.clocks + HISTORY_ROW] = phase, row
    if at.season != ABSENT:
        angle = 2 * math.pi * phase / cycle
        state[at.season], state[at.season + 1], state[at.season + 2] = phase, math.cos(angle), math.sin(angle)
    return phase, row


@inlined
def _split(demand: float, shares: Array, streams: Array, lane: int, by_region: Array) -> None:
    """Place each customer in a region at random. A fraction of a unit counts as one more customer."""
    if len(shares) == 1:
        by_region[0] = demand
        return
    customers = np.floor(demand)
    fraction, pick, share_left = demand - customers, uniform(streams, lane), 1.0
    for region in range(len(shares)):
        last = shares[region] >= share_left - 1e-12
        chance = 1.0 if last else shares[region] / share_left
        by_region[region] = binomial_quantile(customers, chance, normal(streams, lane))
        customers -= by_region[region]
        share_left -= shares[region]
        if last or pick >= share_left:
            by_region[region] += fraction
            fraction = 0.0

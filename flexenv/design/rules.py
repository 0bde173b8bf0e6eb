"""Design's rules for one lane, with the loops over lanes around them.

A lane keeps its observation ready in `shown`, its links as a list, and a row and marks (see `flow`) for each
draw of the episode's demand sample.
"""

import math
from typing import Any

import numpy as np

from flexenv.core.jit import Array, inlined, kernel
from flexenv.core.sampling import draw_shocks, quantile
from flexenv.core.streams import normal, uniform
from flexenv.design.flow import connect, settle, solve

RECORD = ("gain", "link_cost", "links", "wasted")
_GAIN, _LINK_COST, _LINKS, _WASTED = range(len(RECORD))


@kernel
def draw_network(
    min_mean: int, max_mean: int, max_cv: float, streams: Array, lane: int, laws: Array, capacity: Array
) -> None:
    """Draw whole-numbered means and standard deviations. Each plant is as large as its product's mean."""
    for i in range(len(laws)):
        mean = min_mean + np.floor(uniform(streams, lane) * (max_mean - min_mean + 1))
        laws[i].mean = capacity[i] = mean
        laws[i].sd = np.floor(uniform(streams, lane) * (np.floor(max_cv * mean + 1e-9) + 1))


@kernel
def draw_demand(
    laws: Array, tables: Array, mixing: Array, log_forecast_sd: float, streams: Array, lane: int,
    shocks: Array, rows: Array,
) -> None:  # fmt: skip
    """Write one draw of demand at the start of each row. Every draw has its own forecast error."""
    for draw in range(len(rows)):
        draw_shocks(streams, lane, mixing, len(laws), shocks)
        for i in range(len(laws)):
            factor = 1.0
            if log_forecast_sd:
                factor = math.exp(log_forecast_sd * (normal(streams, lane) - log_forecast_sd / 2))
            rows[draw, i] = quantile(laws[i], tables, shocks[i], factor)


@kernel
def start(
    settings: Array, margins: Array, scales: Array, graph: Array, sums: Array, tables: Array, mixing: Array,
    first_shown: Array, streams: Array, laws: Array, capacity: Array, counters: Array, links: Array,
    rows: Array, marks: Array, shown: Array, chosen: Array,
) -> None:  # fmt: skip
    at, nodes = settings[0], marks.shape[2]
    for lane in range(len(chosen)):
        if not chosen[lane]:
            continue
        for column in range(len(first_shown)):
            shown[lane, column] = first_shown[column]
        if at.fresh:
            draw_network(at.min_mean, at.max_mean, at.max_cv, streams, lane, laws[lane], capacity[lane])
            for i in range(len(margins)):
                shown[lane, at.mean + i] = laws[lane, i].mean * scales[at.mean + i]
                shown[lane, at.sd + i] = laws[lane, i].sd * scales[at.sd + i]
        counters[lane].links, counters[lane].steps_left = at.existing, at.room
        draw_demand(laws[lane], tables, mixing, at.log_forecast_sd, streams, lane, sums, rows[lane])
        shown[lane, at.shortage] = _shortage(rows[lane], len(margins), capacity[lane]) * scales[at.shortage]
        existing = links[lane, : at.existing]
        connect(existing, len(margins), nodes, graph)
        for draw in range(rows.shape[1]):
            solve(margins, capacity[lane], existing, graph, rows[lane, draw], marks[lane, draw])
        _show_left(at, scales, sums, rows[lane], nodes, shown[lane])


@kernel
def advance(
    settings: Array, margins: Array, scales: Array, graph: Array, sums: Array, allowed: Array, costs: Array,
    counters: Array, links: Array, rows: Array, marks: Array, shown: Array, actions: Array, active: Array,
    rewards: Array, ended: Array, records: Array,
) -> None:  # fmt: skip
    at, nodes = settings[0], marks.shape[2]
    for lane in range(len(active)):
        if not active[lane]:
            continue
        pair, counter = actions[lane, 0], counters[lane]
        stops = pair == len(allowed)
        adds = not stops and counter.steps_left > 0 and allowed[pair] and shown[lane, pair] == 0
        gain = cost = 0.0
        if adds:
            links[lane, counter.links, 0], links[lane, counter.links, 1] = divmod(pair, nodes - len(margins))
            counter.links += 1
            gain = _use_last(margins, graph, links[lane, : counter.links], rows[lane], marks[lane])
            cost, shown[lane, pair] = costs[pair], 1.0
            _show_left(at, scales, sums, rows[lane], nodes, shown[lane])
        counter.steps_left = 0 if stops else max(counter.steps_left - 1, 0)
        shown[lane, at.steps_left] = counter.steps_left / max(at.room, 1)
        rewards[lane], ended[lane] = gain - cost, counter.steps_left == 0
        records[lane, _GAIN], records[lane, _LINK_COST] = gain, cost
        records[lane, _LINKS], records[lane, _WASTED] = counter.links, not (adds or stops)


@inlined
def _shortage(rows: Array, products: int, capacity: Array) -> float:
    """Return the mean of total demand beyond total capacity, from rows that still hold their demand."""
    available = total = 0.0
    for plant in range(len(capacity)):
        available += capacity[plant]
    for draw in range(len(rows)):
        demand = 0.0
        for product in range(products):
            demand += rows[draw, product]
        total += max(demand - available, 0.0)
    return total / len(rows)


@inlined
def _use_last(margins: Array, graph: Array, links: Array, rows: Array, marks: Array) -> float:
    """Bring the sample's flows up to date with the last link. Return the mean gain in profit."""
    nodes, last = marks.shape[1], len(links) - 1
    product, plant = links[last, 0], len(margins) + links[last, 1]
    connect(links, len(margins), nodes, graph)
    gain = 0.0
    for draw in range(len(rows)):
        rows[draw, nodes + last] = 0.0
        if marks[draw, product] > marks[draw, plant]:
            gain += settle(margins, graph, rows[draw], marks[draw])
    return gain / len(rows)


@kernel
def _show_left(at: Any, scales: Array, sums: Array, rows: Array, nodes: int, shown: Array) -> None:
    """Observe the sample's mean unmet demand and idle capacity, which are adjacent in both arrays."""
    for node in range(nodes):
        sums[node] = 0.0
    for draw in range(len(rows)):
        for node in range(nodes):
            sums[node] += rows[draw, node]
    for node in range(nodes):
        shown[at.unmet + node] = sums[node] / len(rows) * scales[at.unmet + node]

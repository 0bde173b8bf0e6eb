"""Design's rules for one lane, with the loops over lanes around them.

A lane holds a sample of demand, and for each draw the optimal flow over its links (see `flow.py`). A new link
updates those flows from where they were, and the mean gain is the reward.
"""

import math
from typing import NamedTuple

import numpy as np

from flexenv.core.jit import inlined, kernel
from flexenv.core.streams import normal, uniform
from flexenv.core.types import Array, Struct
from flexenv.design.flow import PLANT, PRODUCT, connect, reoptimise, solve
from flexenv.distributions.sampling import draw_shocks, quantile

RECORD = ("gain", "link_cost", "links", "wasted")
_GAIN = RECORD.index("gain")
_LINK_COST = RECORD.index("link_cost")
_LINKS = RECORD.index("links")
_WASTED = RECORD.index("wasted")


class Tables(NamedTuple):
    """A scenario as the kernels read it. `simulator.py` packs the struct arrays.

    Attributes:
        config: One struct: the numbers of `existing_links` and `free_links`, the generator's figures, and the
            first column of each block of the observation, under the block's name.
        margins: From `flow.pack_margins`.
        allowed, link_costs: For each action that adds a link.
        scales: What turns real units into the observation's.
        graph, scratch: Working space.
    """

    config: Array
    margins: Array
    allowed: Array
    link_costs: Array
    scales: Array
    graph: Array
    scratch: Array


class Lanes(NamedTuple):
    """The state. Every array's first axis is the lane.

    Attributes:
        counters: A struct of the number of `links`, and of `steps_left`.
        links: The design as a list of (product, plant) rows, with room for the budget.
        flows, labels: For each draw of the sample.
        observations: Kept ready. They start with the design as a flat matrix, so an action indexes its link.
    """

    counters: Array
    links: Array
    flows: Array
    labels: Array
    observations: Array


@kernel
def draw_network(
    min_mean: int,
    max_mean: int,
    max_cv: float,
    streams: Array,
    lane: int,
    distributions: Array,
    capacity: Array,
) -> None:
    """Draw whole-numbered means and standard deviations. Each plant is as large as its product's mean."""
    for i in range(len(distributions)):
        mean = min_mean + np.floor(uniform(streams, lane) * (max_mean - min_mean + 1))
        distributions[i].mean = mean
        distributions[i].sd = np.floor(uniform(streams, lane) * (np.floor(max_cv * mean + 1e-9) + 1))
        capacity[i] = mean


@kernel
def draw_demand(
    distributions: Array,
    quantiles: Array,
    mixing: Array,
    log_forecast_sd: float,
    streams: Array,
    lane: int,
    shocks: Array,
    rows: Array,
) -> None:
    """Write one draw of demand at the start of each row. Every draw has its own forecast error."""
    for draw in range(len(rows)):
        draw_shocks(streams, lane, mixing, len(distributions), shocks)
        for i in range(len(distributions)):
            factor = 1.0
            if log_forecast_sd:
                factor = math.exp(log_forecast_sd * (normal(streams, lane) - log_forecast_sd / 2))
            rows[draw, i] = quantile(distributions[i], quantiles, shocks[i], factor)


@kernel
def start(
    packed_tables: tuple[Array, ...],
    packed_lanes: tuple[Array, ...],
    distributions: Array,
    capacities: Array,
    quantiles: Array,
    mixing: Array,
    first_observation: Array,
    streams: Array,
    chosen: Array,
) -> None:
    """Begin an episode in the chosen lanes: draw any network and the sample, and solve the existing links.

    The first two arguments are `Tables` and `Lanes` as plain tuples, which are quicker to pass. The next two
    have a row for each lane.
    """
    tables = Tables(*packed_tables)
    lanes = Lanes(*packed_lanes)
    config = tables.config[0]
    products = len(tables.margins)
    nodes = lanes.labels.shape[2]
    for lane in range(len(chosen)):
        if not chosen[lane]:
            continue
        demands = distributions[lane]
        capacity = capacities[lane]
        flows = lanes.flows[lane]
        observation = lanes.observations[lane]
        for column in range(len(first_observation)):
            observation[column] = first_observation[column]
        if config.random_instance:
            draw_network(config.min_mean, config.max_mean, config.max_cv, streams, lane, demands, capacity)
            for i in range(products):
                observation[config.mean + i] = demands[i].mean * tables.scales[config.mean + i]
                observation[config.sd + i] = demands[i].sd * tables.scales[config.sd + i]
        lanes.counters[lane].links = config.existing_links
        lanes.counters[lane].steps_left = config.free_links

        draw_demand(demands, quantiles, mixing, config.log_forecast_sd, streams, lane, tables.scratch, flows)
        observation[config.shortage] = _shortage(flows, products, capacity) * tables.scales[config.shortage]
        existing = lanes.links[lane, : config.existing_links]
        connect(existing, products, nodes, tables.graph)
        for draw in range(len(flows)):
            solve(tables.margins, capacity, existing, tables.graph, flows[draw], lanes.labels[lane, draw])
        _observe_leftovers(config, tables.scales, tables.scratch, flows, nodes, observation)


@kernel
def advance(
    packed_tables: tuple[Array, ...],
    packed_lanes: tuple[Array, ...],
    actions: Array,
    active: Array,
    rewards: Array,
    ended: Array,
    records: Array,
) -> None:
    """In each active lane, add a link, stop, or waste the step on a link that cannot be added."""
    tables = Tables(*packed_tables)
    lanes = Lanes(*packed_lanes)
    config = tables.config[0]
    for lane in range(len(active)):
        if not active[lane]:
            continue
        action = actions[lane, 0]
        counter = lanes.counters[lane]
        stops = action == len(tables.allowed)
        adds = (
            not stops
            and counter.steps_left > 0
            and tables.allowed[action]
            and lanes.observations[lane, action] == 0
        )
        gain = 0.0
        cost = 0.0
        if adds:
            gain = _add_link(config, tables, lanes, lane, action)
            cost = tables.link_costs[action]
        counter.steps_left = 0 if stops else max(counter.steps_left - 1, 0)
        lanes.observations[lane, config.steps_left] = counter.steps_left / max(config.free_links, 1)
        rewards[lane] = gain - cost
        ended[lane] = counter.steps_left == 0
        records[lane, _GAIN] = gain
        records[lane, _LINK_COST] = cost
        records[lane, _LINKS] = counter.links
        records[lane, _WASTED] = not (adds or stops)


@inlined
def _add_link(config: Struct, tables: Tables, lanes: Lanes, lane: int, action: int) -> float:
    """Add a link and bring the sample's flows up to date. Return the mean gain in profit."""
    flows = lanes.flows[lane]
    labels = lanes.labels[lane]
    products = len(tables.margins)
    nodes = labels.shape[1]
    product, plant = divmod(action, nodes - products)
    new = lanes.counters[lane].links
    lanes.links[lane, new, PRODUCT] = product
    lanes.links[lane, new, PLANT] = plant
    lanes.counters[lane].links += 1
    connect(lanes.links[lane, : new + 1], products, nodes, tables.graph)
    gain = 0.0
    for draw in range(len(flows)):
        flows[draw, nodes + new] = 0.0
        if labels[draw, product] > labels[draw, products + plant]:
            gain += reoptimise(tables.margins, tables.graph, flows[draw], labels[draw])
    lanes.observations[lane, action] = 1.0
    _observe_leftovers(config, tables.scales, tables.scratch, flows, nodes, lanes.observations[lane])
    return gain / len(flows)


@inlined
def _shortage(flows: Array, products: int, capacity: Array) -> float:
    """Return the mean of total demand beyond total capacity, from rows that still hold their demand."""
    available = 0.0
    for plant in range(len(capacity)):
        available += capacity[plant]
    total = 0.0
    for draw in range(len(flows)):
        demand = 0.0
        for product in range(products):
            demand += flows[draw, product]
        total += max(demand - available, 0.0)
    return total / len(flows)


@kernel
def _observe_leftovers(
    config: Struct, scales: Array, sums: Array, flows: Array, nodes: int, observation: Array
) -> None:
    """Observe the sample's mean unmet demand and idle capacity, which are adjacent in both arrays."""
    for node in range(nodes):
        sums[node] = 0.0
    for draw in range(len(flows)):
        for node in range(nodes):
            sums[node] += flows[draw, node]
    for node in range(nodes):
        observation[config.unmet + node] = sums[node] / len(flows) * scales[config.unmet + node]

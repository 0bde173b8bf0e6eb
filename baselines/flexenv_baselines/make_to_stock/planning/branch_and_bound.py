"""Branch and bound, to prove that an allocation with stock at the plants is the best there is.

Both searches start from the best plan known, improve it if they can, and give up after a budget of nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from flexenv.core.jit import compiled, inlined, kernel
from flexenv.core.types import Array
from flexenv.make_to_stock.scenario import FULL_LOAD
from flexenv_baselines.make_to_stock.planning.plan_cost_kernel import (
    WHOLE,
    Config,
    Instance,
    Route,
    Stream,
    is_stable,
    plant_cost,
    plant_work,
    stock_cost,
)

TOLERANCE = 1e-6  # of the cost: what a proof allows a split to be above the optimum
_MAX_DEPTH = 2000
_MAX_PIECES = 12
_ROUNDING = 1e-12  # of a stream's demand


class _Box(NamedTuple):
    """A range of flow for each route."""

    low: Array
    high: Array


@compiled
def best_partition(
    instance: Instance, best: Array, best_cost: float, prune: bool, budget: int
) -> tuple[float, bool]:
    """Try every way to give each stream one plant, depth first and the largest stream first.

    Args:
        best, best_cost: The best flows known, which are replaced by any better, and their cost.
        prune: Whether more flow never makes a plant cheaper, so that a stream costs at least what it would
            alone.
        budget: The most nodes to visit.

    Returns:
        The least cost, and whether all ways were tried.
    """
    order = np.argsort(-instance.streams["demand"])
    least_from_depth = _least_costs_alone(instance, order)
    flows = np.zeros(len(instance.routes))
    works = np.zeros(len(instance.plants))
    costs = np.zeros(len(instance.plants))
    routes_tried = np.zeros(len(order), np.int64)  # this and the next two are for each depth
    work_before = np.zeros(len(order))
    cost_before = np.zeros(len(order))
    depth = 0
    for _ in range(budget):
        stream = instance.streams[order[depth]]
        k = stream.first + routes_tried[depth]
        if routes_tried[depth]:  # take the stream off its last route
            j = instance.routes[k - 1].plant
            flows[k - 1] = 0.0
            works[j] = work_before[depth]
            costs[j] = cost_before[depth]
        if k == stream.end:  # backtrack
            routes_tried[depth] = 0
            depth -= 1
            if depth < 0:
                return best_cost, True
            continue
        j = instance.routes[k].plant
        work_before[depth] = works[j]
        cost_before[depth] = costs[j]
        routes_tried[depth] += 1
        flows[k] = stream.demand
        works[j] += stream.demand * instance.routes[k].work
        if not is_stable(instance.plants[j], works[j]):
            continue
        costs[j] = plant_cost(instance, instance.plants[j], flows, works[j])
        if depth + 1 < len(order):
            if not prune or costs.sum() + least_from_depth[depth + 1] < best_cost:
                depth += 1
        elif costs.sum() < best_cost:
            best_cost = costs.sum()
            for route in range(len(flows)):
                best[route] = flows[route]
    return best_cost, False


@compiled
def _least_costs_alone(instance: Instance, order: Array) -> Array:
    """For each depth, what the streams from there on cost if each has its best plant to itself."""
    flows = np.zeros(len(instance.routes))
    least_from_depth = np.zeros(len(order) + 1)
    for depth in range(len(order) - 1, -1, -1):
        stream = instance.streams[order[depth]]
        alone = math.inf
        for k in range(stream.first, stream.end):
            plant = instance.plants[instance.routes[k].plant]
            work = stream.demand * instance.routes[k].work
            flows[k] = stream.demand
            if is_stable(plant, work):
                alone = min(alone, plant_cost(instance, plant, flows, work))
            flows[k] = 0.0
        least_from_depth[depth] = least_from_depth[depth + 1] + alone
    return least_from_depth


@compiled
def best_split(instance: Instance, best: Array, best_cost: float, budget: int) -> tuple[float, bool]:
    """Halve boxes of flows, depth first, until none can hold a better plan.

    Each plant's work must be exponential at one rate, and the cost either relaxed or without a service level.

    Args:
        best, best_cost: The best flows known, which are replaced by any better, and their cost.
        budget: The most boxes to visit.

    Returns:
        The least cost, and whether no box was left.
    """
    routes = len(instance.routes)
    lows = np.zeros((_MAX_DEPTH, routes))  # a stack of boxes
    highs = np.zeros((_MAX_DEPTH, routes))
    marginal_costs = np.zeros(routes)
    flows = np.zeros(routes)
    for k in range(routes):
        highs[0, k] = instance.routes[k].demand
    for stream in instance.streams:
        _tighten(stream, _Box(lows[0], highs[0]))
    top = 0
    for _ in range(budget):
        box = _Box(lows[top], highs[top])
        if _lower_bound(instance, box, marginal_costs, flows) >= best_cost * (1 - TOLERANCE):
            top -= 1
            if top < 0:
                return best_cost, True
            continue
        if top + 1 == _MAX_DEPTH:
            break
        cost = _plan_cost(instance, flows)
        if cost < best_cost:
            best_cost = cost
            for k in range(routes):
                best[k] = flows[k]
        top += 1
        _halve(instance, box, _Box(lows[top], highs[top]))
    return best_cost, False


@kernel
def _plan_cost(instance: Instance, flows: Array) -> float:
    cost = 0.0
    for plant in instance.plants:
        work = plant_work(instance, plant, flows)
        if work > 0:
            cost += plant_cost(instance, plant, flows, work) if is_stable(plant, work) else math.inf
    return cost


@kernel
def _halve(instance: Instance, box: _Box, upper: _Box) -> None:
    """Split a box across its widest range. It keeps the lower half."""
    widest = 0
    for k in range(len(box.low)):
        upper.low[k] = box.low[k]
        upper.high[k] = box.high[k]
        if box.high[k] - box.low[k] > box.high[widest] - box.low[widest]:
            widest = k
    box.high[widest] = upper.low[widest] = (box.low[widest] + box.high[widest]) / 2
    stream = instance.streams[instance.routes[widest].stream]
    _tighten(stream, box)
    _tighten(stream, upper)


@kernel
def _tighten(stream: Stream, box: _Box) -> None:
    """Narrow each of a stream's ranges to what its other routes leave possible."""
    spare = stream.demand
    excess = -stream.demand
    for k in range(stream.first, stream.end):
        spare -= box.low[k]
        excess += box.high[k]
    for k in range(stream.first, stream.end):
        needed = box.high[k] - excess
        box.high[k] = min(box.high[k], box.low[k] + max(spare, 0.0))
        if needed > box.low[k] + _ROUNDING * stream.demand:
            box.low[k] = min(needed, box.high[k])


@kernel
def _lower_bound(instance: Instance, box: _Box, marginal_costs: Array, flows: Array) -> float:
    """Return a lower bound on the cost in a box, and put the flows that attain it in `flows`.

    A stock's cost is above a line in its odds, which are its flow over the plant's spare rate. The odds are
    above a plane (McCormick's, with a tangent to 1 / spare rate). That leaves a cost that is linear in the
    flows, with an error of second order in the box's width.
    """
    bound = 0.0
    for plant in instance.plants:
        own = instance.by_plant[plant.first : plant.end]
        max_spare = min_spare = plant.rate
        for k in own:
            max_spare -= box.low[k]
            min_spare -= box.high[k]
        if len(own) and max_spare <= (1 - FULL_LOAD) * plant.rate:
            return math.inf
        tangent_at = (max_spare + max(min_spare, 0.0)) / 2
        congestion = 0.0  # what a unit of flow adds to the plant's other stocks
        for k in own:
            route = instance.routes[k]
            intercept = slope = 0.0
            if box.high[k] > 0:
                max_odds = box.high[k] / min_spare if min_spare > 0 else math.inf
                intercept, slope = _line_below(instance.config[0], route, box.low[k] / max_spare, max_odds)
            bound += intercept + slope * box.low[k] * (
                2 / tangent_at - plant.rate / tangent_at**2 - 1 / max_spare
            )
            marginal_costs[k] = route.unit_cost + slope / max_spare
            congestion += slope * box.low[k] / tangent_at**2
        for k in own:
            marginal_costs[k] += congestion
    for stream in instance.streams:
        bound += _fill_cheapest(stream, box, marginal_costs, flows)
    return bound


@inlined
def _fill_cheapest(stream: Stream, box: _Box, marginal_costs: Array, flows: Array) -> float:
    """Give each route its least flow, and the rest to the cheapest in turn. Return the linear cost."""
    cost = 0.0
    left = stream.demand
    for k in range(stream.first, stream.end):
        flows[k] = box.low[k]
        left -= box.low[k]
        cost += marginal_costs[k] * box.low[k]
    for _ in range(stream.first, stream.end):
        cheapest = stream.first
        for k in range(stream.first, stream.end):
            if marginal_costs[k] < marginal_costs[cheapest]:
                cheapest = k
        amount = min(left, box.high[cheapest] - box.low[cheapest])
        if amount > _ROUNDING * stream.demand:
            flows[cheapest] += amount
            left -= amount
            cost += marginal_costs[cheapest] * amount
        marginal_costs[cheapest] = math.inf
    return cost


@kernel
def _line_below(config: Config, route: Route, low: float, high: float) -> tuple[float, float]:
    """Return a rising line, as (intercept, slope), under a stock's cost for odds from `low` to `high`.

    The cost rises with the odds. Relaxed, it is concave, so the chord will do. With whole stocks it has a
    convex piece for each level, and the chord is lowered until it is under each piece's tangent.
    """
    at_low = stock_cost(config, route, low, 1.0) if low > 0 else 0.0
    if high == math.inf or high - low <= 1e-12 * high:
        return at_low, 0.0
    slope = max((stock_cost(config, route, high, 1.0) - at_low) / (high - low), 0.0)
    intercept = at_low - slope * low
    if config.kind != WHOLE:
        return intercept, slope
    first_level = int(-route.log_stockout / math.log1p(1 / low)) if low > 0 else 0
    last_level = int(-route.log_stockout / math.log1p(1 / high))
    if last_level - first_level >= _MAX_PIECES:
        return at_low, 0.0
    start = low
    for level in range(first_level, last_level + 1):
        end = high if level == last_level else 1 / math.expm1(-route.log_stockout / (level + 1))
        middle = (start + end) / 2
        tail_cost = (route.holding_cost + route.backlog_cost) * (middle / (1 + middle)) ** level
        cost = route.holding_cost * (level - middle) + tail_cost * middle
        tangent = tail_cost * (1 + level / (1 + middle)) - route.holding_cost
        intercept = min(intercept, cost - slope * middle - abs(tangent - slope) * (end - start) / 2)
        start = end
    return intercept, slope

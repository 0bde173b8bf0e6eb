"""Branch and bound, to prove that an allocation with stock at the plants is the best there is.

Both searches start from the best plan known, improve it if they can, and give up after a budget of nodes.
"""

import math
from typing import Any

import numpy as np

from flexenv.core.jit import Array, compiled, kernel
from flexenv_baselines.make_to_stock.planning.plan_cost_kernel import FULL, WHOLE, plant_cost, stock_cost

TOLERANCE = 1e-6  # of the cost: what a proof allows a split to be above the optimum
_DEEPEST = 2000
_MOST_PIECES = 12


@compiled
def best_partition(
    forms: Array, products: Array, plants: Array, links: Array, by_plant: Array, best: Array, least: float,
    prune: bool, budget: int,
) -> tuple[float, bool]:  # fmt: skip
    """Try every way to give each product one plant. Return the least cost, and whether all were tried.

    With `prune`, more flow must never make a plant cheaper, so that a product costs at least what it would
    alone.
    """
    form, order = forms[0], np.argsort(-products["demand"])
    flows, totals, costs = np.zeros(len(links)), np.zeros(len(plants)), np.zeros(len(plants))
    rest = np.zeros(len(products) + 1)
    for depth in range(len(products) - 1, -1, -1):
        product, alone = products[order[depth]], math.inf
        for k in range(product.first, product.end):
            plant, flows[k] = plants[links[k].plant], product.demand
            if product.demand < FULL * plant.rate:
                alone = min(alone, plant_cost(form, plant, links, by_plant, flows, product.demand))
            flows[k] = 0.0
        rest[depth] = rest[depth + 1] + alone
    tried, saved, depth = np.zeros(len(products), np.int64), np.zeros((len(products), 2)), 0
    for _ in range(budget):
        product = products[order[depth]]
        k = product.first + tried[depth]
        if tried[depth]:
            j, flows[k - 1] = links[k - 1].plant, 0.0
            totals[j], costs[j] = saved[depth, 0], saved[depth, 1]
        if k == product.end:
            tried[depth], depth = 0, depth - 1
            if depth < 0:
                return least, True
            continue
        j = links[k].plant
        saved[depth, 0], saved[depth, 1] = totals[j], costs[j]
        tried[depth] += 1
        flows[k] = product.demand
        totals[j] += product.demand
        if totals[j] < FULL * plants[j].rate:
            costs[j] = plant_cost(form, plants[j], links, by_plant, flows, totals[j])
            if depth + 1 < len(products):
                depth += not prune or costs.sum() + rest[depth + 1] < least
            elif costs.sum() < least:
                least = costs.sum()
                for link in range(len(links)):
                    best[link] = flows[link]
    return least, False


@kernel
def _line_below(form: Any, link: Any, low: float, high: float) -> tuple[float, float]:
    """Return a rising line, as (intercept, slope), under a stock's cost for odds from `low` to `high`.

    The cost rises with the odds. Relaxed, it is concave. With whole stocks it has a convex piece for each
    level, and each piece lies above its tangent.
    """
    start = stock_cost(form, link, low, 1.0) if low > 0 else 0.0
    if high == math.inf or high - low <= 1e-12 * high:
        return start, 0.0
    slope = max((stock_cost(form, link, high, 1.0) - start) / (high - low), 0.0)
    intercept = start - slope * low
    if form.kind != WHOLE:
        return intercept, slope
    first = int(-link.log_stockout / math.log1p(1 / low)) if low > 0 else 0
    last = int(-link.log_stockout / math.log1p(1 / high))
    if last - first >= _MOST_PIECES:
        return start, 0.0
    both = link.holding_cost + link.backlog_cost
    for level in range(first, last + 1):
        end = high if level == last else 1 / math.expm1(-link.log_stockout / (level + 1))
        middle = (low + end) / 2
        tail = both * (middle / (1 + middle)) ** level
        value = link.holding_cost * (level - middle) + tail * middle
        tangent = tail * (1 + level / (1 + middle)) - link.holding_cost
        intercept = min(intercept, value - slope * middle - abs(tangent - slope) * (end - low) / 2)
        low = end
    return intercept, slope


@kernel
def _bound(
    form: Any, products: Array, plants: Array, links: Array, by_plant: Array, low: Array, high: Array,
    prices: Array, flows: Array,
) -> float:  # fmt: skip
    """Return a lower bound on the cost in a box of flows, and put the flows that attain it in `flows`.

    A link's odds are its flow over the plant's slack. That is bounded below by a plane (McCormick's, with a
    tangent to 1 / slack), which leaves a linear cost. The error is of second order in the box's width.
    """
    bound = 0.0
    for plant in plants:
        own, most, least, congestion = by_plant[plant.first : plant.end], plant.rate, plant.rate, 0.0
        for k in own:
            most, least = most - low[k], least - high[k]
        if len(own) and most <= (1 - FULL) * plant.rate:
            return math.inf
        middle = (most + max(least, 0.0)) / 2
        for k in own:
            intercept, slope = 0.0, 0.0
            if high[k] > 0:
                widest = high[k] / least if least > 0 else math.inf
                intercept, slope = _line_below(form, links[k], low[k] / most, widest)
            bound += intercept + slope * low[k] * (2 / middle - plant.rate / middle**2 - 1 / most)
            prices[k] = links[k].unit_cost + slope / most
            congestion += slope * low[k] / middle**2
        for k in own:
            prices[k] += congestion
    for product in products:
        left = product.demand
        for k in range(product.first, product.end):
            flows[k] = low[k]
            left -= low[k]
            bound += prices[k] * low[k]
        for _ in range(product.first, product.end):  # the cheapest links take what is left
            cheapest = product.first
            for k in range(product.first, product.end):
                cheapest = k if prices[k] < prices[cheapest] else cheapest
            amount = max(min(left, high[cheapest] - low[cheapest]), 0.0)
            amount = amount if amount > 1e-12 * product.demand else 0.0
            flows[cheapest] += amount
            left -= amount
            bound += prices[cheapest] * amount
            prices[cheapest] = math.inf
    return bound


@kernel
def _tighten(product: Any, low: Array, high: Array) -> None:
    """Cut a product's ranges to what its other links leave possible."""
    spare, excess = product.demand, -product.demand
    for k in range(product.first, product.end):
        spare, excess = spare - low[k], excess + high[k]
    for k in range(product.first, product.end):
        least = high[k] - excess
        high[k] = min(high[k], low[k] + max(spare, 0.0))
        low[k] = min(least, high[k]) if least > low[k] + 1e-12 * product.demand else low[k]


@compiled
def best_split(
    forms: Array, products: Array, plants: Array, links: Array, by_plant: Array, best: Array, least: float,
    budget: int,
) -> tuple[float, bool]:  # fmt: skip
    """Halve boxes of flows until none can hold a better plan. Return the least cost, and whether that ended.

    Service must be exponential, and the cost either relaxed or without a service level.
    """
    form, size = forms[0], len(links)
    lows, highs, prices, flows = np.zeros((_DEEPEST, size)), np.zeros((_DEEPEST, size)), best * 0, best * 0
    for k in range(size):
        highs[0, k] = links[k].demand
    for product in products:
        _tighten(product, lows[0], highs[0])
    top = 0
    for _ in range(budget):
        low, high = lows[top], highs[top]
        if _bound(form, products, plants, links, by_plant, low, high, prices, flows) >= least * (
            1 - TOLERANCE
        ):
            top -= 1
            if top < 0:
                return least, True
            continue
        if top + 1 == _DEEPEST:
            break
        cost = 0.0
        for plant in plants:
            total = 0.0
            for k in by_plant[plant.first : plant.end]:
                total += flows[k]
            if total > 0:
                stable = total < FULL * plant.rate
                cost += plant_cost(form, plant, links, by_plant, flows, total) if stable else math.inf
        widest = 0
        for k in range(size):
            best[k] = flows[k] if cost < least else best[k]
            lows[top + 1, k], highs[top + 1, k] = low[k], high[k]
            widest = k if high[k] - low[k] > high[widest] - low[widest] else widest
        least = min(least, cost)
        high[widest] = lows[top + 1, widest] = (low[widest] + high[widest]) / 2
        for box in (top, top + 1):
            _tighten(products[links[widest].product], lows[box], highs[box])
        top += 1
    return least, False

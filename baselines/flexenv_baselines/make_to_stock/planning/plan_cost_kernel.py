"""The cost of an allocation, compiled for the searches. These are the laws of `formulas`."""

import math
from typing import Any, NamedTuple

import numpy as np

from flexenv.core.jit import Array, inlined, kernel, records
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock.planning.plan_cost import link_costs

WHOLE, RELAXED, HEAVY_TRAFFIC = range(3)
FULL = 1 - 1e-9  # a load from here up counts as unstable
_LARGEST_STOCK = 100_000


class Task(NamedTuple):
    """An allocation problem as arrays. Only links that can carry a flow are kept, product by product."""

    form: Array  # one record: central, kind, stockout (0 unless there is a service level), demand_square
    products: Array
    plants: Array
    links: Array
    by_plant: Array  # places in `links`, plant by plant


def make_task(
    net: Network, central: bool, kind: int, service_level: float | None = None, demand_cv: float = 1.0
) -> Task:
    holding, backlog = link_costs(net, central)
    order = np.concatenate(net.product_links)
    kept = order[(net.demand[net.link_product[order]] > 0) & (net.rate[net.link_plant[order]] > 0)]
    wanted, product, counts = np.unique(net.link_product[kept], return_inverse=True, return_counts=True)
    served = np.bincount(net.link_plant[kept], minlength=len(net.plants))
    stockout = 0.0 if service_level is None else 1 - service_level
    return Task(
        records(central=central, kind=kind, stockout=stockout, demand_square=float(demand_cv) ** 2),
        records(demand=net.demand[wanted], first=counts.cumsum() - counts, end=counts.cumsum()),
        records(rate=net.rate, square=net.service_cv**2, first=served.cumsum() - served, end=served.cumsum()),
        records(
            index=kept,
            product=product,
            plant=net.link_plant[kept],
            demand=net.demand[net.link_product[kept]],
            unit_cost=net.unit_cost[kept],
            holding_cost=holding[kept],
            backlog_cost=backlog[kept] * (not stockout),
            log_stockout=np.log(stockout or holding[kept] / (holding[kept] + backlog[kept])) + 0.0 * kept,
        ),
        np.argsort(net.link_plant[kept], kind="stable"),
    )


@inlined
def stock_cost(form: Any, link: Any, odds: float, weight: float) -> float:
    """The cost of a stock at a plant, at its best level. `odds` is r / (1 - r)."""
    log_ratio = -math.log1p(1 / odds)
    level = max((link.log_stockout - (math.log(weight) if weight != 1 else 0.0)) / log_ratio, 0.0)
    if form.kind == WHOLE:
        level = np.floor(level) + (form.stockout > 0)
    backlog = weight * odds * math.exp(level * log_ratio)
    return float(link.holding_cost * (level - weight * odds + backlog) + link.backlog_cost * backlog)


@inlined
def _queue(plant: Any, total: float) -> tuple[float, float]:
    """Return the odds for a unit of flow at a plant, and the weight."""
    load, spread = total / plant.rate, (1 + plant.square) / 2
    return spread / (plant.rate - total), 1.0 if spread == 1 else load + (1 - load) / spread


@kernel
def plant_cost(form: Any, plant: Any, links: Array, by_plant: Array, flows: Array, total: float) -> float:
    """The cost of a stable plant's units and, unless stock is central, of its stocks."""
    cost = variance = 0.0
    odds, weight = _queue(plant, total)
    if form.kind == HEAVY_TRAFFIC:
        for k in by_plant[plant.first : plant.end]:
            variance += flows[k] * (flows[k] / links[k].demand * (form.demand_square - 1) + 1 + plant.square)
    for k in by_plant[plant.first : plant.end]:
        if flows[k] > 0:
            link = links[k]
            cost += flows[k] * link.unit_cost
            if form.kind == HEAVY_TRAFFIC:
                level = -link.log_stockout * flows[k] * variance / (2 * total * (plant.rate - total))
                cost += link.holding_cost * level
            elif not form.central:
                cost += stock_cost(form, link, flows[k] * odds, weight)
    return cost


@kernel
def warehouse_cost(
    form: Any, product: Any, plants: Array, links: Array, flows: Array, totals: Array, scratch: Array
) -> float:
    """The cost of a product's central stock. Its law is convolved term by term, up to the best level."""
    used, mean = 0, 0.0
    for k in range(product.first, product.end):
        if flows[k] > 0:
            odds, weight = _queue(plants[links[k].plant], totals[links[k].plant])
            odds *= flows[k]
            scratch[used, 0], scratch[used, 1], scratch[used, 2] = odds / (1 + odds), weight, 0.0
            used, mean = used + 1, mean + weight * odds
    link = links[product.first]
    wanted, covered, inventory = -math.expm1(link.log_stockout), 0.0, 0.0
    for level in range(_LARGEST_STOCK):
        term = 1.0 if level == 0 else 0.0
        for u in range(used):
            scratch[u, 2] = scratch[u, 0] * scratch[u, 2] + (1 - scratch[u, 0]) * term
            term += scratch[u, 1] * (scratch[u, 2] - term)
        covered += term
        if covered > wanted:
            if form.stockout > 0:
                return float(link.holding_cost * (inventory + covered))
            return float(link.holding_cost * inventory + link.backlog_cost * (inventory - level + mean))
        inventory += covered
    return float((link.holding_cost + link.backlog_cost) * (_LARGEST_STOCK + mean))

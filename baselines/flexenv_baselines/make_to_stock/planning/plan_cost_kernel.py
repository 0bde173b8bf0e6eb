"""An allocation problem as arrays, and its cost by the paper's `formulas`, compiled for the searches.

A *stream* is a demand that the plan divides: a product, or a class if each has shares of its own. A *route*
sends one stream over one link, and the searches choose a flow for each route. A plant's *work* is its flows
weighted by how long they take, in units of its own `rate`.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from flexenv.core.jit import inlined, kernel, struct_array
from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network, first_places
from flexenv.make_to_stock.scenario import FULL_LOAD
from flexenv_baselines.make_to_stock.planning.plan_cost import link_costs

WHOLE, RELAXED, HEAVY_TRAFFIC = range(3)  # the stocks that an objective assumes
_MAX_STOCK = 100_000
_RATIO, _WEIGHT, _GEOMETRIC = range(3)  # the columns of `warehouse_cost`'s scratch array


class Objective(NamedTuple):
    """What a plan minimises.

    Attributes:
        kind: `WHOLE` stocks, `RELAXED` real-valued ones, or those of `HEAVY_TRAFFIC`.
        service_level: The share of orders that each stock must serve at once, in place of a backlog cost.
        demand_cv: Of the time between orders, for `HEAVY_TRAFFIC`.
        by_class: Whether each customer class has shares of its own (equations 34 to 36).
    """

    kind: int = WHOLE
    service_level: float | None = None
    demand_cv: float = 1.0
    by_class: bool = False


class Config(Protocol):
    central: bool
    by_class: bool
    kind: int
    stockout: float  # 1 - the service level, or 0 without one
    demand_cv_squared: float


class Stream(Protocol):
    demand: float
    first: int  # its routes
    end: int


class Plant(Protocol):
    rate: float
    uniform: bool  # whether the work on all its links is alike
    cv_squared: float  # of that work
    first: int  # its places in `Instance.by_plant`
    end: int


class Route(Protocol):
    link: int  # in the network
    rank: int  # of its class, if classes have shares of their own
    stream: int
    plant: int
    demand: float  # of its stream
    work: float  # a unit's mean time, times the plant's rate
    cv_squared: float
    unit_cost: float
    holding_cost: float
    backlog_cost: float
    log_stockout: float  # of the share of orders that wait at the best real-valued stock


class Instance(NamedTuple):
    """An allocation problem. Only routes that can carry a flow are kept, stream by stream.

    Attributes:
        config, streams, plants, routes: Struct arrays with the fields of the protocols above.
        by_plant: Places in `routes`, plant by plant and link by link.
    """

    config: Array
    streams: Array
    plants: Array
    routes: Array
    by_plant: Array


def make_instance(net: Network, central: bool, objective: Objective) -> Instance:
    """Pack a network that has some demand."""
    holding_cost, backlog_cost = link_costs(net, central)
    if objective.by_class:
        ordering = np.flatnonzero(net.class_rate)
        demand = net.class_rate[ordering]
        products = net.class_product[ordering]
        ranks = net.class_rank[ordering]
    else:
        products = np.flatnonzero(net.demand)
        demand = net.demand[products]
        ranks = np.zeros(len(products), np.int64)
    usable = net.usable
    stream_links = [net.product_links[i][usable[net.product_links[i]]] for i in products]
    route_counts = np.array([len(links) for links in stream_links])
    links = np.concatenate(stream_links)
    streams = np.repeat(np.arange(len(products)), route_counts)
    plants = net.link_plant[links]
    plant_counts = np.bincount(plants, minlength=len(net.plants))

    holding = holding_cost[links]
    backlog = backlog_cost[links]
    if objective.by_class:
        backlog = net.backlog_cost[net.first_queue[net.link_stock[links]] + ranks[streams]]
    stockout = 0.0 if objective.service_level is None else 1 - objective.service_level
    return Instance(
        config=struct_array(
            central=central,
            by_class=objective.by_class,
            kind=objective.kind,
            stockout=stockout,
            demand_cv_squared=float(objective.demand_cv) ** 2,
        ),
        streams=struct_array(demand=demand, first=first_places(route_counts), end=route_counts.cumsum()),
        plants=struct_array(
            rate=net.mean_rate,
            uniform=[net.work_alike(own) for own in net.plant_links],
            cv_squared=net.mean_cv**2,
            first=first_places(plant_counts),
            end=plant_counts.cumsum(),
        ),
        routes=struct_array(
            link=links,
            rank=ranks[streams],
            stream=streams,
            plant=plants,
            demand=demand[streams],
            work=net.mean_rate[plants] / net.link_rate[links],
            cv_squared=net.link_cv[links] ** 2,
            unit_cost=net.unit_cost[links],
            holding_cost=holding,
            backlog_cost=0.0 if stockout else backlog,
            log_stockout=np.log(stockout or holding / (holding + backlog)),
        ),
        by_plant=np.argsort(plants, kind="stable"),
    )


@inlined
def plant_work(instance: Instance, plant: Plant, flows: Array) -> float:
    work = 0.0
    for k in instance.by_plant[plant.first : plant.end]:
        work += flows[k] * instance.routes[k].work
    return work


@inlined
def is_stable(plant: Plant, work: float) -> bool:
    return work < FULL_LOAD * plant.rate


@kernel
def plant_cost(instance: Instance, plant: Plant, flows: Array, work: float) -> float:
    """The cost of a stable plant's units and, unless stock is central, of its stocks."""
    config = instance.config[0]
    if config.kind == HEAVY_TRAFFIC:
        return _heavy_traffic_cost(instance, plant, flows, work)
    odds_per_flow, weight = _geometric_queue(instance, plant, flows, work)
    if config.by_class:
        return _mixed_class_cost(instance, plant, flows, odds_per_flow, weight)
    cost = 0.0
    for k in instance.by_plant[plant.first : plant.end]:
        if flows[k] > 0:
            route = instance.routes[k]
            cost += flows[k] * route.unit_cost
            if not config.central:
                cost += stock_cost(config, route, flows[k] * odds_per_flow, weight)
    return cost


@inlined
def stock_cost(config: Config, route: Route, odds: float, weight: float) -> float:
    """The cost of one route's stock at its best level. `odds` is r / (1 - r)."""
    return _stock_cost(config, route.holding_cost, route.backlog_cost, route.log_stockout, odds, weight)


@inlined
def _stock_cost(
    config: Config, holding_cost: float, backlog_cost: float, log_stockout: float, odds: float, weight: float
) -> float:
    """Equations 9 and 10, or 42 and 43 if `weight` is not 1."""
    log_ratio = -math.log1p(1 / odds)
    log_weight = math.log(weight) if weight != 1 else 0.0
    level = max((log_stockout - log_weight) / log_ratio, 0.0)
    if config.kind == WHOLE:
        level = np.floor(level) + (config.stockout > 0)  # a service level rounds up
    backlog = weight * odds * math.exp(level * log_ratio)
    return float(holding_cost * (level - weight * odds + backlog) + backlog_cost * backlog)


@inlined
def _geometric_queue(instance: Instance, plant: Plant, flows: Array, work: float) -> tuple[float, float]:
    """Return the odds r / (1 - r) for a unit of flow at a plant, and the weight ρ/σ (equations 39 to 41)."""
    load = work / plant.rate
    if plant.uniform or work == 0:
        variability = (1 + plant.cv_squared) / 2
        weight = 1.0 if variability == 1 else load + (1 - load) / variability
        return variability / (plant.rate - work), weight
    flow = second_moment = 0.0
    for k in instance.by_plant[plant.first : plant.end]:
        route = instance.routes[k]
        flow += flows[k]
        second_moment += flows[k] * route.work**2 * (1 + route.cv_squared)
    variability = second_moment / (2 * work)
    return variability / (plant.rate - work), load + (1 - load) * work / (flow * variability)


@kernel
def _mixed_class_cost(
    instance: Instance, plant: Plant, flows: Array, odds_per_flow: float, weight: float
) -> float:
    """Equations 34 to 36: the classes on a link share its stock, at their mean backlog cost."""
    cost = link_flow = link_backlog_cost = 0.0
    own = instance.by_plant[plant.first : plant.end]
    for place in range(len(own)):
        route = instance.routes[own[place]]
        link_flow += flows[own[place]]
        link_backlog_cost += flows[own[place]] * route.backlog_cost
        ends_link = place + 1 == len(own) or instance.routes[own[place + 1]].link != route.link
        if ends_link and link_flow > 0:
            holding_cost = route.holding_cost
            backlog_cost = link_backlog_cost / link_flow
            log_stockout = math.log(holding_cost / (holding_cost + backlog_cost))
            odds = link_flow * odds_per_flow
            cost += link_flow * route.unit_cost
            cost += _stock_cost(instance.config[0], holding_cost, backlog_cost, log_stockout, odds, weight)
            link_flow = link_backlog_cost = 0.0
    return cost


@kernel
def _heavy_traffic_cost(instance: Instance, plant: Plant, flows: Array, work: float) -> float:
    """Equations 47 to 49."""
    own = instance.by_plant[plant.first : plant.end]
    variance = 0.0
    for k in own:
        route = instance.routes[k]
        arrival_cv_squared = flows[k] / route.demand * (instance.config[0].demand_cv_squared - 1) + 1
        variance += flows[k] * route.work**2 * (arrival_cv_squared + route.cv_squared)
    cost = 0.0
    for k in own:
        if flows[k] > 0:
            route = instance.routes[k]
            level = -route.log_stockout * flows[k] * variance / (2 * work * (plant.rate - work))
            cost += flows[k] * route.unit_cost
            cost += route.holding_cost * level
    return cost


@kernel
def warehouse_cost(
    instance: Instance, stream: Stream, flows: Array, plant_works: Array, scratch: Array
) -> float:
    """The cost of a product's central stock at its best level (Lemma 2).

    Its open orders are a sum of geometric terms, one for each plant. Their distribution is convolved one
    probability at a time, up to that level. `scratch` has a row of three for each plant.
    """
    terms = 0
    mean_open = 0.0
    for k in range(stream.first, stream.end):
        if flows[k] > 0:
            j = instance.routes[k].plant
            odds_per_flow, weight = _geometric_queue(instance, instance.plants[j], flows, plant_works[j])
            odds = odds_per_flow * flows[k]
            scratch[terms, _RATIO] = odds / (1 + odds)
            scratch[terms, _WEIGHT] = weight
            scratch[terms, _GEOMETRIC] = 0.0
            terms += 1
            mean_open += weight * odds
    route = instance.routes[stream.first]
    fractile = -math.expm1(route.log_stockout)
    covered = inventory = 0.0  # P(Q ≤ level) and E(level - Q)⁺
    for level in range(_MAX_STOCK):
        probability = 1.0 if level == 0 else 0.0  # that the terms so far add up to `level`
        for term in range(terms):
            ratio = scratch[term, _RATIO]
            scratch[term, _GEOMETRIC] = ratio * scratch[term, _GEOMETRIC] + (1 - ratio) * probability
            probability += scratch[term, _WEIGHT] * (scratch[term, _GEOMETRIC] - probability)
        covered += probability
        if covered > fractile:
            if (
                instance.config[0].stockout > 0
            ):  # a service level needs one unit more, and has no backlog cost
                return float(route.holding_cost * (inventory + covered))
            return float(
                route.holding_cost * inventory + route.backlog_cost * (inventory - level + mean_open)
            )
        inventory += covered
    return float((route.holding_cost + route.backlog_cost) * (_MAX_STOCK + mean_open))

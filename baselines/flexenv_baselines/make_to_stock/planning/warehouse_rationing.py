"""Rationing of one product's central stock between two classes, with several plants (section 7.1).

Each order releases one to production, which goes to plant j with probability α_j. The cheaper class is served
only while stock is above the `reserve` z, and a finished unit goes to its waiting orders only then.

The paper's equations 37 and 38 treat the dearer class as if it had the plants to itself. It has not: any
finished unit goes to it first, whichever class ordered it. So the cost here comes from a Markov chain.

Let Q be all open orders, Δ the base stock less the reserve, and D the *deficit*: how far the stock, less the
dearer class's backlog, is below the reserve. While Q ≥ Δ an order of the dearer class raises D by one, and
any finished unit lowers it by one. Then

    stock = (z - D)⁺ + (Δ - Q)⁺      dearer backlog = (D - z)⁺      cheaper backlog = (Q - Δ)⁺ - D

Q is a sum of geometric terms. D depends on which plants are busy, so its chain has an axis for each plant.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv.make_to_stock.scenario import FULL_LOAD
from flexenv_baselines.core.ctmc import solve_iteratively
from flexenv_baselines.core.line_search import minimise_whole
from flexenv_baselines.make_to_stock import formulas

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_STATES = 1_000_000
_NEGLIGIBLE = 1e-7  # a probability
_LEAST_GAIN = 1e-5  # of the cost
_SHARE_STEPS = (1 / 4, 1 / 16)  # of the spare rate of the plant that gains: the moves of the search


class Warehouse(NamedTuple):
    """One product with exponential plants to itself. The dearer class comes first."""

    class_rates: tuple[float, float]
    backlog_costs: tuple[float, float]
    holding_cost: float
    plant_rates: tuple[float, ...]
    unit_costs: tuple[float, ...]


class WarehousePlan(NamedTuple):
    """The share of orders for each plant, the two levels in units, and their exact cost per unit of time."""

    shares: Array
    reserve: int
    base_stock: int
    cost: float


def best_plan(warehouse: Warehouse, first_shares: Array) -> WarehousePlan:
    """Move shares between pairs of plants for as long as that gains, with the best levels after each move."""
    best = best_levels(warehouse, first_shares)
    for step in _SHARE_STEPS:
        while True:
            gap = best.base_stock - best.reserve
            gaining = (
                shares
                for shares in _moved_shares(warehouse, best.shares, step)
                if costs_by_reserve(warehouse, shares, gap).min() < best.cost * (1 - _LEAST_GAIN)
            )
            shares = next(gaining, None)
            if shares is None:
                break
            best = best_levels(warehouse, shares, gap)
    return best


def _moved_shares(warehouse: Warehouse, shares: Array, step: float) -> Iterator[Array]:
    """The shares after each move from one plant to another, which takes `step` of its spare rate."""
    spare_shares = FULL_LOAD * np.array(warehouse.plant_rates) / sum(warehouse.class_rates) - shares
    for giver, taker in itertools.permutations(range(len(shares)), 2):
        amount = min(step * spare_shares[taker], shares[giver])
        if amount > 0:
            moved = shares.copy()
            moved[giver] -= amount
            moved[taker] += amount
            yield moved


def best_levels(warehouse: Warehouse, shares: Array, first_gap: int | None = None) -> WarehousePlan:
    """Return the cheapest reserve and base stock for these shares.

    Args:
        first_gap: A guess of Δ. By default that of equation 38.

    >>> one_plant = Warehouse((0.45, 0.45), (100, 10), holding_cost=1, plant_rates=(1,), unit_costs=(0,))
    >>> plan = best_levels(one_plant, shares=np.ones(1))
    >>> plan.reserve, plan.base_stock, round(plan.cost, 3)
    (2, 25, 25.46)
    """
    if first_gap is None:
        reserve, base_stock = paper_levels(warehouse, shares)
        first_gap = round(base_stock - reserve)
    gap = minimise_whole(lambda gap: costs_by_reserve(warehouse, shares, gap).min(), first_gap)
    costs = costs_by_reserve(warehouse, shares, gap)
    reserve = int(costs.argmin())
    return WarehousePlan(shares, reserve, reserve + gap, float(costs[reserve]))


def paper_levels(warehouse: Warehouse, shares: Array) -> list[float]:
    """The real-valued reserve and base stock of equation 38."""
    class_loads = np.outer(warehouse.class_rates, shares / warehouse.plant_rates)
    return formulas.warehouse_rationing_levels(class_loads, warehouse.holding_cost, warehouse.backlog_costs)


def costs_by_reserve(warehouse: Warehouse, shares: Array, gap: int) -> Array:
    """The exact cost per unit of time at each reserve from 0 up, with the base stock `gap` above it."""
    used = shares > 0
    rates = np.array(warehouse.plant_rates)[used]
    flows = sum(warehouse.class_rates) * shares[used]
    loads = flows / rates
    geometric = [(1 - load) * load ** np.arange(gap + 1) for load in loads]
    against_gap = formulas.measures_of(formulas.convolve(geometric), (loads / (1 - loads)).sum(), gap)

    dearer_share = warehouse.class_rates[0] / sum(warehouse.class_rates)
    tail = _deficit_tail(tuple(flows), tuple(rates), dearer_share, gap)
    dearer_backlog = np.append(tail[::-1].cumsum()[::-1], 0.0)  # E(D - z)⁺ for z = 0, 1, ...
    mean_deficit = dearer_backlog[0]
    inventory = np.arange(len(dearer_backlog)) - mean_deficit + dearer_backlog + against_gap.inventory
    cheaper_backlog = against_gap.backlog - mean_deficit
    return np.asarray(
        warehouse.holding_cost * inventory
        + warehouse.backlog_costs[0] * dearer_backlog
        + warehouse.backlog_costs[1] * cheaper_backlog
        + flows @ np.array(warehouse.unit_costs)[used]
    )


@functools.lru_cache(maxsize=1024)
def _deficit_tail(flows: tuple[float, ...], rates: tuple[float, ...], dearer_share: float, gap: int) -> Array:
    """P(D ≥ d) for d = 1, 2, ..., as far as it is not negligible."""
    if not dearer_share:
        return np.zeros(0)
    dearer_load = dearer_share * max(flow / rate for flow, rate in zip(flows, rates, strict=True))
    depth = 2 + math.ceil(formulas.service_stock(dearer_load, _NEGLIGIBLE))
    while True:
        tail = _truncated_tail(flows, rates, dearer_share, gap, depth)
        if tail[-1] <= _NEGLIGIBLE:
            return tail
        depth += depth // 2


def _truncated_tail(
    flows: tuple[float, ...], rates: tuple[float, ...], dearer_share: float, gap: int, depth: int
) -> Array:
    """Solve the balance equations of F_d(q) = P(D ≥ d, and q_j orders are open at each plant j).

    F_0 is the plants' own product form. Flow into F_d comes from F_(d-1) by a dearer order, from F_d by a
    cheaper one, and from F_(d+1) by a finished unit. F is taken as 0 beyond `depth`.
    """
    from scipy import sparse

    # Above this many open orders, a plant is as good as sure to stay busy while a deficit lasts.
    longest = gap + depth
    states = depth * (longest + 1) ** len(flows)
    if states > MAX_STATES:
        raise NotApplicableError(
            f"its exact cost at one warehouse needs {states:,} states, and the limit is {MAX_STATES:,}; "
            "set stock=plant, or use the policy index"
        )
    plants = [_plant_axis(flow, rate, longest) for flow, rate in zip(flows, rates, strict=True)]
    orders = functools.reduce(sparse.kronsum, [plant.orders for plant in reversed(plants)])
    finishes = functools.reduce(sparse.kronsum, [plant.finishes for plant in reversed(plants)])
    stationary = functools.reduce(np.kron, [plant.stationary for plant in plants])
    open_orders = np.indices([longest + 1] * len(plants)).sum(axis=0).ravel()

    deepening = sparse.diags_array(dearer_share * (open_orders >= gap)) @ orders
    leaving = sparse.diags_array((orders + finishes).sum(axis=1))
    balance = (
        sparse.kron(sparse.eye_array(depth), leaving - (1 - dearer_share) * orders)
        - sparse.kron(sparse.eye_array(depth, k=1), deepening)
        - sparse.kron(sparse.eye_array(depth, k=-1), finishes)
    )
    inflow = np.zeros((depth, len(stationary)))
    inflow[0] = stationary @ deepening
    at_least = solve_iteratively(balance.T.tocsr(), inflow.ravel())
    return np.asarray(at_least.reshape(depth, -1).sum(axis=1))


class _PlantAxis(NamedTuple):
    """An M/M/1 queue: its rates between numbers of open orders, by event, and its stationary distribution."""

    orders: "csr_array"
    finishes: "csr_array"
    stationary: Array


def _plant_axis(flow: float, rate: float, longest: int) -> _PlantAxis:
    """The last state stands for `longest` orders or more, so an event may leave it as it is."""
    from scipy import sparse

    load = flow / rate
    orders = flow * np.eye(longest + 1, k=1)
    orders[-1, -1] = flow
    finishes = rate * np.eye(longest + 1, k=-1)
    finishes[-1, -2:] = [rate * (1 - load), rate * load]
    stationary = (1 - load) * load ** np.arange(longest + 1)
    stationary[-1] = load**longest
    return _PlantAxis(sparse.csr_array(orders), sparse.csr_array(finishes), stationary)

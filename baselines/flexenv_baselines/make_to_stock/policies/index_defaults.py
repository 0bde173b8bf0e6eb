"""Choose the index rule's hedging points.

Moving a product's hedging point and its index together moves its net stock by as much, and changes nothing
else. So the law of net stock under one setting gives the best such move, as for a newsvendor. That law comes
from the exact chain where this is small, and otherwise from a short simulation.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from flexenv import InputError, NotApplicableError
from flexenv.core.fields import NUMERIC
from flexenv.core.jit import Array
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.simulator import MakeToStockSimulator
from flexenv_baselines.core.policy_spec import one_each
from flexenv_baselines.make_to_stock.exact.policy_iteration import follow
from flexenv_baselines.make_to_stock.exact.states import check_solvable
from flexenv_baselines.make_to_stock.exact.transitions import Chain
from flexenv_baselines.make_to_stock.parameter_types import Levels
from flexenv_baselines.make_to_stock.planning.plan_cost import check_holding_costs
from flexenv_baselines.make_to_stock.policies.forecast import Outlook
from flexenv_baselines.make_to_stock.policies.index import IndexPolicy

Factor = Annotated[float, Field(ge=0.01, le=100), NUMERIC]
Shift = Annotated[int, Field(ge=-(2**20), le=2**20), NUMERIC]

_ROUNDS = 3
_MOST_STATES = 40_000
_LONGEST_ROUND, _SNAPSHOTS = 8000, 200
_FEWEST_LANES, _MOST_LANES, _NUMBERS = 4, 128, 2**14  # a large network gets fewer lanes


class Law(NamedTuple):
    """Net stocks as [case, product], the weight of each case, and the mean cost of making the units."""

    net_stock: Array
    weights: Array
    link_cost: float = 0.0


def index(
    scenario: MakeToStockScenario,
    hedge: Levels | None = None,
    shift: Shift | list[Shift] | None = None,
    reserve: Levels | None = None,
    lot: Levels | None = None,
    lookahead: Factor = 1.0,
    premium: Factor = 1.0,
    seed: int = 0,
) -> IndexPolicy:
    net = network_of(scenario)
    if reserve is not None and not net.rations:
        raise InputError("reserve: has no effect unless a product has two customer classes")
    if lot is not None and not net.changeover_time.any():
        raise InputError("lot: has no effect without changeovers")
    if premium != 1 and not any(np.ptp(net.unit_cost[links]) for links in net.product_links):
        raise InputError("premium: has no effect unless a product's links differ in unit_cost")
    outlook = Outlook(net, lookahead)
    reserves = outlook.reserve if reserve is None else one_each("reserve", reserve, "class", net.classes)
    lots = (
        np.rint(outlook.lot).astype(np.int64)
        if lot is None
        else one_each("lot", lot, "product", net.products)
    )
    others = tuple(reserves), tuple(lots), lookahead, premium
    if hedge is None:
        hedges, shifts = _calibrate(scenario, others, seed)
    else:
        hedges, shifts = (
            one_each("hedge", hedge, "product", net.products),
            np.zeros(len(net.products), np.int64),
        )
    shifts = shifts if shift is None else one_each("shift", shift, "product", net.products)
    return IndexPolicy(scenario, hedges, shifts, reserves, lots, lookahead, premium)


@functools.lru_cache(maxsize=32)
def _calibrate(
    scenario: MakeToStockScenario, others: tuple[tuple[int, ...], tuple[int, ...], float, float], seed: int
) -> tuple[Array, Array]:
    net, (reserve, lot, *factors) = network_of(scenario), others
    check_holding_costs(net)
    outlook, chain = Outlook(net, factors[0]), _small_chain(net)
    observe = _simulation(scenario, seed) if chain is None else functools.partial(exact_law, chain)

    @functools.cache
    def judge(*hedge: int) -> tuple[float, Array]:
        still = np.zeros(len(hedge), np.int64)
        if chain is not None and (hedge > chain.grid.top).any():
            return np.inf, np.minimum(chain.grid.top - hedge, 0)
        policy = IndexPolicy(scenario, np.array(hedge), still, np.array(reserve), np.array(lot), *factors)
        return _best_move(outlook, np.array(hedge), observe(policy))

    hedge = _first_hedge(net, outlook) + np.array(lot) * 3 // 5
    for _ in range(_ROUNDS - 1):
        hedge = hedge + judge(*hedge)[1]
    units = np.vstack([np.eye(len(hedge), dtype=np.int64), np.ones(len(hedge), np.int64)])
    moves = np.vstack([units, -units])
    while chain is not None:  # exact costs can tell neighbours apart
        tried = [hedge, *(hedge + moves).clip(0)]
        best = min(tried, key=lambda other: judge(*other)[0])
        if not judge(*best)[0] < judge(*hedge)[0] * (1 - 1e-4):
            break
        hedge = best
    move = judge(*hedge)[1]
    return hedge + move, move * (net.class_count == 1)


def _first_hedge(net: Network, outlook: Outlook) -> Array:
    """Add units to a pool in the order of their saving, while that pays over a geometric shortfall."""
    hedge = np.zeros(len(net.products), np.int64)
    for products, _, load in net.pools:
        h, b, ratio = (x[products] for x in (outlook.holding_cost, outlook.backlog_cost, outlook.ratio))
        savings, mean = (h + b) * ratio - h, b.min()
        for _ in range(100_000):
            place = savings.argmax()
            if (mean := load * mean + (1 - load) * savings[place]) <= 0:
                break
            hedge[products[place]] += 1
            savings[place] = (savings[place] + h[place]) * ratio[place] - h[place]
    return hedge


def _best_move(outlook: Outlook, hedge: Array, law: Law) -> tuple[float, Array]:
    """Return the cost after each product's best move, and those moves."""
    h, b = outlook.holding_cost, outlook.backlog_cost
    order = law.net_stock.argsort(axis=0)
    place = (law.weights[order].cumsum(axis=0) < h / (h + b)).sum(axis=0).clip(0, len(order) - 1)
    quantile = np.take_along_axis(law.net_stock, order, 0)[place, np.arange(len(h))]
    move = np.maximum(-quantile.astype(np.int64), -hedge)
    moved = law.net_stock + move
    return law.link_cost + float(law.weights @ np.maximum(h * moved, -b * moved).sum(axis=1)), move


def _simulation(scenario: MakeToStockScenario, seed: int) -> Callable[[IndexPolicy], Law]:
    """Each call goes on from where the last one ended, and measures the second half of its steps."""
    net = network_of(scenario)
    lanes = np.clip(_NUMBERS // (len(net.links) + len(net.queues)), _FEWEST_LANES, _MOST_LANES)
    simulator = MakeToStockSimulator(scenario, lanes)
    gap = int(np.clip(4 * net.relaxation(net.loads(net.flows)), 800, _LONGEST_ROUND)) // (2 * _SNAPSHOTS)
    simulator.seed(seed)
    simulator.reset()

    def observe(policy: IndexPolicy) -> Law:
        observations, seen = simulator.observe(), []
        for _ in range(2 * _SNAPSHOTS):
            for _ in range(gap):
                observations = simulator.step(policy.predict(observations)[0])[0]
            seen.append(policy.view.read(observations).net_stock)
        stocks = np.concatenate(seen[_SNAPSHOTS:])
        return Law(
            stocks @ np.eye(len(net.products))[net.stock_product], np.full(len(stocks), 1 / len(stocks))
        )

    return observe


def _small_chain(net: Network) -> Chain | None:
    """The chain, if its state is just the net stock of one product or two."""
    plain = net.central and not net.rations and not net.changeover_time.any() and (net.phase_count == 1).all()
    if not plain or len(net.products) > 2:
        return None
    try:
        grids = check_solvable(net)
    except NotApplicableError:
        return None
    whole = len(grids) == 1 and len(grids[0].queues) == len(net.products)
    if not whole or grids[0].size > _MOST_STATES:
        return None
    return Chain(dataclasses.replace(grids[0], top=2 * grids[0].top))  # room for hedges that are too high


def exact_law(chain: Chain, policy: IndexPolicy) -> Law:
    """The long-run law under the rule, on a chain whose state is just each product's net stock."""
    net, view, grid = chain.net, policy.view, chain.grid
    levels = np.stack([chain.level(axis) for axis in range(len(net.products))], axis=1)
    real = np.zeros((grid.size, view.layout.size))
    real[:, view.layout.slices["stock"]], real[:, view.layout.slices["backlog"]] = (
        levels.clip(0),
        (-levels).clip(0),
    )
    make = view.plan(policy.predict(real / view.units)[0]).make
    choices, link_cost = np.zeros((len(chain.deciders), grid.size), np.int64), np.zeros(grid.size)
    for j, chosen in zip(grid.plants, choices, strict=False):
        for place, link in enumerate(grid.own_links(j)):
            works = make[:, j] == net.link_product[link]
            chosen[works], link_cost = place + 1, link_cost + works * net.rate[j] * net.unit_cost[link]
    weights = follow(chain, choices)
    return Law(levels, weights, float(weights @ link_cost))

"""A dynamic rule for any scenario: hedging points, and a look-ahead priority index. It is not in the paper.

A plant idles when each of its products has reached its hedging point. Otherwise it makes the one with the
highest index, which has three terms.

- The saving: (h + b) P(demand over a look-ahead exceeds the stock) - h. The look-ahead is an order's time in
  the product's plants if it had them to itself.
- The pressure: a product that lacks some of its rivals' plants gains in step with its shortfall. That keeps
  the plants that it has from being lent out for too long. Its rivals gain too, but less.
- Less a premium for a link that is dearer than the product's cheapest. Such a link also stops a little early.

A plant that needs changeovers stays with a product until that is near its hedging point, and leaves it before
that point only for a far higher index. It counts on the lots that other plants are making.
"""

import functools
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from flexenv import InputError
from flexenv.core.fields import NUMERIC
from flexenv.core.jit import struct_array
from flexenv.core.types import Array
from flexenv.make_to_stock.action_codec import Plan
from flexenv.make_to_stock.network import Network, first_places, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.view import MakeToStockView
from flexenv_baselines.core.policy import Policy, Tunable
from flexenv_baselines.core.policy_spec import one_each
from flexenv_baselines.make_to_stock.parameter_types import MAX_LEVEL, Levels, check_reserve, tuning_warmup
from flexenv_baselines.make_to_stock.policies import index_kernel
from flexenv_baselines.make_to_stock.policies.calibration import ExactChain, Simulation
from flexenv_baselines.make_to_stock.policies.index_defaults import TINY, Forecast, first_hedge
from flexenv_baselines.make_to_stock.requirements import check_holding_costs

Factor = Annotated[float, Field(ge=0.01, le=100), NUMERIC]
Shift = Annotated[int, Field(ge=-MAX_LEVEL, le=MAX_LEVEL), NUMERIC]

# Weights, fitted on random two-product cases and on three with changeovers.
_PRESSURE = 0.8
_RIVALS_PRESSURE = 0.2  # of that
_CHANGEOVER_PRESSURE = 0.1
_PREMIUM = 0.15
_STOP_GAP = 0.7
_CHANGEOVER_STOP_GAP = 3.0
_START_SHORTFALL = 0.15  # of a lot: the shortfall that starts a run
_LEAVE_SHORTFALL = 0.6  # and that at which it may be left
_CALIBRATION_ROUNDS = 3


class _Shape(NamedTuple):
    """The parameters other than the levels `hedge` and `shift`."""

    reserve: tuple[int, ...]
    lot: tuple[int, ...]
    lookahead: float
    premium: float


def index(
    scenario: MakeToStockScenario,
    hedge: Levels | None = None,
    shift: Shift | list[Shift] | None = None,
    reserve: Levels | None = None,
    lot: Levels | None = None,
    lookahead: Factor = 1.0,
    premium: Factor = 1.0,
    seed: int = 0,
) -> "IndexPolicy":
    """Return the rule, choosing the parameters that are not given.

    Args:
        hedge: For each product, the net stock in units at which production stops, over all its stocks.
        shift: For each product, the units by which its index is moved towards more stock.
        reserve: For each class, the units that are kept from it.
        lot: For each product, about the units in a run between changeovers.
        lookahead: A factor on the look-ahead.
        premium: A factor on what a link costs more than its product's cheapest.
        seed: For the simulation that chooses `hedge`.
    """
    net = network_of(scenario)
    check_reserve(net, reserve)
    if lot is not None and not net.has_changeovers:
        raise InputError("lot: has no effect without changeovers")
    if premium != 1 and not any(np.ptp(net.unit_cost[links]) for links in net.product_links):
        raise InputError("premium: has no effect unless a product's links differ in unit_cost")
    forecast = Forecast(net, lookahead)
    reserves = forecast.reserve if reserve is None else one_each("reserve", reserve, "class", net.classes)
    lots = (
        np.rint(forecast.lot).astype(np.int64)
        if lot is None
        else one_each("lot", lot, "product", net.products)
    )
    shape = _Shape(tuple(reserves.tolist()), tuple(lots.tolist()), lookahead, premium)
    if hedge is None:
        hedges, shifts = _calibrate(scenario, shape, seed)
    else:
        hedges = one_each("hedge", hedge, "product", net.products)
        shifts = np.zeros(len(net.products), np.int64)
    if shift is not None:
        shifts = one_each("shift", shift, "product", net.products)
    return IndexPolicy(scenario, hedges, shifts, shape)


class IndexPolicy(Policy):
    """The rule with all its parameters given. `index` explains them."""

    view: MakeToStockView
    tuning_steps = 1_000_000
    tuning_candidates = 100

    def __init__(self, scenario: MakeToStockScenario, hedge: Array, shift: Array, shape: _Shape) -> None:
        super().__init__(scenario)
        net = self.view.network
        self.tuning_warmup = tuning_warmup(net, net.flows)
        self.parameters = {"hedge": hedge.tolist(), "shift": shift.tolist(), "lookahead": shape.lookahead}
        if net.rations:
            self.parameters["reserve"] = list(shape.reserve)
        if net.has_changeovers:
            self.parameters["lot"] = list(shape.lot)
        if extra_unit_costs(net).any():
            self.parameters["premium"] = shape.premium
        self._tables = tuple(_pack_tables(self.view, hedge, shift, shape))

    def tunables(self) -> dict[str, Tunable]:
        net = self.view.network
        tunables = {}
        for name, value in self.parameters.items():
            if isinstance(value, list):
                matters = net.class_rank > 0 if name == "reserve" else net.demand > 0
                low = -np.inf if name == "shift" else 0
                tunables[name] = Tunable(value, np.maximum(np.divide(value, 8), 1) * matters, low, whole=True)
            else:
                tunables[name] = Tunable(value, value / 3, 0.01, 100)
        return tunables

    def act(self, observations: Array, state: None, starts: Array | None) -> tuple[Array, None]:
        net = self.view.network
        plan = tuple(blank_plan(net, len(observations)))
        scratch = np.empty((index_kernel.SCRATCH_ROWS, max(len(net.products), len(net.plants))))
        index_kernel.decide(self._tables, self.view.unscale(observations), scratch, plan)
        return self.view.action(*plan), None


def blank_plan(net: Network, lanes: int) -> Plan:
    """Room for a kernel to write a plan in."""
    by_plant = (lanes, len(net.plants))
    by_class = (lanes, len(net.classes))
    return Plan(
        make=np.empty(by_plant, np.int64),
        route=np.empty(by_class, np.int64),
        serve=np.empty(by_class, np.int64),
        fill=np.empty(by_plant, np.int64),
    )


def extra_unit_costs(net: Network) -> Array:
    """What each link costs more than its product's cheapest that can work."""
    cheapest = np.full(len(net.products), np.inf)
    np.minimum.at(cheapest, net.link_product, np.where(net.link_rate > 0, net.unit_cost, np.inf))
    return np.asarray((net.unit_cost - cheapest[net.link_product]).clip(0))


class _Trial(NamedTuple):
    """The best shift of some hedging points, and the cost after it."""

    shift: Array
    cost: float


@functools.lru_cache(maxsize=32)
def _calibrate(scenario: MakeToStockScenario, shape: _Shape, seed: int) -> tuple[Array, Array]:
    """Return the hedging points and the shifts. See `calibration.py` for the method."""
    net = network_of(scenario)
    check_holding_costs(net)
    forecast = Forecast(net, shape.lookahead)
    chain = ExactChain.if_small(net)
    source = chain or Simulation(scenario, seed)
    to_products = np.eye(len(net.products))[net.stock_product]

    @functools.cache
    def trial(*levels: int) -> _Trial:
        hedge = np.array(levels)
        if chain and (hedge > chain.space.max_stock).any():
            return _Trial(np.minimum(chain.space.max_stock - hedge, 0), np.inf)
        found = source.net_stocks(IndexPolicy(scenario, hedge, np.zeros_like(hedge), shape))
        found = found._replace(levels=found.levels @ to_products)
        shift = np.maximum(found.best_shift(forecast.holding_cost, forecast.backlog_cost), -hedge)
        return _Trial(shift, found.cost(shift, forecast.holding_cost, forecast.backlog_cost))

    hedge = first_hedge(net, forecast) + np.array(shape.lot) * 3 // 5
    for _ in range(_CALIBRATION_ROUNDS - 1):
        hedge = hedge + trial(*hedge).shift
    # Exact costs can tell neighbours apart: try a unit more or less of each product, and of all.
    steps_up = np.vstack([np.eye(len(hedge), dtype=np.int64), np.ones(len(hedge), np.int64)])
    while chain:
        neighbours = (hedge + np.vstack([steps_up, -steps_up])).clip(0)
        best = min(neighbours, key=lambda neighbour: trial(*neighbour).cost)
        if not trial(*best).cost < trial(*hedge).cost * (1 - 1e-4):
            break
        hedge = best
    shift = trial(*hedge).shift
    return hedge + shift, shift * (net.class_count == 1)


def _pack_tables(view: MakeToStockView, hedge: Array, shift: Array, shape: _Shape) -> index_kernel.Tables:
    net = view.network
    forecast = Forecast(net, shape.lookahead)
    reserve = np.array(shape.reserve, float)
    by_plant = np.concatenate(net.plant_links)
    link_counts = np.array([len(links) for links in net.plant_links])
    first_links = first_places(link_counts)
    return index_kernel.Tables(
        config=struct_array(
            central=net.central,
            rations=net.rations,
            one_index_a_product=net.central and not net.has_changeovers,
            patience=float(np.mean(forecast.holding_cost + forecast.backlog_cost)),
        ),
        products=_pack_products(net, forecast, hedge, shift, np.array(shape.lot)),
        plants=struct_array(first=first_links, end=first_links + link_counts * (net.rate > 0)),
        links=_pack_links(view, forecast, shape.premium * extra_unit_costs(net))[by_plant],
        queues=_pack_queues(view, forecast, reserve),
        product_links=np.argsort(by_plant)[np.concatenate(net.product_links)],
        stock_product=net.stock_product.copy(),
        classes=struct_array(product=net.class_product, reserve=reserve),
    )


def _pack_products(net: Network, forecast: Forecast, hedge: Array, shift: Array, lot: Array) -> Array:
    """The pressure is in step with the look-ahead's cost above its least."""
    slope = forecast.holding_cost + forecast.backlog_cost
    best_level = np.floor(np.log(forecast.holding_cost / slope) / np.log(forecast.ratio))
    mean_demand = forecast.ratio / (1 - forecast.ratio)
    spare_capacity = np.maximum(forecast.capacity - net.demand, TINY)
    lacking = (forecast.rivals_capacity - forecast.capacity) / spare_capacity
    lacking = np.maximum(lacking, _RIVALS_PRESSURE * (forecast.rivals * lacking).max(axis=1))
    link_counts = np.bincount(net.link_product)
    return struct_array(
        hedge=hedge.astype(float),
        shift=shift.astype(float),
        start_gap=np.rint(_START_SHORTFALL * lot),
        run_size=_LEAVE_SHORTFALL * lot,
        leave_level=hedge - _LEAVE_SHORTFALL * lot,
        pressure=_PRESSURE * lacking + _CHANGEOVER_PRESSURE * (forecast.lost_units > 0),
        holding_cost=forecast.holding_cost,
        slope=slope,
        mean_demand=mean_demand,
        best_level=best_level,
        least_cost=forecast.holding_cost * best_level + slope * mean_demand * forecast.ratio**best_level,
        first=first_places(link_counts),
        end=link_counts.cumsum(),
    )


def _pack_links(view: MakeToStockView, forecast: Forecast, extra_cost: Array) -> Array:
    """A unit k short of the hedging point is worth about h k² / 2λ. A link stops at its extra cost."""
    net = view.network
    stock = net.link_stock
    product = net.link_product
    changeover_time = net.changeover_time[net.link_plant]
    caution = _STOP_GAP + _CHANGEOVER_STOP_GAP * np.minimum(changeover_time * net.link_rate, 1)
    return struct_array(
        product=product,
        plant=net.link_plant,
        stock=stock,
        setup=view.setup_column,
        first_queue=net.first_queue[stock],
        end_queue=(net.first_queue + net.queue_count)[stock],
        holding_cost=net.holding_cost[stock],
        unit_cost=net.unit_cost,
        wait_cost=np.maximum(forecast.backlog_cost, forecast.holding_cost)[product],
        work_time=1 / np.maximum(net.link_rate, 1e-100),
        changeover_time=changeover_time,
        premium=_PREMIUM * forecast.rivals_capacity[product] * extra_cost,
        stop_gap=np.rint(caution * np.sqrt(2 * extra_cost * (net.demand / forecast.holding_cost)[product])),
    )


def _pack_queues(view: MakeToStockView, forecast: Forecast, reserve: Array) -> Array:
    """A class looks ahead to its own demand and that of dearer classes."""
    net = view.network
    demand_ahead = np.concatenate([rates.cumsum() for rates in np.split(net.class_rate, net.first_class[1:])])
    product = net.stock_product[net.queue_stock]
    return struct_array(
        column=view.layout.start("backlog") + np.arange(len(net.queues)),
        product=product,
        plant=0 if net.central else net.link_plant[net.queue_stock],
        reserve=reserve[net.queue_class],
        slope=net.holding_cost[net.queue_stock] + net.backlog_cost,
        log_ratio=np.log(
            np.maximum(demand_ahead[net.queue_class] / forecast.equivalent_rate[product], 1e-12)
        ),
    )

"""Polling with hysteresis, for plants that need changeovers. It is not in the paper.

Each stock has a base-stock `level`, and its *shortfall* is how far its net stock is below that, in lots. A
plant turns to the link with the highest score:

    the shortfall, with a little more when it is large
    + the link's hysteresis, if the plant is set up for it and it is short
    - the link's penalty, if it is dearer than another link of the product
    - `crowding` for each other plant that is on the same stock

So a plant stays with a product until that is full, unless another falls more than a lot further behind. When
its product is full, it uses the idle time to change over to one that is short.

Lots are economic order quantities at a price on plant time. That price is set so that changeovers use up the
plants' spare time. It also gives each link's cost a unit, and so its penalty.
"""

import functools
import itertools
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from flexenv import InputError, NotApplicableError
from flexenv.core.fields import NUMERIC
from flexenv.core.jit import struct_array
from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network, first_places, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.view import MakeToStockView
from flexenv_baselines.core.policy import Policy, Tunable
from flexenv_baselines.core.policy_spec import one_each
from flexenv_baselines.make_to_stock.parameter_types import MAX_LEVEL, Levels, check_reserve, tuning_warmup
from flexenv_baselines.make_to_stock.policies import polling_kernel
from flexenv_baselines.make_to_stock.policies.calibration import Simulation
from flexenv_baselines.make_to_stock.policies.index import blank_plan
from flexenv_baselines.make_to_stock.policies.index_defaults import Forecast, first_hedge
from flexenv_baselines.make_to_stock.requirements import check_holding_costs

Lot = Annotated[float, Field(ge=0.1, le=MAX_LEVEL), NUMERIC]
Weight = Annotated[float, Field(ge=0, le=100), NUMERIC]

# These were fitted on make-to-stock-hard.
_USUAL_PENALTY = 1.3
_USUAL_CROWDING = 0.85
_SPARE_TIME_FACTOR = 1.55  # runs are longer than a lot, so lots may plan for more than the spare time
_CRITICAL_EXPONENT = 0.15  # a product's lot grows with this power of b / 10h
_WORK_WEIGHT = 0.4  # of the price, on the time that a link takes for a unit
_CHANGEOVER_WEIGHT = 3.4  # and on its changeover's time, spread over a lot
_FREE_PENALTY = 2.0  # lots: a link whose penalty is higher stops that much short of the level
_HYSTERESES = (1.45, 2.2, 3.3, 5.0, 7.5)  # tried in turn, while each gains
_LEAST_GAIN = 0.02  # of the cost: less is the simulation's noise
_CALIBRATION_ROUNDS = 3


class _Shape(NamedTuple):
    """The parameters other than `level`."""

    lot: tuple[float, ...]
    reserve: tuple[int, ...]
    hysteresis: float
    penalty: float
    crowding: float


def polling(
    scenario: MakeToStockScenario,
    level: Levels | None = None,
    lot: Lot | list[Lot] | None = None,
    reserve: Levels | None = None,
    hysteresis: Weight | None = None,
    penalty: Weight = _USUAL_PENALTY,
    crowding: Weight = _USUAL_CROWDING,
    seed: int = 0,
) -> "Polling":
    """Return the rule, choosing the parameters that are not given.

    Args:
        level: For each stock, the net stock in units at which production stops.
        lot: For each stock, the units in which its shortfall is measured.
        reserve: For each class, the units that are kept from it.
        hysteresis: In lots: how much further behind another product must be for a plant to leave its own. A
            plant whose changeovers are quicker than the product's others gets less.
        penalty: A factor on what a link costs more than its product's cheapest, plant time included.
        crowding: In lots: what a stock's score loses for each other plant that is on it.
        seed: For the simulation that chooses `level` and `hysteresis`.

    >>> import flexenv
    >>> polling(flexenv.load_scenario("two-server", changeover_time=1), level=[12, 6]).parameters["level"]
    [12, 6]
    """
    net = check_polling(scenario)
    check_reserve(net, reserve)
    if penalty != _USUAL_PENALTY and len(net.links) == len(net.products):
        raise InputError("penalty: has no effect unless a product has two links")
    if crowding != _USUAL_CROWDING and len(net.links) == len(net.stocks):
        raise InputError("crowding: has no effect unless two plants supply one stock")
    economics = _Economics(net)
    lots = economics.lot if lot is None else one_each("lot", lot, "stock", net.stocks)
    reserves = (
        economics.forecast.reserve if reserve is None else one_each("reserve", reserve, "class", net.classes)
    )
    shapes = [
        _Shape(tuple(lots.tolist()), tuple(reserves.tolist()), each, penalty, crowding)
        for each in (_HYSTERESES if hysteresis is None else [hysteresis])
    ]
    shape = _best_shape(scenario, shapes, seed)
    if level is None:
        return Polling(scenario, _calibrate(scenario, shape, seed).level, shape)
    return Polling(scenario, one_each("level", level, "stock", net.stocks), shape)


def check_polling(scenario: MakeToStockScenario) -> Network:
    net = network_of(scenario)
    if not net.has_changeovers:
        raise NotApplicableError("it saves on changeovers, and there are none; use index")
    check_holding_costs(net)
    return net


class Polling(Policy):
    """The rule with all its parameters given. `polling` explains them."""

    view: MakeToStockView
    tuning_steps = 4_000_000
    tuning_candidates = 70

    def __init__(self, scenario: MakeToStockScenario, level: Array, shape: _Shape) -> None:
        super().__init__(scenario)
        net = self.view.network
        self.tuning_warmup = tuning_warmup(net, net.flows)
        self.parameters = {
            "hysteresis": shape.hysteresis,
            "penalty": shape.penalty,
            "crowding": shape.crowding,
        }
        self.parameters |= {"level": level.tolist(), "lot": list(shape.lot)}
        if net.rations:
            self.parameters["reserve"] = list(shape.reserve)
        self._tables = tuple(_pack_tables(self.view, level, shape))

    def tunables(self) -> dict[str, Tunable]:
        net = self.view.network
        ordered = np.bincount(net.link_stock, net.usable) > 0
        level = np.array(self.parameters["level"])
        lot = np.array(self.parameters["lot"])
        tunables = {
            "hysteresis": Tunable(self.parameters["hysteresis"], 0.3, high=100),
            "penalty": Tunable(
                self.parameters["penalty"], 0.4 * (len(net.links) > len(net.products)), high=100
            ),
            "crowding": Tunable(
                self.parameters["crowding"], 0.25 * (len(net.links) > len(net.stocks)), high=100
            ),
            "level": Tunable(level, np.maximum(level / 12, 1) * ordered, high=MAX_LEVEL, whole=True),
            "lot": Tunable(lot, lot / 5 * ordered, 0.1, MAX_LEVEL),
        }
        if net.rations:
            tunables["reserve"] = Tunable(self.parameters["reserve"], net.class_rank > 0, whole=True)
        return tunables

    def act(self, observations: Array, state: None, starts: Array | None) -> tuple[Array, None]:
        net = self.view.network
        plan = tuple(blank_plan(net, len(observations)))
        scratch = np.empty((polling_kernel.SCRATCH_ROWS, len(net.stocks)))
        polling_kernel.decide(self._tables, self.view.unscale(observations), scratch, plan)
        return self.view.action(*plan), None


class _Economics:
    """Lots and penalties from a price on plant time.

    Attributes:
        lot: For each stock, in units.
        relative_run: For each link, its economic run over its stock's.
        excess: For each link, what a unit costs more than at its product's cheapest, in lots of shortfall.
    """

    def __init__(self, net: Network) -> None:
        self.forecast = Forecast(net, lookahead=1.0)
        product = net.link_product
        usable = net.usable
        holding_cost = self.forecast.holding_cost
        changeover_time = net.changeover_time[net.link_plant]
        usable_links = np.maximum(np.bincount(product, usable), 1)
        mean_changeover = np.bincount(product, changeover_time * usable) / usable_links
        price = _price_of_time(net, holding_cost, mean_changeover)

        # The economic order quantity is √(2 K λ / h), where a changeover costs K = price × its time.
        stock_demand = net.demand if net.central else net.demand / usable_links
        square_per_time = 2 * price * stock_demand / holding_cost
        link_run = np.maximum(np.sqrt(square_per_time[product] * changeover_time), 1)
        run = np.maximum(np.sqrt(square_per_time * mean_changeover), 1)
        criticality = np.maximum(self.forecast.backlog_cost / (10 * holding_cost), 0.1) ** _CRITICAL_EXPONENT
        self.lot = (run * criticality)[net.stock_product].round(2)
        self.relative_run = link_run / run[product]

        work_time = np.divide(1, net.link_rate, out=np.zeros(len(product)), where=usable)
        time_a_unit = _WORK_WEIGHT * work_time + _CHANGEOVER_WEIGHT * changeover_time / link_run
        unit_cost = net.unit_cost + price[product] * time_a_unit
        cheapest = np.full(len(net.products), np.inf)
        np.minimum.at(cheapest, product[usable], unit_cost[usable])
        # Measure it against holding a unit for one cycle. A shortfall's cost grows as its square, in the end.
        excess = (unit_cost - cheapest[product]).clip(0) * (stock_demand / (holding_cost * run))[product]
        self.excess = np.minimum(excess, np.sqrt(2 * excess))


def _price_of_time(net: Network, holding_cost: Array, changeover_time: Array) -> Array:
    """For each product, the price at which its pool's economic lots would use up the pool's spare time."""
    prices = np.zeros(len(net.products))
    time_at_unit_price = np.sqrt(net.demand * holding_cost * changeover_time / 2)
    for pool in net.pools:
        spare_time = _SPARE_TIME_FACTOR * len(pool.plants) * (1 - pool.load)
        prices[pool.products] = (time_at_unit_price[pool.products].sum() / spare_time) ** 2
    return prices


class _Calibrated(NamedTuple):
    """The best levels for a shape, and about their holding and backlog cost."""

    level: Array
    cost: float


def _best_shape(scenario: MakeToStockScenario, shapes: list[_Shape], seed: int) -> _Shape:
    """Take each next shape while it gains. Short runs cost far more than overlong ones."""
    for shape, next_shape in itertools.pairwise(shapes):
        if (
            _calibrate(scenario, next_shape, seed).cost
            > (1 - _LEAST_GAIN) * _calibrate(scenario, shape, seed).cost
        ):
            return shape
    return shapes[-1]


@functools.lru_cache(maxsize=32)
def _calibrate(scenario: MakeToStockScenario, shape: _Shape, seed: int) -> _Calibrated:
    """See `calibration.py` for the method."""
    net = network_of(scenario)
    forecast = Forecast(net, lookahead=1.0)
    product = net.stock_product
    ordered = np.bincount(net.link_stock, net.usable) > 0
    safety_stock = first_hedge(net, forecast) / np.bincount(product)
    level = (
        np.rint(safety_stock[product] + shape.hysteresis * np.array(shape.lot) / 3).astype(np.int64) * ordered
    )
    holding_cost = forecast.holding_cost[product]
    backlog_cost = forecast.backlog_cost[product]
    simulation = Simulation(scenario, seed)
    simulation.set_stocks(level)
    for _ in range(_CALIBRATION_ROUNDS):
        found = simulation.net_stocks(Polling(scenario, level, shape))
        shift = found.best_shift(holding_cost, backlog_cost)
        level = (level + shift).clip(0, MAX_LEVEL) * ordered
    return _Calibrated(level, found.cost(shift, holding_cost, backlog_cost))


def _pack_tables(view: MakeToStockView, level: Array, shape: _Shape) -> polling_kernel.Tables:
    net = view.network
    economics = _Economics(net)
    penalty = shape.penalty * economics.excess
    links = struct_array(
        product=net.link_product,
        plant=net.link_plant,
        stock=net.link_stock,
        setup=view.setup_column,
        works=net.link_rate > 0,
        hysteresis=shape.hysteresis * economics.relative_run,
        penalty=np.where(
            net.demand[net.link_product] > 0, penalty, 1e6
        ),  # so a plant leaves what nobody orders
        stop_gap=(penalty - _FREE_PENALTY).clip(0),
    )
    by_plant = np.concatenate(net.plant_links)
    plant_counts = np.array([len(own) for own in net.plant_links])
    product_counts = np.bincount(net.link_product)
    return polling_kernel.Tables(
        config=struct_array(central=net.central, rations=net.rations, crowding=float(shape.crowding)),
        stocks=struct_array(
            level=level.astype(float),
            lot=np.array(shape.lot, float),
            first_queue=net.first_queue,
            end_queue=net.first_queue + net.queue_count,
        ),
        plants=struct_array(
            first=first_places(plant_counts), end=first_places(plant_counts) + plant_counts * (net.rate > 0)
        ),
        links=links[by_plant],
        classes=struct_array(
            rank=net.class_rank,
            first=first_places(product_counts)[net.class_product],
            end=product_counts.cumsum()[net.class_product],
        ),
        queues=struct_array(
            column=view.layout.start("backlog") + np.arange(len(net.queues)),
            reserve=np.array(shape.reserve, float)[net.queue_class],
        ),
        product_links=np.argsort(by_plant)[np.concatenate(net.product_links)],
    )

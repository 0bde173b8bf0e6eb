"""A MakeToStock scenario as names and arrays, for the kernel, the view and the baselines."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexenv.core.fields import Model
from flexenv.core.network import freeze
from flexenv.core.types import Array
from flexenv.distributions.phase_type import Phases, fit_phases
from flexenv.make_to_stock.scenario import MakeToStockScenario

_SHORTEST_HORIZON = 1000
_LONGEST_HORIZON = 20_000


class _DemandClass(NamedTuple):
    name: str
    product: int
    rank: int
    rate: float
    backlog_cost: float | None  # None for a product without classes, whose stocks may each have their own


class Network:
    """Every array follows one list of names, and is read-only.

    An attribute `a_b` gives the `b` of each `a`: `link_plant` is each link's plant, by its place in `plants`,
    and `plant_links` lists each plant's links.

    Attributes:
        plants, products, links: In the scenario's order. A link is `product@plant`.
        classes: The streams of demand, product by product and the dearest to keep waiting first. A product
            without classes is one stream under its own name; the others are `product/class`.
        stocks: The products if stock is `central`, else the links.
        queues: Where orders wait: one for each stock and class of its product, stock by stock.
        rate, changeover_time, changeover_rate: For each plant. The last two are 0 if it needs no changeovers.
        committed: Whether a changeover, once begun, must finish.
        link_rate, link_cv, phases, phase_count: For each link, the work on one unit.
        mean_rate, mean_cv: For each plant, the work on a unit drawn from its mix of `flows`.
        peak_rate: For each plant, the fastest rate of any of its phases and changeovers.
        demand: The rate for each product. `class_rate` has it for each class.
        class_count, first_class: For each product. `queue_count` and `first_queue` are for each stock.
        class_rank, queue_rank: The place of a class among its product's, from 0.
        holding_cost, initial_stock: For each stock.
        backlog_cost: For each queue.
        flows: For each link, a rate that evens out the plants' loads; `pools` groups the plants by load.
        load: The least that the busiest plant's load can be, changeovers aside.
        clock: The uniformisation rate, in steps per unit of time: all demand, plus each plant's `peak_rate`.
    """

    def __init__(self, scenario: MakeToStockScenario) -> None:
        self.scenario = scenario
        self.central = scenario.stock == "central"
        self.committed = scenario.committed_changeovers
        self.plants = tuple(plant.name for plant in scenario.plants)
        self.products = tuple(product.name for product in scenario.products)
        self.demand = np.array([product.total_rate for product in scenario.products])
        flows, self.pools = scenario.balanced()
        self.flows = np.array(flows)
        self.load = self.pools[0].load if self.pools else 0.0
        classes = _list_classes(scenario)
        self._read_links()
        self._read_plants()
        self._read_classes(classes)
        self._read_stocks(classes)
        self.clock = float(self.demand.sum() + self.peak_rate.sum()) or 1.0
        freeze(self)

    def _read_links(self) -> None:
        scenario = self.scenario
        self.links = tuple(f"{link.product}@{link.plant}" for link in scenario.links)
        self.link_product = np.array([self.products.index(link.product) for link in scenario.links])
        self.link_plant = np.array([self.plants.index(link.plant) for link in scenario.links])
        self.plant_links = [np.flatnonzero(self.link_plant == j) for j in range(len(self.plants))]
        self.product_links = [np.flatnonzero(self.link_product == i) for i in range(len(self.products))]
        self.unit_cost = np.array([link.unit_cost for link in scenario.links])
        self.link_rate = np.array(scenario.link_rates())
        self.link_cv = np.array(scenario.link_cvs())
        self.phases = [_work_phases(rate, cv) for rate, cv in zip(self.link_rate, self.link_cv, strict=True)]
        self.phase_count = np.array([len(phases) for phases in self.phases])

    def _read_plants(self) -> None:
        scenario = self.scenario
        self.rate = np.array([plant.rate for plant in scenario.plants])
        times = np.array([scenario.setting("changeover_time", plant) for plant in scenario.plants])
        flexible = np.array([len(links) > 1 for links in self.plant_links])
        self.changeover_time = times * (flexible & (self.rate > 0))
        self.changeover_rate = np.array([1 / time if time else 0.0 for time in self.changeover_time])
        self.mean_rate = self.rate.copy()
        self.mean_cv = np.array([scenario.setting("service_cv", plant) for plant in scenario.plants])
        self.peak_rate = np.zeros(len(self.plants))
        for plant in np.flatnonzero(self.rate):
            links = self.plant_links[plant]
            if len(links):
                self.mean_rate[plant], self.mean_cv[plant] = self._mixed_work(links)
                fastest = max(self.phases[link].peak for link in links)
            else:
                fastest = _work_phases(self.rate[plant], self.mean_cv[plant]).peak
            self.peak_rate[plant] = max(fastest, self.changeover_rate[plant])

    def _mixed_work(self, links: Array) -> tuple[float, float]:
        """The rate and the coefficient of variation of work on these links, weighted by their flows."""
        if self.work_alike(links):
            return self.link_rate[links[0]], self.link_cv[links[0]]
        weights = self.flows[links] if self.flows[links].any() else None
        times = 1 / self.link_rate[links]
        mean = float(np.average(times, weights=weights))
        mean_square = float(np.average(times**2 * (1 + self.link_cv[links] ** 2), weights=weights))
        return 1 / mean, math.sqrt(mean_square / mean**2 - 1)

    def _read_classes(self, classes: list[_DemandClass]) -> None:
        self.classes = tuple(each.name for each in classes)
        self.class_product = np.array([each.product for each in classes])
        self.class_rank = np.array([each.rank for each in classes])
        self.class_rate = np.array([each.rate for each in classes])
        self.class_count = np.bincount(self.class_product)
        self.first_class = first_places(self.class_count)

    def _read_stocks(self, classes: list[_DemandClass]) -> None:
        scenario = self.scenario
        owners: list[tuple[Model, ...]]  # of each stock's settings, the most specific last
        if self.central:
            self.stocks = self.products
            self.stock_product = np.arange(len(self.products))
            self.link_stock = self.link_product
            owners = [(product,) for product in scenario.products]
        else:
            self.stocks = self.links
            self.stock_product = self.link_product
            self.link_stock = np.arange(len(self.links))
            owners = [(scenario.products[i], scenario.links[k]) for k, i in enumerate(self.link_product)]
        self.holding_cost = np.array([scenario.setting("holding_cost", *own) for own in owners])
        self.initial_stock = np.array([scenario.setting("initial_stock", *own) or 0 for own in owners])

        self.queue_count = self.class_count[self.stock_product]
        self.first_queue = first_places(self.queue_count)
        self.queue_stock = np.repeat(np.arange(len(self.stocks)), self.queue_count)
        self.queue_rank = np.arange(len(self.queue_stock)) - self.first_queue[self.queue_stock]
        self.queue_class = self.first_class[self.stock_product[self.queue_stock]] + self.queue_rank
        names = []
        backlog_costs = []
        for stock, k in zip(self.queue_stock, self.queue_class, strict=True):
            place = "" if self.central else f"@{scenario.links[stock].plant}"
            names.append(classes[k].name + place)
            own_cost = classes[k].backlog_cost
            backlog_costs.append(
                scenario.setting("backlog_cost", *owners[stock]) if own_cost is None else own_cost
            )
        self.queues = tuple(names)
        self.backlog_cost = np.array(backlog_costs)

    @property
    def rations(self) -> bool:
        """Whether any product has several classes."""
        return len(self.classes) > len(self.products)

    @property
    def has_changeovers(self) -> bool:
        return bool(self.changeover_time.any())

    @property
    def exponential(self) -> bool:
        """Whether the work on every link is exponential."""
        return bool((self.phase_count == 1).all())

    @property
    def usable(self) -> Array:
        """For each link, whether its product has demand and its plant can work."""
        return np.asarray((self.demand[self.link_product] > 0) & (self.link_rate > 0))

    @property
    def changeover_units(self) -> Array:
        """For each plant, the units that it could make in the time of one changeover."""
        return np.asarray(self.changeover_time * self.mean_rate)

    @property
    def stranded_cost(self) -> float:
        """What every policy pays per unit of time for initial stock that is never ordered."""
        return float(self.holding_cost @ (self.initial_stock * (self.demand[self.stock_product] == 0)))

    def work_alike(self, links: Array) -> bool:
        """Whether a unit's time has one distribution on all these links."""
        return len({(self.link_rate[link], self.link_cv[link]) for link in links}) <= 1

    def loads(self, flows: Array) -> Array:
        """Return the share of its time that each plant works, given a rate of orders on each link."""
        times = np.divide(flows, self.link_rate, out=np.zeros(len(self.links)), where=self.link_rate > 0)
        return np.bincount(self.link_plant, times, len(self.plants))

    def relaxation(self, loads: Array) -> float:
        """Return the steps in which the slowest plant's queue forgets its past, at these loads.

        For an exponential plant that is 1 / (rate (1 - √load)²) units of time. Erratic work and the batches
        that changeovers bring lengthen it.
        """
        busy = loads > 0
        variability = (1 + np.maximum(self.mean_cv[busy], 1) ** 2) / 2
        batches = 1 + self.changeover_units[busy] / 2
        times = variability * batches / (self.mean_rate[busy] * (1 - np.sqrt(loads[busy])) ** 2)
        return self.clock * float(times.max(initial=0))

    @property
    def horizon(self) -> int:
        """The scenario's own, or else four relaxation times, in whole thousands of steps up to 20,000."""
        derived = 1000 * math.ceil(4 * self.relaxation(self.loads(self.flows)) / 1000)
        return self.scenario.horizon or min(max(derived, _SHORTEST_HORIZON), _LONGEST_HORIZON)


@functools.lru_cache(maxsize=64)
def network_of(scenario: MakeToStockScenario) -> Network:
    """Return the scenario's network. Equal scenarios share one."""
    return Network(scenario)


def first_places(counts: ArrayLike) -> Array:
    """Return where each group starts, when groups of these sizes follow each other.

    >>> first_places([2, 0, 3]).tolist()
    [0, 2, 2]
    """
    return np.asarray(np.cumsum(counts) - np.asarray(counts))


def _work_phases(rate: float, cv: float) -> Phases:
    """The phases of one unit's work. A plant that never works gets a single one."""
    return fit_phases(1 / rate, cv) if rate else fit_phases(1, 1)


def _list_classes(scenario: MakeToStockScenario) -> list[_DemandClass]:
    classes = []
    for i, product in enumerate(scenario.products):
        if not product.classes:
            classes.append(_DemandClass(product.name, i, 0, product.total_rate, None))
            continue
        dearest_first = sorted(product.classes, key=lambda each: -each.backlog_cost)
        for rank, each in enumerate(dearest_first):
            classes.append(_DemandClass(f"{product.name}/{each.name}", i, rank, each.rate, each.backlog_cost))
    return classes

"""A MakeToStock scenario as names and arrays, for the kernel, the view and the baselines."""

import functools
import math

import numpy as np

from flexenv.core.jit import Array
from flexenv.core.network import freeze
from flexenv.core.phase_type import fit_phases
from flexenv.make_to_stock.scenario import MakeToStockScenario


class Network:
    """Every array follows one list of names, and is read-only.

    Attributes:
        plants, products, links: In the scenario's order. A link is `product@plant`.
        classes: The streams of demand, product by product and the dearest to keep waiting first. A product
            without classes is one stream under its own name; the others are `product/class`.
        stocks: The products if stock is central, else the links.
        queues: Where orders wait: one for each stock and class of its product, stock by stock.
        rate, service_cv, changeover_time: For each plant.
        demand: The rate for each product. `class_rate` has it for each class.
        class_rank, queue_rank: The place of a class among its product's, from 0.
        holding_cost, initial_stock: For each stock.
        backlog_cost: For each queue.
        flows: For each link, a rate that evens out the plants' loads; `pools` groups the plants by load.
        load: The least that the busiest plant's load can be, changeovers aside.
        clock: Steps per unit of time: all demand, plus each plant's fastest rate.
    """

    def __init__(self, scenario: MakeToStockScenario) -> None:
        self.scenario, self.central = scenario, scenario.stock == "central"
        self.plants = tuple(plant.name for plant in scenario.plants)
        self.products = tuple(product.name for product in scenario.products)
        self.links = tuple(f"{link.product}@{link.plant}" for link in scenario.links)
        self.link_product = np.array([self.products.index(link.product) for link in scenario.links])
        self.link_plant = np.array([self.plants.index(link.plant) for link in scenario.links])
        self.unit_cost = np.array([link.unit_cost for link in scenario.links])
        self.plant_links = [np.flatnonzero(self.link_plant == j) for j in range(len(self.plants))]
        self.product_links = [np.flatnonzero(self.link_product == i) for i in range(len(self.products))]
        self.demand = np.array([product.total_rate for product in scenario.products])
        self._read_plants()
        self._read_stocks(self._read_classes())
        flows, self.pools = scenario.balanced()
        self.flows, self.load = np.array(flows), self.pools[0].load if self.pools else 0.0
        self.clock = float(self.demand.sum() + self.peak.sum()) or 1.0
        freeze(self)

    def _read_plants(self) -> None:
        scenario = self.scenario
        self.rate = np.array([plant.rate for plant in scenario.plants])
        self.service_cv = np.array([scenario.setting("service_cv", plant) for plant in scenario.plants])
        times = np.array([scenario.setting("changeover_time", plant) for plant in scenario.plants])
        flexible = np.bincount(self.link_plant, minlength=len(self.plants)) > 1
        self.changeover_time = times * (flexible & (self.rate > 0))
        self.changeover_rate = np.array([1 / time if time else 0.0 for time in self.changeover_time])
        self.phases = [
            fit_phases(1 / rate, cv) if rate else fit_phases(1, 1)
            for rate, cv in zip(self.rate, self.service_cv, strict=True)
        ]
        self.phase_count = np.array([len(phases) for phases in self.phases])
        self.peak = np.maximum([phases.peak for phases in self.phases], self.changeover_rate) * (
            self.rate > 0
        )

    def _read_classes(self) -> list[float | None]:
        """Return each class's own backlog cost, if it has one."""
        rows: list[tuple[str, int, int, float, float | None]] = []
        for i, product in enumerate(self.scenario.products):
            ranked = sorted(product.classes or (), key=lambda group: -group.backlog_cost)
            rows += [
                (f"{product.name}/{group.name}", i, rank, group.rate, group.backlog_cost)
                for rank, group in enumerate(ranked)
            ] or [(product.name, i, 0, product.total_rate, None)]
        self.classes = tuple(row[0] for row in rows)
        self.class_product, self.class_rank, self.class_rate = (
            np.array([row[k] for row in rows]) for k in (1, 2, 3)
        )
        self.class_count = np.bincount(self.class_product)
        self.first_class = np.flatnonzero(self.class_rank == 0)
        return [row[4] for row in rows]

    def _read_stocks(self, class_costs: list[float | None]) -> None:
        scenario = self.scenario
        self.stocks = self.products if self.central else self.links
        self.stock_product = np.arange(len(self.products)) if self.central else self.link_product
        self.link_stock = self.link_product if self.central else np.arange(len(self.links))
        owners = [
            (scenario.products[i], *(() if self.central else (scenario.links[stock],)))
            for stock, i in enumerate(self.stock_product)
        ]
        self.holding_cost = np.array([scenario.setting("holding_cost", *own) for own in owners])
        self.initial_stock = np.array([scenario.setting("initial_stock", *own) or 0 for own in owners])
        self.queue_count = self.class_count[self.stock_product]
        self.queue_stock = np.repeat(np.arange(len(self.stocks)), self.queue_count)
        self.first_queue = np.cumsum(self.queue_count) - self.queue_count
        self.queue_rank = np.arange(len(self.queue_stock)) - self.first_queue[self.queue_stock]
        self.queue_class = self.first_class[self.stock_product[self.queue_stock]] + self.queue_rank
        pairs = list(zip(self.queue_stock, self.queue_class, strict=True))
        self.backlog_cost = np.array(
            [
                scenario.setting("backlog_cost", *owners[stock]) if class_costs[k] is None else class_costs[k]
                for stock, k in pairs
            ]
        )
        self.queues = tuple(
            self.classes[k] + ("" if self.central else f"@{scenario.links[stock].plant}")
            for stock, k in pairs
        )

    @property
    def rations(self) -> bool:
        """Whether any product has several classes."""
        return len(self.classes) > len(self.products)

    def relaxation(self, loads: Array) -> float:
        """Return the steps in which the slowest plant's queue forgets its past, at these loads.

        For an exponential plant that is 1 / (rate (1 - √load)²) units of time.
        """
        busy = loads > 0
        spread = (1 + np.maximum(self.service_cv[busy], 1) ** 2) / 2
        batches = 1 + self.changeover_time[busy] * self.rate[busy] / 2
        times = spread * batches / (self.rate[busy] * (1 - np.sqrt(loads[busy])) ** 2)
        return self.clock * float(times.max(initial=0))

    def loads(self, flows: Array) -> Array:
        """Return the share of its time that each plant works, given a rate on each link."""
        total = np.bincount(self.link_plant, flows, len(self.plants))
        return np.divide(total, self.rate, out=np.zeros(len(total)), where=self.rate > 0)

    @property
    def horizon(self) -> int:
        """The scenario's own, or else four relaxation times, in whole thousands of steps up to 20,000."""
        derived = 1000 * math.ceil(4 * self.relaxation(self.loads(self.flows)) / 1000)
        return self.scenario.horizon or min(max(derived, 1000), 20_000)


@functools.lru_cache(maxsize=64)
def network_of(scenario: MakeToStockScenario) -> Network:
    return Network(scenario)

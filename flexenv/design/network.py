"""A scenario's plants, products and links as read-only arrays, for views, kernels and policies."""

import copy
import functools
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError, check_whole
from flexenv.core.network import freeze, log_forecast_sd
from flexenv.core.streams import derive_seed, make_streams
from flexenv.core.types import Array
from flexenv.design.flow import max_flow, pack_margins
from flexenv.design.rules import draw_demand, draw_network
from flexenv.design.scenario import DesignScenario, Generator, Pair
from flexenv.distributions.sampling import make_sampler

_MAX_SAMPLE_NUMBERS = 2**26


class Network:
    """Arrays follow the scenario's order. A *design* is a boolean array of shape (products, plants).

    Attributes:
        plants, products: Names.
        nodes: Their number together.
        capacity: For each plant.
        margin, mean, sd: For each product. `sd` includes the forecast error.
        existing, home: The designs that the scenario starts with.
        allowed: The design with every link that is not forbidden: full flexibility.
        dedicated: The existing links, and one more for each product or plant that has none.
        link_cost: Of adding each link, and 0 for an existing one.
        budget: The most links that a design can have, the existing ones included.
        free_links: The most links that can be added.
        random_instance: Whether each episode draws its own figures. Those here are then averages.
    """

    def __init__(self, scenario: DesignScenario) -> None:
        plants, products, links = scenario.parts()
        self.scenario = scenario
        self.plants = tuple(plant.name for plant in plants)
        self.products = tuple(product.name for product in products)
        self.nodes = len(plants) + len(products)
        self.capacity = np.array([plant.capacity for plant in plants])
        self.margin = np.array([product.margin for product in products])
        self.margins = pack_margins(self.margin)

        self.existing = self._design_of(links)
        self.home = self._design_of(link for link in links if link.home)
        self.allowed = ~self._design_of(scenario.forbidden)
        self.link_cost = scenario.link_cost * ~self.existing
        for exception in scenario.link_costs:
            self.link_cost[self._position(exception)] = exception.cost
        possible = int(self.allowed.sum())
        self.budget = possible if scenario.budget is None else min(scenario.budget, possible)
        self.free_links = self.budget - len(links)

        self.sampler = make_sampler([product.demand for product in products], scenario.correlation)
        self.log_forecast_sd = log_forecast_sd(scenario.forecast_error)
        generator = scenario.generator
        self.random_instance = generator is not None and generator.seed is None
        if generator is not None and generator.seed is not None:
            self.capacity = _draw_figures(generator, generator.seed, self.distributions)
        self._read_moments()
        self.dedicated = self._dedicate()
        freeze(self)

    @property
    def distributions(self) -> Array:
        """A struct for each product's demand, with its `mean` and `sd` before clipping."""
        return self.sampler.distributions

    def with_figures(self, mean: Array, sd: Array) -> "Network":
        """Return the network of one episode of a generator, given its products' demand."""
        distributions = self.distributions.copy()
        distributions["mean"] = mean
        distributions["sd"] = sd
        network = copy.copy(self)
        network.sampler = self.sampler._replace(distributions=distributions)
        network.capacity = np.array(mean, float)
        network.random_instance = False
        network._read_moments()
        return network

    def draw(self, seed: int) -> "Network":
        """Return the network that `generator.seed = seed` gives. Without a generator, that is this one."""
        if self.scenario.generator is None:
            return self
        distributions = self.distributions.copy()
        _draw_figures(self.scenario.generator, seed, distributions)
        return self.with_figures(distributions["mean"], distributions["sd"])

    def sample(self, draws: int, seed: int) -> Array:
        """Draw demand.

        Args:
            draws: How many independent demand vectors.
            seed: Fixes them.

        Returns:
            A row for each draw, with a column for each product.

        Example:
            >>> import flexenv
            >>> flexenv.make_view("four-line").network.sample(100, seed=0).shape
            (100, 4)
        """
        return self.sample_from(draws, make_streams(seed, 1))

    def sample_from(self, draws: int, stream: Array) -> Array:
        """Return draws of demand from a single stream, which moves on."""
        check_whole("draws", draws, 1, _MAX_SAMPLE_NUMBERS // len(self.products))
        demand = np.empty((draws, len(self.products)))
        draw_demand(*self.sampler, self.log_forecast_sd, stream, 0, np.empty(2 * len(self.products)), demand)
        return demand

    def sell(self, design: ArrayLike, demand: ArrayLike) -> tuple[Array, Array]:
        """Meet demand as profitably as a design allows.

        Args:
            design: Booleans of shape (products, plants).
            demand: A row for each draw.

        Returns:
            For each draw, the units sold and the profit before link costs.

        Example:
            >>> import flexenv
            >>> network = flexenv.make_view("four-line").network
            >>> sales, profit = network.sell(network.existing, [[10, 0, 0, 5]])
            >>> sales.tolist()
            [15.0]
        """
        linked = np.asarray(design, bool)
        draws = np.asarray(demand, float)
        if linked.shape != self.existing.shape:
            raise InputError(f"design: must have shape {self.existing.shape}, not {linked.shape}")
        if draws.shape[1:] != self.margin.shape or not (np.isfinite(draws) & (draws >= 0)).all():
            raise InputError(f"demand: must be rows of {len(self.margin)} finite numbers, each 0 or more")
        if linked.all():  # then the plants act as one
            by_falling_margin = np.argwhere(linked[:, :1])[self.margins["turn"]]
            return max_flow(self.margins, self.capacity.sum(keepdims=True), by_falling_margin, draws)
        return max_flow(self.margins, self.capacity, self.list_links(linked), draws)

    def margins_earned(self, design: Array, demand: Array) -> Array:
        """Return a design's profit before link costs, for each draw."""
        _, profit = self.sell(design, demand)
        return profit

    def net_profit(self, design: Array, demand: Array) -> float:
        """Return a design's mean profit on a sample, less the cost of its links."""
        return float(self.margins_earned(design, demand).mean() - self.link_cost[design].sum())

    def list_links(self, design: Array) -> Array:
        """Return a design as (product, plant) rows. Dedicated links come first, which speeds the flow."""
        return np.concatenate([np.argwhere(design & self.dedicated), np.argwhere(design & ~self.dedicated)])

    def _position(self, pair: Pair) -> tuple[int, int]:
        return self.products.index(pair.product), self.plants.index(pair.plant)

    def _design_of(self, pairs: Iterable[Pair]) -> Array:
        design = np.zeros((len(self.products), len(self.plants)), np.bool_)
        for pair in pairs:
            design[self._position(pair)] = True
        return design

    def _read_moments(self) -> None:
        demand = self.distributions
        self.mean = np.clip(demand["mean"], demand["min"], demand["max"])
        self.sd = np.hypot(
            demand["sd"], self.scenario.forecast_error * np.hypot(demand["mean"], demand["sd"])
        )

    def _dedicate(self) -> Array:
        """Pair by position if there are as many plants as products, and otherwise by what is uncovered."""
        design = self.existing.copy()
        if len(self.products) == len(self.plants):
            both_unlinked = ~design.any(axis=1) & ~design.any(axis=0)
            design |= np.diag(both_unlinked) & self.allowed
        _link_lone_rows(design, self.allowed, self.mean, self.capacity)
        _link_lone_rows(design.T, self.allowed.T, self.capacity, self.mean)
        return design


def _link_lone_rows(linked: Array, allowed: Array, row_sizes: Array, column_sizes: Array) -> None:
    """Link each row that has no link, the largest first, to the column with the most size to spare."""
    for row in np.argsort(-row_sizes, kind="stable"):
        if allowed[row].any() and not linked[row].any():
            spare = column_sizes - (row_sizes / np.maximum(linked.sum(axis=1), 1)) @ linked
            linked[row, np.where(allowed[row], spare, -np.inf).argmax()] = True


def _draw_figures(generator: Generator, seed: int, distributions: Array) -> Array:
    """Fill in the products' means and standard deviations, and return the capacities."""
    streams = make_streams(derive_seed(seed, "network"), 1)
    capacity = np.empty(len(distributions))
    draw_network(
        generator.min_mean, generator.max_mean, generator.max_cv, streams, 0, distributions, capacity
    )
    return capacity


@functools.lru_cache(maxsize=16)
def network_of(scenario: DesignScenario) -> Network:
    """Return the scenario's network, which is built once and shared."""
    return Network(scenario)

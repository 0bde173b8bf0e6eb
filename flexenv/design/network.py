"""A scenario's plants, products and links as read-only arrays, for views, kernels and policies."""

import copy
import functools
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError, check_whole
from flexenv.core.jit import Array
from flexenv.core.network import freeze, log_forecast_sd
from flexenv.core.sampling import make_sampler
from flexenv.core.streams import derive_seed, make_streams
from flexenv.design.flow import max_flow, pack_margins
from flexenv.design.rules import draw_demand, draw_network
from flexenv.design.scenario import DesignScenario, Generator, Pair

_MOST_DEMANDS = 2**26  # in one sample


class Network:
    """Arrays follow the scenario's order. A *design* is a boolean array of shape (products, plants).

    Attributes:
        plants, products: Names.
        capacity: For each plant.
        margin, mean, sd: For each product. `sd` includes the forecast error.
        existing, home: The designs that the scenario starts with.
        allowed: The design with every link that is not forbidden: full flexibility.
        dedicated: The existing links, and one more for each product or plant that has none.
        link_cost: Of adding each link, and 0 for an existing one.
        budget: The most links that a design can have, the existing ones included.
        room: The most links that can be added.
        fresh: Whether each episode draws its own figures. Those here are then averages.
    """

    def __init__(self, scenario: DesignScenario) -> None:
        plants, products, links = scenario.parts()
        self.scenario = scenario
        self.plants = tuple(plant.name for plant in plants)
        self.products = tuple(product.name for product in products)
        self.capacity = np.array([plant.capacity for plant in plants])
        self.margin = np.array([product.margin for product in products])
        self.margins = pack_margins(self.margin)
        self.sampler = make_sampler([product.demand for product in products], scenario.correlation)
        self.log_forecast_sd = log_forecast_sd(scenario.forecast_error)
        self.existing, self.home = self._design(links), self._design(link for link in links if link.home)
        self.allowed = ~self._design(scenario.forbidden)
        self.link_cost = scenario.link_cost * ~self.existing
        for priced in scenario.link_costs:
            self.link_cost[self._place(priced)] = priced.cost
        most = int(self.allowed.sum())
        self.budget = most if scenario.budget is None else min(scenario.budget, most)
        self.room = self.budget - len(links)
        generator = scenario.generator
        self.fresh = generator is not None and generator.seed is None
        if generator is not None and generator.seed is not None:
            self.capacity = _draw(generator, generator.seed, self.sampler.laws)
        self._read_laws()
        self.dedicated = self._dedicate()
        freeze(self)

    def with_figures(self, mean: Array, sd: Array) -> "Network":
        """Return the network of one episode of a generator, given the figures of its demand laws."""
        net, laws = copy.copy(self), self.sampler.laws.copy()
        laws["mean"], laws["sd"] = mean, sd
        net.sampler, net.capacity, net.fresh = (
            self.sampler._replace(distributions=laws),
            np.array(mean, float),
            False,
        )
        net._read_laws()
        return net

    def draw(self, seed: int) -> "Network":
        """Return the network that `generator.seed = seed` gives. Without a generator, that is this one."""
        if self.scenario.generator is None:
            return self
        laws = self.sampler.laws.copy()
        _draw(self.scenario.generator, seed, laws)
        return self.with_figures(laws["mean"], laws["sd"])

    def sample(self, draws: int, seed: int) -> Array:
        """Return independent draws of demand, with a column for each product."""
        return self.sample_from(draws, make_streams(seed, 1))

    def sample_from(self, draws: int, stream: Array) -> Array:
        """Return draws of demand from a single stream, which moves on."""
        check_whole("draws", draws, 1, _MOST_DEMANDS // len(self.products))
        demand, shocks = np.empty((draws, len(self.products))), np.empty(2 * len(self.products))
        draw_demand(*self.sampler, self.log_forecast_sd, stream, 0, shocks, demand)
        return demand

    def sell(self, design: ArrayLike, demand: ArrayLike) -> tuple[Array, Array]:
        """Return a design's sales, and its profit before link costs, for each row of `demand`."""
        linked, draws = np.asarray(design, bool), np.asarray(demand, float)
        if linked.shape != self.existing.shape:
            raise InputError(f"design: must have shape {self.existing.shape}, not {linked.shape}")
        if draws.shape[1:] != self.margin.shape or not (np.isfinite(draws) & (draws >= 0)).all():
            raise InputError(f"demand: must be rows of {len(self.margin)} finite numbers, each 0 or more")
        if linked.all():  # then the plants act as one
            linked, capacity = linked[:, :1], self.capacity.sum(keepdims=True)
            return max_flow(self.margins, capacity, np.argwhere(linked)[self.margins["turn"]], draws)
        return max_flow(self.margins, self.capacity, self.list_links(linked), draws)

    def list_links(self, design: Array) -> Array:
        """Return a design as (product, plant) rows. Dedicated links come first, which speeds the flow."""
        return np.concatenate([np.argwhere(design & self.dedicated), np.argwhere(design & ~self.dedicated)])

    def _place(self, pair: Pair) -> tuple[int, int]:
        return self.products.index(pair.product), self.plants.index(pair.plant)

    def _design(self, pairs: Iterable[Pair]) -> Array:
        design = np.zeros((len(self.products), len(self.plants)), np.bool_)
        for pair in pairs:
            design[self._place(pair)] = True
        return design

    def _read_laws(self) -> None:
        laws, error = self.sampler.laws, self.scenario.forecast_error
        self.mean = np.clip(laws["mean"], laws["min"], laws["max"])
        self.sd = np.hypot(laws["sd"], error * np.hypot(laws["mean"], laws["sd"]))

    def _dedicate(self) -> Array:
        """Pair by position if there are as many plants as products, and otherwise by what is uncovered."""
        design = self.existing.copy()
        if len(self.products) == len(self.plants):
            alone = ~design.any(axis=1) & ~design.any(axis=0)
            design |= np.diag(alone) & self.allowed
        for linked, allowed, sizes, others in (
            (design, self.allowed, self.mean, self.capacity),
            (design.T, self.allowed.T, self.capacity, self.mean),
        ):
            for k in np.argsort(-sizes, kind="stable"):
                if allowed[k].any() and not linked[k].any():
                    spare = others - (sizes / np.maximum(linked.sum(axis=1), 1)) @ linked
                    linked[k, np.where(allowed[k], spare, -np.inf).argmax()] = True
        return design


def _draw(generator: Generator, seed: int, laws: Array) -> Array:
    """Fill in the demand laws, and return the capacities."""
    streams, capacity = make_streams(derive_seed(seed, "network"), 1), np.empty(len(laws))
    draw_network(generator.min_mean, generator.max_mean, generator.max_cv, streams, 0, laws, capacity)
    return capacity


@functools.lru_cache(maxsize=16)
def network_of(scenario: DesignScenario) -> Network:
    """Return the scenario's network, which is built once and shared."""
    return Network(scenario)

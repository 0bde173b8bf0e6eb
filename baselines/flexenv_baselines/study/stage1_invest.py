"""Stage 1: propose sets of links with their best capacities, under forecast error and with ample stock."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from flexenv import InputError
from flexenv.allocation.network import Network, network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.errors import check_whole
from flexenv.core.types import Array
from flexenv.design.scenario import DesignScenario
from flexenv_baselines.allocation.demand_samples import watch_demand
from flexenv_baselines.allocation.lp.period_plan import route_costs
from flexenv_baselines.core.api import solve

_ROUTE_DRAWS = 2**14  # links × regions × draws, in one capacity LP
_DISTRIBUTION_FIELDS = {"distribution", "mean", "sd", "min", "max"}


class Design(NamedTuple):
    """A proposal. `scenario` has its links and capacities; `investment` is their price a period."""

    name: str
    scenario: AllocationScenario
    new_links: tuple[str, ...]
    investment: float


def changed(scenario: AllocationScenario, **fields: object) -> AllocationScenario:
    """Return a scenario with other fields. The user set none of them, so none draws a warning."""
    return scenario.model_copy(update=fields)


def propose(scenario: AllocationScenario, counts: Iterable[int] | None, seed: int) -> list[Design]:
    """Return a design for each number of new links, and no design twice.

    By default the numbers run from none to the most profitable with ample stock, and then to all.
    """
    assert scenario.study is not None
    network = network_of(scenario)
    candidates = [name for name, is_home in zip(network.links, network.home, strict=True) if not is_home]
    prices = dict(zip(candidates, _by_name(scenario.study.link_price, candidates).tolist(), strict=True))
    if counts is None:
        paying = len(_choose_links(network, prices, len(candidates), seed))
        paying = paying or min(len(network.products), len(candidates))
        counts = [0, math.ceil(paying / 3), math.ceil(2 * paying / 3), paying, len(candidates)]
    designs: dict[str, Design] = {}
    for count in sorted(set(counts)):
        check_whole("new_links", count, 0)
        if count > len(candidates):
            cause = f"must be from 0 to {len(candidates)}, the links away from home, not {count}"
            raise InputError(f"new_links: {cause}")
        chosen = _choose_links(network, prices, count, seed) if count < len(candidates) else candidates
        if len(chosen) < count:  # the rest do not pay by sales, but may by distance
            chosen = _choose_links(network, dict.fromkeys(candidates, 0.0), count, seed)
        design = _size_plants(scenario, {name: prices[name] for name in chosen}, seed)
        designs.setdefault(design.name, design)
    return list(designs.values())


def _by_name(prices: float | Mapping[str, float] | None, names: Iterable[str]) -> Array:
    """Return a value for each name. NaN stands for none."""
    return np.array(
        [prices.get(name) if isinstance(prices, Mapping) else prices for name in names], dtype=float
    )


def _choose_links(network: Network, prices: Mapping[str, float], count: int, seed: int) -> list[str]:
    """Choose at most `count` of the priced links with Design's search, at the scenario's own capacities."""
    if count == 0:
        return []
    scenario = network.scenario
    pairs = {
        name: {"product": link.product, "plant": link.plant}
        for name, link in zip(network.links, scenario.links, strict=True)
    }
    possible = {(link.product, link.plant) for link in scenario.links}
    impossible = [
        pair for pair in itertools.product(network.products, network.plants) if pair not in possible
    ]
    problem = DesignScenario.model_validate(
        {
            "problem": "design",
            "name": scenario.name,
            "plants": [{"name": plant.name, "capacity": plant.capacity} for plant in scenario.plants],
            "products": [
                {"name": name, "margin": network.margin[i], "demand": _demand_without_season(network, i)}
                for i, name in enumerate(network.products)
            ],
            "links": [pair | {"home": True} for name, pair in pairs.items() if name not in prices],
            "forbidden": [{"product": product, "plant": plant} for product, plant in impossible],
            "link_costs": [pairs[name] | {"cost": price} for name, price in prices.items()],
            "budget": int(network.home.sum()) + count,
            "correlation": scenario.correlation,
            "forecast_error": scenario.forecast_error,
        }
    )
    found = solve(problem, "search", seed=seed, draws=2000, rounds=4).plan["links"]
    return [name for name in prices if pairs[name] in found]


def _demand_without_season(network: Network, product: int) -> Mapping[str, object]:
    """Return a product's own distribution, or a gamma of its mean and sd if that mean varies."""
    if (network.season[:, product] == 1).all() and (network.regimes.factors[:, product] == 1).all():
        return network.distributions[product].model_dump(include=_DISTRIBUTION_FIELDS)
    mean = network.mean[product]
    return {"distribution": "gamma", "mean": mean, "sd": network.sd[product] * (mean > 0)}


def _size_plants(scenario: AllocationScenario, chosen: Mapping[str, float], seed: int) -> Design:
    """Choose capacities for some new links, given with their prices. A plant left empty gets none of them."""
    assert scenario.study is not None
    network = network_of(scenario)

    def build(new_links: Iterable[str], capacity: Array) -> AllocationScenario:
        kept = set(new_links)
        all_links = zip(network.links, network.home, scenario.to_dict()["links"], strict=True)
        links = [link for name, is_home, link in all_links if is_home or name in kept]
        plants = [plant | {"capacity": capacity[j]} for j, plant in enumerate(scenario.to_dict()["plants"])]
        return changed(scenario, links=links, plants=plants, study=None)

    prices = _by_name(scenario.study.capacity_price, network.plants)
    capacity = network.capacity
    if not np.isnan(prices).all():
        limits = _by_name(scenario.study.max_capacity, network.plants)
        capacity = best_capacity(network_of(build(chosen, capacity)), prices, limits, seed)
    new_links = tuple(
        name for k, name in enumerate(network.links) if name in chosen and capacity[network.link_plant[k]]
    )
    investment = sum(chosen[link] for link in new_links) + float(np.nan_to_num(prices) @ capacity)
    name = _design_name(len(new_links), possible=int((~network.home).sum()))
    return Design(name, build(new_links, capacity), new_links, investment)


def _design_name(new_links: int, possible: int) -> str:
    if new_links == 0:
        return "dedicated"
    return "all links" if new_links == possible else f"{new_links} new link{'s' * (new_links > 1)}"


def best_capacity(network: Network, prices: Array, limits: Array, seed: int) -> Array:
    """Maximise a sample's mean margin less link, distance and capacity costs, by an LP.

    Its variables are each draw's shipments by link and region, then the capacities. In each draw, shipments
    are limited by the demand of each product and region, and by each plant's capacity.

    Args:
        network: With the links to use.
        prices: Of a unit of each plant's capacity. NaN keeps the capacity as it is.
        limits: On each plant's capacity. NaN is none.
        seed: For the sample.
    """
    from scipy import optimize, sparse

    regions = len(network.share)
    plants = len(network.plants)
    draws = int(np.clip(_ROUTE_DRAWS // (len(network.links) * regions), 128, 2048))
    sample = next(watch_demand(network.scenario, draws, seed))
    demand = sample.due_by_region

    by_market = sparse.kron(np.eye(len(network.products))[:, network.link_product], sparse.eye(regions))
    by_plant = sparse.kron(np.eye(plants)[:, network.link_plant], np.ones((1, regions)))
    each_draw = sparse.eye(draws)
    capacity_in_each_draw = sparse.diags(sample.plant_up.ravel()) @ sparse.kron(
        np.ones((draws, 1)), sparse.eye(plants)
    )
    matrix = sparse.bmat(
        [
            [sparse.kron(each_draw, by_market, "csr"), None],
            [sparse.kron(each_draw, by_plant, "csr"), -capacity_in_each_draw],
        ],
        "csr",
    )
    right_side = np.append(demand, np.zeros(draws * plants))

    gains = (network.margin[network.link_product, None] - route_costs(network)).ravel()
    costs = np.append(np.tile(-gains, draws), draws * np.nan_to_num(prices))
    is_fixed = np.isnan(prices)
    bounds = np.tile([0.0, np.inf], (len(costs), 1))
    bounds[-plants:, 0] = np.where(is_fixed, network.capacity, 0.0)
    bounds[-plants:, 1] = np.where(is_fixed, network.capacity, np.nan_to_num(limits, nan=np.inf))
    scaled_costs = costs / (network.margin.max() or 1.0)
    result = optimize.linprog(scaled_costs, matrix, right_side, bounds=bounds, method="highs-ipm")
    if not result.success:
        raise RuntimeError(f"HiGHS could not choose the capacities: {result.message}")
    rounded = [float(f"{max(capacity, 0):.4g}") for capacity in result.x[-plants:]]
    return np.where(is_fixed, network.capacity, rounded)

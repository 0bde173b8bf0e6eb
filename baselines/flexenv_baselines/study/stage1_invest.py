"""Stage 1: propose sets of links with their best capacities, under forecast error and with ample stock."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from flexenv import InputError, load_scenario
from flexenv.allocation.network import Network, network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.errors import check_whole
from flexenv.core.jit import Array
from flexenv_baselines.allocation.demand_samples import watch_demand
from flexenv_baselines.allocation.policies.myopic import route_costs
from flexenv_baselines.core.api import solve

_ROUTE_DRAWS = 2**14  # in one capacity LP
_PLAIN_LAW = {"distribution", "mean", "sd", "min", "max"}


class Design(NamedTuple):
    """A proposal. `scenario` has its links and capacities; `investment` is their price a period."""

    name: str
    scenario: AllocationScenario
    new_links: tuple[str, ...]
    investment: float


def propose(scenario: AllocationScenario, counts: Iterable[int] | None, seed: int) -> list[Design]:
    """Return a design for each number of new links, and no design twice.

    By default the numbers run from none to the most profitable with ample stock, and then to all.
    """
    net, prices = network_of(scenario), scenario.study
    assert prices is not None
    candidates = [name for name, home in zip(net.links, net.home, strict=True) if not home]
    link_price = dict(zip(candidates, _by_name(prices.link_price, candidates).tolist(), strict=True))
    if counts is None:
        paying = len(_search(net, link_price, len(candidates), seed)) or min(
            len(net.products), len(candidates)
        )
        counts = [0, math.ceil(paying / 3), math.ceil(2 * paying / 3), paying, len(candidates)]
    designs: dict[str, Design] = {}
    for count in sorted(set(counts)):
        check_whole("new_links", count, 0)
        if count > len(candidates):
            raise InputError(
                f"new_links: must be from 0 to {len(candidates)}, the links away from home, not {count}"
            )
        chosen = _search(net, link_price, count, seed) if count < len(candidates) else candidates
        if len(chosen) < count:  # the rest do not pay by sales, but may by distance
            chosen = _search(net, dict.fromkeys(candidates, 0.0), count, seed)
        design = _complete(scenario, {name: link_price[name] for name in chosen}, seed)
        designs.setdefault(design.name, design)
    return list(designs.values())


def _by_name(prices: float | Mapping[str, float] | None, names: Iterable[str]) -> Array:
    """NaN stands for no price."""
    return np.array(
        [prices.get(name) if isinstance(prices, Mapping) else prices for name in names], dtype=float
    )


def _search(net: Network, link_price: Mapping[str, float], count: int, seed: int) -> list[str]:
    """Choose at most `count` new links with Design's search, at the scenario's own capacities."""
    if count == 0:
        return []
    scenario = net.scenario
    pairs = {
        name: {"product": k.product, "plant": k.plant}
        for name, k in zip(net.links, scenario.links, strict=True)
    }
    linked = {(link.product, link.plant) for link in scenario.links}
    problem = {
        "problem": "design",
        "name": scenario.name,
        "plants": scenario.plants,
        "products": [
            {"name": name, "margin": net.margin[i], "demand": _one_period(net, i)}
            for i, name in enumerate(net.products)
        ],
        "links": [pair | {"home": True} for name, pair in pairs.items() if name not in link_price],
        "forbidden": [
            {"product": i, "plant": j} for i in net.products for j in net.plants if (i, j) not in linked
        ],
        "link_costs": [pairs[name] | {"cost": price} for name, price in link_price.items()],
        "budget": int(net.home.sum()) + count,
        "correlation": scenario.correlation,
        "forecast_error": scenario.forecast_error,
    }
    found = solve(problem, "search", seed=seed, draws=2000, rounds=4).plan["links"]
    return [name for name in link_price if pairs[name] in found]


def _one_period(net: Network, product: int) -> dict[str, Any]:
    """A law without seasons. Where there are any, a gamma law with the same mean and spread."""
    if (net.season[:, product] == 1).all():
        return net.laws[product].model_dump(include=_PLAIN_LAW)
    return {
        "distribution": "gamma",
        "mean": net.mean[product],
        "sd": net.sd[product] * (net.mean[product] > 0),
    }


def _complete(scenario: AllocationScenario, chosen: Mapping[str, float], seed: int) -> Design:
    """Size the plants for some new links, given with their prices. A plant left empty gets none of them."""
    net, terms = network_of(scenario), scenario.study
    assert terms is not None

    def build(new: Iterable[str], capacity: Array) -> Any:
        kept = {*new}
        links = [k for name, k in zip(net.links, scenario.links, strict=True) if k.home or name in kept]
        plants = [{"name": name, "capacity": x} for name, x in zip(net.plants, capacity, strict=True)]
        return load_scenario(scenario, links=links, plants=plants, study=None)

    price, most = _by_name(terms.capacity_price, net.plants), _by_name(terms.max_capacity, net.plants)
    capacity = net.capacity
    if not np.isnan(price).all():
        capacity = best_capacity(network_of(build(chosen, capacity)), price, most, seed)
    new = tuple(
        name for name, j in zip(net.links, net.link_plant, strict=True) if name in chosen and capacity[j]
    )
    name = "all links" if len(new) == (~net.home).sum() else f"{len(new)} new link{'s' * (len(new) > 1)}"
    investment = sum(chosen[link] for link in new) + float(np.nan_to_num(price) @ capacity)
    return Design(name if new else "dedicated", build(new, capacity), new, investment)


def best_capacity(net: Network, price: Array, most: Array, seed: int) -> Array:
    """Maximise a sample's mean margin less link, distance and capacity costs.

    A plant whose `price` is NaN keeps its capacity, and one whose `most` is NaN has no limit.
    """
    from scipy import optimize, sparse

    regions, plants = len(net.share), len(net.plants)
    draws = int(np.clip(_ROUTE_DRAWS // (len(net.links) * regions), 128, 2048))
    demand = next(watch_demand(net.scenario, draws, seed)).due_by_region
    sold = sparse.kron(np.eye(len(net.products))[:, net.link_product], sparse.eye(regions))
    built = sparse.kron(np.eye(plants)[:, net.link_plant], np.ones((1, regions)))
    each, bought = sparse.eye(draws), sparse.kron(np.ones((draws, 1)), sparse.eye(plants))
    matrix = sparse.bmat(
        [[sparse.kron(each, sold, "csr"), None], [sparse.kron(each, built, "csr"), -bought]], "csr"
    )
    gains = (net.margin[net.link_product, None] - route_costs(net)).ravel()
    costs = np.append(np.tile(-gains, draws), draws * np.nan_to_num(price))
    bounds = np.tile([0.0, np.inf], (len(costs), 1))
    bounds[-plants:, 1] = np.nan_to_num(most, nan=np.inf)
    bounds[-plants:] = np.where(np.isnan(price)[:, None], net.capacity[:, None], bounds[-plants:])
    limits = np.append(demand, np.zeros(draws * plants))
    result = optimize.linprog(
        costs / (net.margin.max() or 1.0), matrix, limits, bounds=bounds, method="highs-ipm"
    )
    if not result.success:
        raise RuntimeError(f"HiGHS could not choose the capacities: {result.message}")
    return np.where(np.isnan(price), net.capacity, [float(f"{max(x, 0):.4g}") for x in result.x[-plants:]])

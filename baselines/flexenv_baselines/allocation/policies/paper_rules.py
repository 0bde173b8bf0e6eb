"""The paper's allocation rules, on any network. Each is a list of steps that one kernel carries out.

A step builds on one link as much as demand, capacity and stock still allow. No step is revisited, so a
shortage at one plant moves to the next.
"""

from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np

from flexenv import NotApplicableError
from flexenv.allocation.network import Network, sum_by
from flexenv.core.jit import Array, kernel, records
from flexenv_baselines.allocation.policies.myopic import Myopic


class Allocator(Protocol):
    """Plans a period. `limit` is the most that it ever builds on each link."""

    limit: Array

    def __call__(self, due: Array, stock: Array) -> Array:
        """Turn (lanes, products, regions) of demand and (lanes, stocks) into (lanes, links) of production."""


class _Steps:
    """Steps as parallel arrays.

    Args:
        links: The link of each step.
        share: Of the product's unmet demand that the step may take.
        regions: The one region that each step serves. By default it serves any.
        quota: Gives, from each product's demand, what each link may build in the first `rationed` steps.
    """

    def __init__(
        self,
        net: Network,
        links: Array,
        share: Array | float = 1.0,
        regions: Array | None = None,
        quota: Callable[[Array], Array] | None = None,
        rationed: int = 0,
    ) -> None:
        product = net.link_product[links]
        self._steps = records(
            link=links,
            market=product if regions is None else product * len(net.share) + regions,
            plant=net.link_plant[links],
            first_need=np.searchsorted(net.need_link, links),
            end_need=np.searchsorted(net.need_link, links, side="right"),
            share=share,
            rationed=np.arange(len(links)) < rationed,
        )
        self._needs = records(stock=net.need_stock, amount=net.need_amount, inverse=1 / net.need_amount)
        self._capacity, self._located, self._quota = np.array(net.capacity), regions is not None, quota
        self.limit = np.where(np.isin(np.arange(len(net.links)), links), net.capacity[net.link_plant], 0.0)

    def __call__(self, due: Array, stock: Array) -> Array:
        markets = due.reshape(len(due), -1) if self._located or due.shape[2] == 1 else due.sum(axis=2)
        production = np.zeros((len(due), len(self.limit)))
        quotas = production if self._quota is None else self._quota(markets)
        unmet, left = np.array(markets, order="C"), np.array(stock, order="C")
        _follow(
            self._steps,
            self._needs,
            self._capacity,
            np.empty_like(self._capacity),
            unmet,
            left,
            quotas,
            production,
        )
        return production


@kernel
def _follow(
    steps: Array, needs: Array, capacity: Array, spare: Array, unmet: Array, stock: Array, quotas: Array,
    production: Array,
) -> None:  # fmt: skip
    for lane in range(len(production)):
        for plant in range(len(capacity)):
            spare[plant] = capacity[plant]
        for step in steps:
            made = min(step.share * unmet[lane, step.market], spare[step.plant])
            if step.rationed:
                made = min(made, quotas[lane, step.link])
            for k in range(step.first_need, step.end_need):
                made = min(made, stock[lane, needs[k].stock] * needs[k].inverse)
            made = max(made, 0.0)
            production[lane, step.link] += made
            unmet[lane, step.market] -= made
            spare[step.plant] -= made
            for k in range(step.first_need, step.end_need):
                stock[lane, needs[k].stock] -= made * needs[k].amount


def _order(*keys: Array) -> Array:
    """Sort by the first key, then the next, and at last by position."""
    return np.lexsort(keys[::-1])


def _rank_within(groups: Iterable[int]) -> Array:
    """For each entry, count the earlier ones of its group."""
    seen: dict[int, int] = {}
    ranks = []
    for group in groups:
        ranks.append(seen.get(group, 0))
        seen[group] = ranks[-1] + 1
    return np.array(ranks)


def _priority(net: Network) -> Array:
    """For each link, its product's place by falling margin."""
    return np.argsort(_order(-net.margin))[net.link_product]


def _even_shares(net: Network, links: Array) -> Array:
    """Each link takes an even part of what its product still lacks, so the last takes all the rest."""
    return 1 / (1 + _rank_within(net.link_product[links][::-1])[::-1])


def dedicated(net: Network) -> Allocator:
    for product in sorted(set(net.link_product) - set(net.link_product[net.home])):
        raise NotApplicableError(f"the product {net.products[product]!r} has no link with home = true")
    return _Steps(net, np.flatnonzero(net.home))


def fixed(net: Network) -> Allocator:
    """Reserve capacity in proportion to mean demand, as far as the links allow, at home first."""
    wanted = net.capacity.sum() * net.mean / (net.mean.sum() or 1.0)
    ample = np.full((1, len(net.stocks)), np.inf)
    reserved = Myopic(net, sales_only=True)(np.outer(wanted, net.share)[None], ample)[0]
    unreserved = np.maximum(net.capacity - sum_by(reserved, net.link_plant, len(net.plants)), 0)
    reserved += _split_plants(net, unreserved, net.mean)
    steps = _Steps(
        net, _order(~net.home), quota=lambda due: np.tile(reserved, (len(due), 1)), rationed=len(reserved)
    )
    steps.limit = reserved
    return steps


def proportional(net: Network) -> Allocator:
    """Split each plant's capacity by current demand, then hand out what is left as SymP does."""

    def quota(due: Array) -> Array:
        offers = _split_plants(net, net.capacity, due)
        return np.asarray(
            offers * np.minimum(_divide(due, net.sales(offers)), 1)[:, net.link_product], order="C"
        )

    return _Steps(net, np.tile(_order(~net.home), 2), quota=quota, rationed=len(net.links))


def _split_plants(net: Network, capacity: Array, demand: Array) -> Array:
    claims = demand[..., net.link_product]
    return claims * _divide(capacity, sum_by(claims, net.link_plant, len(net.plants)))[..., net.link_plant]


def _divide(above: Array, below: Array) -> Array:
    return np.asarray(above / np.where(below > 0, below, np.inf))


def symp(net: Network) -> Allocator:
    return _Steps(net, _order(~net.home))


def symd(net: Network) -> Allocator:
    home_first = _order(~net.home)
    links = home_first[_order(_rank_within(net.link_product[home_first]))]
    return _Steps(net, links, _even_shares(net, links))


def profitp(net: Network) -> Allocator:
    return _Steps(net, _order(_priority(net), ~net.home))


def profitd(net: Network) -> Allocator:
    """The first product starts at its home plant. The others end at theirs."""
    priority = _priority(net)
    links = _order(priority, net.home == (priority > priority.min()))
    return _Steps(net, links, _even_shares(net, links))


def symdl(net: Network) -> Allocator:
    links, regions, nearness = _routes(net)
    order = _order(nearness, ~net.home[links])
    return _Steps(net, links[order], regions=regions[order])


def profitdl(net: Network) -> Allocator:
    links, regions, nearness = _routes(net)
    order = _order(_priority(net)[links], nearness)
    return _Steps(net, links[order], regions=regions[order])


def _routes(net: Network) -> tuple[Array, Array, Array]:
    """Every pair of a link and a region, with its rank by distance among those that serve its customers."""
    if not net.regions:
        raise NotApplicableError(
            "it serves customers from the nearest plant, and the scenario has no regions"
        )
    links, regions = np.indices((len(net.links), len(net.regions))).reshape(2, -1)
    order = _order(net.distance[net.link_plant[links], regions], ~net.home[links])
    links, regions = links[order], regions[order]
    return links, regions, _rank_within(net.link_product[links] * len(net.regions) + regions)

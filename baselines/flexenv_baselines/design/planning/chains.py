"""Designs made of chains: the long chain, and Chua, Chen and Han's variance-based hub and chain (VHC)."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from flexenv import NotApplicableError
from flexenv.core.fields import ANY_CASE, NUMERIC, Amount, Share
from flexenv.core.jit import Array
from flexenv.design.network import Network

Draws = Annotated[int, Field(ge=1, le=1_000_000), NUMERIC]
Groups = list[list[int]]
_SLACK = 1e-12  # so that a threshold which is met exactly stays met after rounding


def dedicated(net: Network) -> Array:
    """The existing links, and one more for each product or plant that has none."""
    return net.dedicated


def long_chain(net: Network, order: Annotated[Literal["index", "mean"], ANY_CASE] = "index") -> Array:
    """One chain through all products, in the scenario's order or by falling mean."""
    products = np.arange(len(net.mean)) if order == "index" else np.argsort(-net.mean, kind="stable")
    return _permitted(net, _link(net, [products.tolist()]))


def vhc(net: Network, theta1: Share = 0.01, theta2: Share = 0.1, theta3: Amount = 0.6) -> Array:
    """Leave steady products dedicated, chain the others in groups of like size, and tie those to a hub."""
    return _permitted(net, _link(net, vhc_groups(net, theta1, theta2, theta3)))


def vhc_groups(net: Network, theta1: float = 0.01, theta2: float = 0.1, theta3: float = 0.6) -> Groups:
    """Return the chains, the hub first. Products that are in none stay dedicated."""
    rising = np.argsort(net.sd, kind="stable")
    sd, total = net.sd[rising], net.sd.sum() * (1 + _SLACK)
    steady = (sd <= theta1 * total) & (sd.cumsum() <= theta2 * total)
    return _group(net, rising[~steady], theta3)


def vhc_budget(net: Network, draws: Draws = 1000, seed: int = 0) -> Array:
    """The hub-and-chain design within the budget that earns most on a sample."""
    candidates, demand = list(vhc_candidates(net)), net.sample(draws, seed)
    if not candidates:
        raise NotApplicableError("no hub-and-chain design fits the budget and avoids the forbidden links")
    return max(candidates, key=lambda design: net_profit(net, design, demand))


def vhc_candidates(net: Network) -> Iterator[Array]:
    """Yield a design for each even number of dedicated products, with as many chains as the budget allows."""
    own_plants(net)
    n, rising, found = len(net.sd), np.argsort(net.sd, kind="stable"), False
    budget = net.budget - int((net.existing & ~_link(net, [], keep=False)).sum())
    for steady in [*range(2, n, 2), n]:
        if found and steady > 0.6 * n:
            return
        most = (budget + steady) // 2 - n + 1
        if most >= 1 or steady == n:
            design = _link(net, _few_groups(net, rising[steady:], most))
            if design.sum() <= net.budget and not (design & ~net.allowed).any():
                found = True
                yield design


def net_profit(net: Network, design: Array, demand: Array) -> float:
    """Return a design's mean profit on a sample, less the cost of its links."""
    return float(net.sell(design, demand)[1].mean() - net.link_cost[design].sum())


def own_plants(net: Network) -> Array:
    """Give each product a plant of its own: a home, else one that it is linked to, else one that is left."""
    products, plants = net.existing.shape
    if products != plants:
        raise NotApplicableError(f"it needs a plant for each product, not {plants} for {products}")
    own, free = np.full(products, -1), np.ones(plants, np.bool_)
    for links in (net.home, net.dedicated & np.eye(plants, dtype=bool), net.dedicated, net.allowed, True):
        for i in np.flatnonzero(own < 0):
            if (choices := free & np.broadcast_to(links, net.existing.shape)[i]).any():
                own[i] = choices.argmax()
                free[own[i]] = False
    return own


def _few_groups(net: Network, products: Array, most: int) -> Groups:
    """Raise theta3 in steps of 0.01, from the largest coefficient of variation, until few groups are left."""
    mean = np.maximum(net.mean, 1e-9 * net.sd.max() + 1e-300)
    first = (net.sd / mean)[net.mean > 0].max(initial=0)
    low, high = 0, math.ceil(100 * net.sd.max() / mean.min()) + 1
    while low < high:  # the count never rises with theta3, so bisection finds the same step
        middle = (low + high) // 2
        few = len(_group(net, products, first + middle / 100)) <= most
        low, high = (low, middle) if few else (middle + 1, high)
    groups = _group(net, products, first + low / 100)
    return groups if len(groups) <= max(most, 0) else [sorted(products.tolist())]


def _group(net: Network, products: Array, theta3: float) -> Groups:
    """Take products by falling mean while a group's largest sd is at most theta3 times its least mean."""
    groups: Groups = []
    mean, sd, widest = net.mean.tolist(), net.sd.tolist(), 0.0
    for i in sorted(products.tolist(), key=lambda i: (-mean[i], i)):
        if groups and max(widest, sd[i]) <= (theta3 + _SLACK) * mean[i]:
            groups[-1].append(i)
            widest = max(widest, sd[i])
        else:
            groups.append([i])
            widest = sd[i]
    return [sorted(group) for group in groups]


def _link(net: Network, groups: Sequence[Sequence[int]], keep: bool = True) -> Array:
    """Close a chain in each group, and tie its most variable product to the first group's, both ways."""
    own = own_plants(net)
    design = net.existing & keep
    design[np.arange(len(own)), own] = True
    satellites = [max(group, key=lambda i: net.sd[i]) for group in groups]
    for group, satellite in zip(groups, satellites, strict=True):
        design[group, own[np.roll(group, -1)]] = True
        design[satellites[0], own[satellite]] = design[satellite, own[satellites[0]]] = True
    return design


def _permitted(net: Network, design: Array) -> Array:
    for i, j in np.argwhere(design & ~net.allowed):
        raise NotApplicableError(f"it needs the forbidden link of {net.products[i]!r} to {net.plants[j]!r}")
    return design

"""The best design on a sample of demand, by branch and bound."""

import math
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv.design.network import Network
from flexenv_baselines.design.planning.incremental_flow import Flows
from flexenv_baselines.design.planning.local_search import DRAWS, drop_idle_links, search

MAX_WORK = 3 * 10**10  # designs × draws × nodes and links: about two minutes if nothing is pruned
_MAX_COUNTED_LINKS = 100  # far beyond what can be searched


class _Node(NamedTuple):
    """A design, with all those that add candidate links from `first_open` on."""

    design: Array
    first_open: int
    free_links: int


def optimal(network: Network, draws: int = DRAWS, seed: int = 0) -> Array:
    """Find the design that earns most on a sample, of all within the budget.

    Local search gives the first incumbent. A branch is bounded by adding all its open links, free of cost.

    Args:
        network: A small one.
        draws: The size of the sample.
        seed: For the sample.
    """
    check_solvable(network, draws)
    demand = network.sample(draws, seed)
    best = search(network, draws, seed=seed)
    best_profit = network.net_profit(best, demand)
    candidates = _by_importance(network, best)
    links_are_free = not network.link_cost.any()

    def can_improve(design: Array, first_open: int) -> bool:
        relaxed = network.margins_earned(_with_links(design, candidates[first_open:]), demand).mean()
        return bool(relaxed - network.link_cost[design].sum() > best_profit * (1 + 1e-12))

    stack = [_Node(network.existing, 0, network.free_links)]
    while stack:
        design, first_open, free_links = stack.pop()
        if links_are_free and len(candidates) - first_open <= free_links:  # a free link never hurts
            design = _with_links(design, candidates[first_open:])
            free_links = 0
        if free_links == 0 or not links_are_free:
            profit = network.net_profit(design, demand)
            if profit > best_profit:
                best = design
                best_profit = profit
        if free_links == 0:
            continue
        for position in range(first_open, len(candidates)):
            is_worth_bounding = (
                free_links > 1 or position == first_open
            )  # a leaf costs no more than its bound
            if is_worth_bounding and not can_improve(design, position):
                break
            stack.append(_Node(_with_links(design, candidates[position]), position + 1, free_links - 1))
    flows = Flows(network, demand, best)
    drop_idle_links(flows)
    return flows.design


def work(network: Network, draws: int = DRAWS) -> int:
    """Measure the search as if nothing were pruned."""
    return _count_designs(network) * draws * (network.nodes + network.budget)


def check_solvable(network: Network, draws: int = DRAWS) -> None:
    """Refuse a network with too many designs."""
    if work(network, draws) > MAX_WORK:
        count = _count_designs(network)
        size = f"{count:,}" if count < 10**9 else f"over 10^{math.floor(math.log10(count))}"
        raise NotApplicableError(f"{size} designs on {draws:,} draws are too many to compare; use search")


def _by_importance(network: Network, incumbent: Array) -> Array:
    """Return the links that can be added, as flat positions. Ruling out the first lowers a bound most."""
    importance = np.where(incumbent, np.inf, np.outer(network.sd * network.margin, network.capacity))
    order = np.argsort(-importance, axis=None, kind="stable")
    return np.asarray(order[(network.allowed & ~network.existing).ravel()[order]])


def _count_designs(network: Network) -> int:
    """Count the designs that could be best. If links are free, those use the whole budget."""
    candidates = int((network.allowed & ~network.existing).sum())
    added = min(network.free_links, _MAX_COUNTED_LINKS)
    if not network.link_cost.any():
        return math.comb(candidates, min(added, candidates - network.free_links))
    return sum(math.comb(candidates, size) for size in range(added + 1))


def _with_links(design: Array, flat_positions: Array) -> Array:
    larger = design.copy()
    larger.flat[flat_positions] = True
    return larger

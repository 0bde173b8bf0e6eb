"""The best design on a sample of demand, by branch and bound."""

import math

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.jit import Array
from flexenv.design.network import Network
from flexenv_baselines.design.planning.chains import Draws, net_profit
from flexenv_baselines.design.planning.local_search import DRAWS, search, without_idle_links

MOST_WORK = 3 * 10**10  # designs × draws × nodes and links: about two minutes if nothing is pruned


def optimal(net: Network, draws: Draws = DRAWS, seed: int = 0) -> Array:
    """The design that earns most on a sample, of all within the budget. For small cases."""
    check_solvable(net, draws)
    demand, best = net.sample(draws, seed), search(net, draws, seed=seed)
    most, priced = net_profit(net, best, demand), net.link_cost.any()
    # The bound falls soonest if the links that matter most are the first to be ruled out.
    worth = np.where(best, np.inf, np.outer(net.sd * net.margin, net.capacity))
    order = np.argsort(-worth, axis=None, kind="stable")
    free = order[(net.allowed & ~net.existing).ravel()[order]]
    waiting = [(net.existing, 0, net.room)]  # a design, the first free link still open, and the room left
    while waiting:
        design, first, room = waiting.pop()
        if not priced and len(free) - first <= room:  # a link that costs nothing never hurts
            design, room = _with(design, free[first:]), 0
        if (priced or not room) and (profit := net_profit(net, design, demand)) > most:
            best, most = design, profit
        for k in range(first, len(free)) if room else ():
            if room > 1 or k == first:
                bound = net.sell(_with(design, free[k:]), demand)[1].mean() - net.link_cost[design].sum()
                if bound <= most * (1 + 1e-12):
                    break
            waiting.append((_with(design, free[k]), k + 1, room - 1))
    return without_idle_links(net, best, demand)


def work(net: Network, draws: int = DRAWS) -> int:
    """Measure the search as if nothing were pruned."""
    return _count_designs(net) * draws * (len(net.products) + len(net.plants) + net.budget)


def check_solvable(net: Network, draws: int = DRAWS) -> None:
    if work(net, draws) > MOST_WORK:
        count = _count_designs(net)
        size = f"{count:,}" if count < 10**9 else f"over 10^{math.floor(math.log10(count))}"
        raise NotApplicableError(f"{size} designs on {draws:,} draws are too many to compare; use search")


def _count_designs(net: Network) -> int:
    """Count the designs that could be best, but stop far beyond what can be searched."""
    free = int((net.allowed & ~net.existing).sum())
    if not net.link_cost.any():
        return math.comb(free, min(net.room, free - net.room, 100))
    return sum(math.comb(free, added) for added in range(min(net.room, 100) + 1))


def _with(design: Array, pairs: Array) -> Array:
    larger = design.copy()
    larger.flat[pairs] = True
    return larger

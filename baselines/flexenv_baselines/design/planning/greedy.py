"""Add the link that gains most, one after another."""

from collections.abc import Iterator

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv.design.network import Network
from flexenv_baselines.design.planning.incremental_flow import Flows, Link

DRAWS = 1000
_USEFUL_LINKS = 3  # a node, beyond which a sample rarely shows a gain
_MAX_WORK = 2 * 10**11  # about a quarter of an hour


def greedy(network: Network, draws: int = DRAWS, seed: int = 0) -> Array:
    """Add the link that gains most on a sample, until the budget is spent or none pays.

    Args:
        network: Of any shape.
        draws: The size of the sample.
        seed: For the sample.
    """
    check_work(network, draws)
    flows = Flows(network, network.sample(draws, seed), network.existing)
    add_best_links(flows)
    return flows.design


def check_work(network: Network, draws: int = DRAWS, passes: int = 1) -> None:
    """Each link that is placed probes every node, and each probe may walk the whole design in every draw."""
    links = min(network.free_links, _USEFUL_LINKS * network.nodes)
    if passes * draws * links * network.nodes * (network.nodes + network.budget) > _MAX_WORK:
        raise NotApplicableError(
            f"placing {network.free_links:,} links among {network.nodes:,} products and plants on {draws:,} "
            "draws would take too long; lower the budget or draws"
        )


def add_best_links(flows: Flows) -> None:
    """Fill free slots while a link gains. Links are tried by falling bound, until none can beat the best."""
    for slot in flows.free_slots():
        bounds = flows.gain_bounds()
        best_links = None
        best_gain = 0.0
        for link in by_falling_bound(bounds):
            if bounds[link] <= best_gain + flows.tolerance:
                break
            links = flows.replaced({slot: link})
            gain = flows.gain(links)
            if gain > best_gain + flows.tolerance:
                best_links = links
                best_gain = gain
        if best_links is None:
            return
        flows.adopt(best_links)


def by_falling_bound(bounds: Array) -> Iterator[Link]:
    """Yield the links that can be added, the most promising first."""
    for flat in np.argsort(-bounds, axis=None, kind="stable")[: np.isfinite(bounds).sum()].tolist():
        yield divmod(flat, bounds.shape[1])

"""Constraint sampling, the method that Chua, Chen and Han compare theirs with in section 4."""

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv.design.network import Network

DESIGNS = 100
DRAWS = 1000
_MAX_WORK = 2 * 10**10  # designs × draws × nodes and links


def constraint_sampling(network: Network, designs: int = DESIGNS, draws: int = DRAWS, seed: int = 0) -> Array:
    """Take the best of some random designs, whose links are drawn by their flow under full flexibility.

    That flow, from product i to plant j, is the mean of d_i c_j / max(Σ d, Σ c) for demands d and capacities
    c. Every design also has the dedicated links, if the budget allows.

    Args:
        network: Of any shape.
        designs: How many to draw.
        draws: Of demand, to estimate the flows and compare the designs on.
        seed: For both.
    """
    if designs * draws * (network.nodes + network.budget) > _MAX_WORK:
        size = f"{designs:,} designs of {network.budget:,} links on {draws:,} draws"
        raise NotApplicableError(f"{size} would take too long")
    demand = network.sample(draws, seed)
    start = network.dedicated if network.dedicated.sum() <= network.budget else network.existing
    shares = demand / np.maximum(demand.sum(axis=1, keepdims=True), max(network.capacity.sum(), 1e-300))
    flows = (np.outer(shares.mean(axis=0), network.capacity) * (network.allowed & ~start)).ravel()
    new_links = min(network.budget - start.sum(), np.count_nonzero(flows))
    if not new_links:
        return start
    generator = np.random.default_rng(derive_seed(seed, "links"))

    def draw_design() -> Array:
        design = start.copy()
        design.flat[generator.choice(flows.size, new_links, replace=False, p=flows / flows.sum())] = True
        return design

    candidates = (draw_design() for _ in range(designs))
    return max(candidates, key=lambda design: network.net_profit(design, demand))

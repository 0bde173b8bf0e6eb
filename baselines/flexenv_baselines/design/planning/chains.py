"""The two classic designs, dedicated and the long chain, and what all chained designs share."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv.design.network import Network

ChainOrder = Literal["index", "mean"]


def dedicated(network: Network) -> Array:
    """Keep the existing links, and add one for each product or plant that has none (the paper's D)."""
    return network.dedicated


def long_chain(network: Network, order: ChainOrder = "index") -> Array:
    """Let each product also use the next product's plant, in one cycle (the paper's C).

    Args:
        network: It needs a plant for each product.
        order: Of the products in the cycle: the scenario's, or by falling mean.

    >>> import flexenv
    >>> long_chain(flexenv.make_view("four-line").network).astype(int).tolist()
    [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1], [1, 0, 0, 1]]
    """
    products = np.arange(len(network.mean)) if order == "index" else np.argsort(-network.mean, kind="stable")
    return check_allowed(network, chain_groups(network, [products.tolist()]))


def chain_groups(network: Network, groups: Sequence[Sequence[int]]) -> Array:
    """Return the existing links, each product's own plant, and a closed chain through each group."""
    own = own_plants(network)
    design = network.existing.copy()
    design[np.arange(len(own)), own] = True
    for group in groups:
        design[group, own[np.roll(group, -1)]] = True
    return design


def own_plants(network: Network) -> Array:
    """Give each product a plant of its own: a home, else one that it is linked to, else one that is left."""
    products, plants = network.existing.shape
    if products != plants:
        raise NotApplicableError(f"it needs a plant for each product, not {plants} for {products}")
    own = np.full(products, -1)
    is_free = np.ones(plants, np.bool_)
    same_position = network.dedicated & np.eye(plants, dtype=bool)
    anywhere = np.ones_like(network.allowed)
    for preferred in (network.home, same_position, network.dedicated, network.allowed, anywhere):
        for product in np.flatnonzero(own < 0):
            choices = is_free & preferred[product]
            if choices.any():
                own[product] = choices.argmax()
                is_free[own[product]] = False
    return own


def check_allowed(network: Network, design: Array) -> Array:
    """Return a design, unless it has a forbidden link."""
    forbidden = np.argwhere(design & ~network.allowed)
    if len(forbidden):
        product, plant = forbidden[0]
        link = f"{network.products[product]!r} to {network.plants[plant]!r}"
        raise NotApplicableError(f"it needs the forbidden link of {link}")
    return design

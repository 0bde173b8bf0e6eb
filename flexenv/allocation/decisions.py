"""Allocation's decisions: orders against stock, production against demand, and the use of each link."""

import numpy as np

from flexenv.allocation.view import AllocationView
from flexenv.core.decisions import MAX_OF_A_KIND, Bars, Curve, Experience, Panel
from flexenv.core.types import Array


def panels(view: AllocationView, played: Experience) -> list[Panel]:
    """Return the panels of the largest stocks and products."""
    net = view.network
    state = view.read(played.observations)
    position = played.record["leftover"] + state.pipeline.sum(axis=2)
    orders = played.record["orders"]
    production = played.record["production"]
    shown: list[Panel] = [
        Curve(net.stocks[stock], "left and on order", "order", position[:, stock], orders[:, stock])
        for stock in _largest(net.typical_usage * (net.lead_time > 0))
    ]
    links = _largest(
        np.minimum(net.mean[net.link_product], net.capacity[net.link_plant]), like=net.link_product
    )
    for link in links:
        product = net.link_product[link]
        label = f"demand for {net.products[product]}"
        shown.append(Curve(net.links[link], label, "built", state.due[:, product], production[:, link]))
    if len(net.links) > 1:
        shown.append(Bars("Use of each link", "built a period", net.links, production.mean(axis=0)))
    return shown


def _largest(sizes: Array, like: Array | None = None) -> Array:
    """Return the indices of the largest sizes above zero. Those of one group in `like` stay together."""
    groups = np.arange(len(sizes)) if like is None else like
    group_sizes = np.zeros(groups.max(initial=0) + 1)
    np.maximum.at(group_sizes, groups, sizes)
    order = np.lexsort((groups, -group_sizes[groups]))
    return order[sizes[order] > 0][:MAX_OF_A_KIND]

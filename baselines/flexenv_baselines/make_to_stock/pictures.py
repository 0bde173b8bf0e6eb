"""Pictures of solutions."""

from typing import Any

import numpy as np

from flexenv.core.jit import Array
from flexenv.make_to_stock.network import Network

_MOST_LABELS = 40


def draw_shares(net: Network, flows: Array, figure: Any) -> None:
    """A bar for each plant: its load, divided among the products that it makes."""
    axes, ends = figure.subplots(), np.zeros(len(net.plants))
    for k in np.flatnonzero(flows):
        i, j = net.link_product[k], net.link_plant[k]
        width = flows[k] / net.rate[j]
        axes.barh(j, width, left=ends[j], color=f"C{i % 10}", alpha=0.6, edgecolor="white")
        if width > 0.03 and len(net.plants) <= _MOST_LABELS:
            axes.text(ends[j] + width / 2, j, net.products[i][: int(70 * width)], ha="center", va="center")
        ends[j] += width
    shown = slice(None, None, len(net.plants) // _MOST_LABELS + 1)
    axes.set_yticks(np.arange(len(net.plants))[shown], [name[:24] for name in net.plants[shown]])
    axes.set(title="What each plant makes", xlabel="load", xlim=(0, 1))
    axes.invert_yaxis()

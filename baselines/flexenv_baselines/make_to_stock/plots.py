"""Pictures of solutions."""

from typing import Any

import numpy as np

from flexenv.core.jit import Array
from flexenv.core.rendering import MOST_LABELS, name_ticks
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock.exact.policy_iteration import Solved

_MOST_PANELS = 4


def draw_shares(net: Network, flows: Array, figure: Any) -> None:
    """A bar for each plant: its load, divided among the products that it makes."""
    axes, ends = figure.subplots(), np.zeros(len(net.plants))
    for k in np.flatnonzero(flows):
        i, j = net.link_product[k], net.link_plant[k]
        width = flows[k] / net.rate[j]
        axes.barh(j, width, left=ends[j], color=f"C{i % 10}", alpha=0.6, edgecolor="white")
        if width > 0.03 and len(net.plants) <= MOST_LABELS:
            axes.text(ends[j] + width / 2, j, net.products[i][: int(70 * width)], ha="center", va="center")
        ends[j] += width
    name_ticks(axes.yaxis, net.plants)
    axes.set(title="What each plant makes", xlabel="load", xlim=(0, 1))
    axes.invert_yaxis()


def draw_policy(solved: Solved, figure: Any) -> None:
    """A map for each plant of what it does, over the two queues of a small scenario."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    grid, net = solved.grid, solved.grid.net
    plants, ranges, labels, names = grid.plants[:_MOST_PANELS], [], [], ["idle"]
    for queue, depth, top in zip(grid.queues, grid.depth, grid.top, strict=True):
        ranges.append(np.arange(-depth, top + 1) if top else np.arange(depth + 1))
        name = net.queues[queue][:30]
        if net.queue_count[net.queue_stock[queue]] == 1:
            labels.append(f"net stock of {name}")
            names.append(f"make {name}")
        else:
            labels.append(f"stock less backlog of {name}" if top else f"backlog of {name}")
            names.append(f"make for {name}" + (" or stock" if top else ""))
    colours, reach = ["#e5e5e5", "#2a6f97", "#e9a23b"], grid.top.max()
    for axes, j, choices in zip(
        figure.subplots(1, len(plants), squeeze=False)[0], plants, solved.choices, strict=False
    ):
        stocks = net.link_stock[grid.own_links(j)]
        served = [0, *(1 + np.flatnonzero(np.isin(net.queue_stock[grid.queues], stocks)))]
        if len(stocks) == 2 and stocks[0] > stocks[1]:
            served[1:] = served[:0:-1]
        shown = np.take(served, choices).reshape(grid.shape[:2]).T
        axes.pcolormesh(*ranges, shown, cmap=ListedColormap(colours), vmin=0, vmax=2)
        xlim, ylim = ((max(values[0], -reach) - 0.5, min(values[-1], reach) + 0.5) for values in ranges)
        axes.set(title=net.plants[j][:30], xlabel=labels[0], ylabel=labels[1], xlim=xlim, ylim=ylim)
    handles = [Patch(color=colour, label=name) for colour, name in zip(colours, names, strict=True)]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)

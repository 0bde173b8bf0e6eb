"""Pictures of solutions."""

from typing import TYPE_CHECKING

import numpy as np

from flexenv.core.rendering import MAX_LABELS, name_ticks
from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock.exact.solve import SolvedPart
from flexenv_baselines.make_to_stock.exact.states import StateSpace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_PANELS = 4
_POLICY_COLOURS = ("#e5e5e5", "#2a6f97", "#e9a23b")  # idle, and work for each of two queues


def draw_shares(net: Network, flows: Array, figure: "Figure") -> None:
    """A bar for each plant: its load, divided among the products that it makes."""
    axes = figure.subplots()
    stacked = np.zeros(len(net.plants))
    for link in np.flatnonzero(flows):
        product = net.link_product[link]
        plant = net.link_plant[link]
        load = flows[link] / net.link_rate[link]
        axes.barh(plant, load, left=stacked[plant], color=f"C{product % 10}", alpha=0.6, edgecolor="white")
        if load > 0.03 and len(net.plants) <= MAX_LABELS:
            name = net.products[product][: int(70 * load)]
            axes.text(stacked[plant] + load / 2, plant, name, ha="center", va="center")
        stacked[plant] += load
    name_ticks(axes.yaxis, net.plants)
    axes.set(title="What each plant makes", xlabel="load", xlim=(0, 1))
    axes.invert_yaxis()


def draw_policy(part: SolvedPart, figure: "Figure") -> None:
    """A map for each plant of what it does, over the two queues of a small scenario."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    space = part.space
    plants = space.plants[:_MAX_PANELS]
    across, up = (_axis_values(space, axis) for axis in range(2))
    (x_label, x_work), (y_label, y_work) = (_axis_words(space, axis) for axis in range(2))
    reach = space.max_stock.max()
    panels = figure.subplots(1, len(plants), squeeze=False)[0]
    for decider, (axes, plant) in enumerate(zip(panels, plants, strict=True)):
        colour_of_option = [0]
        for stock in space.net.link_stock[space.links_of(plant)]:
            colour_of_option += list(1 + np.flatnonzero(space.net.queue_stock[space.queues] == stock))
        shown = np.take(colour_of_option, part.choices.options[decider]).reshape(space.shape[:2]).T
        axes.pcolormesh(across, up, shown, cmap=ListedColormap(_POLICY_COLOURS), vmin=0, vmax=2)
        axes.set(title=space.net.plants[plant][:30], xlabel=x_label, ylabel=y_label)
        axes.set_xlim(max(across[0], -reach) - 0.5, min(across[-1], reach) + 0.5)
        axes.set_ylim(max(up[0], -reach) - 0.5, min(up[-1], reach) + 0.5)
    names = ("idle", x_work, y_work)
    handles = [Patch(color=colour, label=name) for colour, name in zip(_POLICY_COLOURS, names, strict=True)]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)


def _axis_values(space: StateSpace, axis: int) -> Array:
    if space.max_stock[axis]:
        return np.arange(-space.max_backlog[axis], space.max_stock[axis] + 1)
    return np.arange(space.max_backlog[axis] + 1)


def _axis_words(space: StateSpace, axis: int) -> tuple[str, str]:
    """The label of a queue's axis, and the words for working on that queue."""
    net = space.net
    queue = space.queues[axis]
    name = net.queues[queue][:30]
    if net.queue_count[net.queue_stock[queue]] == 1:
        return f"net stock of {name}", f"make {name}"
    if space.max_stock[axis]:
        return f"stock less backlog of {name}", f"make for {name} or stock"
    return f"backlog of {name}", f"make for {name}"

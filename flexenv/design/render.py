"""Design in words and pictures."""

from typing import TYPE_CHECKING

import numpy as np

from flexenv.core.rendering import MAX_LABELS
from flexenv.core.types import Array, JsonMapping
from flexenv.design.network import Network
from flexenv.design.view import STOP, DesignView
from flexenv.io.formatting import format_number, format_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EXISTING_COLOUR = "#9aa5ad"
_NEW_COLOUR = "#d9822b"
_NODE_COLOUR = "#2a6f97"
_LEFT = 0
_RIGHT = 1


def describe(view: DesignView, observation: Array) -> str:
    """Put an observation into words."""
    state = view.read(observation)
    table = list_design(view.network_at(observation), state.links)
    return f"{table}\n\nlinks: {state.links.sum()}, steps left: {state.steps_left}"


def list_design(network: Network, design: Array) -> str:
    """Return a table of each product's plants."""

    def plants(linked: Array) -> str:
        return ", ".join(network.plants[j] for j in np.flatnonzero(linked)) or "-"

    existing = design & network.existing
    new = design & ~network.existing
    rows = [
        [name, _demand(network, i), plants(existing[i]), plants(new[i])]
        for i, name in enumerate(network.products)
    ]
    return format_table([["product", "demand", "existing links", "new links"], *rows], left=4)


def narrate(view: DesignView, observation: Array, action: Array, info: JsonMapping) -> str:
    """Put a step into words."""
    network = view.network
    product, plant = view.plan(action)
    if product == STOP:
        return f"stop with {info['links']:.0f} links"
    link = f"{network.products[product]} to {network.plants[plant]}"
    if not info["wasted"]:
        cost = f", cost {format_number(info['link_cost'])}" if info["link_cost"] else ""
        count = f"{info['links']:.0f} of {network.budget} links"
        return f"link {link}: gain {format_number(info['gain'])}{cost}, {count}"
    if view.read(observation).links[product, plant]:
        return f"waste a step on {link}: it exists"
    reason = "the budget is spent" if network.allowed[product, plant] else "it is forbidden"
    return f"waste a step on {link}: {reason}"


def draw(view: DesignView, observation: Array, figure: "Figure") -> None:
    """Draw an observation."""
    draw_design(view.network_at(observation), view.read(observation).links, figure, view.scenario.name)


def draw_design(network: Network, design: Array, figure: "Figure", title: str) -> None:
    """Draw products on the left and plants on the right, in an order that keeps chains together."""
    from matplotlib.collections import LineCollection

    axes = figure.subplots()
    product_heights, plant_heights = _arrange(design, network.dedicated)
    kinds = {"existing": (network.existing, _EXISTING_COLOUR), "new": (~network.existing, _NEW_COLOUR)}
    for kind, (mask, colour) in kinds.items():
        links = np.argwhere(design & mask).tolist()
        lines = [[(_LEFT, product_heights[i]), (_RIGHT, plant_heights[j])] for i, j in links]
        axes.add_collection(
            LineCollection(lines, colors=colour, linewidths=1.3, label=f"{len(lines)} {kind}")
        )

    rows = max(design.shape)
    largest = max(network.mean.max(), network.capacity.max(), 1e-9)
    for side, heights, sizes, marker in (
        (_LEFT, product_heights, network.mean, "o"),
        (_RIGHT, plant_heights, network.capacity, "s"),
    ):
        areas = min(220 / rows, 18) ** 2 * (0.1 + 0.9 * sizes / largest)
        axes.scatter([side] * len(sizes), heights, areas, _NODE_COLOUR, marker=marker, zorder=3)
    products = [f"{name[:24]}  ({_demand(network, i)})" for i, name in enumerate(network.products)]
    plants = [f"{name[:24]}  ({format_number(network.capacity[j])})" for j, name in enumerate(network.plants)]
    font_size = 6 if rows > 24 else 8
    _label_side(axes, _LEFT, "product (demand)", products, product_heights, font_size)
    _label_side(axes, _RIGHT, "plant (capacity)", plants, plant_heights, font_size)
    axes.set(xlim=(-0.7, 1.7), ylim=(1.01, -0.08))
    axes.set_title(title)
    axes.set_axis_off()
    figure.legend(loc="outside lower center", ncols=2, frameon=False)


def _label_side(
    axes: "Axes", side: int, heading: str, labels: list[str], heights: Array, font_size: int
) -> None:
    x = side + (0.05 if side == _RIGHT else -0.05)
    alignment = "left" if side == _RIGHT else "right"
    axes.text(x, -0.04, heading, ha=alignment, va="center", fontweight="bold")
    for node in np.argsort(heights)[:: (len(labels) - 1) // MAX_LABELS + 1]:
        axes.text(x, heights[node], labels[node], ha=alignment, va="center", fontsize=font_size)


def _arrange(design: Array, dedicated: Array) -> tuple[Array, Array]:
    """Return heights from 0 to 1: products in depth-first order, and plants beside their own products."""
    shares_plant = design.astype(float) @ design.T > 0
    visited: dict[int, None] = {}
    stack = list(reversed(range(len(design))))
    while stack:
        product = stack.pop()
        if product not in visited:
            visited[product] = None
            stack += np.flatnonzero(shares_plant[product])[::-1].tolist()
    product_places = np.argsort(list(visited))
    weights = design * np.where(dedicated, 1.0, 1e-3) + 1e-9
    centres = product_places @ weights / weights.sum(axis=0)
    plant_places = np.argsort(np.argsort(centres, kind="stable"))
    return (product_places + 0.5) / len(product_places), (plant_places + 0.5) / len(plant_places)


def _demand(network: Network, product: int) -> str:
    return f"{format_number(network.mean[product])} ± {format_number(network.sd[product], 3)}"

"""Design in words and pictures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexenv.core.jit import Array
from flexenv.core.rendering import MOST_LABELS
from flexenv.design.network import Network
from flexenv.design.view import STOP, DesignView
from flexenv.io.formatting import format_number, format_table

_OLD, _NEW, _NODE = "#9aa5ad", "#d9822b", "#2a6f97"


def describe(view: DesignView, observation: Array) -> str:
    state = view.read(observation)
    table = list_design(view.network_at(observation), state.links)
    return f"{table}\n\nlinks: {state.links.sum()}, steps left: {state.steps_left}"


def list_design(net: Network, design: Array) -> str:
    """Return a table of each product's plants."""

    def plants(linked: Array) -> str:
        return ", ".join(net.plants[j] for j in np.flatnonzero(linked)) or "-"

    rows = [
        [name, _demand(net, i), plants(design[i] & net.existing[i]), plants(design[i] & ~net.existing[i])]
        for i, name in enumerate(net.products)
    ]
    return format_table([["product", "demand", "existing links", "new links"], *rows], left=4)


def narrate(view: DesignView, observation: Array, action: Array, info: Mapping[str, Any]) -> str:
    net, (i, j) = view.network, view.plan(action)
    if i == STOP:
        return f"stop with {info['links']:.0f} links"
    link = f"{net.products[i]} to {net.plants[j]}"
    if info["wasted"]:
        cause = "it is forbidden" if not net.allowed[i, j] else "the budget is spent"
        return f"waste a step on {link}: {'it exists' if view.read(observation).links[i, j] else cause}"
    cost = f", cost {format_number(info['link_cost'])}" if info["link_cost"] else ""
    return f"link {link}: gain {format_number(info['gain'])}{cost}, {info['links']:.0f} of {net.budget} links"


def draw(view: DesignView, observation: Array, figure: Any) -> None:
    draw_design(view.network_at(observation), view.read(observation).links, figure, view.scenario.name)


def draw_design(net: Network, design: Array, figure: Any, title: str) -> None:
    """Draw products on the left and plants on the right, in an order that keeps chains together."""
    from matplotlib.collections import LineCollection

    axes = figure.subplots()
    heights = _arrange(design, net.dedicated)
    for links, colour, name in (
        (design & net.existing, _OLD, "existing"),
        (design & ~net.existing, _NEW, "new"),
    ):
        lines = [[(0, heights[0][i]), (1, heights[1][j])] for i, j in np.argwhere(links).tolist()]
        axes.add_collection(
            LineCollection(lines, colors=colour, linewidths=1.3, label=f"{len(lines)} {name}")
        )
    rows = max(design.shape)
    largest = max(net.mean.max(), net.capacity.max(), 1e-9)
    labels = (
        [f"{name[:24]}  ({_demand(net, i)})" for i, name in enumerate(net.products)],
        [
            f"{name[:24]}  ({format_number(size)})"
            for name, size in zip(net.plants, net.capacity, strict=True)
        ],
    )
    for side, (sizes, heading) in enumerate(
        ((net.mean, "product (demand)"), (net.capacity, "plant (capacity)"))
    ):
        areas = min(220 / rows, 18) ** 2 * (0.1 + 0.9 * sizes / largest)
        axes.scatter([side] * len(sizes), heights[side], areas, _NODE, marker="os"[side], zorder=3)
        place = {"x": side + (0.05 if side else -0.05), "ha": ("right", "left")[side], "va": "center"}
        axes.text(y=-0.04, s=heading, fontweight="bold", **place)
        for k in np.argsort(heights[side])[:: (len(sizes) - 1) // MOST_LABELS + 1]:
            axes.text(y=heights[side][k], s=labels[side][k], fontsize=6 if rows > 24 else 8, **place)
    axes.set(xlim=(-0.7, 1.7), ylim=(1.01, -0.08))
    axes.set_title(title)
    axes.set_axis_off()
    figure.legend(loc="outside lower center", ncols=2, frameon=False)


def _arrange(design: Array, dedicated: Array) -> tuple[Array, Array]:
    """Return heights from 0 to 1: products in depth-first order, and plants beside their own products."""
    neighbours = design.astype(float) @ design.T > 0
    order: dict[int, None] = {}
    waiting = list(range(len(design)))[::-1]
    while waiting:
        if (product := waiting.pop()) not in order:
            order[product] = None
            waiting += np.flatnonzero(neighbours[product])[::-1].tolist()
    places = np.argsort(list(order))
    weights = design * np.where(dedicated, 1.0, 1e-3) + 1e-9
    beside = np.argsort(np.argsort(places @ weights / weights.sum(axis=0), kind="stable"))
    return (places + 0.5) / len(places), (beside + 0.5) / len(beside)


def _demand(net: Network, product: int) -> str:
    return f"{format_number(net.mean[product])} ± {format_number(net.sd[product], 3)}"

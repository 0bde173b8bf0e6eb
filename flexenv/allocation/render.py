"""Allocation in words and pictures."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from flexenv.allocation import rules
from flexenv.allocation.network import Network, sum_by
from flexenv.allocation.view import AllocationView, State
from flexenv.core.rendering import name_ticks
from flexenv.core.types import Array, JsonMapping
from flexenv.io.formatting import format_cost, format_number, format_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ("#2a6f97", "#e9a23b")
_MAX_FLOW_LABELS = 17


def describe(view: AllocationView, observation: Array) -> str:
    net = view.network
    state = view.read(observation)
    products = {"demand": state.demand} | ({"backlog": state.backlog} if net.waiting_share else {})
    stocks = {"on hand": state.stock, "on order": state.pipeline.sum(axis=-1)}
    tables = [_table("product", net.products, products), _table("stock", net.stocks, stocks)]
    return "\n\n".join([*_outages(net, state), *tables])


def narrate(view: AllocationView, observation: Array, action: Array, info: JsonMapping) -> str:
    net = view.network
    state = view.read(observation)
    plan = view.plan(action)
    sold = net.sales(info["production"])
    products = {"demand": state.demand} | ({"backlog": state.backlog} if net.waiting_share else {})
    products |= {"sold": sold, "unmet": np.maximum(state.due - sold, 0)}
    links = {"target": plan.production, "built": info["production"]}
    stocks = {
        "on hand": state.stock,
        "left": info["leftover"],
        "level": plan.order_up_to,
        "ordered": info["orders"],
    }
    tables = [_table("product", net.products, products)]
    if net.links == net.stocks:
        tables.append(_table("link", net.links, {"on hand": state.stock} | links | stocks))
    else:
        tables += [_table("link", net.links, links), _table("stock", net.stocks, stocks)]
    if net.deliveries_slip and np.any(info["held_up"]):
        tables.append(f"The next delivery is held up for: {_names(net.stocks, info['held_up'])}")
    return "\n\n".join([*_outages(net, state), *tables, format_cost(info, rules.COSTS)])


def _outages(net: Network, state: State) -> list[str]:
    """Return a line for the plants that are down, and one for the suppliers, if there are any."""
    groups = (("Plants", net.plants, state.plant_up), ("Suppliers", net.components, state.supplier_up))
    return [f"{kind} that are down: {_names(names, up == 0)}" for kind, names, up in groups if not up.all()]


def _names(names: Sequence[str], chosen: Array) -> str:
    return ", ".join(names[index] for index in np.flatnonzero(chosen).tolist())


def draw(view: AllocationView, observation: Array, figure: "Figure") -> None:
    net = view.network
    state = view.read(observation)
    left, right = figure.subplots(1, 2)
    waiting = {"backlog": state.backlog} if net.waiting_share else {}
    _bars(left, "Demand", net.products, {"this period": state.demand} | waiting, net.mean + 4 * net.sd)
    on_hand = np.where(np.isinf(state.stock), 0, state.stock)
    stocks = {"on hand": on_hand, "on order": state.pipeline.sum(axis=-1)}
    _bars(right, "Components", net.stocks, stocks, net.max_level)


def draw_step(
    view: AllocationView, observation: Array, action: Array, info: JsonMapping, figure: "Figure"
) -> None:
    """Draw what the last step built along each link, beside the state that followed it."""
    flows, state = figure.subfigures(1, 2, squeeze=False, width_ratios=(2, 3))[0]
    _draw_flows(view.network, info["production"], flows.subplots())
    draw(view, observation, state)


def _draw_flows(net: Network, production: Array, axes: "Axes") -> None:
    """Plants on the left and products on the right, joined by lines as thick as the production."""
    from matplotlib.collections import LineCollection

    plant_heights = (np.arange(len(net.plants)) + 0.5) / len(net.plants)
    product_heights = (np.arange(len(net.products)) + 0.5) / len(net.products)
    links = [
        [(0, plant_heights[plant]), (1, product_heights[product])]
        for plant, product in zip(net.link_plant, net.link_product, strict=True)
    ]
    max_width = min(12, 150 / max(len(net.plants), len(net.products)))
    widths = max_width * production / (net.max_production.max() or 1.0)
    axes.add_collection(LineCollection(links, colors="#c8ced3", linewidths=0.6, linestyles=":"))
    axes.add_collection(
        LineCollection(links, colors=np.where(net.home, *_COLOURS), linewidths=widths, alpha=0.85)
    )
    used = sum_by(production, net.link_plant, len(net.plants))
    plants = [
        f"{name[:14]}\n{format_number(built, 3)} of {format_number(most, 3)}"
        for name, built, most in zip(net.plants, used, net.capacity, strict=True)
    ]
    products = [
        f"{name[:14]} {format_number(built, 3)}"
        for name, built in zip(net.products, net.sales(production), strict=True)
    ]
    for side, heights, texts in (
        (axes, plant_heights, plants),
        (axes.secondary_yaxis("right"), product_heights, products),
    ):
        every = len(texts) // _MAX_FLOW_LABELS + 1
        side.set_yticks(heights[::every], texts[::every], fontsize=7)
    axes.set(
        title="Built last period", xlabel="blue: at home; orange: away", xlim=(0, 1), ylim=(1, 0), xticks=[]
    )


def _table(kind: str, names: Sequence[str], columns: Mapping[str, Array]) -> str:
    def cell(column: str, value: float) -> str:
        return (
            ("all" if column == "target" else "ample") if np.isinf(value) else format_number(round(value, 2))
        )

    rows = [
        [name, *(cell(key, values[i]) for key, values in columns.items())] for i, name in enumerate(names)
    ]
    return format_table([[kind, *columns], *rows])


def _bars(axes: "Axes", title: str, names: Sequence[str], layers: Mapping[str, Array], usual: Array) -> None:
    """Draw stacked bars on an axis that keeps its length from frame to frame while they fit."""
    places = np.arange(len(names))
    end = np.zeros(len(names))
    for (label, values), colour in zip(layers.items(), _COLOURS, strict=False):
        axes.barh(places, values, left=end, label=label, color=colour)
        end = end + values
    name_ticks(axes.yaxis, names)
    axes.set(
        title=title, xlabel="units", xlim=(0, 1.05 * max(end.max(initial=0), usual.max(initial=0), 1e-9))
    )
    axes.invert_yaxis()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False)

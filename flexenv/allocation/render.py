"""Allocation in words and pictures."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from flexenv.allocation import rules
from flexenv.allocation.view import AllocationView
from flexenv.core.rendering import name_ticks
from flexenv.core.types import Array, JsonDict
from flexenv.io.formatting import format_cost, format_number, format_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def describe(view: AllocationView, observation: Array) -> str:
    net = view.network
    state = view.read(observation)
    products = {"demand": state.demand} | ({"backlog": state.backlog} if net.waiting_share else {})
    stocks = {"on hand": state.stock, "on order": state.pipeline.sum(axis=-1)}
    return f"{_table('product', net.products, products)}\n\n{_table('stock', net.stocks, stocks)}"


def narrate(view: AllocationView, observation: Array, action: Array, info: JsonDict) -> str:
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
    return "\n\n".join([*tables, format_cost(info, rules.COSTS)])


def draw(view: AllocationView, observation: Array, figure: "Figure") -> None:
    net = view.network
    state = view.read(observation)
    left, right = figure.subplots(1, 2)
    waiting = {"backlog": state.backlog} if net.waiting_share else {}
    _bars(left, "Demand", net.products, {"this period": state.demand} | waiting, net.mean + 4 * net.sd)
    on_hand = np.where(np.isinf(state.stock), 0, state.stock)
    stocks = {"on hand": on_hand, "on order": state.pipeline.sum(axis=-1)}
    _bars(right, "Components", net.stocks, stocks, net.max_level)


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
    for (label, values), colour in zip(layers.items(), ("#2a6f97", "#e9a23b"), strict=False):
        axes.barh(places, values, left=end, label=label, color=colour)
        end = end + values
    name_ticks(axes.yaxis, names)
    axes.set(
        title=title, xlabel="units", xlim=(0, 1.05 * max(end.max(initial=0), usual.max(initial=0), 1e-9))
    )
    axes.invert_yaxis()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False)

"""MakeToStock in words and pictures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from flexenv.core.errors import printable
from flexenv.core.rendering import name_ticks
from flexenv.core.types import Array, JsonMapping
from flexenv.io.formatting import format_cost, format_number, format_table
from flexenv.make_to_stock import rules
from flexenv.make_to_stock.action_codec import IDLE, NONE, TO_STOCK, Plan
from flexenv.make_to_stock.network import Network
from flexenv.make_to_stock.view import MakeToStockView, State

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STOCK_COLOUR = "#2a6f97"
_CLASS_COLOURS = ("#e9a23b", "#c8553d", "#8f5d9f", "#7a7a7a")
_LINK_STYLES: dict[str, dict[str, str | int]] = {
    "can make": {"marker": ".", "color": "#b0b0b0"},
    "set up": {"marker": "s", "color": _STOCK_COLOUR, "markersize": 10},
    "changing over": {"marker": "s", "color": "#c8553d", "markersize": 10, "fillstyle": "none"},
    "unit begun": {"marker": ".", "color": "#e9a23b"},
    "last event": {"marker": "o", "color": "black", "markersize": 17, "fillstyle": "none"},
}


def describe(view: MakeToStockView, observation: Array) -> str:
    """Put an observation into words: the last event, the stocks and, if they have any state, the plants."""
    net = view.network
    state = view.read(observation)
    parts = [f"last event: {_last_event(net, state)}", _stock_table(net, state)]
    if net.has_changeovers or state.phase.any():
        parts.append(_plant_table(net, state))
    return "\n\n".join(parts)


def narrate(view: MakeToStockView, observation: Array, action: Array, info: Mapping[str, float]) -> str:
    """Put a step into words: the state, what the action asked for, and what came of it."""
    net = view.network
    state = view.read(observation)
    plan = view.plan(action)
    lines = [_plant_activity(net, state, plan, plant) for plant in range(len(net.plants))]
    for k, name in enumerate(net.classes):
        if view.route_entry[k] != rules.ABSENT:
            lines.append(f"an order for {name} would go to {net.plants[plan.route[k]]}")
        if not plan.serve[k]:
            lines.append(f"an order for {name} would have to wait")
    return "\n\n".join(
        [
            f"last event: {_last_event(net, state)}",
            _stock_table(net, state),
            printable("\n".join(lines)),
            f"then {_outcome(info)}; {format_cost(info, rules.COSTS)}",
        ]
    )


def draw(view: MakeToStockView, observation: Array, figure: "Figure") -> None:
    """Draw each stock and its backlog, and beside them what each plant is on."""
    state = view.read(observation)
    stock_axes, plant_axes = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    _draw_stocks(view, state, stock_axes)
    _draw_plants(view.network, state, plant_axes)
    figure.suptitle(f"Last event: {_last_event(view.network, state)}"[:100])
    figure.legend(loc="outside lower center", ncols=4, frameon=False, labelspacing=1)


def draw_step(
    view: MakeToStockView, observation: Array, action: Array, info: JsonMapping, figure: "Figure"
) -> None:
    """Draw the state, and box the link that each plant was told to work on in the last step."""
    draw(view, observation, figure)
    net = view.network
    chosen = view.plan(action).make[net.link_plant] == net.link_product
    plant_axes = figure.axes[1]
    plant_axes.scatter(
        net.link_plant[chosen],
        net.link_stock[chosen],
        480,
        "none",
        marker="s",
        edgecolors="#c4584f",
        linewidths=2,
    )
    plant_axes.set_title("Plants (boxed: told to make)")


def _draw_stocks(view: MakeToStockView, state: State, axes: "Axes") -> None:
    net = view.network
    places = np.arange(len(net.stocks))
    axes.barh(places, state.stock, label="on hand", color=_STOCK_COLOUR)
    stacked = np.zeros(len(net.stocks))
    for rank in range(net.class_count.max()):
        waiting = np.bincount(net.queue_stock, state.backlog * (net.queue_rank == rank))
        label = f"waiting, class {rank + 1}" if net.rations else "waiting"
        colour = _CLASS_COLOURS[rank % len(_CLASS_COLOURS)]
        axes.barh(places, -waiting, left=-stacked, label=label, color=colour)
        stacked = stacked + waiting
    name_ticks(axes.yaxis, net.stocks)
    usual = view.layout.take(view.units, "stock").max()
    reach = 1.05 * max(stacked.max(), state.stock.max(), 3 * usual)
    axes.set(title="Stocks", xlabel="units", xlim=(-reach, reach))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.invert_yaxis()


def _draw_plants(net: Network, state: State, axes: "Axes") -> None:
    """A column for each plant, with a mark in the row of each stock that it feeds."""
    set_up = state.setup[net.link_plant] == net.link_product
    changing = state.changing[net.link_plant] > 0
    marked = {"can make": np.ones(len(net.links), np.bool_)}
    if net.has_changeovers:
        marked["set up"] = set_up & ~changing
    if net.committed:
        marked["changing over"] = set_up & changing
    if not net.exponential:
        marked["unit begun"] = state.phase > 0
    marked["last event"] = (net.link_plant == state.event_plant) & (net.link_product == state.event_product)
    for label, links in marked.items():
        (marks,) = axes.plot(net.link_plant[links], net.link_stock[links], linestyle="none", label=label)
        marks.set(**_LINK_STYLES[label])
    name_ticks(axes.xaxis, net.plants, longest=12, rotation=90 if len(net.plants) > 5 else 0)
    axes.set(title="Plants", xlim=(-0.5, len(net.plants) - 0.5))


def _name(names: tuple[str, ...], place: int, otherwise: str = "") -> str:
    return otherwise if place == NONE else names[place]


def _last_event(net: Network, state: State) -> str:
    plant = _name(net.plants, int(state.event_plant))
    product = _name(net.products, int(state.event_product))
    customer = ""
    if state.event_rank != NONE:
        customer = net.classes[net.first_class[state.event_product] + state.event_rank]
    receiver = f"an order for {customer}" if customer else "stock"
    words = {
        rules.START: "the start",
        rules.NOTHING: "nothing",
        rules.ORDER: f"an order for {customer}" + (f", sent to {plant}" if plant else ""),
        rules.FINISH: f"{plant} finished {product}, for {receiver}",
        rules.PHASE: f"{plant} ended a phase of {product}",
        rules.CHANGEOVER: f"{plant} changed over to {product}",
    }
    return printable(words[int(state.event)])


def _outcome(info: Mapping[str, float]) -> str:
    if info["demand"]:
        return "an order arrives and " + ("waits" if info["late"] else "is served from stock")
    if info["production"]:
        return "a unit is finished"
    if info["changeovers"]:
        return "a changeover ends"
    return "nothing ends"


def _stock_table(net: Network, state: State) -> str:
    rows = [["stock", "on hand", "waiting"]]
    for stock, name in enumerate(net.stocks):
        queues = np.flatnonzero(net.queue_stock == stock)
        rows.append([name, format_number(state.stock[stock]), format_number(state.backlog[queues].sum())])
        if len(queues) > 1:
            rows += [[f"  {net.queues[queue]}", "", format_number(state.backlog[queue])] for queue in queues]
    return format_table(rows)


def _plant_table(net: Network, state: State) -> str:
    rows = [["plant", "set up for", "unfinished"]]
    for plant, links in enumerate(net.plant_links):
        setup = _name(net.products, state.setup[plant], "any")
        if state.changing[plant]:
            setup += " (changing over)"
        unfinished = [
            f"{net.products[net.link_product[link]]} in phase {state.phase[link] + 1}"
            for link in links
            if state.phase[link]
        ]
        rows.append([net.plants[plant], setup, ", ".join(unfinished)])
    return format_table(rows, left=3)


def _plant_activity(net: Network, state: State, plan: Plan, plant: int) -> str:
    name = net.plants[plant]
    product = plan.make[plant]
    if state.changing[plant]:
        return f"{name} must finish changing over to {net.products[state.setup[plant]]}"
    if product == IDLE:
        return f"{name} idles"
    if state.setup[plant] not in (NONE, product):
        return f"{name} changes over to {net.products[product]}"
    making = f"{name} makes {net.products[product]}"
    rank = plan.fill[plant]
    if net.class_count[product] == 1 or rank >= net.class_count[product]:
        return making
    if rank == TO_STOCK:
        return f"{making}, for stock"
    return f"{making}, first for {net.classes[net.first_class[product] + rank]}"

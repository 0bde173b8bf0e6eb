"""MakeToStock in words and pictures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexenv.core.errors import printable
from flexenv.core.jit import Array
from flexenv.core.rendering import name_ticks
from flexenv.io.formatting import format_cost, format_number, format_table
from flexenv.make_to_stock import rules
from flexenv.make_to_stock.network import Network
from flexenv.make_to_stock.view import IDLE, NONE, TO_STOCK, MakeToStockView, Plan, State

_COLOURS = ("#e9a23b", "#c8553d", "#8f5d9f", "#7a7a7a")


def describe(view: MakeToStockView, observation: Array) -> str:
    net, state = view.network, view.read(observation)
    parts = [f"last event: {_last_event(net, state)}", _stock_table(net, state)]
    if net.changeover_time.any() or state.phase.any():
        rows = [["plant", "set up for", "unfinished"]]
        for j, links in enumerate(net.plant_links):
            begun = [f"{net.products[net.link_product[k]]} in phase {state.phase[k] + 1}" for k in links]
            unfinished = ", ".join(text for k, text in zip(links, begun, strict=True) if state.phase[k])
            rows.append([net.plants[j], _name(net.products, state.setup[j], "any"), unfinished])
        parts.append(format_table(rows, left=3))
    return "\n\n".join(parts)


def narrate(view: MakeToStockView, observation: Array, action: Array, info: Mapping[str, Any]) -> str:
    net, state, plan = view.network, view.read(observation), view.plan(action)
    lines = [_orders_for_plant(net, state, plan, j) for j in range(len(net.plants))]
    for k, name in enumerate(net.classes):
        if view.route_entry[k] != rules.ABSENT:
            lines.append(f"an order for {name} would go to {net.plants[plan.route[k]]}")
        if not plan.serve[k]:
            lines.append(f"an order for {name} would have to wait")
    outcome = "nothing ends"
    if info["demand"]:
        outcome = "an order arrives and " + ("waits" if info["late"] else "is served from stock")
    elif info["production"] or info["changeovers"]:
        outcome = "a unit is finished" if info["production"] else "a changeover ends"
    return "\n\n".join(
        [
            f"last event: {_last_event(net, state)}",
            _stock_table(net, state),
            printable("\n".join(lines)),
            f"then {outcome}; {format_cost(info, rules.COSTS)}",
        ]
    )


def draw(view: MakeToStockView, observation: Array, figure: Any) -> None:
    net, state, axes = view.network, view.read(observation), figure.subplots()
    places, end = np.arange(len(net.stocks)), np.zeros(len(net.stocks))
    axes.barh(places, state.stock, label="on hand", color="#2a6f97")
    for rank in range(net.class_count.max()):
        waiting = np.bincount(net.queue_stock, state.backlog * (net.queue_rank == rank))
        label = f"waiting, class {rank + 1}" if net.rations else "waiting"
        axes.barh(places, -waiting, left=-end, label=label, color=_COLOURS[rank % len(_COLOURS)])
        end = end + waiting
    names = [name[:24] for name in net.stocks]
    for j in np.flatnonzero(state.setup != NONE):
        link = next(k for k in net.plant_links[j] if net.link_product[k] == state.setup[j])
        names[net.link_stock[link]] = f"[{net.plants[j][:12]}] {names[net.link_stock[link]]}"
    name_ticks(axes.yaxis, names, longest=40)
    reach = 1.05 * max(end.max(), state.stock.max(), 3 * view.layout.take(view.units, "stock").max())
    label = "units" + (
        "; [plant] marks the product that it is set up for" if net.changeover_time.any() else ""
    )
    axes.set(title=f"Last event: {_last_event(net, state)}"[:100], xlabel=label, xlim=(-reach, reach))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.invert_yaxis()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=5, frameon=False)


def _name(names: tuple[str, ...], place: Any, otherwise: str = "") -> str:
    return otherwise if place == NONE else names[int(place)]


def _last_event(net: Network, state: State) -> str:
    kind, j, i, rank = map(int, (state.event, state.event_plant, state.event_product, state.event_rank))
    plant, product = _name(net.plants, j), _name(net.products, i)
    group = "" if rank == NONE else net.classes[net.first_class[i] + rank]
    words = {
        rules.START: "the start",
        rules.NOTHING: "nothing",
        rules.ORDER: f"an order for {group}" + (f", sent to {plant}" if plant else ""),
        rules.FINISH: f"{plant} finished {product}, for " + (f"an order for {group}" if group else "stock"),
        rules.PHASE: f"{plant} ended a phase of {product}",
        rules.CHANGEOVER: f"{plant} changed over to {product}",
    }
    return printable(words[kind])


def _stock_table(net: Network, state: State) -> str:
    rows = [["stock", "on hand", "waiting"]]
    for stock, name in enumerate(net.stocks):
        queues = np.flatnonzero(net.queue_stock == stock)
        rows.append([name, format_number(state.stock[stock]), format_number(state.backlog[queues].sum())])
        if len(queues) > 1:
            rows += [[f"  {net.queues[q]}", "", format_number(state.backlog[q])] for q in queues]
    return format_table(rows)


def _orders_for_plant(net: Network, state: State, plan: Plan, j: int) -> str:
    i, fill = plan.make[j], plan.fill[j]
    if i == IDLE:
        return f"{net.plants[j]} idles"
    if state.setup[j] not in (NONE, i):
        return f"{net.plants[j]} changes over to {net.products[i]}"
    text = f"{net.plants[j]} makes {net.products[i]}"
    if net.class_count[i] == 1 or fill >= net.class_count[i]:
        return text
    return text + (
        ", for stock" if fill == TO_STOCK else f", first for {net.classes[net.first_class[i] + fill]}"
    )

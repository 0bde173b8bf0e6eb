"""Capacity in words and pictures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexenv.capacity.network import Network
from flexenv.capacity.view import CapacityView, State
from flexenv.core.jit import Array
from flexenv.core.rendering import name_ticks
from flexenv.io.formatting import format_number, format_table


def describe(view: CapacityView, observation: Array) -> str:
    net, state = view.network, view.read(observation)
    if state.investing:
        return f"{_stage(view, state)}\n\n{product_table(net, {'forecast': state.mean})}"
    columns = {"mean": state.mean} | ({"demand": state.demand} if net.postponed else {})
    columns |= {"dedicated": state.dedicated} if net.has_dedicated else {}
    flexible = f"\n\nflexible capacity {_amount(state.flexible)}" if net.has_flexible else ""
    return f"{_stage(view, state)}\n\n{product_table(net, columns)}{flexible}"


def narrate(view: CapacityView, observation: Array, action: Array, info: Mapping[str, Any]) -> str:
    net, state, plan = view.network, view.read(observation), view.plan(action)
    if state.investing:
        columns = {"forecast": state.mean} | ({"dedicated": plan.dedicated} if net.has_dedicated else {})
        kinds = [kind for kind in ("dedicated", "flexible") if getattr(net, f"has_{kind}")]
        bought = " and ".join(f"{_amount(info[f'{kind}_bought'])} {kind}" for kind in kinds)
        return f"{product_table(net, columns)}\n\nbuy {bought} units for {_amount(info['capacity_cost'])}"
    columns = {"mean": state.mean, "demand": info["demand"], "target": plan.production}
    columns |= {"made": info["production"], "sold": info["sales"], "unmet": info["demand"] - info["sales"]}
    profit = info["revenue"] + info["salvage"] - info["production_cost"]
    salvage = f" + salvage {_amount(info['salvage'])}" if info["salvage"] else ""
    return (
        f"{product_table(net, columns)}\n\n{_stage(view, state)}: profit {_amount(profit)} = "
        f"revenue {_amount(info['revenue'])}{salvage} - production cost {_amount(info['production_cost'])}"
    )


def draw(view: CapacityView, observation: Array, figure: Any) -> None:
    net, state = view.network, view.read(observation)
    known = net.postponed and not state.investing and state.periods_left > 0
    demand = ("demand", state.demand) if known else ("mean demand", state.mean)
    title = f"{view.scenario.name}: {_stage(view, state)}"
    draw_capacity(net, state.dedicated, float(state.flexible), *demand, figure, title)


def draw_capacity(
    net: Network, dedicated: Array, flexible: float, label: str, demand: Array, figure: Any, title: str
) -> None:
    """Draw demand beside capacity, for each product and in total. The axes grow only if they must."""
    each, total = figure.subplots(1, 2, width_ratios=(3, 1))
    places, width = np.arange(len(demand)), 0.4 if net.has_dedicated else 0.7
    each.barh(places - 0.2 * net.has_dedicated, demand, width, color="#9aa5ad")
    total.bar(0, demand.sum(), color="#9aa5ad", label=label)
    if net.has_dedicated:
        each.barh(places + 0.2, dedicated, width, color="#2a6f97")
        total.bar(1, dedicated.sum(), color="#2a6f97", label="dedicated capacity")
    if net.has_flexible:
        total.bar(1, flexible, bottom=dedicated.sum(), color="#e9a23b", label="flexible capacity")
    name_ticks(each.yaxis, net.products)
    longest = max(1.5 * net.mean.max(), demand.max(), dedicated.max(), 1e-9)
    each.set(xlabel="units a period", xlim=(0, 1.05 * longest), ylim=(len(places) - 0.4, -0.6))
    highest = max(1.5 * net.mean.sum(), demand.sum(), dedicated.sum() + flexible, 1e-9)
    total.set(ylabel="all products", ylim=(0, 1.05 * highest))
    total.set_xticks([0, 1], ["demand", "capacity"])
    figure.suptitle(title)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)


def product_table(net: Network, columns: Mapping[str, Array]) -> str:
    rows = [
        [name, *(_amount(values[i]) for values in columns.values())] for i, name in enumerate(net.products)
    ]
    return format_table([["product", *columns], *rows])


def _stage(view: CapacityView, state: State) -> str:
    periods = view.scenario.periods
    if state.investing:
        return "before the investment"
    return f"period {periods - state.periods_left + 1} of {periods}" if state.periods_left else "the end"


def _amount(value: Any) -> str:
    return "all" if np.isinf(value) else format_number(round(float(value), 4), 5)

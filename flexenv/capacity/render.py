"""Capacity in words and pictures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from flexenv.capacity.network import Network
from flexenv.capacity.view import CapacityView, State
from flexenv.core.rendering import name_ticks
from flexenv.core.types import Array, JsonMapping
from flexenv.io.formatting import format_number, format_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEMAND_COLOUR = "#9aa5ad"
_DEDICATED_COLOUR = "#2a6f97"
_FLEXIBLE_COLOUR = "#e9a23b"


def describe(view: CapacityView, observation: Array) -> str:
    """Put an observation into words."""
    network = view.network
    state = view.read(observation)
    if state.investing:
        return f"{_stage(view, state)}\n\n{product_table(network, {'forecast': state.mean})}"
    columns = {"mean": state.mean}
    if network.postponed:
        columns["demand"] = state.demand
    if network.has_dedicated:
        columns["dedicated"] = state.dedicated
    flexible = f"\n\nflexible capacity {_amount(state.flexible)}" if network.has_flexible else ""
    return f"{_stage(view, state)}\n\n{product_table(network, columns)}{flexible}"


def narrate(view: CapacityView, observation: Array, action: Array, info: JsonMapping) -> str:
    """Put a step into words."""
    state = view.read(observation)
    plan = view.plan(action)
    if state.investing:
        return _narrate_investment(view.network, state.mean, plan.dedicated, info)
    columns = {
        "mean": state.mean,
        "demand": info["demand"],
        "target": plan.production,
        "made": info["production"],
        "sold": info["sales"],
        "unmet": info["demand"] - info["sales"],
    }
    profit = info["revenue"] + info["salvage"] - info["production_cost"]
    salvage = f" + salvage {_amount(info['salvage'])}" if info["salvage"] else ""
    return (
        f"{product_table(view.network, columns)}\n\n{_stage(view, state)}: profit {_amount(profit)} = "
        f"revenue {_amount(info['revenue'])}{salvage} - production cost {_amount(info['production_cost'])}"
    )


def _narrate_investment(network: Network, forecast: Array, dedicated: Array, info: JsonMapping) -> str:
    columns = {"forecast": forecast}
    bought = []
    if network.has_dedicated:
        columns["dedicated"] = dedicated
        bought.append(f"{_amount(info['dedicated_bought'])} dedicated")
    if network.has_flexible:
        bought.append(f"{_amount(info['flexible_bought'])} flexible")
    purchase = f"buy {' and '.join(bought)} units for {_amount(info['capacity_cost'])}"
    return f"{product_table(network, columns)}\n\n{purchase}"


def draw(view: CapacityView, observation: Array, figure: "Figure") -> None:
    """Draw an observation."""
    network = view.network
    state = view.read(observation)
    knows_demand = network.postponed and not state.investing and state.periods_left > 0
    label = "demand" if knows_demand else "mean demand"
    demand = state.demand if knows_demand else state.mean
    title = f"{view.scenario.name}: {_stage(view, state)}"
    draw_capacity(network, state.dedicated, float(state.flexible), label, demand, figure, title)


def draw_capacity(
    network: Network,
    dedicated: Array,
    flexible: float,
    label: str,
    demand: Array,
    figure: "Figure",
    title: str,
) -> None:
    """Draw demand beside capacity, for each product and in total. The axes grow only if they must."""
    by_product, in_total = figure.subplots(1, 2, width_ratios=(3, 1))
    places = np.arange(len(demand))
    width = 0.4 if network.has_dedicated else 0.7
    by_product.barh(places - 0.2 * network.has_dedicated, demand, width, color=_DEMAND_COLOUR)
    in_total.bar(0, demand.sum(), color=_DEMAND_COLOUR, label=label)
    if network.has_dedicated:
        by_product.barh(places + 0.2, dedicated, width, color=_DEDICATED_COLOUR)
        in_total.bar(1, dedicated.sum(), color=_DEDICATED_COLOUR, label="dedicated capacity")
    if network.has_flexible:
        in_total.bar(1, flexible, bottom=dedicated.sum(), color=_FLEXIBLE_COLOUR, label="flexible capacity")

    name_ticks(by_product.yaxis, network.products)
    longest = max(1.5 * network.mean.max(), demand.max(), dedicated.max(), 1e-9)
    by_product.set(xlabel="units a period", xlim=(0, 1.05 * longest), ylim=(len(places) - 0.4, -0.6))
    highest = max(1.5 * network.mean.sum(), demand.sum(), dedicated.sum() + flexible, 1e-9)
    in_total.set(ylabel="all products", ylim=(0, 1.05 * highest))
    in_total.set_xticks([0, 1], ["demand", "capacity"])
    figure.suptitle(title)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)


def product_table(network: Network, columns: Mapping[str, Array]) -> str:
    """Return a table with a row for each product."""
    rows = [
        [name, *(_amount(values[i]) for values in columns.values())]
        for i, name in enumerate(network.products)
    ]
    return format_table([["product", *columns], *rows])


def _stage(view: CapacityView, state: State) -> str:
    periods = view.scenario.periods
    if state.investing:
        return "before the investment"
    return f"period {periods - state.periods_left + 1} of {periods}" if state.periods_left else "the end"


def _amount(value: float | Array) -> str:
    return "all" if np.isinf(value) else format_number(round(float(value), 4), 5)

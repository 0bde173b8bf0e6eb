"""Capacity's decisions: what is bought, and production against demand."""

import numpy as np

from flexenv.capacity.view import CapacityView
from flexenv.core.decisions import MAX_OF_A_KIND, Bars, Curve, Experience, Panel


def panels(view: CapacityView, played: Experience) -> list[Panel]:
    """Return the capacities, and the production of the first products."""
    net = view.network
    state = view.read(played.observations)
    producing = ~state.investing.astype(bool)
    capacity = np.column_stack([state.dedicated, state.flexible])[producing].mean(axis=0)
    shown: list[Panel] = [Bars("Capacity bought", "units a period", [*net.products, "flexible"], capacity)]
    knows_demand = state.demand[producing].any()
    demand = (state.demand if knows_demand else state.mean)[producing]
    production = played.record["production"][producing]
    label = "demand" if knows_demand else "mean demand"
    for product, name in enumerate(net.products[:MAX_OF_A_KIND]):
        shown.append(Curve(name, label, "made", demand[:, product], production[:, product]))
    return shown

"""Lower bounds on the cost of every policy: the optima of easier systems, with central stock."""

import contextlib
from collections.abc import Sequence

import numpy as np

from flexenv import NotApplicableError
from flexenv.make_to_stock.network import Network
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.bounds.lagrangian import QUICK_EFFORT, lagrangian_bound
from flexenv_baselines.make_to_stock.exact.solve import solve_exactly
from flexenv_baselines.make_to_stock.exact.states import is_quick

WITHOUT_CHANGEOVERS = "central stock, no changeovers"
PLANTS_TO_ITSELF = "each product has its plants to itself"
INTERCHANGEABLE = "all stock is interchangeable"
RENTED_PLANTS = "each product rents its plants at a price"


def lower_bounds(net: Network, max_effort: float = QUICK_EFFORT) -> dict[str, float]:
    """Return the bounds that can be had, by the name of their relaxation.

    Args:
        max_effort: The limit on the Lagrangian relaxation, which is the only one that sees changeovers.

    >>> import flexenv
    >>> round(lower_bounds(flexenv.make_view("rationing").network)[WITHOUT_CHANGEOVERS], 2)
    25.46
    """
    ordered = np.flatnonzero(net.demand).tolist()
    found = {
        WITHOUT_CHANGEOVERS: _sum_of_optima(net, [ordered]),
        PLANTS_TO_ITSELF: _sum_of_optima(net, [[product] for product in ordered]),
        INTERCHANGEABLE: _interchangeable_stock(net),
    }
    if net.has_changeovers or found[WITHOUT_CHANGEOVERS] is None:  # else that one is tighter
        with contextlib.suppress(NotApplicableError):
            found[RENTED_PLANTS] = lagrangian_bound(net, max_effort).cost
    return {name: cost + net.stranded_cost for name, cost in found.items() if cost is not None}


def _sum_of_optima(net: Network, groups: Sequence[list[int]]) -> float | None:
    """The total over these groups of products, each alone on its plants, if all are quick to solve."""
    easier = [_easier_network(net, group) for group in groups if group]
    try:
        return sum(solve_exactly(part)[0] for part in easier) if is_quick(*easier) else None
    except NotApplicableError:
        return None


def _easier_network(net: Network, products: list[int]) -> Network:
    """Only these products, without changeovers, each in one warehouse at the least of its stocks' costs."""
    scenario = net.scenario
    plants = [plant.model_dump(exclude={"changeover_time"}) for plant in scenario.plants]
    kept_products = []
    links = []
    for product in products:
        classes = [
            {
                "name": str(k),
                "rate": net.class_rate[k],
                "backlog_cost": net.backlog_cost[net.queue_class == k].min(),
            }
            for k in np.flatnonzero(net.class_product == product)
        ]
        holding_cost = net.holding_cost[net.stock_product == product].min()
        kept_products.append(
            {"name": net.products[product], "holding_cost": holding_cost, "classes": classes}
        )
        for link in net.product_links[product]:
            links.append(
                scenario.links[link].model_dump(exclude={"holding_cost", "backlog_cost", "initial_stock"})
            )
    fields = {"plants": plants, "products": kept_products, "links": links, "service_cv": scenario.service_cv}
    return Network(MakeToStockScenario.model_validate({"problem": scenario.problem, **fields}))


def _interchangeable_stock(net: Network) -> float | None:
    """One product at the least costs, from one plant as fast as all; plus the least cost of the links."""
    from scipy import optimize, sparse

    if not net.exponential or not net.demand.any():
        return None
    demand = net.demand.sum()
    links = np.flatnonzero(net.link_rate)
    columns = np.arange(len(links))
    # The variables are the links' shares of all demand.
    loads = sparse.csr_array(
        (demand / net.link_rate[links], (net.link_plant[links], columns)), (len(net.plants), len(links))
    )
    totals = sparse.csr_array(
        (np.ones(len(links)), (net.link_product[links], columns)), (len(net.products), len(links))
    )
    making = optimize.linprog(
        net.unit_cost[links], loads, np.ones(len(net.plants)), totals, net.demand / demand
    )
    if not making.success:
        return None
    stock_cost = 0.0
    if net.holding_cost.min():
        rate = sum(net.link_rate[own].max(initial=0) for own in net.plant_links)
        _, stock_cost = formulas.rationing_levels(
            [demand], rate, net.holding_cost.min(), [net.backlog_cost.min()]
        )
    return float(demand * making.fun + stock_cost)

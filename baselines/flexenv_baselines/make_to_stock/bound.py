"""Lower bounds on the cost of every policy: the optima of easier systems, with central stock."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from flexenv import NotApplicableError
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.exact.policy_iteration import solve_exactly
from flexenv_baselines.make_to_stock.exact.states import is_quick


def lower_bounds(scenario: MakeToStockScenario) -> dict[str, float]:
    """Return the bounds that can be had quickly, by the name of their relaxation."""
    net = network_of(scenario)
    wanted = np.flatnonzero(net.demand).tolist()
    bounds = {
        "central stock, no changeovers": _optimum(net, [wanted]),
        "each product has its plants to itself": _optimum(net, ([i] for i in wanted)),
        "all stock is interchangeable": _pooled(net),
    }
    return {name: value for name, value in bounds.items() if value is not None}


def _optimum(net: Network, groups: Iterable[list[int]]) -> float | None:
    """The sum of the optima of these groups of products, if all are quick to find."""
    easier = [_easier(net, group) for group in groups if group]
    try:
        return sum(solve_exactly(part)[0] for part in easier) if is_quick(*easier) else None
    except NotApplicableError:
        return None


def _easier(net: Network, products: list[int]) -> Network:
    """Only these products, without changeovers, each in one warehouse at the least of its stocks' costs."""
    data: dict[str, Any] = {
        "plants": [
            {"name": str(j), "rate": rate, "service_cv": cv}
            for j, (rate, cv) in enumerate(zip(net.rate, net.service_cv, strict=True))
        ],
        "products": [
            {
                "name": str(i),
                "holding_cost": net.holding_cost[net.stock_product == i].min(),
                "classes": [
                    {
                        "name": str(k),
                        "rate": net.class_rate[k],
                        "backlog_cost": net.backlog_cost[net.queue_class == k].min(),
                    }
                    for k in np.flatnonzero(net.class_product == i)
                ],
            }
            for i in products
        ],
        "links": [
            {"product": str(i), "plant": str(net.link_plant[k]), "unit_cost": net.unit_cost[k]}
            for i in products
            for k in net.product_links[i]
        ],
    }
    return Network(MakeToStockScenario(problem=net.scenario.problem, **data))


def _pooled(net: Network) -> float | None:
    """One product at the least costs, from one plant as fast as all; plus the least cost of the links."""
    from scipy import optimize, sparse

    holding, backlog = net.holding_cost.min(), net.backlog_cost.min()
    if (net.phase_count > 1).any() or not net.demand.any():
        return None
    links, ones = np.arange(len(net.links)), np.ones(len(net.links))
    plants = sparse.csr_array((ones, (net.link_plant, links)), (len(net.plants), len(links)))
    products = sparse.csr_array((ones, (net.link_product, links)))
    scale = net.demand.sum()
    making = optimize.linprog(net.unit_cost, plants, net.rate / scale, products, net.demand / scale)
    rate = net.rate[np.unique(net.link_plant)].sum()
    stocking = formulas.rationing_levels([scale], rate, holding, [backlog])[1] if holding else 0.0
    return float(scale * making.fun + stocking) if making.success else None

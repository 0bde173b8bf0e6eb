"""Scenarios from matrices: the cases of the tables, and the paper's random instances."""

import json
from collections.abc import Mapping
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

import flexenv
from flexenv.make_to_stock.scenario import MakeToStockScenario

__all__ = ["make_case", "random_case"]


def make_case(
    demand: ArrayLike,
    rates: ArrayLike,
    holding_cost: ArrayLike,
    backlog_cost: ArrayLike,
    unit_cost: ArrayLike = 0.0,
    links: ArrayLike = True,
    **fields: object,
) -> MakeToStockScenario:
    """Build a scenario with products P1, P2, ... and plants F1, F2, .... The arguments broadcast.

    Args:
        demand: λ, orders per unit of time for each product.
        rates: μ, units per unit of time for each plant.
        holding_cost, backlog_cost: h and b for each product, for a unit and unit of time.
        unit_cost: c, by (product, plant).
        links: By (product, plant), whether the plant can make the product.
        **fields: Overrides, as for `flexenv.load_scenario`.

    Returns:
        The validated scenario.

    >>> scenario = make_case([0.8, 0.8], rates=[1, 1], holding_cost=1, backlog_cost=9, stock="plant")
    >>> flexenv.make_view(scenario).network.links
    ('P1@F1', 'P1@F2', 'P2@F1', 'P2@F2')
    """
    demand, holding, backlog = np.broadcast_arrays(np.atleast_1d(demand), holding_cost, backlog_cost)
    rates = np.atleast_1d(rates)
    shape = (len(demand), len(rates))
    unit_cost = np.broadcast_to(unit_cost, shape)
    data = {
        "problem": "make-to-stock",
        "plants": [{"name": f"F{j + 1}", "rate": rate} for j, rate in enumerate(rates)],
        "products": [
            {"name": f"P{i + 1}", "rate": rate, "holding_cost": holding[i], "backlog_cost": backlog[i]}
            for i, rate in enumerate(demand)
        ],
        "links": [
            {"product": f"P{i + 1}", "plant": f"F{j + 1}", "unit_cost": unit_cost[i, j]}
            for i, j in np.argwhere(np.broadcast_to(links, shape))
        ],
    }
    return cast(MakeToStockScenario, flexenv.load_scenario(data, fields))


def make_classes(
    demand: list[float],
    rates: ArrayLike,
    holding_cost: float,
    backlog_costs: list[float],
    unit_cost: ArrayLike = 0.0,
    **fields: object,
) -> MakeToStockScenario:
    """Return a scenario with one product and customer classes C1, C2, .... See `make_case`."""
    classes = [
        {"name": f"C{k + 1}", "rate": rate, "backlog_cost": cost}
        for k, (rate, cost) in enumerate(zip(demand, backlog_costs, strict=True))
    ]
    product = {"name": "P1", "holding_cost": holding_cost, "classes": classes}
    return make_case(0.0, rates, 0.0, 0.0, unit_cost, True, products=[product], **fields)


def table_case(row: Mapping[str, str], **fields: object) -> MakeToStockScenario:
    """Return the scenario of a row of one of the tables."""
    given = {key: json.loads(row[key]) for key in ("lam", "mu", "h", "b", "c", "links") if key in row}
    if "c" not in given:
        return make_classes(given["lam"], given["mu"], given["h"], given["b"], 0.0, **fields)
    links = given.get("links", True)
    return make_case(given["lam"], given["mu"], given["h"], given["b"], given["c"], links, **fields)


def random_case(
    products: int, plants: int, load: float, seed: int = 0, **fields: object
) -> MakeToStockScenario:
    """Draw a fully linked instance as in the paper's Appendix 3, with one holding cost a product.

    Args:
        products, plants: How many, N and M.
        load: ρ, all demand over all the plants' rates.
        seed: Chooses the instance.
        **fields: Overrides, as for `flexenv.load_scenario`.

    Returns:
        The validated scenario.

    >>> round(flexenv.make_view(random_case(products=3, plants=2, load=0.7)).network.load, 6)
    0.7
    """
    generator = np.random.default_rng(seed)
    rates = generator.uniform(10, 50, plants)
    demand = generator.uniform(10, 20, products)
    unit_cost = generator.uniform(100, 150, (products, plants))
    holding = generator.uniform(0.02, 0.3, products) * unit_cost.mean(axis=1)
    fractile = generator.uniform(0.6, 0.99, products)
    demand *= load * rates.sum() / demand.sum()
    backlog = holding * fractile / (1 - fractile)
    return make_case(demand, rates, holding, backlog, unit_cost, True, **fields)

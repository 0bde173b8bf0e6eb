"""Scenarios from matrices: the cases of the tables, and the paper's random instances."""

import json
from collections.abc import Mapping
from typing import Any, cast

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
    **fields: Any,
) -> MakeToStockScenario:
    """Return a scenario with products P1, P2, ... and plants F1, F2, .... Matrices are [product, plant]."""
    demand, holding, backlog = np.broadcast_arrays(np.atleast_1d(demand), holding_cost, backlog_cost)
    shape = (len(demand), len(rates := np.atleast_1d(rates)))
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
    demand: list[float], rates: ArrayLike, holding_cost: float, backlog_costs: list[float], **fields: Any
) -> MakeToStockScenario:
    """Return a scenario with one product and customer classes C1, C2, .... `fields` go to `make_case`."""
    classes = [
        {"name": f"C{k + 1}", "rate": rate, "backlog_cost": cost}
        for k, (rate, cost) in enumerate(zip(demand, backlog_costs, strict=True))
    ]
    product = {"name": "P1", "holding_cost": holding_cost, "classes": classes}
    return make_case(0.0, rates, 0.0, 0.0, products=[product], **fields)


def table_case(row: Mapping[str, str], **fields: Any) -> MakeToStockScenario:
    """Return the scenario of a row of one of the tables."""
    given = [json.loads(row[key]) for key in ("lam", "mu", "h", "b", "c", "links") if key in row]
    return make_case(*given, **fields) if "c" in row else make_classes(*given, **fields)


def random_case(products: int, plants: int, load: float, seed: int = 0, **fields: Any) -> MakeToStockScenario:
    """Draw a fully linked instance as in the paper's Appendix 3, with one holding cost a product."""
    generator = np.random.default_rng(seed)
    rates, demand = generator.uniform(10, 50, plants), generator.uniform(10, 20, products)
    unit_cost = generator.uniform(100, 150, (products, plants))
    holding = generator.uniform(0.02, 0.3, products) * unit_cost.mean(axis=1)
    fractile = generator.uniform(0.6, 0.99, products)
    demand *= load * rates.sum() / demand.sum()
    return make_case(demand, rates, holding, holding * fractile / (1 - fractile), unit_cost, **fields)

"""Dedicated, chain and fully flexible networks of any size."""

from typing import Literal

import numpy as np

from flexenv.allocation.limits import MAX_LINKS, MAX_NAMES
from flexenv.core.errors import InputError, check_whole, hint
from flexenv.core.scenario import Scenario
from flexenv.io.loading import load_scenario

_NUMBER = int | float | np.integer | np.floating


def make_network(
    kind: Literal["dedicated", "chain", "full"],
    plants: int,
    products: int | None = None,
    *,
    reach: int = 2,
    cv: float = 0.3,
    load: float = 1.0,
    **overrides: object,
) -> Scenario:
    """Return an Allocation scenario with equal plants and normal demand of mean 100 for each product.

    Products take the plants in turn as their homes. Margins fall evenly from 1 to 0.6, the lead time is 2
    and the holding cost 0.05.

    Args:
        kind: Each product is linked to its home alone, to `reach` plants in a row from there, or to all.
        plants: Their number.
        products: By default as many as plants. With fewer, a product has several homes.
        reach: The plants that a product is linked to in a chain.
        cv: Standard deviation of demand over its mean.
        load: Total mean demand over total capacity.
        **overrides: object other field, as in `flexenv.load_scenario`.

    Returns:
        The scenario.

    Example:
        >>> len(make_network("chain", plants=5, lead_time=3).links)
        10
    """
    products = plants if products is None else products
    spans = {"dedicated": 1, "chain": reach, "full": plants}
    if kind not in spans:
        raise InputError(f"kind: unknown value {kind!r}; {hint(kind, spans)}")
    for name, count in (("plants", plants), ("products", products), ("reach", reach)):
        check_whole(name, count, 1)
    if not (isinstance(cv, _NUMBER) and cv >= 0):
        raise InputError(f"cv: must be a number, 0 or more, not {cv!r}")
    if not (isinstance(load, _NUMBER) and load > 0):
        raise InputError(f"load: must be a number above 0, not {load!r}")
    if max(plants, products) > MAX_NAMES or max(plants, products) * min(spans[kind], plants) > 10 * MAX_LINKS:
        raise InputError(f"the limits are {MAX_NAMES:,} plants, as many products, and {MAX_LINKS:,} links")
    homes = [(k % products, k % plants) for k in range(max(plants, products))]
    links = dict.fromkeys(homes, True)
    for i, j in homes:
        for step in range(1, min(spans[kind], plants)):
            links.setdefault((i, (j + step) % plants), False)
    demand = {"distribution": "normal", "mean": 100, "sd": 100 * cv}
    margins = [round(1 - 0.4 * i / max(products - 1, 1), 9) for i in range(products)]
    data = {
        "problem": "allocation",
        "name": f"{kind}-{plants}x{products}",
        "lead_time": 2,
        "holding_cost": 0.05,
        "plants": [
            {"name": f"Plant {j + 1}", "capacity": 100 * products / plants / load} for j in range(plants)
        ],
        "products": [{"name": f"P{i + 1}", "margin": margins[i], "demand": demand} for i in range(products)],
        "links": [
            {"product": f"P{i + 1}", "plant": f"Plant {j + 1}", "home": home}
            for (i, j), home in links.items()
        ],
    }
    return load_scenario(data, None, **overrides)

"""Small Design scenarios, and the LP that the max-flow must agree with."""

import numpy as np
from scipy.optimize import linprog

import flexenv


def scenario(means, sds, capacity=None, margins=None, links=None, **fields):
    """Products P0, P1, ... and plants F0, F1, ...; by default each product has its own plant."""
    capacity = means if capacity is None else capacity
    links = [(i, i) for i in range(len(means))] if links is None else links
    laws = [{"distribution": "normal", "mean": m, "sd": s} for m, s in zip(means, sds, strict=True)]
    margins = np.ones(len(means)) if margins is None else margins
    return flexenv.load_scenario(
        {
            "problem": "design",
            "plants": [{"name": f"F{j}", "capacity": size} for j, size in enumerate(capacity)],
            "products": [{"name": f"P{i}", "margin": margins[i], "demand": d} for i, d in enumerate(laws)],
            "links": [pair(*link) for link in links],
            **fields,
        }
    )


def pair(product, plant):
    return {"product": f"P{product}", "plant": f"F{plant}"}


def network(*args, **kwargs):
    return flexenv.make_view(scenario(*args, **kwargs)).network


def uneven(seed, products, plants, **fields):
    """A scenario with unlike and tied margins, and no links."""
    generator = np.random.default_rng(seed)
    means, capacity = generator.integers(20, 100, products), generator.integers(20, 100, plants)
    margins = generator.integers(1, 5, products)
    return scenario(means, 0.4 * means, capacity * products / plants, margins, [], **fields)


def lp_profit(margin, capacity, design, demand):
    links = np.argwhere(design)
    if not len(links):
        return 0.0
    uses = np.vstack([np.eye(len(margin))[:, links[:, 0]], np.eye(len(capacity))[:, links[:, 1]]])
    return -linprog(-margin[links[:, 0]], uses, np.concatenate([demand, capacity])).fun

"""Random scenarios that are small enough for the exact solver."""

import numpy as np

import flexenv


def small_random_scenario(seed, limits=False):
    """Up to two unequal plants and two products. With `limits`: zeros, binding levels, odd openings."""
    generator = np.random.default_rng(seed)

    def pick(*choices):
        return choices[generator.integers(len(choices))]

    zero = (0,) if limits else ()
    plants = [{"name": name, "capacity": pick(*zero, 1, 2, 3)} for name in "NS"[: pick(1, 2, 2)]]
    products = [
        {
            "name": name,
            "margin": pick(*zero, 0.5, 1, 4),
            "demand": {
                "distribution": pick("poisson", "geometric"),
                "mean": pick(0.3, 1, 1.5),
                "max": pick(2, 3),
            },
        }
        for name in "AB"[: pick(1, 2, 2)]
    ]
    pairs = [(product, plant) for product in products for plant in plants]
    links = [
        {
            "product": product["name"],
            "plant": plant["name"],
            "home": pick(True, False),
            "unit_cost": pick(0, 0, 0.2, 0.8),
        }
        for product, plant in pairs[: pick(3, 4)]
    ]
    stock = pick("plant", "plant", "central")
    owners = links if stock == "plant" else products
    for owner in owners:
        owner["lead_time"] = pick(1, 2, 2) if len(owners) > 2 else pick(1, 2, 3)
        owner["holding_cost"] = pick(*zero, 0.05, 0.2, 0.6)
        if limits:
            owner |= pick({}, {"max_level": 0}, {"max_level": 1}, {"max_level": 3})
            owner |= pick({}, {}, {"initial_stock": 2.5}, {"initial_stock": 6})
    if len(owners) > 1:
        owners[-1]["lead_time"] = pick(0, owners[-1]["lead_time"], owners[-1]["lead_time"])
    fields = {"plants": plants, "products": products, "links": links, "stock": stock}
    return flexenv.load_scenario({"problem": "allocation", **fields})

"""Capacity scenarios for the tests."""

import flexenv

STRATEGIES = ["dedicated", "postponed", "flexible"]
MATRIX = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]


def base(strategy="flexible", prices=(80, 80, 80), means=(500, 500, 500), sds=(100, 100, 100), **fields):
    """The paper's base case, with changes."""
    for k, (price, mean, sd) in enumerate(zip(prices, means, sds, strict=True)):
        fields |= {
            f"products.{k}.price": price,
            f"products.{k}.demand.mean": mean,
            f"products.{k}.demand.sd": sd,
        }
    return flexenv.load_scenario("three-product", strategy=strategy, **fields)


def unlike(strategy, **fields):
    """Products that differ in everything, and are not in order of margin."""
    return base(strategy, (45, 120, 70), (300, 150, 600), (60, 30, 90), **{"correlation": MATRIX} | fields)


def other_laws(strategy, **fields):
    laws = [{"distribution": "gamma", "mean": 20, "sd": 15}, {"distribution": "poisson", "mean": 6}]
    laws += [{"distribution": "geometric", "mean": 9}]
    changes = {f"products.{k}.demand": law for k, law in enumerate(laws)}
    return flexenv.load_scenario(unlike(strategy, flexible_cost=13, **fields), changes)

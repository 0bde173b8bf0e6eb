"""The settings of a Capacity scenario that have no effect."""

from collections.abc import Iterator

from flexenv.capacity.scenario import CapacityScenario
from flexenv.core.fields import FieldPath
from flexenv.core.idle import IdleSetting, idle_correlation, is_given


def idle_settings(scenario: CapacityScenario) -> Iterator[IdleSetting]:
    """Yield each setting that was given in vain."""
    yield from idle_correlation(scenario, sum(product.demand.spread > 0 for product in scenario.products))
    has_dedicated = scenario.strategy != "flexible"
    has_flexible = scenario.strategy in ("flexible", "mixed")

    def under_strategy(path: FieldPath, reason: str) -> IdleSetting:
        cause = f"the strategy {scenario.strategy!r} {reason} (only `solve` uses it, to compare strategies)"
        return IdleSetting(path, cause, used_elsewhere=True)

    if not has_flexible and is_given(scenario, "flexible_cost"):
        yield under_strategy(("flexible_cost",), "buys no flexible capacity")
    for i, product in enumerate(scenario.products):
        if not has_dedicated and is_given(product, "capacity_cost"):
            yield under_strategy(("products", i, "capacity_cost"), "buys no dedicated capacity")
        if scenario.strategy != "dedicated" and is_given(product, "salvage"):
            yield under_strategy(("products", i, "salvage"), "makes only what is sold")

    prices_dedicated = has_dedicated and any(product.capacity_cost is None for product in scenario.products)
    prices_flexible = has_flexible and scenario.flexible_cost is None
    if not (prices_dedicated or prices_flexible):
        own_prices = ["products.*.capacity_cost"] * has_dedicated + ["flexible_cost"] * has_flexible
        reason = f"all capacity has a price of its own; set {' and '.join(own_prices)}"
        yield IdleSetting(("capacity_cost",), reason, used_elsewhere=True)  # the field is required

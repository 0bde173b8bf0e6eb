"""The settings of an Allocation scenario that have no effect."""

from collections.abc import Iterator

from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.fields import FieldPath
from flexenv.core.idle import (
    IdleSetting,
    Owner,
    deciding_owner,
    idle_correlation,
    is_given,
    overridden_defaults,
)

_OF_HELD_STOCK = ("holding_cost", "initial_stock", "max_level", "late_probability", "supplier_outages")


def idle_settings(scenario: AllocationScenario) -> Iterator[IdleSetting]:
    """Yield each setting that was given in vain."""
    stocks = _stock_owners(scenario)
    for key in ("lead_time", *_OF_HELD_STOCK):
        yield from overridden_defaults(key, stocks)
    yield from _of_ample_stock(stocks)
    yield from _of_backlog(scenario)
    yield from _of_demand(scenario)
    plants: list[list[Owner]] = [
        [((), scenario), (("plants", j), plant)] for j, plant in enumerate(scenario.plants)
    ]
    yield from overridden_defaults("plant_outages", plants)
    linked = {link.product for link in scenario.links}
    for i, product in enumerate(scenario.products):
        for key in ("lead_time", *_OF_HELD_STOCK):
            if product.name not in linked and is_given(product, key):
                yield IdleSetting(("products", i, key), "the product has no link", ("links",))
    if len(scenario.regions) == 1 and is_given(scenario.regions[0], "share"):
        yield IdleSetting(("regions", 0, "share"), "the only region has all the demand", ("regions",))


def _stock_owners(scenario: AllocationScenario) -> list[list[Owner]]:
    """Return, for each use of a stock, who may hold its settings."""
    products = {product.name: (i, product) for i, product in enumerate(scenario.products)}
    components = {each.name: (("components", c), each) for c, each in enumerate(scenario.components)}
    chains: list[list[Owner]] = []
    used_components: dict[str, None] = {}
    for k, link in enumerate(scenario.links):
        i, product = products[link.product]
        if product.components is None:
            chains.append([((), scenario), (("products", i), product), (("links", k), link)])
        else:
            used_components |= dict.fromkeys(product.components)
    return chains + [[((), scenario), components[name]] for name in used_components]


def _of_ample_stock(stocks: list[list[Owner]]) -> Iterator[IdleSetting]:
    """Nothing is held where the lead time is 0."""
    for key in _OF_HELD_STOCK:
        applies_to_held_stock: dict[FieldPath, bool] = {}
        for chain in stocks:
            owner = deciding_owner(key, chain)
            timer = deciding_owner("lead_time", chain)
            if owner is not None and timer is not None:
                is_held = dict(timer[1])["lead_time"] > 0
                applies_to_held_stock[owner[0]] = is_held or applies_to_held_stock.get(owner[0], False)
        for path, applies in applies_to_held_stock.items():
            if not applies:
                yield IdleSetting((*path, key), "nothing is held where lead_time is 0", ("lead_time",))


def _of_backlog(scenario: AllocationScenario) -> Iterator[IdleSetting]:
    chains: list[list[Owner]] = [
        [((), scenario), (("products", i), product)] for i, product in enumerate(scenario.products)
    ]
    if scenario.backlog:
        yield from overridden_defaults("backlog_cost", chains)
        return
    for path, owner in [((), scenario), *(chain[1] for chain in chains)]:
        if is_given(owner, "backlog_cost"):
            yield IdleSetting((*path, "backlog_cost"), "no demand waits while backlog is 0", ("backlog",))


def _of_demand(scenario: AllocationScenario) -> Iterator[IdleSetting]:
    varying = {i: p.demand for i, p in enumerate(scenario.products) if p.demand and p.demand.spread > 0}
    yield from idle_correlation(scenario, len(varying))
    chains: list[list[Owner]] = [
        [((), scenario), (("products", i, "demand"), demand)] for i, demand in varying.items()
    ]
    yield from overridden_defaults("autocorrelation", chains)
    if not varying and is_given(scenario, "autocorrelation"):
        yield IdleSetting(("autocorrelation",), "no demand varies", ("products", "demand", "sd"))

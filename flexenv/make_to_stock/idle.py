"""The settings of a MakeToStock scenario that have no effect."""

from collections import Counter
from collections.abc import Iterator

from flexenv.core.idle import IdleSetting, Owner, overridden_defaults
from flexenv.make_to_stock.scenario import MakeToStockScenario


def idle_settings(scenario: MakeToStockScenario) -> Iterator[IdleSetting]:
    """Yield each setting that was given in vain."""
    products = {product.name: (i, product) for i, product in enumerate(scenario.products)}
    stocks: list[list[Owner]] = []
    stocks_without_classes = []
    for k, link in enumerate(scenario.links):
        i, product = products[link.product]
        stocks.append([((), scenario), (("products", i), product), (("links", k), link)])
        if not product.classes:
            stocks_without_classes.append(stocks[-1])
    yield from overridden_defaults("holding_cost", stocks)
    yield from overridden_defaults("initial_stock", stocks)
    yield from overridden_defaults("backlog_cost", stocks_without_classes)

    link_counts = Counter(link.plant for link in scenario.links)
    for key, min_links in (("service_cv", 1), ("changeover_time", 2)):
        plants: list[list[Owner]] = [
            [((), scenario), (("plants", j), plant)]
            for j, plant in enumerate(scenario.plants)
            if link_counts[plant.name] >= min_links
        ]
        yield from overridden_defaults(key, plants)

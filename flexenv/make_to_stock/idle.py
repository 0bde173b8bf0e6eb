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

    plants = {plant.name: (("plants", j), plant) for j, plant in enumerate(scenario.plants)}
    work: list[list[Owner]] = [
        [((), scenario), plants[link.plant], (("links", k), link)] for k, link in enumerate(scenario.links)
    ]
    yield from overridden_defaults("service_cv", work)
    link_counts = Counter(link.plant for link in scenario.links)
    flexible: list[list[Owner]] = [[((), scenario), plants[name]] for name in plants if link_counts[name] > 1]
    yield from overridden_defaults("changeover_time", flexible)
    yield from _idle_rates(scenario)


def _idle_rates(scenario: MakeToStockScenario) -> Iterator[IdleSetting]:
    """A plant's rate is required, so a file may hold one that all its links replace."""
    for j, plant in enumerate(scenario.plants):
        links = {k: link for k, link in enumerate(scenario.links) if link.plant == plant.name}
        own_rates = [k for k, link in links.items() if link.rate is not None]
        if not plant.rate:
            for k in own_rates:
                yield IdleSetting(("links", k, "rate"), "its plant's rate is 0, which closes it", ("plants",))
        elif links and len(own_rates) == len(links):
            reason = "each of its links has a rate of its own; set links.*.rate"
            yield IdleSetting(("plants", j, "rate"), reason, ("links",), used_elsewhere=True)

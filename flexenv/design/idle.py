"""The settings of a Design scenario that have no effect."""

from collections.abc import Iterator

from flexenv.core.idle import IdleSetting, idle_correlation
from flexenv.design.scenario import DesignScenario


def idle_settings(scenario: DesignScenario) -> Iterator[IdleSetting]:
    """Yield each setting that was given in vain."""
    plants, products, links = scenario.parts()
    yield from idle_correlation(scenario, sum(product.demand.spread > 0 for product in products))
    possible_links = len(plants) * len(products) - len(scenario.forbidden)
    if scenario.budget is not None and scenario.budget > possible_links:
        reason = f"only {possible_links:,} links are possible"
        yield IdleSetting(("budget",), reason, ("plants", "products", "forbidden"))
    if scenario.budget == len(links) or possible_links == len(links):
        causes = ("budget", "links", "forbidden")
        if scenario.link_cost:
            yield IdleSetting(("link_cost",), "no link can be added", causes)
        for k in range(len(scenario.link_costs)):
            yield IdleSetting(("link_costs", k, "cost"), "no link can be added", causes)
    elif scenario.link_cost and len(links) + len(scenario.link_costs) == possible_links:
        reason = "every new link has its own; set link_costs.*.cost"
        yield IdleSetting(("link_cost",), reason, ("link_costs", "links", "forbidden"))

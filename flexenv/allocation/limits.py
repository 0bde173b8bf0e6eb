"""The largest Allocation scenarios. A few lines of a file can multiply into huge arrays."""

from typing import TYPE_CHECKING

from flexenv.core.fields import FieldError

if TYPE_CHECKING:
    from flexenv.allocation.scenario import AllocationScenario

MAX_NAMES = 2000  # of plants, products, components and regions, each
MAX_LINKS = 20_000
MAX_TERMS = 2**18  # of each product below
MAX_SERIES = 4 * 10**6  # periods of a history or a season, times products


def check_sizes(scenario: "AllocationScenario") -> None:
    """Refuse sizes that multiply beyond a limit, in time that does not depend on the product."""
    bills = {product.name: product.components or (product.name,) for product in scenario.products}
    _check("links", "links times their components", sum(len(bills[link.product]) for link in scenario.links))
    central = scenario.stock == "central"
    stocks = {(name, central or link.plant) for link in scenario.links for name in bills[link.product]}
    owners = (scenario, *scenario.products, *scenario.components, *scenario.links)
    longest = max(owner.lead_time or 0 for owner in owners)
    _check("lead_time", f"{len(stocks):,} stocks times a lead time of {longest:,}", len(stocks) * longest)
    for kind, count in (("links", len(scenario.links)), ("products", len(bills))):
        regions = len(scenario.regions)
        _check("regions", f"{count:,} {kind} times {regions:,} regions", count * regions)
    periods = max(len(p.history or (p.demand and p.demand.season) or ()) for p in scenario.products)
    _check("products", f"{len(bills):,} products times {periods:,} periods", len(bills) * periods, MAX_SERIES)


def _check(field: str, what: str, count: int, most: int = MAX_TERMS) -> None:
    if count > most:
        raise FieldError(field, f"{what} come to {count:,}; the limit is {most:,}")

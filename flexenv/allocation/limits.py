"""The largest Allocation scenarios. A few lines of a file can multiply into huge arrays."""

from typing import NamedTuple

from flexenv.core.fields import FieldError

MAX_NAMES = 2000  # of plants, products, components and regions, each
MAX_LINKS = 20_000
MAX_REGIMES = 64
MAX_TERMS = 2**18  # of each product below
MAX_SERIES = 4 * 10**6  # periods of a history or a season, times products


class Sizes(NamedTuple):
    """How many of each thing a scenario has."""

    products: int
    links: int
    regions: int
    stocks: int
    longest_lead_time: int
    longest_series: int
    demand_window: int


def check_needs(needs: int) -> None:
    """Refuse too many needs, before anything lists them."""
    _check("links", "links times their components", needs)


def check_sizes(sizes: Sizes) -> None:
    """Refuse sizes that multiply beyond a limit."""
    pipelines = f"{sizes.stocks:,} stocks times a lead time of {sizes.longest_lead_time:,}"
    _check("lead_time", pipelines, sizes.stocks * sizes.longest_lead_time)
    for kind, count in (("links", sizes.links), ("products", sizes.products)):
        _check("regions", f"{count:,} {kind} times {sizes.regions:,} regions", count * sizes.regions)
    window = f"{sizes.products:,} products times {sizes.demand_window:,} periods"
    _check("demand_window", window, sizes.products * sizes.demand_window)
    series = f"{sizes.products:,} products times {sizes.longest_series:,} periods"
    _check("products", series, sizes.products * sizes.longest_series, MAX_SERIES)


def _check(field: str, what: str, count: int, limit: int = MAX_TERMS) -> None:
    if count > limit:
        raise FieldError(field, f"{what} come to {count:,}; the limit is {limit:,}")

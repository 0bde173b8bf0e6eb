"""What several baselines need of a scenario. Each check raises `NotApplicableError` with the reason."""

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network

MAX_UNITS = 50_000  # of all base stocks together, where memory or time goes by the unit


def check_holding_costs(net: Network) -> None:
    """A best level of stock exists only if stock costs something."""
    free_to_hold = (net.holding_cost == 0) & (net.demand[net.stock_product] > 0)
    if free_to_hold.any():
        name = net.stocks[free_to_hold.argmax()]
        raise NotApplicableError(f"{name!r} is free to hold, so no level of it is the best")


def check_units(base_stock: Array) -> None:
    units = int(base_stock.sum())
    if units > MAX_UNITS:
        raise NotApplicableError(f"its base stocks add up to {units:,}, and the limit is {MAX_UNITS:,}")


def check_no_changeovers(net: Network) -> None:
    if net.has_changeovers:
        also = " and committed_changeovers=false" if net.committed else ""
        raise NotApplicableError(f"its model has no changeovers; set 'plants.*.changeover_time=0'{also}")

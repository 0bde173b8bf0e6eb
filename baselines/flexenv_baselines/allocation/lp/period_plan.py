"""One period's production as a linear program, with prices on the stocks.

A *route* is a link together with a region that it ships to, and a *market* is a product in a region. The
program has a column for each route, and a row for each market, plant and priced stock.
"""

import numpy as np

from flexenv.allocation.network import Network
from flexenv.core.limits import check_size
from flexenv.core.types import Array
from flexenv_baselines.allocation.lp.simplex import Program

_MAX_TABLEAU = 2**22  # it is dense, and solved afresh for each lane and period


def route_costs(net: Network) -> Array:
    """Return the cost of building a unit on each link and shipping it to each region."""
    return np.asarray(net.unit_cost[:, None] + net.scenario.distance_cost * net.distance[net.link_plant])


def shortage_costs(net: Network) -> Array:
    """Return what a unit of each product costs if it is unmet now. One that waits must still be built."""
    dearest_route = np.zeros(len(net.products))
    np.maximum.at(dearest_route, net.link_product, route_costs(net).max(axis=1))
    waits = net.waiting_share
    return np.asarray((1 - waits) * net.margin + waits * (net.backlog_cost + dearest_route))


def route_gains(net: Network) -> Array:
    """Return what a unit on each route saves, of shape (links, regions)."""
    return np.asarray(shortage_costs(net)[net.link_product, None] - route_costs(net))


def period_program(net: Network, link_uses: Array, prices: Array) -> Program:
    """Return the program of a period in which some resources, such as stocks, have prices.

    Args:
        net: The scenario.
        link_uses: What a unit on each link takes of each priced resource, of shape (resources, links).
        prices: Each resource's rising prices, of shape (resources, segments).

    Returns:
        A program whose limits are as `period_limits` lays them out.
    """
    regions = len(net.share)
    plain_rows = len(net.products) * regions + len(net.plants)
    check_program_size(net, len(link_uses))
    runs_at = net.link_plant == np.arange(len(net.plants))[:, None]
    by_market = np.kron(product_links(net), np.eye(regions))
    by_link = np.repeat(np.vstack([runs_at, link_uses]), regions, axis=1)
    segments = np.repeat([1, prices.shape[1]], [plain_rows, len(link_uses)])
    return Program(
        matrix=np.ascontiguousarray(np.vstack([by_market, by_link]), dtype=float),
        first_segment=np.append(0, np.cumsum(segments)),
        prices=np.append(np.zeros(plain_rows), prices),
    )


def ample_program(net: Network) -> Program:
    """Return the program of a period in which only demand and capacity limit production."""
    return period_program(net, np.empty((0, len(net.links))), np.empty((0, 1)))


def check_program_size(net: Network, resources: int) -> None:
    """Refuse a scenario whose program, with so many priced resources, would be too large."""
    regions = len(net.share)
    rows = len(net.products) * regions + len(net.plants) + resources
    columns = max(len(net.links) * regions, len(net.products))
    check_size("its linear program", rows * columns, _MAX_TABLEAU)


def period_limits(net: Network, due: Array, resource_limits: Array, capacity: Array | None = None) -> Array:
    """Return each lane's limits: its markets' demand, the capacities, then each resource's segments."""
    lanes = len(due)
    if capacity is None:
        capacity = np.broadcast_to(net.capacity, (lanes, len(net.plants)))
    return np.hstack([due.reshape(lanes, -1), capacity, resource_limits.reshape(lanes, -1)])


def stock_uses(net: Network) -> Array:
    """Return what a unit on each link takes from each stock, of shape (stocks, links)."""
    uses = np.zeros((len(net.stocks), len(net.links)))
    uses[net.need_stock, net.need_link] = net.need_amount
    return uses


def product_links(net: Network) -> Array:
    """Return whether each link builds each product, of shape (products, links)."""
    return np.asarray(net.link_product == np.arange(len(net.products))[:, None])


def product_needs(net: Network) -> Array:
    """Return what a unit of each product takes from each stock that serves it: (products, stocks)."""
    needs = np.zeros((len(net.products), len(net.stocks)))
    needs[net.link_product[net.need_link], net.need_stock] = net.need_amount
    return needs

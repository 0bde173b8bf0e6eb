"""Round a plan to whole units, for the products and stocks that today's tables count in whole numbers."""

import numpy as np

from flexenv.allocation.network import Network, sum_by
from flexenv.core.types import Array
from flexenv_baselines.planner.today import Today

_NOISE = 1e-6  # of a unit
_TIE_BREAK = 1e-3  # of the dearest sale: among equal plans, take the nearest
_MAX_NODES = 200  # of the search, which then settles for its best plan so far


def counted_stocks(network: Network, today: Today) -> Array:
    """Mark the stocks whose figures, and whose amounts in each product, are whole. All demand must be too."""
    is_measured = sum_by(1.0 * ~_is_whole(network.need_amount), network.need_stock, len(network.stocks)) > 0
    has_whole_figures = _is_whole(today.on_hand) & _is_whole(today.pipeline).all(axis=1)
    return np.asarray(has_whole_figures & ~is_measured & _is_whole(today.due).all())


def round_plan(
    network: Network, today: Today, production: Array, orders: Array, levels: Array | None
) -> tuple[Array, Array]:
    """Return whole production and orders, within the demand, capacity, stock and `max_level`.

    An order goes to the nearest unit, or up if the stock then stays within its rule's level, one of `levels`.
    Otherwise a cap of 0.4 a period would never order at all.
    """
    is_counted = counted_stocks(network, today)
    uses_counted = sum_by(1.0 * is_counted[network.need_stock], network.need_link, len(network.links)) > 0
    production = _round_production(network, today, production, uses_counted)
    usage = network.usage(production)
    position = today.on_hand - usage + today.pipeline.sum(axis=1)
    whole_orders = round_to_nearest(orders)
    if levels is not None:
        is_within_level = position + round_up(orders) <= round_to_nearest(levels)
        whole_orders = np.where(is_within_level, round_up(orders), whole_orders)
    room = np.maximum(network.max_level - position, 0)
    orders = np.where(is_counted, np.minimum(whole_orders, _round_down(room)), np.minimum(orders, room))
    return production, np.where(network.lead_time == 0, usage, orders)


def round_to_nearest(amounts: Array) -> Array:
    """Round halves up, so that adding whole units first gives the same."""
    return _round_down(amounts + 0.5)


def round_up(amounts: Array) -> Array:
    """Round amounts of 0 or more up, apart from rounding error."""
    return np.asarray(np.abs(np.ceil(amounts - _NOISE)))


def _round_down(amounts: Array) -> Array:
    return np.asarray(np.floor(amounts + _NOISE))


def _is_whole(amounts: Array) -> Array:
    return np.asarray(abs(amounts - amounts.round()) <= _NOISE)


def _round_production(network: Network, today: Today, production: Array, is_counted: Array) -> Array:
    """Round down, and then round up again the links that fit and together save the most."""
    rounded = np.where(is_counted, _round_down(production), production)
    remainders = production - rounded
    if not (remainders > _NOISE).any():
        return rounded
    from scipy import optimize, sparse

    links = np.arange(len(network.links))
    ones = np.ones(len(links))
    stock_left = np.where(network.lead_time == 0, np.inf, today.on_hand - network.usage(rounded))
    limits = [
        (ones, network.link_product, links, today.due - network.sales(rounded)),
        (ones, network.link_plant, links, network.capacity - _by_plant(network, rounded)),
        (network.need_amount, network.need_stock, network.need_link, stock_left),
    ]
    constraints = [
        optimize.LinearConstraint(
            sparse.csr_matrix((amounts, (rows, columns)), shape=(len(left), len(links))),
            ub=np.maximum(left, 0) + _NOISE / 10,
        )
        for amounts, rows, columns, left in limits
    ]
    waits = network.waiting_share
    loss = ((1 - waits) * network.margin + waits * network.backlog_cost)[network.link_product]
    found = optimize.milp(
        -(loss / (loss.max() or 1.0) + _TIE_BREAK * remainders),
        integrality=ones,
        bounds=optimize.Bounds(0, 1.0 * (remainders > _NOISE)),
        constraints=constraints,
        options={"node_limit": _MAX_NODES},
    )
    return rounded if found.x is None else np.asarray(rounded + found.x.round())


def _by_plant(network: Network, production: Array) -> Array:
    return sum_by(production, network.link_plant, len(network.plants))

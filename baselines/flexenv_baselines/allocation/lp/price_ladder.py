"""A fixed ladder of prices for each stock, and the period's cheapest plan when units stand on its rungs.

A plan from a linear program jumps when prices change, but it moves smoothly with the program's limits. So
the prices stay fixed, and a policy says how many units of each stock stand on each rung: the last units are
the dearest. A negative price pushes a plentiful stock into use, and a positive one saves a scarce stock.
"""

import numpy as np

from flexenv.allocation.network import Network
from flexenv.core.types import Array
from flexenv_baselines.allocation.lp.period_plan import period_program, product_links, route_gains, stock_uses
from flexenv_baselines.allocation.lp.simplex import Program

RUNGS = 7
# In units of the cost of holding a stock for its lead time, which is the most that an extra unit can cost.
_LOW_RUNGS = np.array([-1.0, -0.65, -0.3, 0.15, 0.7])
_MAX_SHARE_OF_VALUE = np.array([0.0, 0.0, 0.0, 0.2, 0.4, 0.6, 0.8])  # so that no rung forbids a sale
_BACKLOG_RUNGS = np.array([-16.0, -8.0, -4.0, -2.0, -1.0, -0.4, 0.0])  # in periods of the backlog cost
_JITTER = 0.02  # of a price, so that stocks on the same rung do not tie


def stock_prices(net: Network, value: Array) -> Array:
    """Return the rungs of each stock, of shape (stocks, RUNGS). A unit of it can earn at most `value`."""
    holding = np.maximum(net.lead_time * net.holding_cost, 1e-3 * value)
    low = np.outer(holding, _LOW_RUNGS)
    ceilings = np.outer(value, _MAX_SHARE_OF_VALUE)
    top = ceilings[:, -1]
    middle = np.sqrt(low[:, -1] * top)
    prices = np.minimum(np.column_stack([low, middle, top]), ceilings)
    jitter = 1 + _JITTER * np.sin(np.arange(prices.size) ** 2).reshape(prices.shape)
    return np.sort(prices * jitter, axis=1)


def ladder_program(net: Network, value: Array, with_backlog: bool) -> Program:
    """Return the period's program with a ladder for each stock that has a lead time.

    Args:
        net: The scenario.
        value: The most that a unit of each stock can earn.
        with_backlog: Add a ladder for each product's sales, after the stocks'. It rewards the first sales,
            so that a product with a long backlog can go first.
    """
    stocked = net.lead_time > 0
    uses = stock_uses(net)[stocked]
    prices = stock_prices(net, value)[stocked]
    if with_backlog:
        uses = np.vstack([uses, product_links(net)])
        prices = np.vstack([prices, np.outer(net.waiting_share * net.backlog_cost, _BACKLOG_RUNGS)])
    return period_program(net, uses, prices)


def ladder_gains(net: Network) -> Array:
    """Return the gains of `ladder_program`. Of equally cheap plans, the one that builds most at home wins."""
    gains = route_gains(net)
    return np.asarray(gains + 1e-7 * np.abs(gains).max() * net.home[:, None]).reshape(1, -1)

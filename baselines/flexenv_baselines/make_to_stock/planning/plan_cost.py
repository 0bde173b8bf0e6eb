"""The exact cost of a static plan: fixed shares of demand, base stocks, and first come, first served."""

from dataclasses import dataclass

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.jit import Array
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock import formulas

_LARGEST_STOCK = 2**20
MOST_UNITS = 50_000  # of all base stocks together, where memory or time goes by the unit


@dataclass(frozen=True)
class StaticPlan:
    """A plan and its long-run means.

    Attributes:
        flows: The rate of orders on each link.
        base_stock, inventory, backlog, stockout: For each product if stock is central, else each link.
        cost: Holding, backlog and unit costs; without the backlog's if the plan is for a service level.
    """

    flows: Array
    base_stock: Array
    inventory: Array
    backlog: Array
    stockout: Array
    cost: float


def mean_backlog_cost(net: Network) -> Array:
    """For each stock, the cost of a waiting order when its classes are served alike."""
    weights = np.where(net.demand[net.class_product] > 0, net.class_rate, 1.0)[net.queue_class]
    return np.bincount(net.queue_stock, weights * net.backlog_cost) / np.bincount(net.queue_stock, weights)


def link_costs(net: Network, central: bool) -> tuple[Array, Array]:
    """For each link, the holding and the backlog cost of the stock that it feeds."""
    holding, backlog = net.holding_cost[net.link_stock], mean_backlog_cost(net)[net.link_stock]
    for name, links in zip(net.products, net.product_links, strict=True):
        if central and (np.ptp(holding[links]) or np.ptp(backlog[links])):
            raise NotApplicableError(
                f"one warehouse needs one cost, but the links of {name!r} have their own"
            )
    return holding, backlog


def check_holding_costs(net: Network) -> None:
    for stock in np.flatnonzero((net.holding_cost == 0) & (net.demand[net.stock_product] > 0)):
        raise NotApplicableError(f"{net.stocks[stock]!r} is free to hold, so no level of it is the best")


def check_units(base_stock: Array) -> None:
    if (units := int(base_stock.sum())) > MOST_UNITS:
        raise NotApplicableError(f"its base stocks add up to {units:,}, and the limit is {MOST_UNITS:,}")


def shares_of(net: Network, flows: Array) -> Array:
    """The part of its product's demand that each link gets; all on the first if there is no demand."""
    demand, first = net.demand[net.link_product], np.zeros(len(flows))
    first[[links[0] for links in net.product_links]] = 1.0
    return np.asarray(np.divide(flows, demand, out=first, where=demand > 0))


def price(
    net: Network,
    flows: Array,
    central: bool,
    service_level: float | None = None,
    base_stock: Array | None = None,
) -> StaticPlan:
    """Price stable flows at these base stocks, by default the best. It is exact for any `service_cv`."""
    holding, backlog = link_costs(net, central)
    if service_level is not None:
        backlog = np.zeros(len(flows))
    totals, loads = np.bincount(net.link_plant, flows, len(net.plants)), net.loads(flows)
    per_load = 1 + loads * (1 + net.service_cv**2) / (2 * (1 - loads))  # Pollaczek and Khinchine
    cost, rows = float(flows @ net.unit_cost), []
    for stock, links in enumerate(net.product_links if central else np.arange(len(flows))[:, None]):
        h, b = holding[links[0]], backlog[links[0]]
        used = [(flows[k], net.link_plant[k]) for k in links if flows[k] > 0]
        level = None if base_stock is None else int(base_stock[stock])
        if not used:
            found = formulas.Measures(level or 0, 0.0, 0.0)
        else:
            wanted = b / (h + b or 1) if service_level is None else service_level
            length = max(level or 0, 64)
            while True:
                law = formulas.convolve(
                    [formulas.open_orders(net.phases[j], totals[j], x, length) for x, j in used]
                )
                if level is not None or law.sum() > wanted:
                    break
                if (length := 4 * length) > _LARGEST_STOCK:
                    raise NotApplicableError(
                        f"it would hold more than {_LARGEST_STOCK:,} units of one product"
                    )
            if level is None:
                level = int(np.searchsorted(law.cumsum(), wanted - 1e-13)) + (service_level is not None)
            found = formulas.measures_of(law, sum(x / net.rate[j] * per_load[j] for x, j in used), level)
        cost += h * found.inventory + b * found.backlog
        rows.append((level or 0, *found))
    levels, inventory, waiting, stockout = np.array(rows).T
    return StaticPlan(flows, levels.astype(np.int64), inventory, waiting, stockout, float(cost))

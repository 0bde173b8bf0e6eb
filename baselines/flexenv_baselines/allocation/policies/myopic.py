"""The myopic plan: the cheapest production for this period alone, given the stock."""

import numpy as np

from flexenv.allocation.network import Network, sum_by
from flexenv.core.jit import struct_array
from flexenv.core.types import Array
from flexenv_baselines.allocation.lp import simplex
from flexenv_baselines.allocation.lp.min_cost_flow import Arcs, make_graph, solve_flows
from flexenv_baselines.allocation.lp.period_plan import (
    check_program_size,
    period_limits,
    period_program,
    route_costs,
    shortage_costs,
    stock_uses,
)

# Of the largest shortage cost. Of equally cheap plans, the one that builds most at home wins.
_HOME_BIAS = 1e-8


class Myopic:
    """Minimises the period's lost margin, holding, link, distance and backlog costs.

    The plan is a min-cost flow where that can express the stocks' limits, and otherwise a linear program.

    Args:
        net: The scenario.
        sales_only: Maximise the units sold instead.
        stocked: False ignores stock, both as a limit and as a cost.

    Attributes:
        limit: The most that it ever builds on each link.
    """

    def __init__(self, net: Network, sales_only: bool = False, stocked: bool = True) -> None:
        self.limit = net.capacity[net.link_plant]
        shortage = np.ones(len(net.products)) if sales_only else shortage_costs(net)
        routes = np.zeros_like(route_costs(net)) if sales_only else route_costs(net)
        limiting = (net.lead_time > 0) & (stocked and not sales_only)
        holding_saved = (net.holding_cost * limiting)[net.need_stock] * net.need_amount
        home_bias = _HOME_BIAS * (shortage.max() or 1.0) * ~net.home
        link_costs = home_bias - sum_by(holding_saved, net.need_link, len(net.links))
        self._route_shape = routes.shape
        solver = _AsFlow if _fits_a_flow(net, limiting) else _AsProgram
        self._solve = solver(net, limiting, shortage, link_costs, routes)

    def __call__(self, due: Array, stock: Array, capacity: Array | None = None) -> Array:
        """Turn demand, by lane, product and region, and each lane's stock into production on each link."""
        shipments = self.shipments(due, stock, capacity)
        return shipments[:, :, 0] if shipments.shape[2] == 1 else np.asarray(shipments.sum(axis=2))

    def shipments(self, due: Array, stock: Array, capacity: Array | None = None) -> Array:
        """Return the units on each route, of shape (lanes, links, regions)."""
        return self._solve(due, stock, capacity).reshape(len(due), *self._route_shape)


def _is_shared(net: Network) -> Array:
    """For each need, whether other links draw on the same stock."""
    return np.asarray(np.bincount(net.need_stock, minlength=len(net.stocks))[net.need_stock] > 1)


def _fits_a_flow(net: Network, limiting: Array) -> bool:
    """A flow can limit a link or, without regions, a product. It cannot limit anything else."""
    needs = limiting[net.need_stock]
    stocks = net.need_stock[needs]
    users = np.unique(np.c_[stocks, net.link_product[net.need_link[needs]]], axis=0)
    serves_one_product = len(users) == len(set(stocks))
    return serves_one_product and not (_is_shared(net)[needs].any() and len(net.share) > 1)


class _AsFlow:
    """Demand flows to the sink through a link and its plant, or around them at its shortage cost.

    The nodes are the markets, the plants, the links if there are several regions, and the sink.
    """

    def __init__(
        self, net: Network, limiting: Array, shortage: Array, link_costs: Array, routes: Array
    ) -> None:
        links, regions = routes.shape
        markets = len(net.products) * regions
        plants = len(net.plants)
        sink = markets + plants + (links if regions > 1 else 0)
        route_link, route_region = np.indices(routes.shape).reshape(2, -1)
        route_market = net.link_product[route_link] * regions + route_region
        link_plant_node = markets + net.link_plant
        shift = -min(link_costs.min(), 0)  # every unit pays it once, and no arc is left negative
        if regions == 1:
            arcs = [Arcs(route_market, link_plant_node, routes.ravel() + link_costs + shift)]
            first_link_arc = 0
        else:
            link_node = markets + plants + np.arange(links)
            arcs = [
                Arcs(route_market, link_node[route_link], routes.ravel()),
                Arcs(link_node, link_plant_node, link_costs + shift),
            ]
            first_link_arc = routes.size
        market_shortage = np.repeat(shortage, regions)
        first_plant_arc = first_link_arc + links
        arcs.append(Arcs(markets + np.arange(plants), sink, 0.0, net.capacity))
        arcs.append(Arcs(np.arange(markets), sink, market_shortage + shift))
        self._graph = make_graph(arcs, sink + 1)
        self._sources = np.argsort(-market_shortage, kind="stable")
        self._routes = routes.size

        needs = limiting[net.need_stock]
        need_link = net.need_link[needs]
        shared = _is_shared(net)[needs]
        self._limits = struct_array(
            stock=net.need_stock[needs],
            inverse_amount=1 / net.need_amount[needs],
            on_supply=shared,
            index=np.where(shared, net.link_product[need_link], 2 * (first_link_arc + need_link)),
        )
        # A lane's own capacities limit the plants' arcs, as columns before its stocks.
        by_plants = struct_array(
            stock=np.arange(plants),
            inverse_amount=1.0,
            on_supply=False,
            index=2 * (first_plant_arc + np.arange(plants)),
        )
        self._limits_with_capacity = np.concatenate([by_plants, self._limits], dtype=by_plants.dtype)
        self._limits_with_capacity["stock"][plants:] += plants

    def __call__(self, due: Array, stock: Array, capacity: Array | None) -> Array:
        supplies = np.array(due.reshape(len(due), -1), order="C")
        flows = np.empty((len(due), self._routes))
        limits = self._limits if capacity is None else self._limits_with_capacity
        available = stock if capacity is None else np.hstack([capacity, stock])
        solve_flows(self._graph, limits, self._sources, supplies, np.array(available, order="C"), flows)
        return flows


class _AsProgram:
    """The period's linear program, with a row for each stock that limits production."""

    def __init__(
        self, net: Network, limiting: Array, shortage: Array, link_costs: Array, routes: Array
    ) -> None:
        self._net = net
        self._limiting = limiting
        check_program_size(net, int(limiting.sum()))  # before any dense table is made
        free = np.zeros((limiting.sum(), 1))
        self._program = period_program(net, stock_uses(net)[limiting], free)
        self._gains = ((shortage[net.link_product] - link_costs)[:, None] - routes).reshape(1, -1)

    def __call__(self, due: Array, stock: Array, capacity: Array | None) -> Array:
        limits = period_limits(self._net, due, stock[:, self._limiting], capacity)
        return simplex.solve(self._program, self._gains, limits)

"""The cheapest plan for this period alone, given the stock: a min-cost flow or, if need be, an LP."""

import numpy as np

from flexenv.allocation.network import Network, sum_by
from flexenv.core.jit import Array, records
from flexenv.core.limits import check_size
from flexenv_baselines.allocation.lp.min_cost_flow import make_graph, solve_flows
from flexenv_baselines.allocation.lp.simplex import solve_packings

_HOME_BIAS = 1e-8  # of the greatest worth. Of equally cheap plans, the one that builds most at home wins.
_LARGEST_TABLEAU = 2**22  # it is dense, and solved afresh for each lane and period


def route_costs(net: Network) -> Array:
    """The cost of building a unit on each link and shipping it to each region."""
    return np.asarray(net.unit_cost[:, None] + net.scenario.distance_cost * net.distance[net.link_plant])


def sale_worth(net: Network) -> Array:
    """What a unit of each product costs if it is unmet now. One that waits must still be built later."""
    dearest = np.zeros(len(net.products))
    np.maximum.at(dearest, net.link_product, route_costs(net).max(axis=1))
    waits = net.waiting_share
    return np.asarray((1 - waits) * net.margin + waits * (net.backlog_cost + dearest))


class Myopic:
    """Minimises the period's lost margin, holding, link, distance and backlog costs.

    Args:
        sales_only: Maximise the units sold instead.
        stocked: False ignores stock, both as a limit and as a cost.
    """

    def __init__(self, net: Network, sales_only: bool = False, stocked: bool = True) -> None:
        self._net, self.limit = net, net.capacity[net.link_plant]
        self._worth = np.ones(len(net.products)) if sales_only else sale_worth(net)
        self._costs = route_costs(net) * (not sales_only)
        limiting = (net.lead_time[net.need_stock] > 0) & (stocked and not sales_only)
        self._needs = net.need_link[limiting], net.need_stock[limiting], net.need_amount[limiting]
        links, stocks, amounts = self._needs
        saved = sum_by(net.holding_cost[stocks] * amounts, links, len(net.links))
        bias = _HOME_BIAS * (self._worth.max() or 1.0) * ~net.home
        self._link_costs = bias - saved
        # A flow can limit a link or, without regions, a product. It cannot limit anything else.
        self._shared = np.bincount(stocks, minlength=len(net.stocks))[stocks] > 1
        users = np.unique(np.c_[stocks, net.link_product[links]], axis=0)
        self._is_flow = len(users) == len(set(stocks)) and not (self._shared.any() and len(net.share) > 1)
        if self._is_flow:
            self._prepare_flow()
        else:
            self._prepare_program()

    def __call__(self, due: Array, stock: Array) -> Array:
        return np.asarray(self.shipments(due, stock).sum(axis=2))

    def shipments(self, due: Array, stock: Array) -> Array:
        """Return the units on each route, of shape (lanes, links, regions)."""
        markets = np.array(due.reshape(len(due), -1), order="C")
        flows = np.empty((len(due), self._costs.size))
        if self._is_flow:
            solve_flows(*self._graph, self._limits, self._sources, markets, np.array(stock, order="C"), flows)
        else:
            capacity = np.broadcast_to(self._net.capacity, (len(due), len(self._net.plants)))
            solve_packings(self._tableau, np.hstack([markets, capacity, stock[:, self._limiting]]), flows)
        return flows.reshape(len(due), *self._costs.shape)

    def _prepare_flow(self) -> None:
        """Demand flows to the sink through a link and its plant, or at the price of its worth around them."""
        net, (links, regions) = self._net, self._costs.shape
        markets, plants = len(net.products) * regions, len(net.plants)
        link, region = np.indices(self._costs.shape).reshape(2, -1)
        market, plant_nodes = net.link_product[link] * regions + region, markets + net.link_plant
        sink = markets + plants + (links if regions > 1 else 0)
        shift = -min(self._link_costs.min(), 0)  # every unit pays it once, and no arc is left negative
        if regions == 1:
            arcs = [(market, plant_nodes, self._costs.ravel() + self._link_costs + shift, np.inf)]
        else:
            link_nodes = markets + plants + np.arange(links)
            arcs = [
                (market, link_nodes[link], self._costs.ravel(), np.inf),
                (link_nodes, plant_nodes, self._link_costs + shift, np.inf),
            ]
        worth = np.repeat(self._worth, regions)
        ends = [
            (markets + np.arange(plants), sink, 0.0, net.capacity),
            (np.arange(markets), sink, worth + shift, np.inf),
        ]
        self._graph = make_graph([*arcs, *ends], sink + 1)
        self._sources = np.argsort(-worth, kind="stable")
        need_links, stocks, amounts = self._needs
        arc = need_links + (self._costs.size if regions > 1 else 0)
        self._limits = records(
            stock=stocks,
            inverse=1 / amounts,
            on_supply=self._shared,
            index=np.where(self._shared, net.link_product[need_links], 2 * arc),
        )

    def _prepare_program(self) -> None:
        """A row for each market, plant and stock, then the gains; a column for each route."""
        net, regions = self._net, self._costs.shape[1]
        links, stocks, amounts = self._needs
        self._limiting, row = np.unique(stocks, return_inverse=True)
        rows = len(net.products) * regions + len(net.plants) + len(self._limiting)
        check_size("its linear program", rows * max(self._costs.size, len(net.products)), _LARGEST_TABLEAU)
        by_link = np.zeros((len(net.plants) + len(self._limiting), len(net.links)))
        by_link[net.link_plant, np.arange(len(net.links))] = 1
        by_link[len(net.plants) + row, links] = amounts
        by_market = np.kron(np.eye(len(net.products))[:, net.link_product], np.eye(regions))
        gains = (self._worth[net.link_product] - self._link_costs)[:, None] - self._costs
        self._tableau = np.vstack([by_market, np.repeat(by_link, regions, axis=1), -gains.ravel()])

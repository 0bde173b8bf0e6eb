"""A static plan as the text and the data that `flexenv solve` prints."""

import functools
from collections.abc import Sequence

import numpy as np

from flexenv.core.types import Array
from flexenv.io.formatting import format_number, format_table
from flexenv.make_to_stock.network import Network
from flexenv_baselines.core.suite import Solution
from flexenv_baselines.make_to_stock.planning.demand_allocation import Allocation
from flexenv_baselines.make_to_stock.planning.plan_cost import StaticPlan, class_shares_of, shares_of
from flexenv_baselines.make_to_stock.plots import draw_shares


class PlanReport:
    """A first-come-first-served plan as text and data. A method may add `remarks` and `details`."""

    def __init__(
        self, net: Network, found: Allocation, plan: StaticPlan, central: bool, service_level: float | None
    ) -> None:
        self._net = net
        self._class_flows = found.class_flows
        self._plan = plan
        self._central = central
        self._service_level = service_level
        self._stocks = net.products if central else net.links
        self.remarks = [verdict(found.proved)]
        self.details: dict[str, object] = {
            "proved": found.proved,
            "inventory": float(plan.inventory.sum()),
            "backlog": float(plan.backlog.sum()),
        }

    def solution(self) -> Solution:
        net = self._net
        plan = self._plan
        place = "central" if self._central else "plant"
        data = {
            "stock": place,
            "shares": by_name(net.links, shares_of(net, plan.flows)),
            "base_stock": by_name(self._stocks, plan.base_stock),
            "loads": by_name(net.plants, net.loads(plan.flows)),
        }
        tables = [link_table(net, plan.flows), self._stock_table()]
        if self._class_flows is not None:
            class_shares = _class_shares_by_name(net, self._class_flows)
            data["class_shares"] = class_shares
            rows = [[name, format_number(share)] for name, share in class_shares.items() if share]
            tables.append(format_table([["class", "share"], *rows]))
        remarks = self.remarks.copy()
        if self._service_level is not None:
            remarks.append("Under a service level, costs leave out the backlog's.")
        if self._central != net.central:
            remarks.append(f"It keeps stock elsewhere than the scenario does: to run it, set stock={place}.")
        text = "\n\n".join(["\n".join(remarks), *tables])
        return Solution(plan.cost, data, text, self.details, functools.partial(draw_shares, net, plan.flows))

    def _stock_table(self) -> str:
        plan = self._plan
        ordered = self._net.demand if self._central else plan.flows
        columns = [plan.base_stock, plan.inventory, plan.backlog, 1 - plan.stockout]
        rows = [["stock", "base stock", "inventory", "backlog", "fill rate"]]
        for stock in np.flatnonzero((ordered > 0) | (plan.inventory > 0)):
            rows.append([self._stocks[stock], *(format_number(column[stock]) for column in columns)])
        return format_table(rows)


def link_table(net: Network, flows: Array) -> str:
    columns = [shares_of(net, flows), flows, net.loads(flows)[net.link_plant]]
    rows = [["link", "share", "rate", "plant's load"]]
    for link in np.flatnonzero(flows):
        rows.append([net.links[link], *(format_number(column[link]) for column in columns)])
    return format_table(rows)


def _class_shares_by_name(net: Network, class_flows: Array) -> dict[str, float]:
    shares = class_shares_of(net, class_flows)
    return {
        f"{name}@{net.plants[net.link_plant[link]]}": float(shares[link, net.class_rank[k]])
        for k, name in enumerate(net.classes)
        for link in net.product_links[net.class_product[k]]
    }


def by_name(names: Sequence[str], values: Array) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def verdict(proved: bool) -> str:
    return (
        "This plan is proved to be the best of its kind." if proved else "This plan is only the best found."
    )

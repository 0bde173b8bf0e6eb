"""Spread demand over the links so that the busiest plant is as idle as it can be, then the next.

If each plant works at one rate for all its products, maximum flows find the answer. If links have rates of
their own, linear programs do.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-12  # of a product's demand: less than this counts as sent
_SOURCE = -1  # in place of the link by which a search reached a product that it started from


class Edge(NamedTuple):
    """A link, by the places of its product and plant, with the rate at which it works."""

    product: int
    plant: int
    rate: float


class Pool(NamedTuple):
    """Products and the plants that make them, all at one load."""

    products: list[int]
    plants: list[int]
    load: float


class _Bottleneck(NamedTuple):
    """The links of the products that cause the highest load, the flow on each, and that load."""

    flows: dict[int, float]
    load: float


def balance(demand: Sequence[float], links: Sequence[Edge]) -> tuple[list[float], list[Pool]]:
    """Even out the plants' loads.

    Args:
        demand: The rate for each product. Each that has any needs a link whose rate is above 0.
        links: Which plants can make which products, and how fast.

    Returns:
        A flow on each link, and the pools, the busiest first.

    >>> balance([1.5], [Edge(0, 0, rate=2.0), Edge(0, 1, rate=1.0)])
    ([1.0, 0.5], [Pool(products=[0], plants=[0, 1], load=0.5)])
    """
    flows = [0.0] * len(links)
    pools = []
    left = {k: link for k, link in enumerate(links) if demand[link.product] > 0 and link.rate > 0}
    rates = {link.plant: link.rate for link in left.values()}
    one_rate_a_plant = all(link.rate == rates[link.plant] for link in left.values())
    find_bottleneck = _bottleneck_by_flows if one_rate_a_plant else _bottleneck_by_program
    while left:
        bottleneck = find_bottleneck(demand, left)
        for k, flow in bottleneck.flows.items():
            flows[k] = flow
        parts = _connected_parts(links[k] for k in bottleneck.flows)
        pools += [Pool(products, plants, bottleneck.load) for products, plants in parts]
        full_plants = {links[k].plant for k in bottleneck.flows}
        left = {k: link for k, link in left.items() if link.plant not in full_plants}
    return flows, pools


def _bottleneck_by_flows(demand: Sequence[float], links: Mapping[int, Edge]) -> _Bottleneck:
    """Try to fit all products at their common load. Those that do not fit have a higher one, so try them."""
    products = {link.product for link in links.values()}
    while True:
        own = {k: link for k, link in links.items() if link.product in products}
        rates = {link.plant: link.rate for link in own.values()}
        load = sum(demand[i] for i in products) / sum(rates[j] for j in sorted(rates))
        room = {plant: load * rate for plant, rate in rates.items()}
        network = _FlowNetwork({i: demand[i] for i in products}, room, own)
        crowded = network.send_all()
        if not crowded or crowded == products:
            return _Bottleneck(network.flows, load)
        products = crowded


class _FlowNetwork:
    """A maximum flow from products to plants, by shortest augmenting paths (Edmonds and Karp)."""

    def __init__(self, demand: dict[int, float], room: dict[int, float], links: Mapping[int, Edge]) -> None:
        self.flows = dict.fromkeys(links, 0.0)
        self._demand = demand
        self._unsent = dict(demand)
        self._room = room
        self._links = links
        self._product_links: dict[int, list[int]] = {product: [] for product in demand}
        self._plant_links: dict[int, list[int]] = {plant: [] for plant in room}
        for k, link in links.items():
            self._product_links[link.product].append(k)
            self._plant_links[link.plant].append(k)

    def send_all(self) -> set[int]:
        """Send all that fits. Return the products that compete with any demand that is left unsent."""
        while True:
            path, reached = self._shortest_path()
            if not path:
                return reached
            self._augment(path)

    def _shortest_path(self) -> tuple[list[int], set[int]]:
        """Search from the products with unsent demand for a plant with room.

        Return the products reached, after the path: its links from the plant back, which gain and lose flow
        in turn. The path is empty if there is none.
        """
        queue = deque(i for i, unsent in self._unsent.items() if unsent > _ROUNDING * self._demand[i])
        link_to_product = dict.fromkeys(queue, _SOURCE)
        link_to_plant: dict[int, int] = {}
        while queue:
            for k in self._product_links[queue.popleft()]:
                plant = self._links[k].plant
                if plant in link_to_plant:
                    continue
                link_to_plant[plant] = k
                if self._room[plant] > 0:
                    return self._trace_back(k, link_to_product, link_to_plant), set(link_to_product)
                for back in self._plant_links[plant]:
                    product = self._links[back].product
                    if self.flows[back] > 0 and product not in link_to_product:
                        link_to_product[product] = back
                        queue.append(product)
        return [], set(link_to_product)

    def _trace_back(
        self, last: int, link_to_product: dict[int, int], link_to_plant: dict[int, int]
    ) -> list[int]:
        path = [last]
        while (back := link_to_product[self._links[path[-1]].product]) != _SOURCE:
            path += [back, link_to_plant[self._links[back].plant]]
        return path

    def _augment(self, path: list[int]) -> None:
        plant = self._links[path[0]].plant
        product = self._links[path[-1]].product
        gaining = path[::2]
        losing = path[1::2]
        amount = min(self._room[plant], self._unsent[product], *(self.flows[k] for k in losing))
        self._room[plant] -= amount
        self._unsent[product] -= amount
        for k in gaining:
            self.flows[k] += amount
        for k in losing:
            self.flows[k] -= amount


def _bottleneck_by_program(demand: Sequence[float], links: Mapping[int, Edge]) -> _Bottleneck:
    """Minimise the highest load over each product's shares. Plants with a dual price are the bottleneck."""
    from scipy import optimize

    products, product_row = np.unique([link.product for link in links.values()], return_inverse=True)
    plants, plant_row = np.unique([link.plant for link in links.values()], return_inverse=True)
    work = np.array([demand[link.product] / link.rate for link in links.values()])
    # The variables are a share for each link, then the highest load.
    columns = np.arange(len(links))
    unit = max(work[product_row == row].min() for row in range(len(products)))  # keeps that load near 1
    loads = np.zeros((len(plants), len(links) + 1))
    loads[plant_row, columns] = np.minimum(work / unit, 1e9)
    loads[:, -1] = -1
    totals = np.zeros((len(products), len(links) + 1))
    totals[product_row, columns] = 1
    objective = np.append(np.zeros(len(links)), 1)
    found = optimize.linprog(objective, loads, np.zeros(len(plants)), totals, np.ones(len(products)))
    if not found.success:
        raise ValueError(f"the links' rates are too far apart to balance the plants' loads: {found.message}")
    shares = found.x[:-1].clip(0)
    shares /= np.bincount(product_row, shares)[product_row]
    on_full_plant = (-found.ineqlin.marginals > _ROUNDING)[plant_row]
    # By complementary slackness, a product that is made at a full plant has no link to any other.
    uses_full_plant = np.bincount(product_row, shares * on_full_plant) > 0
    kept = uses_full_plant[product_row]
    flows = {
        k: float(share * demand[link.product])
        for (k, link), share, keep in zip(links.items(), shares, kept, strict=True)
        if keep
    }
    return _Bottleneck(flows, float(np.bincount(plant_row, shares * work).max()))


def _connected_parts(links: Iterable[Edge]) -> list[tuple[list[int], list[int]]]:
    """Group products and plants that these links join, directly or not."""
    parts: list[tuple[set[int], set[int]]] = []
    for link in links:
        joined_products = {link.product}
        joined_plants = {link.plant}
        others = []
        for products, plants in parts:
            if link.product in products or link.plant in plants:
                joined_products |= products
                joined_plants |= plants
            else:
                others.append((products, plants))
        parts = [*others, (joined_products, joined_plants)]
    return [(sorted(products), sorted(plants)) for products, plants in parts]

"""Spread demand over the links so that the busiest plant is as idle as it can be, then the next."""

from collections.abc import Sequence
from typing import NamedTuple


class Pool(NamedTuple):
    """Products and the plants that make them, all at one load."""

    products: list[int]
    plants: list[int]
    load: float


def balance(
    demand: Sequence[float], rates: Sequence[float], links: Sequence[tuple[int, int]]
) -> tuple[list[float], list[Pool]]:
    """Return a flow on each (product, plant) link, and the pools, the busiest first.

    The first pool's load is the highest ratio of any set of products' demand to their plants' rate. Every
    product with demand needs a link to a plant whose rate is above 0.
    """
    flows, pools = [0.0] * len(links), []
    left = {k: (i, j) for k, (i, j) in enumerate(links) if demand[i] > 0 and rates[j] > 0}
    while left:
        stuck = {i for i, _ in left.values()}
        while True:  # the products that do not fit at one load have a higher one
            own = {k: link for k, link in left.items() if link[0] in stuck}
            plants = {j for _, j in own.values()}
            load = sum(demand[i] for i in stuck) / sum(rates[j] for j in plants)
            sent, short = _send({i: demand[i] for i in stuck}, {j: load * rates[j] for j in plants}, own)
            if not short or short == stuck:
                break
            stuck = short
        for k, flow in sent.items():
            flows[k] = flow
        pools += [Pool(*part, load) for part in _connected(list(own.values()))]
        left = {k: (i, j) for k, (i, j) in left.items() if i not in stuck and j not in plants}
    return flows, pools


def _send(
    unsent: dict[int, float], room: dict[int, float], links: dict[int, tuple[int, int]]
) -> tuple[dict[int, float], set[int]]:
    """Return a maximum flow, and the products that compete with any demand that it leaves unsent."""
    flows, tiny = dict.fromkeys(links, 0.0), {i: 1e-12 * amount for i, amount in unsent.items()}
    leaving: dict[int, list[int]] = {i: [] for i in unsent}
    entering: dict[int, list[int]] = {j: [] for j in room}
    for k, (i, j) in links.items():
        leaving[i].append(k)
        entering[j].append(k)
    while True:
        waiting = [i for i in unsent if unsent[i] > tiny[i]]
        to_product, to_plant, end = dict.fromkeys(waiting, -1), {}, None
        for i in waiting:  # breadth first: the list grows as it is read
            for k in leaving[i]:
                if (j := links[k][1]) not in to_plant:
                    to_plant[j] = k
                    end = j if end is None and room[j] > 0 else end
                    for back in entering[j]:
                        if flows[back] > 0 and links[back][0] not in to_product:
                            to_product[links[back][0]] = back
                            waiting.append(links[back][0])
            if end is not None:
                break
        if end is None:
            return flows, set(to_product)
        path = [to_plant[end]]  # links that gain and links that lose, in turn
        while (back := to_product[links[path[-1]][0]]) >= 0:
            path += [back, to_plant[links[back][1]]]
        source = links[path[-1]][0]
        amount = min(room[end], unsent[source], *(flows[k] for k in path[1::2]))
        room[end] -= amount
        unsent[source] -= amount
        for place, k in enumerate(path):
            flows[k] += -amount if place % 2 else amount


def _connected(links: list[tuple[int, int]]) -> list[tuple[list[int], list[int]]]:
    parts: list[tuple[set[int], set[int]]] = []
    for i, j in links:
        touched = [part for part in parts if i in part[0] or j in part[1]]
        parts = [part for part in parts if part not in touched]
        parts.append(({i}.union(*(p[0] for p in touched)), {j}.union(*(p[1] for p in touched))))
    return [(sorted(products), sorted(plants)) for products, plants in parts]

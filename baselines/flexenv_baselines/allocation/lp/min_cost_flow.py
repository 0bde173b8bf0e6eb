"""Min-cost flows for a batch of lanes, by successive shortest paths from one source at a time.

Costs are not negative, the last node is the sink, and every source has an unlimited arc to it. Arc 2k is
the k-th that was given and arc 2k + 1 its reverse.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexenv.core.jit import inlined, kernel, struct_array
from flexenv.core.types import Array

_EMPTY = 1e-11  # a smaller residual capacity is rounding error


class Arcs(NamedTuple):
    """A group of arcs. The fields broadcast against each other."""

    tail: ArrayLike
    head: ArrayLike
    cost: ArrayLike
    capacity: ArrayLike = np.inf


class Graph(NamedTuple):
    """The arcs and their reverses.

    Attributes:
        arcs: Structs of `index`, `tail`, `head` and `cost`, sorted by tail.
        first_arc: Where each node's arcs start, then where the last node's end.
        capacities: By the arcs' `index`.
    """

    arcs: Array
    first_arc: Array
    capacities: Array


class _Search(NamedTuple):
    """One lane's working arrays.

    Attributes:
        residual: The capacity left on each arc.
        potential: Of each node. It keeps the reduced costs of arcs with residual capacity from being
            negative.
        distance: Of each node from the source, in reduced costs. Infinite between searches.
        via: The arc by which the shortest path enters each node.
        reached: The nodes that the search has met: first the settled ones, then the rest.
    """

    residual: Array
    potential: Array
    distance: Array
    via: Array
    reached: Array


def make_graph(groups: Sequence[Arcs], nodes: int) -> Graph:
    """Pack groups of arcs between so many nodes for `solve_flows`."""
    columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
    tails, heads, costs, capacities = (np.concatenate(column) for column in columns)
    both_tails = np.c_[tails, heads].ravel()
    both_heads = np.c_[heads, tails].ravel()
    both_costs = np.c_[costs, -costs].ravel()
    order = np.argsort(both_tails, kind="stable")
    return Graph(
        arcs=struct_array(
            index=order, tail=both_tails[order], head=both_heads[order], cost=both_costs[order]
        ),
        first_arc=np.searchsorted(both_tails[order], np.arange(nodes + 1)).astype(np.uint32),
        capacities=np.c_[capacities, np.zeros(len(capacities))].ravel(),
    )


def solve_flows(
    graph: Graph, limits: Array, sources: Array, supplies: Array, stock: Array, flows: Array
) -> None:
    """Find each lane's cheapest flow.

    Args:
        graph: From `make_graph`.
        limits: Structs that cut a supply (`on_supply`) or an arc at `index` to what a `stock` allows.
        sources: The nodes with a supply, in the order in which they are served.
        supplies: Of shape (lanes, sources). It is overwritten.
        stock: Of shape (lanes, stocks).
        flows: Receives the flow on as many of the leading arcs as it has columns.
    """
    nodes = len(graph.first_arc) - 1
    search = _Search(
        np.empty(len(graph.capacities)),
        np.empty(nodes),
        np.full(nodes, np.inf),
        np.empty(nodes, np.uint32),
        np.empty(nodes, np.uint32),
    )
    _solve_lanes(tuple(graph), tuple(search), limits, sources, supplies, stock, flows)


@kernel
def _solve_lanes(
    packed_graph: tuple[Array, ...],
    packed_search: tuple[Array, ...],
    limits: Array,
    sources: Array,
    supplies: Array,
    stock: Array,
    flows: Array,
) -> None:
    """The `Graph` and the `_Search` come as plain tuples, which are quicker to pass."""
    graph = Graph(*packed_graph)
    search = _Search(*packed_search)
    nodes = len(search.potential)
    residual = search.residual
    for lane in range(len(flows)):
        for arc in range(len(residual)):
            residual[arc] = graph.capacities[arc]
        for node in range(nodes):
            search.potential[node] = 0.0
        for limit in limits:
            allowed = stock[lane, limit.stock] * limit.inverse_amount
            if limit.on_supply:
                supplies[lane, limit.index] = min(supplies[lane, limit.index], allowed)
            else:
                residual[limit.index] = min(residual[limit.index], allowed)
        for source in sources:
            supply = supplies[lane, source]
            while supply > _EMPTY:
                _find_shortest_path(graph, search, source)
                supply -= _augment(graph.arcs, search, source, supply)
        for arc in range(flows.shape[1]):
            flows[lane, arc] = residual[2 * arc + 1]


@inlined
def _find_shortest_path(graph: Graph, search: _Search, source: int) -> None:
    """Dijkstra's search on reduced costs. It stops at the sink, so it mostly visits a handful of nodes."""
    residual, potential, distance, via, reached = search
    sink = len(potential) - 1
    reached[0] = source
    distance[source] = 0.0
    settled = 0
    count = 1
    while settled < count:
        nearest = settled
        for k in range(settled + 1, count):
            if distance[reached[k]] < distance[reached[nearest]]:
                nearest = k
        node = reached[nearest]
        if distance[node] >= distance[sink]:
            break
        reached[nearest] = reached[settled]
        reached[settled] = node
        settled += 1
        for k in range(graph.first_arc[node], graph.first_arc[node + np.uint32(1)]):
            arc = graph.arcs[k]
            if residual[arc.index] <= _EMPTY:
                continue
            length = distance[node] + max(arc.cost + potential[node] - potential[arc.head], 0.0)
            if length < distance[arc.head]:
                if distance[arc.head] == np.inf and arc.head != sink:
                    reached[count] = arc.head
                    count += 1
                distance[arc.head] = length
                via[arc.head] = k
    for k in range(count):
        if k < settled:
            potential[reached[k]] += distance[reached[k]] - distance[sink]
        distance[reached[k]] = np.inf
    distance[sink] = np.inf


@inlined
def _augment(arcs: Array, search: _Search, source: int, supply: float) -> float:
    """Send as much of the supply as the shortest path takes, and return that amount."""
    sink = np.uint32(len(search.via) - 1)
    amount = supply
    node = sink
    while node != source:
        arc = arcs[search.via[node]]
        amount = min(amount, search.residual[arc.index])
        node = arc.tail
    node = sink
    while node != source:
        arc = arcs[search.via[node]]
        search.residual[arc.index] -= amount
        search.residual[arc.index ^ np.uint32(1)] += amount
        node = arc.tail
    return amount

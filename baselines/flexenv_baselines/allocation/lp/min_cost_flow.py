"""Min-cost flows for a batch of lanes, by successive shortest paths from one source at a time.

Costs are not negative, the last node is the sink, and every source has an unlimited arc to it. Arc 2k is
the k-th that was given and arc 2k + 1 its reverse.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from flexenv.core.jit import Array, compiled, inlined, records

_EMPTY = 1e-11  # less room than this on an arc is rounding error


def make_graph(groups: Sequence[tuple[Any, Any, Any, Any]], nodes: int) -> tuple[Array, Array, Array]:
    """Pack groups of (tails, heads, costs, capacities) for `solve_flows`."""
    columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
    tails, heads, costs, capacities = (np.concatenate(column) for column in columns)
    starts, ends = np.c_[tails, heads].ravel(), np.c_[heads, tails].ravel()
    order = np.argsort(starts, kind="stable")
    arcs = records(
        index=order, tail=starts[order], head=ends[order], cost=np.c_[costs, -costs].ravel()[order]
    )
    first = np.searchsorted(starts[order], np.arange(nodes + 1)).astype(np.uint32)
    return arcs, first, np.c_[capacities, np.zeros(len(capacities))].ravel()


@compiled
def solve_flows(
    arcs: Array, first: Array, capacities: Array, limits: Array, sources: Array, supplies: Array,
    stock: Array, flows: Array,
) -> None:  # fmt: skip
    """Write each lane's flow on the leading arcs. `limits` cut a supply or an arc to what a stock allows."""
    nodes = len(first) - 1
    room, potential, distance = np.empty(len(capacities)), np.empty(nodes), np.full(nodes, np.inf)
    via, reached = np.empty(nodes, np.uint32), np.empty(nodes, np.uint32)
    for lane in range(len(flows)):
        for arc in range(len(room)):
            room[arc] = capacities[arc]
        for node in range(nodes):
            potential[node] = 0.0
        for limit in limits:
            most = stock[lane, limit.stock] * limit.inverse
            if limit.on_supply:
                supplies[lane, limit.index] = min(supplies[lane, limit.index], most)
            else:
                room[limit.index] = min(room[limit.index], most)
        for source in sources:
            supply = supplies[lane, source]
            while supply > _EMPTY:
                _shortest_path(arcs, first, room, potential, distance, via, reached, source)
                supply -= _augment(arcs, room, via, source, supply)
        for arc in range(flows.shape[1]):
            flows[lane, arc] = room[2 * arc + 1]


@inlined
def _shortest_path(
    arcs: Array, first: Array, room: Array, potential: Array, distance: Array, via: Array, reached: Array,
    source: int,
) -> None:  # fmt: skip
    """Dijkstra's search on reduced costs. It stops at the sink, so it mostly visits a handful of nodes."""
    sink = len(potential) - 1
    reached[0], distance[source] = source, 0.0
    settled, count = 0, 1
    while settled < count:
        nearest = settled
        for k in range(settled + 1, count):
            if distance[reached[k]] < distance[reached[nearest]]:
                nearest = k
        node = reached[nearest]
        if distance[node] >= distance[sink]:
            break
        reached[nearest], reached[settled] = reached[settled], node
        settled += 1
        for k in range(first[node], first[node + np.uint32(1)]):
            arc = arcs[k]
            if room[arc.index] > _EMPTY:
                length = distance[node] + max(arc.cost + potential[node] - potential[arc.head], 0.0)
                if length < distance[arc.head]:
                    if distance[arc.head] == np.inf and arc.head != sink:
                        reached[count] = arc.head
                        count += 1
                    distance[arc.head], via[arc.head] = length, k
    for k in range(count):
        if k < settled:
            potential[reached[k]] += distance[reached[k]] - distance[sink]
        distance[reached[k]] = np.inf
    distance[sink] = np.inf


@inlined
def _augment(arcs: Array, room: Array, via: Array, source: int, supply: float) -> float:
    amount, node = supply, np.uint32(len(via) - 1)
    while node != source:
        amount, node = min(amount, room[arcs[via[node]].index]), arcs[via[node]].tail
    node = np.uint32(len(via) - 1)
    while node != source:
        arc = arcs[via[node]]
        room[arc.index] -= amount
        room[arc.index ^ np.uint32(1)] += amount
        node = arc.tail
    return amount

"""The most profitable way to meet one demand vector over a set of links: a max-flow with margins.

Nodes are the products, then the plants. One draw's `flow` is a row: what is left at each node (unmet demand
or idle capacity), then the flow on each link. `reoptimise` makes any feasible flow optimal, so after a link
is added or removed it starts from the flow that is there.

Products take turns by falling margin. Each pushes its unmet demand along shortest augmenting paths, to a
plant with idle capacity or at the expense of a product with a lower margin. When no path is left, the nodes
that it reached keep its rank as their `label`, and no later product need visit them. The labels are a dual
solution: a new link can gain only if its product has a higher label than its plant.
"""

import numpy as np

from flexenv.core.jit import inlined, kernel, struct_array
from flexenv.core.types import Array

EMPTY = -1  # as a link's product: a place in a list of links that holds none
PRODUCT = 0  # the columns of a list of links
PLANT = 1

# A graph is one array, since kernels take that faster than six. These are its rows.
_FIRST_ARC = 0  # for each node, where its arcs start in the next two rows
_HEAD = 1  # for each arc, the node that it leads to
_FLOW_COLUMN = 2  # for each arc, the column of `flow` that belongs to its link
_QUEUE = 3  # of the breadth-first search
_PARENT = 4  # for each node that the search reached, the node before it
_PARENT_COLUMN = 5  # and the flow column of the link between them
_GRAPH_ROWS = 6


def pack_margins(margin: Array) -> Array:
    """Return each product's `margin` and `rank` (from 1 for the lowest), and whose `turn` is at its place."""
    rank = np.unique(margin, return_inverse=True)[1] + 1
    return struct_array(margin=margin, rank=rank, turn=np.argsort(-margin, kind="stable"))


def make_graph(nodes: int, links: int) -> Array:
    """Return the space in which `connect` lists each node's links and `reoptimise` searches."""
    return np.zeros((_GRAPH_ROWS, max(nodes + 1, 2 * links)), np.uint32)


def max_flow(margins: Array, capacity: Array, links: Array, demand: Array) -> tuple[Array, Array]:
    """Return the sales and the profit of each row of `demand`, for links given as (product, plant) rows.

    >>> sales, profit = max_flow(pack_margins(np.array([1.0, 3.0])), [10], [(0, 0), (1, 0)], [[8, 6]])
    >>> sales.tolist(), profit.tolist()
    ([10.0], [22.0])
    """
    nodes = len(margins) + len(capacity)
    sales, profit = np.empty((2, len(demand)))
    _solve_each(
        margins,
        np.array(capacity, float),
        np.array(links, np.int64, order="C").reshape(-1, 2),
        np.ascontiguousarray(demand, float),
        make_graph(nodes, len(links)),
        np.empty(nodes + len(links)),
        np.empty(nodes, np.uint16),
        sales,
        profit,
    )
    return sales, profit


@kernel
def connect(links: Array, products: int, nodes: int, graph: Array) -> None:
    """List each node's arcs, by a counting sort. A link gives an arc in each direction."""
    for node in range(nodes + 1):
        graph[_FIRST_ARC, node] = 0
    for link in range(len(links)):
        if links[link, PRODUCT] != EMPTY:
            graph[_FIRST_ARC, links[link, PRODUCT]] += 1
            graph[_FIRST_ARC, products + links[link, PLANT]] += 1
    for node in range(nodes):
        graph[_FIRST_ARC, node + 1] += graph[_FIRST_ARC, node]
    for link in range(len(links) - 1, -1, -1):
        if links[link, PRODUCT] != EMPTY:
            product = links[link, PRODUCT]
            plant = products + links[link, PLANT]
            for tail, head in ((product, plant), (plant, product)):
                graph[_FIRST_ARC, tail] -= 1
                graph[_HEAD, graph[_FIRST_ARC, tail]] = head
                graph[_FLOW_COLUMN, graph[_FIRST_ARC, tail]] = nodes + link


@kernel
def solve(margins: Array, capacity: Array, links: Array, graph: Array, flow: Array, labels: Array) -> float:
    """Find the optimal flow from nothing, in a row that starts with its demand. Return the profit."""
    products = len(margins)
    nodes = len(labels)
    for j in range(len(capacity)):
        flow[products + j] = capacity[j]
    profit = 0.0
    for link in range(len(links)):  # most of the flow needs no search
        product = np.uint64(links[link, PRODUCT])
        plant = np.uint64(products + links[link, PLANT])
        amount = min(flow[product], flow[plant])
        flow[product] -= amount
        flow[plant] -= amount
        flow[np.uint64(nodes + link)] = amount
        profit += amount * margins[product].margin
    return profit + reoptimise(margins, graph, flow, labels)


@kernel
def reoptimise(margins: Array, graph: Array, flow: Array, labels: Array) -> float:
    """Make a feasible flow optimal, and write its labels. Return the gain in profit."""
    for node in range(len(labels)):
        labels[node] = 0
    gain = 0.0
    for place in range(len(margins)):
        source = margins[place].turn
        while flow[source] > 0 and labels[source] == 0:
            end, visited = _find_path(margins, graph, flow, labels, source)
            if end != source:
                for k in range(visited):
                    labels[graph[_QUEUE, k]] = 0
                displaced_margin = margins[end].margin if end < len(margins) else 0.0
                amount = _augment(graph, flow, len(margins), source, end)
                gain += amount * (margins[source].margin - displaced_margin)
    return gain


@inlined
def _find_path(margins: Array, graph: Array, flow: Array, labels: Array, source: int) -> tuple[int, int]:
    """Return the end of a shortest path that gains (`source` if none does), and the nodes visited."""
    rank = margins[source].rank
    labels[source] = rank
    graph[_QUEUE, 0] = source
    expanded = np.uint64(0)
    visited = np.uint64(1)
    while expanded < visited:
        node = graph[_QUEUE, expanded]
        expanded += np.uint64(1)
        is_product = node < len(margins)
        for arc in range(graph[_FIRST_ARC, node], graph[_FIRST_ARC, node + np.uint64(1)]):
            head = graph[_HEAD, arc]
            column = graph[_FLOW_COLUMN, arc]
            # A product can send more along any link; a plant can only give back what a link carries.
            if labels[head] == 0 and (is_product or flow[column] > 0):
                graph[_PARENT, head] = node
                graph[_PARENT_COLUMN, head] = column
                gains = flow[head] > 0 if is_product else margins[head].rank < rank
                if gains:
                    return head, int(visited)
                labels[head] = rank
                graph[_QUEUE, visited] = head
                visited += np.uint64(1)
    return source, int(visited)


@inlined
def _augment(graph: Array, flow: Array, products: int, source: int, end: int) -> float:
    """Send as much as fits along the path that `_find_path` found. Return that amount."""
    amount = min(flow[source], flow[end]) if end >= products else flow[source]
    node = end
    while node != source:
        if node < products:
            amount = min(amount, flow[graph[_PARENT_COLUMN, node]])
        node = graph[_PARENT, node]
    node = end
    while node != source:
        flow[graph[_PARENT_COLUMN, node]] += -amount if node < products else amount
        node = graph[_PARENT, node]
    flow[source] -= amount
    flow[end] += amount if end < products else -amount
    return amount


@kernel
def _solve_each(
    margins: Array,
    capacity: Array,
    links: Array,
    demand: Array,
    graph: Array,
    flow: Array,
    labels: Array,
    sales: Array,
    profit: Array,
) -> None:
    connect(links, len(margins), len(labels), graph)
    for draw in range(len(demand)):
        for product in range(len(margins)):
            flow[product] = demand[draw, product]
        profit[draw] = solve(margins, capacity, links, graph, flow, labels)
        sold = 0.0
        for product in range(len(margins)):
            sold += demand[draw, product] - flow[product]
        sales[draw] = sold

"""The most profitable way to meet one demand vector over a set of links: a max-flow with margins.

Nodes are the products, then the plants. One draw's state is a `row`: what is left at each node (unmet demand
or idle capacity), then the flow on each link. `settle` makes any feasible row optimal, so after a link is
added or removed it starts from the flow that is there.

Products take turns by falling margin. Each pushes its unmet demand along shortest residual paths, to a plant
with idle capacity or at the expense of a product with a lower margin. When no path is left, the nodes that it
reached keep its rank as their `mark`, and no later product need visit them. The marks prove optimality: a new
link can gain only if its product has a higher mark than its plant.
"""

import numpy as np

from flexenv.core.jit import Array, inlined, kernel, records

EMPTY = -1  # as a link's product: a place in a list of links that holds none
_FIRST, _HEAD, _COLUMN, _QUEUE, _PARENT, _VIA = range(6)  # the rows of a graph


def pack_margins(margin: Array) -> Array:
    """Return each product's margin and rank (from 1 for the lowest), and whose turn comes at its place."""
    rank = np.unique(margin, return_inverse=True)[1] + 1
    return records(margin=margin, rank=rank, turn=np.argsort(-margin, kind="stable"))


def make_graph(nodes: int, links: int) -> Array:
    """Return the space in which `connect` lists each node's links and `settle` searches."""
    return np.zeros((6, max(nodes + 1, 2 * links)), np.uint32)


def max_flow(margins: Array, capacity: Array, links: Array, demand: Array) -> tuple[Array, Array]:
    """Return the sales and the profit of each row of `demand`, for links given as (product, plant) rows."""
    nodes = len(margins) + len(capacity)
    sales, profit = np.empty((2, len(demand)))
    _solve_each(
        margins, np.array(capacity, float), np.array(links, np.int64, order="C").reshape(-1, 2),
        np.ascontiguousarray(demand, float), make_graph(nodes, len(links)), np.empty(nodes + len(links)),
        np.empty(nodes, np.uint16), sales, profit,
    )  # fmt: skip
    return sales, profit


@kernel
def connect(links: Array, products: int, nodes: int, graph: Array) -> None:
    """List each node's neighbours, with the column of the row that holds the flow to each."""
    for node in range(nodes + 1):
        graph[_FIRST, node] = 0
    for link in range(len(links)):
        if links[link, 0] != EMPTY:
            graph[_FIRST, links[link, 0]] += 1
            graph[_FIRST, products + links[link, 1]] += 1
    for node in range(nodes):
        graph[_FIRST, node + 1] += graph[_FIRST, node]
    for link in range(len(links) - 1, -1, -1):
        if links[link, 0] != EMPTY:
            product, plant = links[link, 0], products + links[link, 1]
            for tail, head in ((product, plant), (plant, product)):
                graph[_FIRST, tail] -= 1
                graph[_HEAD, graph[_FIRST, tail]] = head
                graph[_COLUMN, graph[_FIRST, tail]] = nodes + link


@kernel
def solve(margins: Array, capacity: Array, links: Array, graph: Array, row: Array, marks: Array) -> float:
    """Fill a row that starts with its demand, from nothing. Return the profit."""
    products, nodes = len(margins), len(marks)
    for j in range(len(capacity)):
        row[products + j] = capacity[j]
    profit = 0.0
    for link in range(len(links)):  # most of the flow needs no search
        product, plant = np.uint64(links[link, 0]), np.uint64(products + links[link, 1])
        amount = min(row[product], row[plant])
        row[product] -= amount
        row[plant] -= amount
        row[np.uint64(nodes + link)] = amount
        profit += amount * margins[product].margin
    return profit + settle(margins, graph, row, marks)


@kernel
def settle(margins: Array, graph: Array, row: Array, marks: Array) -> float:
    """Make a feasible row optimal, and write its marks. Return the gain in profit."""
    for node in range(len(marks)):
        marks[node] = 0
    gain = 0.0
    for place in range(len(margins)):
        source = margins[place].turn
        while row[source] > 0 and marks[source] == 0:
            end, reached = _search(margins, graph, row, marks, source)
            if end != source:
                for k in range(reached):
                    marks[graph[_QUEUE, k]] = 0
                displaced = margins[end].margin if end < len(margins) else 0.0
                gain += _push(graph, row, len(margins), source, end) * (margins[source].margin - displaced)
    return gain


@inlined
def _search(margins: Array, graph: Array, row: Array, marks: Array, source: int) -> tuple[int, int]:
    """Return the end of a shortest path that gains (`source` if none does), and how many nodes it marked."""
    rank = marks[source] = margins[source].rank
    graph[_QUEUE, 0] = source
    done, reached = np.uint64(0), np.uint64(1)
    while done < reached:
        node = graph[_QUEUE, done]
        done += np.uint64(1)
        at_product = node < len(margins)
        for arc in range(graph[_FIRST, node], graph[_FIRST, node + np.uint64(1)]):
            head, column = graph[_HEAD, arc], graph[_COLUMN, arc]
            if marks[head] == 0 and (at_product or row[column] > 0):
                graph[_PARENT, head], graph[_VIA, head] = node, column
                if row[head] > 0 if at_product else margins[head].rank < rank:
                    return head, int(reached)
                marks[head], graph[_QUEUE, reached] = rank, head
                reached += np.uint64(1)
    return source, int(reached)


@inlined
def _push(graph: Array, row: Array, products: int, source: int, end: int) -> float:
    """Send as much as fits along the path that `_search` found."""
    amount = min(row[source], row[end]) if end >= products else row[source]
    node = end
    while node != source:
        if node < products:
            amount = min(amount, row[graph[_VIA, node]])
        node = graph[_PARENT, node]
    node = end
    while node != source:
        row[graph[_VIA, node]] += -amount if node < products else amount
        node = graph[_PARENT, node]
    row[source] -= amount
    row[end] += amount if end < products else -amount
    return amount


@kernel
def _solve_each(
    margins: Array, capacity: Array, links: Array, demand: Array, graph: Array, row: Array, marks: Array,
    sales: Array, profit: Array,
) -> None:  # fmt: skip
    connect(links, len(margins), len(marks), graph)
    for draw in range(len(demand)):
        for product in range(len(margins)):
            row[product] = demand[draw, product]
        profit[draw] = solve(margins, capacity, links, graph, row, marks)
        sold = 0.0
        for product in range(len(margins)):
            sold += demand[draw, product] - row[product]
        sales[draw] = sold

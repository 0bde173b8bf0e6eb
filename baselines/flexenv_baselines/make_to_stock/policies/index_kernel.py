"""The index rule for one lane, and the loop over lanes around it. `index.py` explains its terms."""

import math
from typing import Any

import numpy as np

from flexenv.core.jit import Array, inlined, kernel
from flexenv.make_to_stock.rules import ABSENT
from flexenv.make_to_stock.view import IDLE, TO_STOCK

_ON_HAND, _NET, _COMING, _INDEX = range(4)  # the rows of the scratch array; its last is for plants
_LEAST = -1e300


@inlined
def _tail(queue: Any, level: float) -> float:
    """The chance that demand over the look-ahead reaches this level."""
    return math.exp(queue.log_ratio * level) if level > 0 else 1.0


@kernel
def _index(product: Any, link: Any, queues: Array, state: Array, on_hand: float, net: float) -> float:
    """The cost per unit of time that one more unit from a link saves."""
    index = _LEAST
    for q in range(link.first_queue, link.end_queue):
        queue, spare = queues[q], on_hand - queues[q].reserve
        due = state[queue.column] > 0 and spare >= 0
        index = max(index, queue.both * (1.0 if due else _tail(queue, spare + 1 - product.shift)))
    level = net - product.shift
    if product.pressure > 0 and level < product.best:
        last = queues[link.end_queue - 1]
        backlog = product.mean * _tail(last, level) - min(level, 0.0)
        index += product.pressure * (product.holding_cost * level + product.both * backlog - product.least)
    return float(index - link.holding_cost - 1e-9 * link.holding_cost * (net - product.hedge))


@inlined
def _waits(link: Any, queues: Array, state: Array, on_hand: float) -> int:
    """The rank of the dearest waiting class that the link's next unit may go to, or TO_STOCK."""
    for q in range(np.int64(link.first_queue), np.int64(link.end_queue)):
        if state[queues[q].column] > 0 and on_hand >= queues[q].reserve:
            return int(q - link.first_queue)
    return TO_STOCK


@inlined
def _choose(
    at: Any, plant: Any, products: Array, links: Array, queues: Array, state: Array, scratch: Array
) -> int:
    """Return the link that a plant should work on, or -1."""
    chosen, current, best = -1, -1, _LEAST
    for k in range(np.int64(plant.first), np.int64(plant.end)):
        link = links[k]
        i = link.product
        product, on_hand, net, lead = products[i], scratch[_ON_HAND, i], scratch[_NET, i], 0.0
        changes = link.setup != ABSENT and state[link.setup] == 0
        if changes:
            net, lead = net + scratch[_COMING, i], product.start
        owed = not at.central and _waits(link, queues, state, on_hand) != TO_STOCK
        if owed or net + lead < product.hedge - link.gap:
            if at.shared_index:
                index = scratch[_INDEX, i]
            else:
                index = _index(product, link, queues, state, on_hand + (net - scratch[_NET, i]), net)
            index -= link.premium
            if link.setup != ABSENT and not changes:
                if owed or net < product.floor:
                    return k
                current, index = k, index + at.patience
            if index > best:
                chosen, best = k, index
    if chosen != current and links[chosen].setup != ABSENT:
        scratch[_COMING, links[chosen].product] += products[links[chosen].product].claim
    return chosen


@inlined
def _route(product: Any, by_product: Array, links: Array, state: Array, waiting: Array) -> int:
    """Send an order where stock is dearest to hold, or else where it costs least to wait."""
    chosen, best = 0, _LEAST
    for k in by_product[product.first : product.end]:
        link = links[k]
        if state[link.stock] > 0:
            score = link.holding_cost + 1e-9 * state[link.stock]
        else:
            changeover = link.changeover_time if link.setup != ABSENT and state[link.setup] == 0 else 0.0
            score = -link.unit_cost - link.wait_cost * ((waiting[link.plant] + 1) * link.time + changeover)
        if score > best or k == by_product[product.first]:
            chosen, best = link.plant, score
    return chosen


@kernel
def decide(
    settings: Array, products: Array, plants: Array, links: Array, by_product: Array, stocks: Array,
    queues: Array, classes: Array, states: Array, scratch: Array,
    make: Array, route: Array, serve: Array, fill: Array,
) -> None:  # fmt: skip
    at, waiting = settings[0], scratch[-1]
    for lane in range(len(states)):
        state = states[lane]
        for i in range(len(products)):
            scratch[_ON_HAND, i] = scratch[_NET, i] = scratch[_COMING, i] = 0.0
        for j in range(len(plants)):
            waiting[j] = 0.0
        for s in range(len(stocks)):
            scratch[_ON_HAND, stocks[s]] += state[s]
            scratch[_NET, stocks[s]] += state[s]
        for queue in queues:
            scratch[_NET, queue.product] -= state[queue.column]
            waiting[queue.plant] += state[queue.column]
        if at.shared_index:
            for i in range(len(products)):
                link, on_hand, net = (
                    links[by_product[products[i].first]],
                    scratch[_ON_HAND, i],
                    scratch[_NET, i],
                )
                if net < products[i].hedge:
                    scratch[_INDEX, i] = _index(products[i], link, queues, state, on_hand, net)
        else:
            for link in links:
                if link.setup != ABSENT and state[link.setup] > 0:
                    scratch[_COMING, link.product] += products[link.product].claim
        for j in range(len(plants)):
            k = _choose(at, plants[j], products, links, queues, state, scratch)
            make[lane, j], fill[lane, j] = IDLE, 0
            if k >= 0:
                make[lane, j] = links[k].product
                if at.rations:
                    fill[lane, j] = _waits(links[k], queues, state, scratch[_ON_HAND, links[k].product])
        for k in range(len(classes) if at.rations or not at.central else 0):
            i = classes[k].product
            serve[lane, k] = np.int64(scratch[_ON_HAND, i] > classes[k].reserve)
            if not at.central:
                route[lane, k] = _route(products[i], by_product, links, state, waiting)

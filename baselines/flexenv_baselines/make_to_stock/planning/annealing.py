"""Search for a good allocation of any size by simulated annealing.

A move shifts flow from one link of a product to another, and may pass the load on through other products.
That lets it go round a cycle of full plants, where each shift alone would overload one.
"""

import math
from typing import Any

import numpy as np

from flexenv.core.jit import Array, compiled, inlined, kernel
from flexenv.core.streams import make_streams, uniform
from flexenv_baselines.make_to_stock.planning.plan_cost_kernel import FULL, Task, plant_cost, warehouse_cost

UNSTABLE = 1e100  # times the overload, so that a search can find its way out
_LEGS = 4
_ROUNDS = 24
_MOST_MOVES = 4_500_000


def search(task: Task, start: Array, split: bool, effort: float, seed: int) -> tuple[Array, float]:
    """Return the best flows found and their cost, which is `UNSTABLE` or more if a plant is overloaded."""
    streams, size = make_streams(seed, 1), len(task.links)
    moves = min(4000 * size**1.5, _MOST_MOVES) / (1 + size / 16 * task.form["central"][0])
    moves = math.ceil(effort * moves / _ROUNDS)
    best, cost = start.copy(), math.inf
    floor = np.minimum.reduceat(task.links["unit_cost"], task.products["first"]) @ task.products["demand"]
    least_heat = task.links["holding_cost"].mean()
    for turn in range(_ROUNDS):
        # Fresh starts look for other valleys; later rounds warm up the best one, and the last only descends.
        fresh = turn < _ROUNDS // 3 and not task.form["central"][0]
        flows = start.copy() if fresh else best.copy()
        scale = (cost - floor) / len(task.products) if cost < UNSTABLE else least_heat
        heat = 0.0 if turn == _ROUNDS - 1 else scale * 0.3 ** (1 + turn % 4 + 2 * task.form["central"][0])
        found = _anneal(*task, flows, split, heat, moves, streams)
        if found < cost:
            best, cost = flows, found
    return best, cost


@inlined
def _pick(streams: Array, count: int) -> int:
    return int(uniform(streams, 0) * count)


@kernel
def _pick_used(streams: Array, places: Array, flows: Array, other_than: int) -> int:
    """Return one of these links that has a flow, or -1."""
    count = 0
    for k in places:
        count += flows[k] > 0 and k != other_than
    chosen = _pick(streams, count)
    for k in places:
        chosen -= flows[k] > 0 and k != other_than
        if chosen < 0:
            return int(k)
    return -1


@kernel
def _move(
    products: Array, plants: Array, links: Array, by_plant: Array, places: Array, flows: Array, split: bool,
    streams: Array, changed: Array, before: Array,
) -> int:  # fmt: skip
    """Change the flows at random. Note each link that changed and its old flow, and return their number."""
    product = products[_pick(streams, len(products))]
    source = _pick_used(streams, places[product.first : product.end], flows, -1)
    origin, amount, count = links[source].plant, flows[source], 0
    if split and uniform(streams, 0) < 0.7:
        amount *= 10 ** (-7 * uniform(streams, 0) ** 2)
    while True:
        product = products[links[source].product]
        own, draw, target = places[product.first : product.end], uniform(streams, 0), -1
        if draw < 0.4:
            target = _pick_used(streams, own, flows, source)
        elif draw < 0.8 and count:
            for k in own:
                target = k if links[k].plant == origin else target
        if target < 0 or target == source:
            target = own[(source - own[0] + 1 + _pick(streams, len(own) - 1)) % len(own)]
        if target == source:
            return count
        if not split or amount > flows[source] * (1 - 1e-9) or (count and uniform(streams, 0) < 0.2):
            amount = flows[source]
        for k, change in ((source, -amount), (target, amount)):
            changed[count], before[count] = k, flows[k]
            flows[k] += change
            count += 1
        plant = plants[links[target].plant]
        if count == 2 * _LEGS or links[target].plant == origin or uniform(streams, 0) < 0.3:
            return count
        source = _pick_used(streams, by_plant[plant.first : plant.end], flows, target)
        if source < 0:
            return count


@kernel
def _cost(
    form: Any, products: Array, plants: Array, links: Array, by_plant: Array, flows: Array, changed: Array,
    sums: Array, scratch: Array,
) -> float:  # fmt: skip
    """Update the total flow and cost (the rows of `sums`) of the changed links' plants. Return the cost."""
    for link in changed:
        sums[0, links[link].plant] = -1.0
    cost = overload = 0.0
    for j in range(len(plants)):
        if sums[0, j] < 0:
            plant, total = plants[j], 0.0
            for k in by_plant[plant.first : plant.end]:
                total += flows[k]
            sums[0, j] = total
            if total < FULL * plant.rate:
                sums[1, j] = plant_cost(form, plant, links, by_plant, flows, total)
        if sums[0, j] >= FULL * plants[j].rate > 0:
            overload += sums[0, j] / plants[j].rate - FULL + 1e-3
        cost += sums[1, j]
    if overload:
        return UNSTABLE * (1 + overload)
    if form.central:
        for product in products:
            cost += warehouse_cost(form, product, plants, links, flows, sums[0], scratch)
    return cost


@compiled
def _anneal(
    forms: Array, products: Array, plants: Array, links: Array, by_plant: Array, best: Array, split: bool,
    heat: float, moves: int, streams: Array,
) -> float:  # fmt: skip
    """Cool from `heat`, then descend. Leave the best flows seen in `best`, and return their cost."""
    form, flows, places = forms[0], best.copy(), np.arange(len(links))
    sums, tried, scratch = np.zeros((2, len(plants))), np.zeros((2, len(plants))), np.zeros((len(plants), 3))
    changed, before = np.zeros(2 * _LEGS, np.int64), np.zeros(2 * _LEGS)
    cost = least = _cost(form, products, plants, links, by_plant, flows, places, sums, scratch)
    cooling = 1e-3 ** (1 / (0.8 * moves))
    for move in range(moves):
        heat = heat * cooling if move < 0.8 * moves else 0.0
        count = _move(products, plants, links, by_plant, places, flows, split, streams, changed, before)
        for j in range(len(plants)):
            tried[0, j], tried[1, j] = sums[0, j], sums[1, j]
        found = _cost(form, products, plants, links, by_plant, flows, changed[:count], tried, scratch)
        allowance = heat if cost < UNSTABLE else 1e-3 * UNSTABLE
        if found <= cost - allowance * math.log(1 - uniform(streams, 0)):
            cost, sums, tried = found, tried, sums
            if cost < least:
                least = cost
                for k in range(len(flows)):
                    best[k] = flows[k]
        else:
            for back in range(count - 1, -1, -1):
                flows[changed[back]] = before[back]
    return least

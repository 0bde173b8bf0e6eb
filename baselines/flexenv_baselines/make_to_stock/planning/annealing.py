"""Search for a good allocation of any size by simulated annealing.

A move shifts flow from one route of a stream to another, and may pass the load on through other streams.
That lets it go round a cycle of full plants, where each shift alone would overload one.
"""

import math
from typing import NamedTuple

import numpy as np

from flexenv.core.jit import compiled, inlined, kernel
from flexenv.core.streams import make_streams, uniform
from flexenv.core.types import Array
from flexenv.make_to_stock.scenario import FULL_LOAD
from flexenv_baselines.make_to_stock.planning.plan_cost_kernel import (
    Instance,
    is_stable,
    plant_cost,
    plant_work,
    warehouse_cost,
)

UNSTABLE = 1e100  # times the overload, so that a search can find its way out
_MAX_SHIFTS = 4  # in one move
_ROUNDS = 24
_MAX_MOVES = 4_500_000
_COOLING_SHARE = 0.8  # of a round's moves; the rest only descend
_NO_ROUTE = -1
_WORK, _COST = range(2)  # the rows of an array of plant totals
_OUTDATED = -1.0  # in place of a plant's work


class _Move(NamedTuple):
    """The routes that a move changed, in order, and the flow that each had before."""

    routes: Array
    old_flows: Array


def search(instance: Instance, start: Array, split: bool, effort: float, seed: int) -> tuple[Array, float]:
    """Anneal in rounds. Early ones start afresh to find other valleys, and later ones reheat the best plan.

    Args:
        start: A flow for each route.
        split: Whether a stream may use several routes.
        effort: A factor on the number of moves.

    Returns:
        The best flows found, and their cost, which is `UNSTABLE` or more if a plant is overloaded.
    """
    central = bool(instance.config["central"][0])
    routes = instance.routes
    total_moves = min(4000 * len(routes) ** 1.5, _MAX_MOVES)
    if central:  # each move then costs every product's convolution
        total_moves /= 1 + len(routes) / 16
    moves = math.ceil(effort * total_moves / _ROUNDS)
    cheapest_units = np.minimum.reduceat(routes["unit_cost"], instance.streams["first"])
    least_making_cost = cheapest_units @ instance.streams["demand"]
    random = make_streams(seed, 1)
    best = start.copy()
    best_cost = math.inf
    for number in range(_ROUNDS):
        afresh = number < _ROUNDS // 3 and not central
        flows = start.copy() if afresh else best.copy()
        if best_cost < UNSTABLE:
            usual_cost = (best_cost - least_making_cost) / len(instance.streams)
        else:
            usual_cost = routes["holding_cost"].mean()
        temperature = usual_cost * 0.3 ** (1 + number % 4 + 2 * central)
        cost = _anneal(instance, flows, split, temperature if number < _ROUNDS - 1 else 0.0, moves, random)
        if cost < best_cost:
            best = flows
            best_cost = cost
    return best, best_cost


@compiled
def _anneal(
    instance: Instance, best: Array, split: bool, temperature: float, moves: int, random: Array
) -> float:
    """Cool from `temperature`, then descend. Leave the best flows seen in `best`, and return their cost."""
    plants = len(instance.plants)
    flows = best.copy()
    all_routes = np.arange(len(flows))
    totals = np.zeros((2, plants))
    trial_totals = np.zeros((2, plants))
    scratch = np.zeros((plants, 3))
    move = _Move(np.zeros(2 * _MAX_SHIFTS, np.int64), np.zeros(2 * _MAX_SHIFTS))
    cost = best_cost = _updated_cost(instance, flows, all_routes, totals, scratch)
    cooling = 1e-3 ** (1 / (_COOLING_SHARE * moves))
    for number in range(moves):
        temperature = temperature * cooling if number < _COOLING_SHARE * moves else 0.0
        changes = _make_move(instance, all_routes, flows, split, random, move)
        _copy(totals, trial_totals)
        trial_cost = _updated_cost(instance, flows, move.routes[:changes], trial_totals, scratch)
        allowance = temperature if cost < UNSTABLE else 1e-3 * UNSTABLE
        if trial_cost <= cost - allowance * math.log(1 - uniform(random, 0)):  # Metropolis's rule
            cost = trial_cost
            _copy(trial_totals, totals)
            if cost < best_cost:
                best_cost = cost
                _copy(flows, best)
        else:
            for change in range(changes - 1, -1, -1):
                flows[move.routes[change]] = move.old_flows[change]
    return best_cost


@kernel
def _updated_cost(instance: Instance, flows: Array, changed: Array, totals: Array, scratch: Array) -> float:
    """Bring the totals of the changed routes' plants up to date, and return the cost of the whole plan."""
    for k in changed:
        totals[_WORK, instance.routes[k].plant] = _OUTDATED
    cost = overload = 0.0
    for j in range(len(instance.plants)):
        plant = instance.plants[j]
        if totals[_WORK, j] < 0:
            totals[_WORK, j] = plant_work(instance, plant, flows)
            if is_stable(plant, totals[_WORK, j]):
                totals[_COST, j] = plant_cost(instance, plant, flows, totals[_WORK, j])
        if plant.rate > 0 and not is_stable(plant, totals[_WORK, j]):
            overload += totals[_WORK, j] / plant.rate - FULL_LOAD + 1e-3
        cost += totals[_COST, j]
    if overload:
        return UNSTABLE * (1 + overload)
    if instance.config[0].central:
        for stream in instance.streams:
            cost += warehouse_cost(instance, stream, flows, totals[_WORK], scratch)
    return cost


@kernel
def _make_move(
    instance: Instance, all_routes: Array, flows: Array, split: bool, random: Array, move: _Move
) -> int:
    """Make a chain of shifts at random, and note them in `move`. Return how many flows changed."""
    routes = instance.routes
    stream = instance.streams[_pick(random, len(instance.streams))]
    source = _pick_used(random, all_routes[stream.first : stream.end], flows, _NO_ROUTE)
    first_plant = routes[source].plant
    amount = flows[source]
    if split and uniform(random, 0) < 0.7:
        amount *= 10 ** (-7 * uniform(random, 0) ** 2)
    changes = 0
    while True:
        stream = instance.streams[routes[source].stream]
        own = all_routes[stream.first : stream.end]
        target = _pick_target(
            instance, own, flows, source, int(np.int64(first_plant)) if changes else -1, random
        )
        if target == source:
            return changes
        if not split or amount > flows[source] * (1 - 1e-9) or (changes and uniform(random, 0) < 0.2):
            amount = flows[source]
        for k, change in ((source, -amount), (target, amount)):
            move.routes[changes] = k
            move.old_flows[changes] = flows[k]
            flows[k] += change
            changes += 1
        if changes == 2 * _MAX_SHIFTS or routes[target].plant == first_plant or uniform(random, 0) < 0.3:
            return changes
        # Relieve the plant that just gained, through another of its routes.
        plant = instance.plants[routes[target].plant]
        source = _pick_used(random, instance.by_plant[plant.first : plant.end], flows, target)
        if source == _NO_ROUTE:
            return changes


@inlined
def _pick_target(
    instance: Instance, own: Array, flows: Array, source: int, relieved_plant: int, random: Array
) -> int:
    """Pick another of a stream's routes: one in use, the one that closes the cycle, or any."""
    draw = uniform(random, 0)
    target = _NO_ROUTE
    if draw < 0.4:
        target = _pick_used(random, own, flows, source)
    elif draw < 0.8:
        for k in own:
            if instance.routes[k].plant == relieved_plant:
                target = k
    if target in (_NO_ROUTE, source):
        target = own[(source - own[0] + 1 + _pick(random, len(own) - 1)) % len(own)]
    return target


@kernel
def _pick_used(random: Array, routes: Array, flows: Array, other_than: int) -> int:
    """Return one of these routes that has a flow, or `_NO_ROUTE`."""
    count = 0
    for k in routes:
        count += flows[k] > 0 and k != other_than
    to_skip = _pick(random, count)
    for k in routes:
        to_skip -= flows[k] > 0 and k != other_than
        if to_skip < 0:
            return int(k)
    return _NO_ROUTE


@inlined
def _pick(random: Array, count: int) -> int:
    return int(uniform(random, 0) * count)


@inlined
def _copy(source: Array, target: Array) -> None:
    """Copy by a loop, which for short arrays is far quicker than numba's slice assignment."""
    numbers = source.flat
    places = target.flat
    for index in range(source.size):
        places[index] = numbers[index]

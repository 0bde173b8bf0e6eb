"""The least long-run average cost of a small scenario, by dynamic programming.

1. Split the network into parts that share no plant. Each is solved alone, and their costs add up.
2. Truncate each part's stocks and backlogs, to get a finite state space (`states.py`).
3. List what each plant and each class of demand can do in each state (`transitions.py`).
4. Find the best choices by policy iteration (`policy_iteration.py`).
5. If the best policy spends enough time at a limit of the truncation for that to matter, widen it and repeat.
"""

import functools
from dataclasses import dataclass

import numpy as np

from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock.exact.policy_iteration import Choices, Optimum, iterate_policies
from flexenv_baselines.make_to_stock.exact.states import StateSpace, split_into_parts
from flexenv_baselines.make_to_stock.exact.transitions import Transitions

_MAX_DROPPED_COST = 2e-4  # of the cost: what orders beyond the longest backlog may be charged
_MAX_TIME_AT_FULL_STOCK = 1e-5  # of the time


@dataclass(frozen=True)
class SolvedPart:
    """The optimum of one part of the network.

    Attributes:
        low, high: Bounds on the least cost in `space`.
        choices: The best policy. Its deciders are the plants of `space`, then its classes.
        meanings: For each decider, the two numbers of a plan that each of its options stands for.
    """

    space: StateSpace
    low: float
    high: float
    choices: Choices
    meanings: list[Array]


@functools.lru_cache(maxsize=16)
def solve_exactly(net: Network) -> tuple[float, list[SolvedPart]]:
    """Find the optimal policy.

    Returns:
        Its cost per unit of time, and the solution of each part of the network.

    Raises:
        NotApplicableError: If the scenario is too large, or has no optimum.

    >>> import flexenv
    >>> cost, parts = solve_exactly(flexenv.make_view("rationing").network)
    >>> round(cost, 2)
    25.46
    """
    parts = [_solve_part(space) for space in split_into_parts(net)]
    return net.stranded_cost + sum((part.low + part.high) / 2 for part in parts), parts


def _solve_part(space: StateSpace) -> SolvedPart:
    while True:
        transitions = Transitions(space)
        process = transitions.decision_process()
        optimum = iterate_policies(process, transitions.rough_values())
        more_backlog, more_stock = _limits_that_matter(transitions, optimum)
        if not (more_backlog.any() or more_stock.any()):
            meanings = [np.array([option.meaning for option in options]) for options in process.deciders]
            return SolvedPart(space, optimum.low, optimum.high, optimum.choices, meanings)
        space = space.widened(more_backlog, more_stock)
        space.check_size()


def _limits_that_matter(transitions: Transitions, optimum: Optimum) -> tuple[Array, Array]:
    """For each queue, whether its limit on backlog distorts the cost, and whether its limit on stock does."""
    space = transitions.space
    net = space.net
    time = optimum.chain.stationary_distribution()
    more_backlog = np.zeros(len(space.queues), np.bool_)
    more_stock = np.zeros(len(space.queues), np.bool_)
    for axis, queue in enumerate(space.queues):
        level = space.level(axis)
        at_longest = level == -space.max_backlog[axis]
        order_rate = net.class_rate[net.queue_class[queue]]
        dropped_cost = order_rate * (time * transitions.dropping_charge(axis))[at_longest].sum()
        more_backlog[axis] = dropped_cost > _MAX_DROPPED_COST * optimum.high
        if space.max_stock[axis]:
            more_stock[axis] = time[level == space.max_stock[axis]].sum() > _MAX_TIME_AT_FULL_STOCK
    return more_backlog, more_stock

"""Policy iteration for the least long-run average cost on a state space.

Each round takes the decisions that are best against the relative values (`bellman.py`), then corrects the
values by the discounted total of their error under that policy. With no discount that is Howard's method,
which on the way meets policies that trap the chain, and values too wild to iterate on. So the discount starts
near the pace at which the system settles, and shrinks from round to round. It steers the search only: the
bounds on the cost are those of the undiscounted problem.
"""

import math
from typing import NamedTuple

import numpy as np

from flexenv.core.errors import NotApplicableError
from flexenv.core.types import Array
from flexenv_baselines.postponement.exact.bellman import improve
from flexenv_baselines.postponement.exact.states import StateSpace
from flexenv_baselines.postponement.exact.transitions import Choices, PolicyChain

_MAX_ROUNDS = 200
_FIRST_DISCOUNT = 0.3  # in a warm-up's time
_DISCOUNT_FACTOR = 0.7  # from one round to the next
_FIRST_ERROR = 1e-3  # the share of its error that an iterative evaluation may leave
_LATER_ERROR = 1e-2


class Optimum(NamedTuple):
    """The best policy on a space. No policy there costs less than `low`, and this one at most `high`."""

    choices: Choices
    chain: PolicyChain
    values: Array
    low: float
    high: float


def iterate_policies(space: StateSpace, level: int, tolerance: float) -> Optimum:
    """Improve on a base stock of `level` until the bounds on the cost meet, to a relative tolerance."""
    choices, _ = improve(space, _base_stock_values(space, level))
    chain = PolicyChain(space, choices)
    discount = _FIRST_DISCOUNT * space.net.clock / space.net.warmup
    values = chain.markov.relative_values(chain.costs, discount, _FIRST_ERROR)
    for _ in range(_MAX_ROUNDS):
        choices, implied_cost = improve(space, values)
        chain = PolicyChain(space, choices)
        low = float(implied_cost.min())
        high = float(implied_cost.max())
        if high - low <= tolerance * high:
            return Optimum(choices, chain, values, low, high)
        discount *= _DISCOUNT_FACTOR
        values += chain.markov.relative_values(implied_cost, discount, _LATER_ERROR)
    raise NotApplicableError(f"policy iteration did not settle: the cost is between {low:g} and {high:g}")


def _base_stock_values(space: StateSpace, level: int) -> Array:
    """Values whose greedy policy clears backlog first and then keeps to the level, whatever moves cost."""
    net = space.net
    shortfall = space.owed.sum(axis=1) - space.items + level
    backlog_weight = space.truncation.items + max(space.truncation.backlog)
    values = 100.0 * (space.backlog**2).sum(axis=1) * backlog_weight + shortfall**2
    values *= 1 + 1e3 * net.scenario.move_cost * net.clock / net.rate
    return np.asarray(values.repeat(math.prod(space.shape[1:])))

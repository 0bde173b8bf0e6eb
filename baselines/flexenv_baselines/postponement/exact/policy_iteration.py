"""Policy iteration on a space of states.

Each round corrects the relative values by the discounted total of their error under the greedy policy. With
no discount that is Howard's method, which on the way meets policies that trap the chain, and values too wild
to iterate on. So the discount starts near the pace at which the system settles, and fades from round to
round. It steers the search only: the bounds on the cost are those of the undiscounted problem.
"""

from typing import NamedTuple

import numpy as np

from flexenv.core.errors import NotApplicableError
from flexenv.core.jit import Array, compiled
from flexenv_baselines.postponement.exact.states import Space
from flexenv_baselines.postponement.exact.transitions import Chain, Choices

_MOST_ROUNDS = 200
_FIRST_DISCOUNT = 0.3  # in a warm-up's time
_EASING = 0.7


class Optimum(NamedTuple):
    """The best policy on a space. No policy there costs less than `low`, and this one at most `high`."""

    choices: Choices
    chain: Chain
    values: Array
    low: float
    high: float


def iterate_policies(space: Space, level: int, direct: bool, tolerance: float) -> Optimum:
    """Improve on a base stock of `level` until the bounds on the cost meet, to a relative tolerance."""
    shortfall = space.owed.sum(axis=1) - space.items + level
    urgency = (
        100.0 * (space.backlog**2).sum(axis=1) * (space.box.items + max(space.box.backlog)) + shortfall**2
    )
    urgency *= 1 + 1e3 * space.net.scenario.move_cost * space.net.clock / space.net.rate
    choices, _ = _choose(space, urgency.repeat(np.prod(space.shape[1:])))
    chain = Chain(space, choices, direct)
    values, rates = np.zeros(len(chain.costs)), chain.costs
    discount = _FIRST_DISCOUNT * space.net.clock / space.net.warmup
    for number in range(_MOST_ROUNDS):
        values += chain.totals(rates, discount, 0.01 if number else 1e-3)
        choices, rates = _choose(space, values)
        chain, low, high = Chain(space, choices, direct), float(rates.min()), float(rates.max())
        if high - low <= tolerance * high:
            return Optimum(choices, chain, values, low, high)
        discount *= _EASING
    raise NotApplicableError(f"policy iteration did not settle: the cost is between {low:g} and {high:g}")


def _choose(space: Space, values: Array) -> tuple[Choices, Array]:
    """The best decision in each state against these values, and the rate of cost that it implies."""
    net, first = space.net, space.first
    choices, rates = np.empty((3, *space.shape), np.int32), np.empty(space.shape)
    _back_up(
        values.reshape(space.shape), net.regime_rates, net.switch_rates, net.shares, space.ordered,
        first.rates, first.targets, first.done, space.made, space.second.rates, space.ways, space.worked,
        space.plans, space.staffed, net.workers, net.clock, net.clock * net.scenario.move_cost,
        choices, rates,
    )  # fmt: skip
    costs = space.cost[:, None] + (space.lost @ net.shares)[:, None] * net.regime_rates
    return Choices(*choices.reshape(3, -1)), (rates + costs[:, :, None, None]).ravel()


@compiled
def _back_up(
    values: Array, arrivals: Array, switches: Array, shares: Array, ordered: Array, rates1: Array,
    targets1: Array, done1: Array, made: Array, rates2: Array, ways: Array, worked: Array, plans: Array,
    staffed: Array, workers: int, clock: float, move: float, choices: Array, rates: Array,
) -> None:  # fmt: skip
    rows, regimes, ways1, crews = values.shape
    gains, best_making = np.empty(rates1.shape[1]), np.empty(rates1.shape[1], np.int64)
    for row in range(rows):
        for other in range(regimes * ways1):
            regime, way = divmod(other, ways1)
            for crew in range(crews):
                best, chosen, making, last, here, drift = np.inf, 0, 0, -1, 0.0, 0.0
                for plan in range(len(plans)):
                    queues, free = staffed[row, plan], workers
                    for p in range(len(shares)):
                        free -= plans[plan, p]
                    if queues < 0 or free < crew:
                        continue
                    if queues != last:  # all but stage 2, and the best use of any number of free workers
                        last, here = queues, values[queues, regime, way, crew]
                        drift = switches[regime] * (values[queues, regimes - 1 - regime, way, crew] - here)
                        for p in range(len(shares)):
                            change = values[ordered[queues, p], regime, way, crew] - here
                            drift += arrivals[regime] * shares[p] * change
                        gains[0], best_making[0] = 0.0, 0
                        for count in range(1, len(gains) if crews == 1 else min(len(gains), crew + 1)):
                            gain = 0.0 if made[queues] >= 0 else np.inf
                            for event in range(len(done1) if made[queues] >= 0 else 0):
                                after = made[queues] if done1[event] else queues
                                change = values[after, regime, targets1[way, event], crew] - here
                                gain += rates1[way, count, event] * change
                            gains[count] = min(gain, gains[count - 1])
                            best_making[count] = best_making[count - 1]
                            if gain < gains[count - 1]:
                                best_making[count] = count
                    most = min(free if crews == 1 else crew, len(gains) - 1)
                    total = drift + gains[most]
                    for p in range(len(shares)):
                        for event in range(worked.shape[2]):
                            rate = rates2[ways[queues, p], plans[plan, p], event]
                            if rate > 0:
                                total += rate * (values[worked[queues, p, event], regime, way, crew] - here)
                    total += clock * (here - values[row, regime, way, crew])
                    if total < best:
                        best, chosen, making = total, plan, best_making[most]
                for before in range(crews):
                    change = values[row, regime, way, crew] - values[row, regime, way, before]
                    total = best + clock * change + move * abs(crew - before)
                    if crew == 0 or total < rates[row, regime, way, before]:
                        rates[row, regime, way, before] = total
                        choices[0, row, regime, way, before] = making
                        choices[1, row, regime, way, before] = chosen
                        choices[2, row, regime, way, before] = crew

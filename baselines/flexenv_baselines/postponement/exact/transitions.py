"""The Markov chain of one policy on a state space: the simulator's rules, for all states at once."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flexenv.core.types import Array
from flexenv_baselines.core.ctmc import MarkovChain
from flexenv_baselines.postponement.exact.states import IMPOSSIBLE, StateSpace, size_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAK = 1e-11  # of the clock
_CHEAP_FACTORS = 4e9  # states × width²


class Choices(NamedTuple):
    """A policy: for each state, the workers who make items, the plan for stage 2, and the crew afterwards."""

    making: Array
    plan: Array
    crew: Array


class _Event(NamedTuple):
    """An event in every state at once: its rate, and the parts of the state after it but the crew."""

    rate: Array
    queues: Array
    regime: Array
    pattern: Array


class PolicyChain:
    """A policy's chain and costs.

    Args:
        only_reachable: Whether to leave out the states that the policy never reaches from the empty one.

    Attributes:
        states: The numbers of the states that it has.
        costs: Per unit of time in each of them, with moves and the charge for dropped orders.
    """

    def __init__(self, space: StateSpace, choices: Choices, only_reachable: bool = False) -> None:
        from scipy.sparse import csgraph

        self._state_count = len(choices.plan)
        rates = _rate_matrix(space, choices)
        self.costs = _costs(space, choices)
        self.states = np.arange(self._state_count)
        if only_reachable:
            self.states = np.sort(csgraph.breadth_first_order(rates, space.start, return_predecessors=False))
            rates = rates[self.states][:, self.states]
            self.costs = self.costs[self.states]
        size = size_of(space.net, space.truncation)
        is_narrow = size.states * size.width**2 <= _CHEAP_FACTORS * max(size.states / 20_000, 1)
        start = int(np.searchsorted(self.states, space.start))
        self.markov = MarkovChain(rates, start, _LEAK * space.net.clock, direct=is_narrow)

    def long_run(self) -> tuple[Array, float]:
        """Return the stationary distribution over all states of the space, and the cost per unit of time."""
        own = self.markov.stationary_distribution()
        distribution = np.zeros(self._state_count)
        distribution[self.states] = own
        return distribution, float(own @ self.costs)


def cost_before_moves(space: StateSpace) -> Array:
    """The cost per unit of time of stock, backlog and dropped orders, by (queues, regime)."""
    dropping = (space.dropping_charge @ space.net.shares)[:, None] * space.net.regime_rates
    return np.asarray(space.cost[:, None] + dropping)


def _costs(space: StateSpace, choices: Choices) -> Array:
    """A move is charged at the tick after the decision, so at the clock's rate."""
    net = space.net
    queues, regime, _, crew = np.indices(space.shape, np.int32).reshape(4, -1)
    moving = net.clock * net.scenario.move_cost * np.abs(choices.crew - crew)
    return np.asarray(cost_before_moves(space)[queues, regime] + moving)


def _rate_matrix(space: StateSpace, choices: Choices) -> "csr_array":
    """The rates between states, built with one column for each kind of event."""
    from scipy import sparse

    states = len(choices.plan)
    width = len(space.net.products) * (1 + len(space.stage2.ends_job)) + len(space.stage1.ends_job) + 2
    rates = np.zeros((states, width))
    targets = np.empty((states, width), np.int32)
    _, regimes, patterns, crews = space.shape
    for column, event in enumerate(_events(space, choices)):
        rates[:, column] = event.rate * (event.queues != IMPOSSIBLE)
        targets[:, column] = (
            (event.queues.clip(0) * regimes + event.regime) * patterns + event.pattern
        ) * crews
    targets += choices.crew[:, None]
    rates[:, -1] = (space.net.clock - rates.sum(axis=1)).clip(0)  # the tick without an event
    rates[targets == np.arange(states)[:, None]] = 0.0
    row_starts = np.arange(states + 1, dtype=np.int32) * width
    matrix = sparse.csr_array((rates.ravel(), targets.ravel(), row_starts), shape=(states, states))
    matrix.eliminate_zeros()
    return matrix


def _events(space: StateSpace, choices: Choices) -> Iterator[_Event]:
    """Each event follows the decision. The last is the tick without one, whose rate is left at 0."""
    net = space.net
    unstaffed, regime, pattern, _ = np.indices(space.shape, np.int32).reshape(4, -1)
    queues = space.after_staffing[unstaffed, choices.plan]
    for product, share in enumerate(net.shares):
        yield _Event(net.regime_rates[regime] * share, space.after_order[queues, product], regime, pattern)
        own_pattern = space.patterns[queues, product]
        workers = space.plans[choices.plan, product]
        for event in range(len(space.stage2.ends_job)):
            rate = space.stage2.rates[own_pattern, workers, event]
            yield _Event(rate, space.after_work[queues, product, event], regime, pattern)
    for event, ends_job in enumerate(space.stage1.ends_job):
        rate = space.stage1.rates[pattern, choices.making, event]
        after = space.after_item[queues] if ends_job else queues
        yield _Event(rate, after, regime, space.stage1.after_event[pattern, event])
    yield _Event(net.switch_rates[regime], queues, len(net.regime_rates) - 1 - regime, pattern)
    yield _Event(np.zeros(len(queues)), queues, regime, pattern)

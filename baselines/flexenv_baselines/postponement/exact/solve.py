"""Exact long-run costs, of a rule or of the best policy.

1. Guess a truncation of the items, backlogs and finished stocks from the queues' tails.
2. List its states and their transitions (`states.py`).
3. For a rule, solve its Markov chain (`transitions.py`). For the optimum, iterate (`policy_iteration.py`).
4. If a limit of the truncation accounts for more than a tolerance of the cost, widen it and repeat.
"""

import functools
import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexenv.core.errors import NotApplicableError
from flexenv.core.types import Array
from flexenv.postponement.network import Network, network_of
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.postponement.approximations import pooled, rough_level
from flexenv_baselines.postponement.exact.policy_iteration import iterate_policies
from flexenv_baselines.postponement.exact.states import IMPOSSIBLE, Size, StateSpace, Truncation, size_of
from flexenv_baselines.postponement.exact.transitions import Choices, PolicyChain
from flexenv_baselines.postponement.policies.staffing import Counts, Rule

MAX_STATES = 3_000_000
_MAX_DECISIONS = 100_000_000  # states × plans
_GROWTH_ALLOWANCE = 2  # times the limit, to which a space may grow so that work already done is not lost
_RAREST_SHARE = 1e-6  # of the orders, for a product that may be stocked
_FINE_TOLERANCE = 1e-6  # the share of the cost that may be due to the truncation
_COARSE_TOLERANCE = 4e-4
_MAX_FINE_STATES = 40_000
_KEPT_OPTIMA = 4


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A policy with its long-run means.

    Attributes:
        distribution: The stationary one, over the states of `space`.
        cost: Per unit of time.
        bounds: On the least cost in `space`, if the policy is the optimum.
    """

    space: StateSpace
    choices: Choices
    distribution: Array
    cost: float
    bounds: tuple[float, float] = (0.0, math.inf)

    @property
    def time_by_queues(self) -> Array:
        """The share of time in each row of queues."""
        return np.asarray(self.space.by_queues(self.distribution).sum(axis=1))

    @property
    def metrics(self) -> dict[str, float]:
        space = self.space
        backlog = float(self.time_by_queues @ space.backlog.sum(axis=1))
        inventory = float(self.time_by_queues @ (space.stock + space.finished.sum(axis=1)))
        return {"inventory": inventory, "backlog": backlog, "delay": backlog / space.net.rate}


# A policy and a benchmark's reference share an optimum, though their limits on states differ.
_optima: OrderedDict[PostponementScenario, Evaluated] = OrderedDict()


def optimise(scenario: PostponementScenario, max_states: int = MAX_STATES) -> Evaluated:
    """Find the policy with the least long-run cost. Products that are all alike to it are solved as one.

    Args:
        max_states: Limits new work only: an optimum that is already known is returned whatever its size.

    Raises:
        NotApplicableError: If the scenario is too large, or has no optimum.

    >>> import flexenv
    >>> round(optimise(flexenv.load_scenario("shared-workers")).cost, 3)
    8.963
    """
    if scenario not in _optima:
        _optima[scenario] = _optimise(_network_to_optimise(scenario), max_states)
        if len(_optima) > _KEPT_OPTIMA:
            _optima.popitem(last=False)
    _optima.move_to_end(scenario)
    return _optima[scenario]


def check_solvable(scenario: PostponementScenario, max_states: int = MAX_STATES) -> Size:
    """Refuse at once what `optimise` would, as far as its first truncation shows."""
    net = _network_to_optimise(scenario)
    truncation, _ = _first_truncation(net, functools.partial(_optimal_truncation, net))
    return _check_size(net, truncation, max_states)


def evaluate_rule(
    scenario: PostponementScenario, rule: Rule, level: int, max_states: int = MAX_STATES
) -> Evaluated:
    """Compute the cost of a rule that stocks up to about `level` items and serves the oldest orders first."""
    net = network_of(pooled(scenario))
    truncation, tolerance = _first_truncation(net, functools.partial(_rule_truncation, net, level))
    while True:
        _check_size(net, truncation, max_states)
        space = StateSpace(net, truncation)
        choices = _tabulate(space, rule)
        distribution, cost = PolicyChain(space, choices, only_reachable=True).long_run()
        result = Evaluated(space, choices, distribution, cost)
        # Any time for which the rule wants an item that has no room counts in full.
        truncation = _widened(result, np.where(choices.making > 0, cost, 0.0), tolerance)
        if truncation == space.truncation:
            return result


def _optimise(net: Network, max_states: int) -> Evaluated:
    truncation, tolerance = _first_truncation(net, functools.partial(_optimal_truncation, net))
    _check_size(net, truncation, max_states)
    while True:
        _check_size(net, truncation, _GROWTH_ALLOWANCE * max_states)
        space = StateSpace(net, truncation)
        best = iterate_policies(space, rough_level(net), tolerance / 2)
        distribution, cost = best.chain.long_run()
        cost = float(np.clip(cost, best.low, best.high))
        result = Evaluated(space, best.choices, distribution, cost, (best.low, best.high))
        truncation = _widened(result, _gain_from_an_item(space, best.values), tolerance)
        if truncation == space.truncation:
            return result


def _gain_from_an_item(space: StateSpace, values: Array) -> Array:
    """In each state, the rate at which another item could gain: what the last one did, at every tick."""
    values = space.by_queues(values)
    one_fewer = space.index(space.owed, space.items - 1, space.patterns)
    gain = (values[one_fewer] - values).clip(0) * (one_fewer != IMPOSSIBLE)[:, None]
    return np.asarray(space.net.clock * gain.ravel())


def _tabulate(space: StateSpace, rule: Rule) -> Choices:
    """The rule's decision in every state of a space with one product, limited as the simulator limits it."""
    net = space.net
    queues, busy, _, crew = np.indices(space.shape, np.int32).reshape(4, -1)
    items = space.items[queues]
    backlog = space.backlog.sum(axis=1)[queues]
    ready = np.minimum(items, backlog) if net.stage1.work else backlog
    making, finishing = rule(
        Counts(items - backlog, ready, crew if space.tracks_crew else crew + net.crew, busy)
    )
    finishing = np.minimum(np.minimum(finishing, ready), net.stage2.max_workers)
    making = np.minimum(making, net.workers - finishing).clip(0, net.stage1.max_workers)
    if space.tracks_crew:
        crew = crew.clip(making, net.workers - finishing)
    return Choices(making, finishing, crew)  # with one product, a plan's number is its workers


def _network_to_optimise(scenario: PostponementScenario) -> Network:
    net = network_of(scenario)
    if not net.backlog_cost.all():
        raise NotApplicableError("with a backlog_cost of 0 it is cheapest never to deliver")
    if net.stage1.work and not scenario.holding_cost:
        raise NotApplicableError("with a holding_cost of 0 more stock is always better")
    if net.finished_stock and not net.finished_holding_cost.all():
        raise NotApplicableError("with a finished_holding_cost of 0 more stock is always better")
    if net.finished_stock and net.shares.min() < _RAREST_SHARE:
        name = net.products[net.demand.argmin()]
        raise NotApplicableError(f"{name!r} is ordered too rarely for its stock to settle; leave it out")
    products_alike = not net.finished_stock and not np.ptp(net.backlog_cost) and net.stage2.phases == 1
    return network_of(pooled(scenario)) if products_alike else net


def _check_size(net: Network, truncation: Truncation, max_states: int) -> Size:
    size = size_of(net, truncation)
    if size.states > max_states:
        count = f"{size.states:,}" if size.states < 1e12 else f"10^{math.log10(size.states):.0f}"
        raise NotApplicableError(
            f"the exact chain needs about {count} states, and the limit is {max_states:,}"
        )
    if size.states * size.plans > _MAX_DECISIONS:
        raise NotApplicableError(
            f"the exact chain needs {size.states:,} states with {size.plans:,} decisions each, and the limit "
            f"is {_MAX_DECISIONS:,} in all"
        )
    return size


def _first_truncation(net: Network, at_depth: Callable[[float], Truncation]) -> tuple[Truncation, float]:
    """Return a truncation and the tolerance that it should meet: the fine one, if that is cheap.

    Args:
        at_depth: Gives the truncation at which the queues' tails have fallen by e to this power.
    """
    fine = at_depth(3 - math.log(_FINE_TOLERANCE))
    if size_of(net, fine).states <= _MAX_FINE_STATES:
        return fine, _FINE_TOLERANCE
    return at_depth(2.5 - math.log(_COARSE_TOLERANCE)), _COARSE_TOLERANCE


def _rule_truncation(net: Network, level: int, depth: float) -> Truncation:
    items = 0
    if net.stage1.work:
        _, stage2_load = net.scenario.loads(net.crew)
        queued_at_stage2 = 0.0 if net.scenario.shared_workers else depth * net.tail_length(stage2_load)
        items = math.ceil(level + net.stage2.max_workers + queued_at_stage2 + 2)
    backlog = math.ceil(net.workers + (depth + 1) * net.tail_length(net.bottleneck) + 3)
    return Truncation(items, (backlog,) * len(net.products), (0,) * len(net.products))


def _optimal_truncation(net: Network, depth: float) -> Truncation:
    scenario = net.scenario
    level = rough_level(net)
    cheapest_cost = min(scenario.holding_cost or math.inf, net.backlog_cost.min())
    batch = math.sqrt(2 * scenario.move_cost * net.rate / cheapest_cost)  # dear moves make for long runs
    items = _rule_truncation(net, math.ceil(1.3 * level + max(batch, 2)), depth / 2).items
    total_backlog = _rule_truncation(net, level, depth).backlog[0] + math.floor(batch)
    # The cheapest products take the backlog between them; the others only their own queue.
    is_cheapest = net.backlog_cost == net.backlog_cost.min()
    shares = np.where(is_cheapest, net.shares / max(net.shares[is_cheapest].sum(), 1e-9), net.shares)
    backlog = np.minimum(np.ceil(total_backlog * shares) + net.stage2.max_workers + 2, total_backlog)
    finished = np.zeros(len(shares))
    if net.finished_stock:
        newsvendor = np.log1p(net.backlog_cost / net.finished_holding_cost) * net.tail_length(net.bottleneck)
        finished = np.ceil(newsvendor * net.shares * 1.3 + (net.workers + batch) * net.shares) + 1
    return Truncation(items, tuple(map(int, backlog)), tuple(map(int, finished)))


def _widened(result: Evaluated, cost_of_no_room: Array, tolerance: float) -> Truncation:
    """Raise each limit that matters by half.

    Args:
        cost_of_no_room: In each state, what it costs per unit of time if no more items may be made.
    """
    space = result.space
    net = space.net
    truncation = space.truncation
    allowed_cost = tolerance * result.cost
    blocked_cost = 0.0
    if net.stage1.work:
        blocked_cost = space.by_queues(result.distribution * cost_of_no_room)[
            space.after_item == IMPOSSIBLE
        ].sum()
    dropped_cost = result.time_by_queues @ space.dropping_charge * net.demand
    time_full = result.time_by_queues @ (space.finished == truncation.finished) * net.finished_stock

    def widen(limit: int, matters: bool) -> int:
        return limit + max(limit // 2, 2) if matters else limit

    return Truncation(
        widen(truncation.items, blocked_cost > allowed_cost),
        tuple(map(widen, truncation.backlog, dropped_cost > allowed_cost)),
        tuple(map(widen, truncation.finished, time_full > 10 * tolerance)),
    )

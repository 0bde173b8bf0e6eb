"""Exact long-run costs of a rule or of the best policy, on a box that grows until its edges do not matter."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexenv.core.errors import NotApplicableError
from flexenv.core.jit import Array
from flexenv.postponement.network import Network, network_of
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.postponement.approximations import pooled, rough_level
from flexenv_baselines.postponement.exact.policy_iteration import iterate_policies
from flexenv_baselines.postponement.exact.states import Box, Size, Space, size_of
from flexenv_baselines.postponement.exact.transitions import Chain, Choices, is_direct
from flexenv_baselines.postponement.policies.staffing import Counts, Rule

MOST_STATES = 3_000_000
_MOST_DECISIONS = 100_000_000  # states × plans
_GROWTH = 2  # times the limit, to which a box may grow so that work already done is not lost
_RAREST = 1e-6  # share of the orders, for a product that may be stocked
_SMALL = 40_000  # states, up to which the finer tolerance is cheap
_FINE, _COARSE = 1e-6, 4e-4  # the share of the cost that may be due to the edges of the box


@dataclass(frozen=True, eq=False)
class Priced:
    """A policy with its long-run means. `law` is the share of time in each state of `space`."""

    space: Space
    choices: Choices
    law: Array
    cost: float
    bounds: tuple[float, float] = (0.0, math.inf)  # on the least cost in `space`

    @property
    def metrics(self) -> dict[str, float]:
        space = self.space
        law = self.law.reshape(len(space.items), -1).sum(axis=1)
        backlog = float(law @ space.backlog.sum(axis=1))
        inventory = float(law @ (space.stock + space.finished.sum(axis=1)))
        return {"inventory": inventory, "backlog": backlog, "delay": backlog / space.net.rate}


def price(scenario: PostponementScenario, rule: Rule, level: int, most: int = MOST_STATES) -> Priced:
    """The cost of a rule that stocks up to about `level` items and serves the oldest orders first."""
    net = network_of(pooled(scenario))
    box, tolerance = _first_box(net, functools.partial(_rule_box, net, level))
    while True:
        size, space = _check(net, box, most), Space(net, box)
        choices = _tabulate(space, rule)
        chain = Chain(space, choices, is_direct(size), reachable=True)
        law = np.zeros(math.prod(space.shape))
        law[chain.states] = chain.law()
        priced = Priced(space, choices, law, float(law[chain.states] @ chain.costs))
        if (box := _grown(priced, np.where(choices.making > 0, priced.cost, 0.0), tolerance)) == space.box:
            return priced


def _tabulate(space: Space, rule: Rule) -> Choices:
    net = space.net
    queues, busy, _, crew = np.indices(space.shape, np.int32).reshape(4, -1)
    items, backlog = space.items[queues], space.backlog.sum(axis=1)[queues]
    ready = np.minimum(items, backlog) if net.first.work else backlog
    making, finishing = rule(
        Counts(items - backlog, ready, crew if space.shape[3] > 1 else crew + net.crew, busy)
    )
    finishing = np.minimum(np.minimum(finishing, ready), net.second.most)
    making = np.minimum(making, net.workers - finishing).clip(0, net.first.most)
    return Choices(
        making, finishing, crew.clip(making, net.workers - finishing) if space.shape[3] > 1 else crew
    )


def check_solvable(scenario: PostponementScenario, most: int = MOST_STATES) -> Size:
    """Refuse at once what `optimise` would, as far as its first box shows."""
    net = _line_to_optimise(scenario)
    return _check(net, _first_box(net, functools.partial(_optimal_box, net))[0], most)


def optimise(scenario: PostponementScenario, most: int = MOST_STATES) -> Priced:
    """The policy with the least long-run cost. Products that are all alike to it are solved as one.

    `most` limits new work only: an optimum that is already known is returned whatever its size.
    """
    kept = _kept(scenario)
    if not kept:
        kept.append(_optimise(_line_to_optimise(scenario), most))
    return kept[0]


@functools.lru_cache(maxsize=4)
def _kept(scenario: PostponementScenario) -> list[Priced]:
    """A place for a scenario's optimum, which a policy and a reference share though their limits differ."""
    return []


def _optimise(net: Network, most: int) -> Priced:
    box, tolerance = _first_box(net, functools.partial(_optimal_box, net))
    _check(net, box, most)
    while True:
        size, space = _check(net, box, _GROWTH * most), Space(net, box)
        best = iterate_policies(space, rough_level(net), is_direct(size), tolerance / 2)
        law = best.chain.law()
        cost = float(np.clip(law @ best.chain.costs, best.low, best.high))
        priced = Priced(space, best.choices, law, cost, (best.low, best.high))
        values = best.values.reshape(len(space.items), -1)
        fewer = space.index(space.owed, space.items - 1, space.ways)
        worth = net.clock * (values[fewer] - values).clip(0) * (fewer >= 0)[:, None]  # of one more item
        if (box := _grown(priced, worth.ravel(), tolerance)) == space.box:
            return priced


def _line_to_optimise(scenario: PostponementScenario) -> Network:
    net = network_of(scenario)
    if not net.backlog_cost.all():
        raise NotApplicableError("with a backlog_cost of 0 it is cheapest never to deliver")
    if net.first.work and not scenario.holding_cost:
        raise NotApplicableError("with a holding_cost of 0 more stock is always better")
    if net.finished_stock and not net.finished_holding_cost.all():
        raise NotApplicableError("with a finished_holding_cost of 0 more stock is always better")
    if net.finished_stock and net.shares.min() < _RAREST:
        name = net.products[net.demand.argmin()]
        raise NotApplicableError(f"{name!r} is ordered too rarely for its stock to settle; leave it out")
    alike = not net.finished_stock and not np.ptp(net.backlog_cost)
    return network_of(pooled(scenario)) if alike and net.second.phases == 1 else net


def _check(net: Network, box: Box, most: int) -> Size:
    size = size_of(net, box)
    if size.states > most:
        count = f"{size.states:,}" if size.states < 1e12 else f"10^{math.log10(size.states):.0f}"
        raise NotApplicableError(f"the exact chain needs about {count} states, and the limit is {most:,}")
    if size.states * size.plans > _MOST_DECISIONS:
        raise NotApplicableError(
            f"the exact chain needs {size.states:,} states with {size.plans:,} decisions each, and the limit "
            f"is {_MOST_DECISIONS:,} in all"
        )
    return size


def _first_box(net: Network, box_for: Callable[[float], Box]) -> tuple[Box, float]:
    """A box whose tails have fallen far enough for a tolerance, and that tolerance."""
    fine = box_for(3 - math.log(_FINE))
    return (
        (fine, _FINE) if size_of(net, fine).states <= _SMALL else (box_for(2.5 - math.log(_COARSE)), _COARSE)
    )


def _rule_box(net: Network, level: int, depth: float) -> Box:
    queue = 0.0 if net.scenario.shared_workers else depth * net.spread(net.scenario.loads(net.crew)[1])
    items = math.ceil(level + net.second.most + queue + 2) if net.first.work else 0
    backlog = math.ceil(net.workers + (depth + 1) * net.spread(net.bottleneck) + 3)
    return Box(items, (backlog,) * len(net.products), (0,) * len(net.products))


def _optimal_box(net: Network, depth: float) -> Box:
    level, spread = rough_level(net), net.spread(net.bottleneck)
    scenario = net.scenario
    cheapest = min(scenario.holding_cost or math.inf, net.backlog_cost.min())
    batch = math.sqrt(2 * scenario.move_cost * net.rate / cheapest)  # dear moves make for long runs
    box = _rule_box(net, math.ceil(1.3 * level + max(batch, 2)), depth / 2)
    backlog = _rule_box(net, level, depth).backlog[0] + math.floor(batch)
    # The cheapest products take the backlog between them; the others only their own queue.
    patient = net.backlog_cost == net.backlog_cost.min()
    shares = np.where(patient, net.shares / max(net.shares[patient].sum(), 1e-9), net.shares)
    backlogs = np.minimum(np.ceil(backlog * shares) + net.second.most + 2, backlog)
    finished = np.zeros(len(shares))
    if net.finished_stock:
        worth = np.log1p(net.backlog_cost / net.finished_holding_cost)
        finished = np.ceil(worth * spread * net.shares * 1.3 + (net.workers + batch) * net.shares) + 1
    return Box(box.items, tuple(map(int, backlogs)), tuple(map(int, finished)))


def _grown(priced: Priced, worth: Array, tolerance: float) -> Box:
    """The box with more room along each edge that matters. `worth` is what no room for items costs."""
    space, box = priced.space, priced.space.box
    law = priced.law.reshape(len(space.items), -1)
    time, allowed = law.sum(axis=1), tolerance * priced.cost
    blocked = (law * worth.reshape(law.shape))[space.made < 0].sum() if space.net.first.work else 0.0
    lost = time @ space.lost * space.net.demand
    full = time @ (space.finished == box.finished) * space.net.finished_stock

    def grow(length: int, matters: bool) -> int:
        return length + max(length // 2, 2) if matters else length

    return Box(
        grow(box.items, blocked > allowed),
        tuple(map(grow, box.backlog, lost > allowed)),
        tuple(map(grow, box.finished, full > 10 * tolerance)),
    )

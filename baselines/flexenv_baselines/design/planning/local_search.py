"""Designs found on a sample of demand: constraint sampling, greedy additions, and local search."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from flexenv import NotApplicableError
from flexenv.core.fields import NUMERIC
from flexenv.core.jit import Array
from flexenv.core.streams import derive_seed
from flexenv.design.flow import EMPTY
from flexenv.design.network import Network
from flexenv_baselines.design.planning import chains
from flexenv_baselines.design.planning.chains import Draws, net_profit
from flexenv_baselines.design.planning.incremental_flow import Flows

DRAWS = 4000
Rounds = Annotated[int, Field(ge=0, le=10_000), NUMERIC]
_NONE = (EMPTY, EMPTY)
_SCREENING_DRAWS = 128  # on which the replacements of a link are ranked
_SHORTLIST = 4  # of them are then raced on the whole sample
_MOST_EXCHANGES = 1000  # tried in one pass
_KICK = 3  # links
_USEFUL = 3  # links a node, beyond which a sample rarely shows a gain
_MOST_WORK = 2 * 10**11  # about a quarter of an hour


def constraint_sampling(net: Network, designs: Draws = 100, draws: Draws = 1000, seed: int = 0) -> Array:
    """The best of some random designs, whose links are drawn by their flow under full flexibility."""
    if designs * draws * (sum(net.existing.shape) + net.budget) > _MOST_WORK // 10:
        raise NotApplicableError(
            f"{designs:,} designs of {net.budget:,} links on {draws:,} draws would take too long"
        )
    demand, generator = net.sample(draws, seed), np.random.default_rng(derive_seed(seed, "links"))
    start = net.dedicated if net.dedicated.sum() <= net.budget else net.existing
    share = demand / np.maximum(demand.sum(axis=1, keepdims=True), max(net.capacity.sum(), 1e-300))
    weights = (np.outer(share.mean(axis=0), net.capacity) * (net.allowed & ~start)).ravel()
    count = min(net.budget - start.sum(), np.count_nonzero(weights))
    if not count:
        return start

    def draw() -> Array:
        design = start.copy()
        design.flat[generator.choice(weights.size, count, replace=False, p=weights / weights.sum())] = True
        return design

    return max((draw() for _ in range(designs)), key=lambda design: net_profit(net, design, demand))


def greedy(net: Network, draws: Draws = 1000, seed: int = 0) -> Array:
    """Add the link that gains most on a sample, until the budget is spent or none pays."""
    check_greedy(net, draws)
    return _fill(Flows(net, net.sample(draws, seed), net.existing)).design


def search(net: Network, draws: Draws = DRAWS, rounds: Rounds | None = None, seed: int = 0) -> Array:
    """Improve greedy and chained designs by moving links. Our best method.

    Then, `rounds` times, shake the best design and improve it again. Small networks get more rounds.
    """
    if rounds is None:
        rounds = int(np.clip(2000 // max(net.room * sum(net.existing.shape), 1), 2, 16))
    check_search(net, draws, rounds)
    demand, generator = net.sample(draws, seed), np.random.default_rng(derive_seed(seed, "moves"))
    starts = (_descend(_fill(Flows(net, demand, design)), generator) for design in _starts(net, demand))
    best = max(starts, key=lambda flows: flows.profit)
    for _ in range(rounds):
        shaken = _descend(_shake(best.copy(), generator), generator)
        if shaken.profit > best.profit + best.least:
            best = shaken
    return _prune(best).design


def without_idle_links(net: Network, design: Array, demand: Array) -> Array:
    """Return the design less each new link that does not earn more than it costs."""
    return _prune(Flows(net, demand, design)).design


def check_greedy(net: Network, draws: int = 1000) -> None:
    _check_work(net, draws, 1)


def check_search(net: Network, draws: int = DRAWS, rounds: int = 2) -> None:
    _check_work(net, draws, 3 + rounds)


def _check_work(net: Network, draws: int, passes: int) -> None:
    """Each link that is placed probes every node, and each probe may walk the whole design in every draw."""
    nodes = sum(net.existing.shape)
    links = min(net.room, _USEFUL * nodes)
    if passes * draws * links * nodes * (nodes + net.budget) > _MOST_WORK:
        raise NotApplicableError(
            f"placing {net.room:,} links among {nodes:,} products and plants on {draws:,} draws would take "
            "too long; lower the budget or draws"
        )


def _starts(net: Network, demand: Array) -> Iterator[Array]:
    """Yield the existing links, and the two best chained designs that fit."""
    yield net.existing
    chained: list[Array] = []
    with contextlib.suppress(NotApplicableError):
        chained += chains.vhc_candidates(net)
    for build in (chains.vhc, lambda net: chains.long_chain(net, "mean")):
        with contextlib.suppress(NotApplicableError):
            chained.append(build(net))
    fitting = {d.tobytes(): d for d in chained if net.existing.sum() < d.sum() <= net.budget}
    yield from sorted(fitting.values(), key=lambda design: -net_profit(net, design, demand))[:2]


def _fill(flows: Flows) -> Flows:
    """Add the best link while one gains. Links are tried by falling bound, until none can beat the best."""
    for place in flows.places(taken=False):
        bounds, best, most = flows.bounds(), None, 0.0
        for link in _ranked(bounds):
            if bounds[link] <= most + flows.least:
                break
            if (gain := flows.gain(links := flows.replaced({place: link}))) > most + flows.least:
                best, most = links, gain
        if best is None:
            break
        flows.adopt(best)
    return flows


def _prune(flows: Flows) -> Flows:
    """Drop every link that does not earn more than it costs."""
    for place in flows.places(taken=True):
        if flows.gain(links := flows.replaced({place: _NONE}), race=True) >= -flows.least / 100:
            flows.adopt(links)
    return flows


def _descend(flows: Flows, generator: np.random.Generator) -> Flows:
    """Take every move that gains, until a pass over all kinds finds none."""
    while True:
        before = flows.profit
        for links in itertools.chain(_exchanges(flows, generator), _swaps(flows, generator)):
            if flows.gain(links, race=True) > flows.least:
                flows.adopt(links)
        if _fill(_prune(flows)).profit <= before + flows.least:
            return flows


def _swaps(flows: Flows, generator: np.random.Generator) -> Iterator[Array]:
    """Yield lists in which one link has made way for one of its most promising replacements."""
    for place in generator.permutation(flows.places(taken=True)).tolist():
        before, without = flows.links, flows.copy(_SCREENING_DRAWS)
        without.adopt(flows.replaced({place: _NONE}))
        bounds = without.bounds()
        bounds[tuple(before[place])] = -np.inf
        for link in itertools.islice(_ranked(bounds), _SHORTLIST):
            yield flows.replaced({place: link})


def _exchanges(flows: Flows, generator: np.random.Generator) -> Iterator[Array]:
    """Yield lists in which two links have traded plants. That reorders chains, which no swap can do."""
    pairs = list(itertools.combinations(flows.places(taken=True), 2))
    for k in generator.permutation(len(pairs))[:_MOST_EXCHANGES]:
        first, second = pairs[k]
        (i, j), (h, g) = flows.links[first], flows.links[second]
        free = flows.net.allowed & ~flows.design
        if free[i, g] and free[h, j]:
            yield flows.replaced({first: (i, g), second: (h, j)})


def _shake(flows: Flows, generator: np.random.Generator) -> Flows:
    """Move a few links at random. With a free place, that may add links that pay only together."""
    places = np.array(flows.places(taken=True) + flows.places(taken=False)[:_KICK], int)
    free = np.argwhere(flows.net.allowed & ~flows.design)
    chosen = zip(generator.permutation(places)[:_KICK], generator.permutation(free), strict=False)
    flows.adopt(flows.replaced(dict(chosen)))
    return flows


def _ranked(bounds: Array) -> Iterator[tuple[int, int]]:
    """Yield the links that can be added, by falling bound."""
    for pair in np.argsort(-bounds, axis=None, kind="stable")[: np.isfinite(bounds).sum()].tolist():
        yield divmod(pair, bounds.shape[1])

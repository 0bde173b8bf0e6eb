"""Iterated local search over designs, on a sample of demand."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv.design.network import Network
from flexenv_baselines.design.planning.chains import long_chain
from flexenv_baselines.design.planning.greedy import add_best_links, by_falling_bound, check_work
from flexenv_baselines.design.planning.hub_and_chain import vhc, vhc_candidates
from flexenv_baselines.design.planning.incremental_flow import NO_LINK, Flows

DRAWS = 4000
_CHAINED_STARTS = 2
_SCREENING_DRAWS = 128  # on which the replacements of a link are ranked
_SHORTLIST = 4  # of them are then tried on the whole sample
_MAX_EXCHANGES = 1000  # tried in one pass
_PERTURBED_LINKS = 3


def search(network: Network, draws: int = DRAWS, rounds: int | None = None, seed: int = 0) -> Array:
    """Improve the greedy and the best chained designs by moving links, then perturb the best and repeat.

    Args:
        network: Of any shape.
        draws: The size of the sample.
        rounds: Of perturbing. By default 2 to 16, more for small networks.
        seed: For the sample and the moves.
    """
    if rounds is None:
        rounds = int(np.clip(2000 // max(network.free_links * network.nodes, 1), 2, 16))
    check_search(network, draws, rounds)
    demand = network.sample(draws, seed)
    generator = np.random.default_rng(derive_seed(seed, "moves"))

    def improved(design: Array) -> Flows:
        flows = Flows(network, demand, design)
        add_best_links(flows)
        _climb(flows, generator)
        return flows

    best = max(map(improved, _starting_designs(network, demand)), key=lambda flows: flows.profit)
    for _ in range(rounds):
        trial = best.copy()
        _perturb(trial, generator)
        _climb(trial, generator)
        if trial.profit > best.profit + best.tolerance:
            best = trial
    drop_idle_links(best)
    return best.design


def check_search(network: Network, draws: int = DRAWS, rounds: int = 2) -> None:
    """Refuse a search that would take too long."""
    check_work(network, draws, passes=1 + _CHAINED_STARTS + rounds)


def drop_idle_links(flows: Flows) -> None:
    """Drop every new link that does not earn more than it costs."""
    for slot in flows.used_slots():
        links = flows.replaced({slot: NO_LINK})
        if flows.gain(links, may_give_up=True) >= -flows.tolerance / 100:
            flows.adopt(links)


def _starting_designs(network: Network, demand: Array) -> list[Array]:
    """Return the existing links, and the best chained designs that fit the budget."""
    chained: list[Array] = []
    with contextlib.suppress(NotApplicableError):
        chained += vhc_candidates(network)
    with contextlib.suppress(NotApplicableError):
        chained.append(vhc(network))
    with contextlib.suppress(NotApplicableError):
        chained.append(long_chain(network, "mean"))
    distinct = {design.tobytes(): design for design in chained}.values()
    fitting = [design for design in distinct if network.existing.sum() < design.sum() <= network.budget]
    fitting.sort(key=lambda design: -network.net_profit(design, demand))
    return [network.existing, *fitting[:_CHAINED_STARTS]]


def _climb(flows: Flows, generator: np.random.Generator) -> None:
    """Take every move that gains, until a pass over all kinds of move finds none."""
    while True:
        before = flows.profit
        for links in itertools.chain(_exchanges(flows, generator), _swaps(flows, generator)):
            if flows.gain(links, may_give_up=True) > flows.tolerance:
                flows.adopt(links)
        drop_idle_links(flows)
        add_best_links(flows)
        if flows.profit <= before + flows.tolerance:
            return


def _swaps(flows: Flows, generator: np.random.Generator) -> Iterator[Array]:
    """Yield lists in which one link has made way for one of its most promising replacements."""
    for slot in generator.permutation(flows.used_slots()).tolist():
        without = flows.copy(_SCREENING_DRAWS)
        without.adopt(flows.replaced({slot: NO_LINK}))
        bounds = without.gain_bounds()
        bounds[tuple(flows.links[slot])] = -np.inf
        for link in itertools.islice(by_falling_bound(bounds), _SHORTLIST):
            yield flows.replaced({slot: link})


def _exchanges(flows: Flows, generator: np.random.Generator) -> Iterator[Array]:
    """Yield lists in which two links have traded plants. That reorders chains, which no swap can do."""
    pairs = list(itertools.combinations(flows.used_slots(), 2))
    for pair in generator.permutation(len(pairs))[:_MAX_EXCHANGES]:
        first, second = pairs[pair]
        first_product, first_plant = flows.links[first]
        second_product, second_plant = flows.links[second]
        can_add = flows.network.allowed & ~flows.design
        if can_add[first_product, second_plant] and can_add[second_product, first_plant]:
            yield flows.replaced(
                {first: (first_product, second_plant), second: (second_product, first_plant)}
            )


def _perturb(flows: Flows, generator: np.random.Generator) -> None:
    """Move a few links at random. With a free slot, that may add links that pay only together."""
    slots = np.array(flows.used_slots() + flows.free_slots()[:_PERTURBED_LINKS], int)
    chosen_slots = generator.permutation(slots)[:_PERTURBED_LINKS]
    new_links = generator.permutation(np.argwhere(flows.network.allowed & ~flows.design))
    flows.adopt(flows.replaced(dict(zip(chosen_slots, new_links, strict=False))))

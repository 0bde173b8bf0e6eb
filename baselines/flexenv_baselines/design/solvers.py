"""Design's methods for `flexenv solve`, which evaluate each design on fresh draws, and its reference.

The methods' own docstrings, in `planning` and `exact`, explain their parameters.
"""

import functools
from collections.abc import Callable

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.fields import Amount, Share
from flexenv.core.streams import derive_seed
from flexenv.core.totals import ratio
from flexenv.core.types import Array
from flexenv.design.network import Network, network_of
from flexenv.design.render import draw_design, list_design
from flexenv.design.scenario import DesignScenario
from flexenv.evaluation.results import Estimate, Reference
from flexenv.evaluation.tables import format_intervals
from flexenv.io.formatting import format_number
from flexenv_baselines.core.suite import Solution
from flexenv_baselines.design.exact import branch_and_bound
from flexenv_baselines.design.parameter_types import Draws, Order, Rounds
from flexenv_baselines.design.planning import chains, hub_and_chain, local_search
from flexenv_baselines.design.planning import constraint_sampling as sampling
from flexenv_baselines.design.planning import greedy as greedy_method

_QUICK_WORK = 5 * 10**8  # of `optimal`, that a benchmark takes on unasked: a second or two
_REFERENCE_SAMPLES = 8
_BOUND_NETWORKS = 2000  # of a generator


def dedicated(scenario: DesignScenario, *, seed: int = 0) -> Solution:
    return _solve(scenario, "dedicated", seed, chains.dedicated)


def long_chain(scenario: DesignScenario, order: Order = "index", *, seed: int = 0) -> Solution:
    return _solve(scenario, "long-chain", seed, lambda network: chains.long_chain(network, order))


def constraint_sampling(
    scenario: DesignScenario, designs: Draws = sampling.DESIGNS, draws: Draws = sampling.DRAWS, seed: int = 0
) -> Solution:
    method = functools.partial(sampling.constraint_sampling, designs=designs, draws=draws, seed=seed)
    return _solve(scenario, "constraint-sampling", seed, method)


def vhc(
    scenario: DesignScenario,
    theta1: Share = hub_and_chain.THETA1,
    theta2: Share = hub_and_chain.THETA2,
    theta3: Amount = hub_and_chain.THETA3,
    *,
    seed: int = 0,
) -> Solution:
    return _solve(scenario, "vhc", seed, lambda network: hub_and_chain.vhc(network, theta1, theta2, theta3))


def vhc_budget(scenario: DesignScenario, draws: Draws = hub_and_chain.DRAWS, seed: int = 0) -> Solution:
    return _solve(
        scenario, "vhc-budget", seed, lambda network: hub_and_chain.vhc_budget(network, draws, seed)
    )


def greedy(scenario: DesignScenario, draws: Draws = greedy_method.DRAWS, seed: int = 0) -> Solution:
    return _solve(scenario, "greedy", seed, lambda network: greedy_method.greedy(network, draws, seed))


def search(
    scenario: DesignScenario, draws: Draws = local_search.DRAWS, rounds: Rounds | None = None, seed: int = 0
) -> Solution:
    return _solve(scenario, "search", seed, lambda network: local_search.search(network, draws, rounds, seed))


def optimal(scenario: DesignScenario, draws: Draws = local_search.DRAWS, seed: int = 0) -> Solution:
    return _solve(scenario, "optimal", seed, lambda network: branch_and_bound.optimal(network, draws, seed))


def _solve(scenario: DesignScenario, name: str, seed: int, method: Callable[[Network], Array]) -> Solution:
    network = network_of(scenario)
    if network.random_instance:
        raise NotApplicableError(
            "its generator draws a new network each episode; set generator.seed to fix one"
        )
    design = method(network)
    estimates = _evaluate(network, design, derive_seed(seed, "score"))
    profit = estimates["profit"]
    count = int(design.sum())
    links = [
        {"product": network.products[i], "plant": network.plants[j]} for i, j in np.argwhere(design).tolist()
    ]
    title = f"{scenario.name}: {name}, profit {format_number(profit.mean)}"
    return Solution(
        value=profit.mean,
        plan={"links": links},
        text=_describe(network, design, estimates),
        details={
            "efficiency": None,
            **{key: estimate.mean for key, estimate in estimates.items() if key != "profit"},
            "low": profit.low,
            "high": profit.high,
            "links": count,
            "budget": network.budget,
            "over_budget": count > network.budget,
        },
        draw=functools.partial(draw_design, network, design, title=title),
    )


def _evaluate(network: Network, design: Array, seed: int) -> dict[str, Estimate]:
    """Estimate a design's figures. Efficiency is left out where flexibility gains nothing."""
    demand = network.sample(_evaluation_draws(network), seed)
    sales, margin = network.sell(design, demand)
    dedicated_margin = network.margins_earned(network.dedicated, demand)
    full_margin = network.margins_earned(network.allowed, demand)
    by_draw = {"profit": margin - network.link_cost[design].sum(), "sales": sales}
    if (full_margin - dedicated_margin).mean() > 1e-9 * full_margin.mean():
        by_draw["efficiency"] = ratio(margin - dedicated_margin, full_margin - dedicated_margin)
    by_draw["dedicated_profit"] = dedicated_margin - network.link_cost[network.dedicated].sum()
    by_draw["bound"] = full_margin
    return {name: Estimate.of(values) for name, values in by_draw.items()}


def _describe(network: Network, design: Array, estimates: dict[str, Estimate]) -> str:
    count = int(design.sum())
    size = f"{count} links, {count - network.existing.sum()} of them new."
    if count > network.budget:
        size += f" That is over the budget of {network.budget}."
    lines = [list_design(network, design), "", size]
    lines.append(f"On {_evaluation_draws(network):,} fresh draws, with 95% intervals:")
    for name, estimate in estimates.items():
        lines.append(f"  {name.replace('_', ' '):<17}{format_intervals([estimate._asdict()])[0]}")
    return "\n".join(lines)


def is_quickly_solved(network: Network) -> bool:
    """Whether `optimal` takes only a second or two."""
    return not network.random_instance and branch_and_bound.work(network) <= _QUICK_WORK


def reference(scenario: DesignScenario, seed: int) -> Reference:
    """Return the optimum of a small case, and else full flexibility with links that cost nothing."""
    network = network_of(scenario)
    if network.random_instance:
        return Reference("bound", _generator_bound(network, seed))
    if not is_quickly_solved(network):
        return Reference("bound", _mean_margin(network, network.allowed, seed))
    design = branch_and_bound.optimal(network, seed=seed)
    return Reference("optimal", _mean_margin(network, design, seed) - network.link_cost[design].sum())


def _mean_margin(network: Network, design: Array, seed: int) -> float:
    seeds = [derive_seed(seed, f"score {part}") for part in range(_REFERENCE_SAMPLES)]
    samples = (network.sample(_evaluation_draws(network), each) for each in seeds)
    return float(np.mean([network.margins_earned(design, demand).mean() for demand in samples]))


def _generator_bound(network: Network, seed: int) -> float:
    """Average the sales that full flexibility falls short of capacity, whose own mean is known."""
    draws = max(_evaluation_draws(network) // 500, 10)
    shortfalls = []
    for number in range(_BOUND_NETWORKS):
        drawn = network.draw(derive_seed(seed, f"network {number}"))
        demand = drawn.sample(draws, derive_seed(seed, f"demand {number}"))
        shortfalls.append(drawn.capacity.sum() - drawn.margins_earned(drawn.allowed, demand).mean())
    return float(network.capacity.sum() - np.mean(shortfalls))


def _evaluation_draws(network: Network) -> int:
    """Return fewer draws the more a full-flexibility flow costs to solve."""
    arcs = len(network.products) if network.allowed.all() else network.allowed.sum() // 4
    size = max(len(network.products), len(network.plants), arcs)
    return int(np.clip(round(2_000_000 / size, -3), 1000, 100_000))

"""A designer's plan, scored on fresh draws, and Design's reference."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.jit import Array
from flexenv.core.streams import derive_seed
from flexenv.core.totals import ratio
from flexenv.design.network import Network, network_of
from flexenv.design.render import draw_design, list_design
from flexenv.design.scenario import DesignScenario
from flexenv.evaluation.results import Estimate, Reference
from flexenv.evaluation.tables import format_intervals
from flexenv.io.formatting import format_number
from flexenv_baselines.core.policy_spec import parameters_of
from flexenv_baselines.core.suite import Solution
from flexenv_baselines.design.exact.branch_and_bound import optimal, work
from flexenv_baselines.design.policies import Designer

QUICK_WORK = 5 * 10**8  # of `optimal`, that a benchmark takes on unasked: a second or two
_NETWORKS = 2000  # of a generator, behind its bound


def solve(scenario: DesignScenario, designer: Designer, settings: Mapping[str, Any]) -> Solution:
    net = network_of(scenario)
    if net.fresh:
        raise NotApplicableError(
            "its generator draws a new network each episode; set generator.seed to fix one"
        )
    design = designer(net, **{name: settings[name] for name in parameters_of(designer)})
    scores = score(net, design, derive_seed(settings["seed"], "score"))
    count, profit = int(design.sum()), scores["profit"]
    lines = [
        f"{count} links, {count - net.existing.sum()} of them new."
        + (f" That is over the budget of {net.budget}." if count > net.budget else ""),
        f"On {_scoring_draws(net):,} fresh draws, with 95% intervals:",
        *(
            f"  {name.replace('_', ' '):<17}{format_intervals([estimate._asdict()])[0]}"
            for name, estimate in scores.items()
        ),
    ]
    links = [{"product": net.products[i], "plant": net.plants[j]} for i, j in np.argwhere(design).tolist()]
    details = {name: estimate.mean for name, estimate in scores.items() if name != "profit"}
    details |= {"low": profit.low, "high": profit.high, "links": count, "budget": net.budget}
    title = f"{scenario.name}: {designer.__name__.replace('_', '-')}, profit {format_number(profit.mean)}"
    return Solution(
        profit.mean,
        {"links": links},
        "\n".join([list_design(net, design), "", *lines]),
        {"efficiency": None, **details, "over_budget": count > net.budget},
        functools.partial(draw_design, net, design, title=title),
    )


def score(net: Network, design: Array, seed: int) -> dict[str, Estimate]:
    """Estimate a design's figures. Efficiency is left out where flexibility gains nothing."""
    demand = net.sample(_scoring_draws(net), seed)
    sales, margin = net.sell(design, demand)
    dedicated, full = (net.sell(other, demand)[1] for other in (net.dedicated, net.allowed))
    values = {"profit": margin - net.link_cost[design].sum(), "sales": sales}
    if (full - dedicated).mean() > 1e-9 * full.mean():
        values["efficiency"] = ratio(margin - dedicated, full - dedicated)
    values |= {"dedicated_profit": dedicated - net.link_cost[net.dedicated].sum(), "bound": full}
    return {name: Estimate.of(each) for name, each in values.items()}


def reference(scenario: DesignScenario, seed: int) -> Reference:
    """The optimum of a small case, else full flexibility with links that cost nothing."""
    net = network_of(scenario)
    if net.fresh:
        return Reference("bound", _generator_bound(net, seed))
    is_small = work(net) <= QUICK_WORK
    design = optimal(net, seed=seed) if is_small else net.allowed
    seeds = (derive_seed(seed, f"score {part}") for part in range(8))
    margin = float(np.mean([net.sell(design, net.sample(_scoring_draws(net), s))[1].mean() for s in seeds]))
    return (
        Reference("optimal", margin - net.link_cost[design].sum()) if is_small else Reference("bound", margin)
    )


def _generator_bound(net: Network, seed: int) -> float:
    """Average the sales that full flexibility falls short of capacity, whose own mean is known."""
    shortfalls = []
    for k in range(_NETWORKS):
        drawn = net.draw(derive_seed(seed, f"network {k}"))
        demand = drawn.sample(max(_scoring_draws(net) // 500, 10), derive_seed(seed, f"demand {k}"))
        shortfalls.append(drawn.capacity.sum() - drawn.sell(drawn.allowed, demand)[1].mean())
    return float(net.capacity.sum() - np.mean(shortfalls))


def _scoring_draws(net: Network) -> int:
    arcs = len(net.products) if net.allowed.all() else net.allowed.sum() // 4
    return int(np.clip(round(2_000_000 / max(len(net.products), len(net.plants), arcs), -3), 1000, 100_000))

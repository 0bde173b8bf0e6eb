"""Baselines for Design. The paper's exact results are in `flexenv_baselines.design.formulas`."""

import functools

from flexenv.design.network import network_of
from flexenv.design.scenario import DesignScenario
from flexenv_baselines.core.suite import RANDOM, Baseline, Solver, Suite
from flexenv_baselines.design import policies, solvers
from flexenv_baselines.design.exact.branch_and_bound import check_solvable
from flexenv_baselines.design.planning.greedy import check_work
from flexenv_baselines.design.planning.local_search import check_search
from flexenv_baselines.design.reproduce import reproduce


def _is_small(scenario: DesignScenario, limit: int) -> bool:
    """Whether it is one network, with at most `limit` products and plants and as many links to add."""
    network = network_of(scenario)
    return not network.random_instance and network.nodes <= limit and network.free_links <= limit


def _vhc_always_fits(scenario: DesignScenario) -> bool:
    """Whether no network of a generator can stop a run. The most links come with chains of one product."""
    network = network_of(scenario)
    has_any_design = network.budget >= 3 * len(network.products) - 2 and bool(network.allowed.all())
    return not network.random_instance or has_any_design


def _vhc_budget_is_quick(scenario: DesignScenario) -> bool:
    network = network_of(scenario)
    return len(network.products) <= (30 if network.random_instance else 200)


_BASELINES = {
    "dedicated": Baseline(
        "The existing links, and one more for each product or plant that has none.", policies.dedicated
    ),
    "long-chain": Baseline(
        "One chain through all products, in the scenario's order or by falling mean.", policies.long_chain
    ),
    "constraint-sampling": Baseline(
        "The best of some random designs, whose links are drawn by their flow under full flexibility.",
        policies.constraint_sampling,
        default=functools.partial(_is_small, limit=400),
    ),
    "vhc": Baseline(
        "Leave steady products dedicated, chain the others in groups of like size, and tie those to a hub.",
        policies.vhc,
        default=_vhc_always_fits,
        check=policies.vhc,
    ),
    "vhc-budget": Baseline(
        "The hub-and-chain design within the budget that earns most on a sample.",
        policies.vhc_budget,
        default=_vhc_budget_is_quick,
    ),
    "greedy": Baseline(
        "Add the link that gains most on a sample, until the budget is spent or none pays.",
        policies.greedy,
        default=functools.partial(_is_small, limit=100),
        check=lambda scenario: check_work(network_of(scenario)),
    ),
    "search": Baseline(
        "Improve greedy and chained designs by moving links. Our best method.",
        policies.search,
        default=functools.partial(_is_small, limit=40),
        check=lambda scenario: check_search(network_of(scenario)),
    ),
    "optimal": Baseline(
        "The design that earns most on a sample, of all within the budget. For small cases.",
        policies.optimal,
        default=lambda scenario: solvers.is_quickly_solved(network_of(scenario)),
        check=lambda scenario: check_solvable(network_of(scenario)),
    ),
}

SUITE = Suite(
    paper="Chua, Chen and Han (2016), Hub and chain: process flexibility design in non-identical systems",
    policies={**_BASELINES, "random": RANDOM},
    solvers={
        "dedicated": Solver(_BASELINES["dedicated"].summary, solvers.dedicated),
        "long-chain": Solver(_BASELINES["long-chain"].summary, solvers.long_chain),
        "constraint-sampling": Solver(_BASELINES["constraint-sampling"].summary, solvers.constraint_sampling),
        "vhc": Solver(_BASELINES["vhc"].summary, solvers.vhc),
        "vhc-budget": Solver(_BASELINES["vhc-budget"].summary, solvers.vhc_budget),
        "greedy": Solver(_BASELINES["greedy"].summary, solvers.greedy),
        "search": Solver(_BASELINES["search"].summary, solvers.search),
        "optimal": Solver(_BASELINES["optimal"].summary, solvers.optimal),
    },
    reference=solvers.reference,
    reproduce=reproduce,
    strongest=("search", "greedy", "vhc-budget"),
)

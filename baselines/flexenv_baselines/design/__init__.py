"""Baselines for Design. The paper's exact results are in `flexenv_baselines.design.formulas`."""

from collections.abc import Callable
from typing import Any

from flexenv.design.network import Network, network_of
from flexenv_baselines.core.suite import RANDOM, Baseline, Solver, Suite
from flexenv_baselines.design import solvers
from flexenv_baselines.design.exact import branch_and_bound as optimal
from flexenv_baselines.design.planning import chains
from flexenv_baselines.design.planning import local_search as search
from flexenv_baselines.design.policies import Designer, DesignPolicy, with_settings
from flexenv_baselines.design.reproduce import reproduce


def _up_to(most: int) -> Callable[[Network], bool]:
    """A method is quick on one network of up to `most` products and plants, and never for a generator."""
    return lambda net: not net.fresh and sum(net.existing.shape) <= most and net.room <= most


def _vhc_is_safe(net: Network) -> bool:
    """Whether no network of a generator can stop a run. The most links come with chains of one product."""
    return not net.fresh or (net.budget >= 3 * len(net.products) - 2 and bool(net.allowed.all()))


# Each designer, whether a benchmark runs it unasked, and what tells at once whether it applies.
_DESIGNERS: dict[Designer, tuple[Callable[[Network], bool], Callable[[Network], object] | None]] = {
    chains.dedicated: (lambda net: True, None),
    chains.long_chain: (lambda net: True, None),
    search.constraint_sampling: (_up_to(400), None),
    chains.vhc: (_vhc_is_safe, lambda net: DesignPolicy(net.scenario, chains.vhc, {})),
    chains.vhc_budget: (lambda net: len(net.products) <= (30 if net.fresh else 200), None),
    search.greedy: (_up_to(100), search.check_greedy),
    search.search: (_up_to(40), search.check_search),
    optimal.optimal: (
        lambda net: not net.fresh and optimal.work(net) <= solvers.QUICK_WORK,
        optimal.check_solvable,
    ),
}


def _name(designer: Designer) -> str:
    return designer.__name__.replace("_", "-")


def _summary(designer: Designer) -> str:
    return (designer.__doc__ or "").partition("\n")[0]


def _on_scenario(function: Callable[[Network], Any]) -> Callable[[Any], Any]:
    return lambda scenario: function(network_of(scenario))


SUITE = Suite(
    paper="Chua, Chen and Han (2016), Hub and chain: process flexibility design in non-identical systems",
    policies={
        _name(designer): Baseline(
            _summary(designer),
            with_settings(designer, DesignPolicy),
            _on_scenario(is_quick),
            _on_scenario(check) if check else None,
        )
        for designer, (is_quick, check) in _DESIGNERS.items()
    }
    | {"random": RANDOM},
    solvers={
        _name(designer): Solver(_summary(designer), with_settings(designer, solvers.solve, seeded=True))
        for designer in _DESIGNERS
    },
    reference=solvers.reference,
    reproduce=reproduce,
)

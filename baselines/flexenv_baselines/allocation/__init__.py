"""Baselines for Allocation. The paper's analysis is in `flexenv_baselines.allocation.formulas`."""

from flexenv.allocation.network import network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv_baselines.allocation.demand_samples import check_sampled_futures
from flexenv_baselines.allocation.exact.policy import Optimal
from flexenv_baselines.allocation.exact.states import check_solvable
from flexenv_baselines.allocation.lp.period_plan import check_program_size
from flexenv_baselines.allocation.nominal_use import has_choices
from flexenv_baselines.allocation.policies.bid_price import BidPrice
from flexenv_baselines.allocation.policies.lookahead import Lookahead
from flexenv_baselines.allocation.policies.projected import ProjectedStock
from flexenv_baselines.allocation.policies.registry import RULES
from flexenv_baselines.allocation.reproduce import reproduce
from flexenv_baselines.allocation.solvers import SOLVERS, reference
from flexenv_baselines.core.suite import RANDOM, Baseline, Suite


def _strongest(scenario: AllocationScenario) -> tuple[str, ...]:
    """Where links compete: bid prices, myopic plans and the paper's ProfitD. Else only orders matter."""
    if has_choices(network_of(scenario)):
        return ("bid-price", "myopic:order=capped", "profitd")
    return ("capped-base-stock", "base-stock")


SUITE = Suite(
    paper="Bish, Muriel and Biller (2001), Managing flexible capacity in a make-to-order environment",
    policies={
        **RULES,
        "projected": Baseline(
            "Myopic plans; orders for the period of arrival, from projected stock.",
            ProjectedStock,
            default=False,
            check=lambda scenario: check_sampled_futures(network_of(scenario)),
        ),
        "bid-price": Baseline(
            "The period's cheapest plan, with a price on each stock that rises as it runs low.",
            BidPrice,
            default=False,
            check=lambda scenario: check_program_size(network_of(scenario), len(network_of(scenario).stocks)),
        ),
        "lookahead": Baseline(
            "A rolling-horizon stochastic LP. Slow.",
            Lookahead,
            default=False,
            check=lambda scenario: check_sampled_futures(network_of(scenario)),
        ),
        "optimal": Baseline(
            "The exact optimum of a small discrete scenario.",
            Optimal,
            default=False,
            check=lambda scenario: check_solvable(network_of(scenario)),
        ),
        "random": RANDOM,
    },
    solvers=SOLVERS,
    reference=reference,
    reproduce=reproduce,
    strongest=_strongest,
)

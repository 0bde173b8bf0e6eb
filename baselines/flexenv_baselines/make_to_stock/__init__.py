"""Baselines for MakeToStock.

| Where | What |
|---|---|
| `policies/` | the rules that a user can name |
| `exact/` | the dynamic optimum |
| `planning/` | the paper's static plans |
| `bounds/` | lower bounds on every policy |
| `formulas.py`, `cases.py` | the paper's formulas and instances, which are public |
"""

from flexenv.make_to_stock.network import network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv_baselines.core.suite import RANDOM, Baseline, Solver, Suite
from flexenv_baselines.make_to_stock import solvers
from flexenv_baselines.make_to_stock.exact.policy import Optimal
from flexenv_baselines.make_to_stock.exact.states import split_into_parts
from flexenv_baselines.make_to_stock.planning.rationing import check_rationing, shares_a_warehouse
from flexenv_baselines.make_to_stock.policies import base_stock
from flexenv_baselines.make_to_stock.policies.index import index
from flexenv_baselines.make_to_stock.policies.polling import check_polling, polling
from flexenv_baselines.make_to_stock.policies.rationing import Rationing
from flexenv_baselines.make_to_stock.reproduce import reproduce
from flexenv_baselines.make_to_stock.requirements import check_holding_costs


def _without_changeovers(scenario: MakeToStockScenario) -> bool:
    return not network_of(scenario).has_changeovers


SUITE = Suite(
    paper="Benjaafar, ElHafsi and de Véricourt (2004), Demand allocation in multiple-product, "
    "multiple-facility, make-to-stock systems",
    policies={
        "dap": Baseline(
            "The best fixed split of demand, with base stocks at the plants.",
            base_stock.dap,
            default=_without_changeovers,
            check=base_stock.check_stock_at_plants,
        ),
        "dpp": Baseline(
            "The best single plant for each product, with base stocks there.",
            base_stock.dpp,
            default=_without_changeovers,
            check=base_stock.check_stock_at_plants,
        ),
        "dap-c": Baseline(
            "The best fixed split of orders, with central base stocks.",
            base_stock.dap_c,
            default=_without_changeovers,
            check=base_stock.check_central_stock,
        ),
        "fcfs": Baseline("Base stocks; orders and customers are served oldest first.", base_stock.fcfs),
        "rationing": Baseline(
            "Base stocks, with a reserve against each cheaper class.",
            Rationing,
            default=lambda scenario: not shares_a_warehouse(network_of(scenario)),  # that plan takes seconds
            check=lambda scenario: check_rationing(network_of(scenario)),
        ),
        "index": Baseline(
            "Hedging points and a look-ahead priority index, with reserves and lots.",
            index,
            check=lambda scenario: check_holding_costs(network_of(scenario)),
        ),
        "polling": Baseline(
            "For changeovers: base stocks, and a plant leaves a product only for a far greater shortfall.",
            polling,
            check=check_polling,
        ),
        "optimal": Baseline(
            "The exact optimum of a small scenario.",
            Optimal,
            default=False,
            check=lambda scenario: split_into_parts(network_of(scenario)),
        ),
        "random": RANDOM,
    },
    solvers={
        "dap": Solver("The best split of demand, with stock at the plants.", solvers.dap),
        "dpp": Solver("The best single plant for each product.", solvers.dpp),
        "dap-c": Solver("The best split of orders, with one warehouse a product.", solvers.dap_c),
        "rationing": Solver("The best reserves and base stocks for customer classes.", solvers.rationing),
        "optimal": Solver("Exact dynamic programming, for small scenarios.", solvers.optimal),
        "bound": Solver("A lower bound on the cost of every policy.", solvers.bound),
    },
    reference=solvers.reference,
    reproduce=reproduce,
    strongest=("polling", "index", "rationing"),
)

"""Baselines for MakeToStock. The paper's formulas are in `flexenv_baselines.make_to_stock.formulas`."""

import functools

from flexenv.make_to_stock.network import network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv_baselines.core.suite import RANDOM, Baseline, Solver, Suite
from flexenv_baselines.make_to_stock import solvers
from flexenv_baselines.make_to_stock.exact.policy import Optimal
from flexenv_baselines.make_to_stock.exact.states import check_solvable
from flexenv_baselines.make_to_stock.planning import solvers as plans
from flexenv_baselines.make_to_stock.planning.plan_cost import check_holding_costs
from flexenv_baselines.make_to_stock.policies import base_stock
from flexenv_baselines.make_to_stock.policies import index_defaults as calibration
from flexenv_baselines.make_to_stock.policies.rationing import Rationing
from flexenv_baselines.make_to_stock.reproduce import reproduce


def _no_changeovers(scenario: MakeToStockScenario) -> bool:
    return not network_of(scenario).changeover_time.any()


def _static(summary: str, method: str) -> Baseline:
    build = functools.partial(base_stock.follow_plan, method)
    return Baseline(summary, build, _no_changeovers, functools.partial(base_stock.check_plan, method))


SUITE = Suite(
    paper="Benjaafar, ElHafsi and de Véricourt (2004), Demand allocation in multiple-product, "
    "multiple-facility, make-to-stock systems",
    policies={
        "dap": _static("The best fixed split of demand, with base stocks at the plants.", "dap"),
        "dpp": _static("The best single plant for each product, with base stocks there.", "dpp"),
        "dap-c": _static("The best fixed split of orders, with central base stocks.", "dap-c"),
        "fcfs": Baseline("Base stocks; orders and customers are served oldest first.", base_stock.fcfs),
        "rationing": Baseline("Base stocks, with a reserve against each cheaper class.", Rationing),
        "index": Baseline(
            "Hedging points and a look-ahead priority index, with reserves and lots.",
            calibration.index,
            check=lambda scenario: check_holding_costs(network_of(scenario)),
        ),
        "optimal": Baseline(
            "The exact optimum of a small scenario.",
            Optimal,
            default=False,
            check=lambda scenario: check_solvable(network_of(scenario)),
        ),
        "random": RANDOM,
    },
    solvers={
        "dap": Solver(
            "The best split of demand, with stock at the plants.", functools.partial(plans.at_plants, "dap")
        ),
        "dpp": Solver("The best single plant for each product.", functools.partial(plans.at_plants, "dpp")),
        "dap-c": Solver("The best split of orders, with one warehouse a product.", plans.in_warehouse),
        "rationing": Solver("The best reserves and base stocks for customer classes.", plans.rationing),
        "optimal": Solver("Exact dynamic programming, for small scenarios.", solvers.optimal),
        "bound": Solver("A lower bound on the cost of every policy.", solvers.bound),
    },
    reference=solvers.reference,
    reproduce=reproduce,
)

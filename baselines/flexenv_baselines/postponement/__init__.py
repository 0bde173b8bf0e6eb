"""Baselines for Postponement.

| Where | What |
|---|---|
| `policies/` | the rules that a user can name |
| `exact/` | exact costs, and the dynamic optimum |
| `planning/` | the choice of the differentiation point |
| `formulas.py` | the paper's formulas, which are public |
"""

from flexenv_baselines.core.suite import RANDOM, Baseline, Solver, Suite
from flexenv_baselines.postponement import solvers
from flexenv_baselines.postponement.exact.policy import Optimal, is_quick
from flexenv_baselines.postponement.exact.solve import check_solvable
from flexenv_baselines.postponement.policies import rules
from flexenv_baselines.postponement.reproduce import reproduce

SUITE = Suite(
    paper="Gupta and Benjaafar (1999), Make-to-order, make-to-stock, or delay product differentiation?",
    policies={
        "base-stock": Baseline(
            "Fixed crews and a buffer of generic items, at its best level.", rules.base_stock
        ),
        "make-to-order": Baseline("Fixed crews and no stock.", rules.make_to_order),
        "make-to-stock": Baseline("Fixed crews and a finished stock of each product.", rules.make_to_stock),
        "shared-workers": Baseline(
            "Orders first; every other worker refills the buffer.", rules.shared_workers
        ),
        "thresholds": Baseline(
            "Moves a worker only when a queue or a shortfall is worth it.", rules.thresholds
        ),
        "optimal": Baseline("The exact dynamic optimum.", Optimal, default=is_quick, check=check_solvable),
        "random": RANDOM,
    },
    solvers={
        "optimal": Solver("The dynamic optimum, by policy iteration.", solvers.optimal),
        "static": Solver("The best buffer and fixed crews, by the exact chain.", solvers.static),
        "design": Solver(
            "The paper's problem: buffer, differentiation point and crews, by its formulas.", solvers.design
        ),
        "dynamic-design": Solver(
            "The best differentiation point under optimal control.", solvers.dynamic_design
        ),
        "bound": Solver("A lower bound, for scenarios that are too large for the optimum.", solvers.bound),
    },
    reference=solvers.reference,
    reproduce=reproduce,
    strongest=("thresholds", "shared-workers", "base-stock"),
)

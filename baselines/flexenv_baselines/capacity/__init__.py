"""Baselines for Capacity."""

from flexenv_baselines.capacity import policies, solvers
from flexenv_baselines.capacity.reproduce import reproduce
from flexenv_baselines.core.suite import RANDOM, Baseline, Solver, Suite

_OPTIMAL = "The closed forms, for normal demand and one kind of capacity."
_SAA = "The sample-average LP, for any scenario."

SUITE = Suite(
    paper="Bose and Chatterjee (2008), Capacity choice under demand uncertainty",
    policies={
        "mean-demand": Baseline("Buy the forecast, times a factor.", policies.mean_demand),
        "newsvendor": Baseline("Size each product alone by its critical ratio.", policies.newsvendor),
        "saa": Baseline(_SAA, policies.saa),
        "optimal": Baseline(_OPTIMAL, policies.optimal),
        "fixed": Baseline("Buy the capacities that are given.", policies.fixed, default=False),
        "random": RANDOM,
    },
    solvers={"optimal": Solver(_OPTIMAL, solvers.optimal), "saa": Solver(_SAA, solvers.saa)},
    reference=solvers.reference,
    reproduce=reproduce,
    strongest=("saa", "fixed", "mean-demand"),
)

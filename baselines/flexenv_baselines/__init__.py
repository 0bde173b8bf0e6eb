"""The papers' rules, strong heuristics, optimisers and bounds for every flexenv problem."""

from flexenv_baselines.core.api import default_policies, make_policy, reference, solve, tuned_policies
from flexenv_baselines.core.paper_check import Check
from flexenv_baselines.core.policy import Policy, Tunable
from flexenv_baselines.core.suite import RANDOM, Baseline, Solution, Solver, Suite

__all__ = [
    "RANDOM",
    "Baseline",
    "Check",
    "Policy",
    "Solution",
    "Solver",
    "Suite",
    "Tunable",
    "default_policies",
    "make_policy",
    "reference",
    "solve",
    "tuned_policies",
]

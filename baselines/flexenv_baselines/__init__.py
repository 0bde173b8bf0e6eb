"""The papers' rules, strong heuristics, optimisers and bounds for every flexenv problem."""

from flexenv_baselines.core.api import default_policies, make_policy, reference, solve
from flexenv_baselines.core.suite import Solution

__all__ = ["Solution", "default_policies", "make_policy", "reference", "solve"]

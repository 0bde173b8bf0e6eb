"""Stable-Baselines3's algorithms, on the native vector environment."""

from flexenv_agents.learners.sb3 import off_policy, on_policy

ALGORITHMS = {**on_policy.ALGORITHMS, **off_policy.ALGORITHMS}

"""From today's stock and demand to what each plant builds and what to order."""

from flexenv_baselines.planner.decision import Decision, decide
from flexenv_baselines.planner.today import Today, read_today

__all__ = ["Decision", "Today", "decide", "read_today"]

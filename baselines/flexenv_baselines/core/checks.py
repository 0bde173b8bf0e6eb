"""`Check` under the path that release 0.1 documented for new problems."""

from flexenv_baselines.core.paper_check import Check as Check

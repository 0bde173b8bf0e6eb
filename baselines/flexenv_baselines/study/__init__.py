"""The three-stage study of Bish, Muriel and Biller: invest, then set policy, then operate."""

from flexenv_baselines.study.results import Study
from flexenv_baselines.study.run import run_study

__all__ = ["Study", "run_study"]

"""Gymnasium environments for manufacturing flexibility. Importing the package registers their ids."""

import importlib
import pkgutil
from typing import Any

from flexenv.core.errors import InputError, NotApplicableError, ScenarioError
from flexenv.core.problem import PROBLEMS, register
from flexenv.core.scenario import Scenario
from flexenv.evaluation.evaluate import EvaluationWarning, evaluate
from flexenv.evaluation.results import Estimate, Evaluation, Reference, Result
from flexenv.io.loading import ScenarioSource, load_scenario

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "Evaluation",
    "EvaluationWarning",
    "InputError",
    "NotApplicableError",
    "Reference",
    "Result",
    "Scenario",
    "ScenarioError",
    "ScenarioSource",
    "evaluate",
    "load_scenario",
    "make_view",
]


def make_view(scenario: ScenarioSource) -> Any:
    """Return the scenario's view, which reads observations and writes actions in real units."""
    loaded = load_scenario(scenario)
    return PROBLEMS[loaded.problem].simulator(loaded, 1).view


def _register_problems() -> None:
    """A problem is a subpackage that defines `PROBLEM`."""
    for module in pkgutil.iter_modules(__path__):
        package = importlib.import_module(f"{__name__}.{module.name}")
        if hasattr(package, "PROBLEM"):
            register(package.PROBLEM)


_register_problems()

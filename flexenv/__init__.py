"""Gymnasium environments for manufacturing flexibility. Importing the package registers their ids."""

import importlib
import pkgutil
from types import ModuleType
from typing import Any

from flexenv import wrappers as wrappers
from flexenv.core.errors import InputError, NotApplicableError, ScenarioError
from flexenv.core.problem import PROBLEMS, benchmark_scenarios, env_id_of, register, register_id
from flexenv.core.scenario import Scenario
from flexenv.env_state import EnvState
from flexenv.evaluation.evaluate import EvaluationWarning, evaluate
from flexenv.evaluation.results import Estimate, Evaluation, Reference, Result
from flexenv.io.loading import ScenarioSource, load_scenario
from flexenv.jobs.budget import BudgetExceededError
from flexenv.task_sets.task import Task, tasks

__version__ = "0.2.0"
__all__ = [
    "BudgetExceededError",
    "EnvState",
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
    "Task",
    "evaluate",
    "load_scenario",
    "make_view",
    "tasks",
]

_SHARED_PACKAGES = ("core", "distributions", "evaluation", "fitting", "io", "jobs", "task_sets")


def make_view(scenario: ScenarioSource) -> Any:
    """Make the view of a scenario, which reads observations and writes actions in real units.

    Args:
        scenario: Anything that `load_scenario` takes.

    Returns:
        The problem's own kind of view. Its page in the manual lists what `read` gives and `action` takes.

    >>> import numpy as np
    >>> make_view("lost-sales").action(production=np.inf, order_up_to=0)
    array([ 1., -1.], dtype=float32)
    """
    loaded = load_scenario(scenario)
    return PROBLEMS[loaded.problem].simulator(loaded, 1).view


def __getattr__(name: str) -> ModuleType:
    """Import `flexenv.fitting` or `flexenv.datasets` when it is first used, since most runs need neither."""
    if name in ("datasets", "fitting"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _register_problems() -> None:
    """A problem is a subpackage that defines `PROBLEM`."""
    for module in pkgutil.iter_modules(__path__):
        if not module.ispkg or module.name in _SHARED_PACKAGES:
            continue
        package = importlib.import_module(f"{__name__}.{module.name}")
        if hasattr(package, "PROBLEM"):
            register(package.PROBLEM)
    for name in benchmark_scenarios():
        register_id(env_id_of(name), scenario=name)


_register_problems()

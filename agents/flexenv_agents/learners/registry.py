"""The algorithms by name, with their default hyperparameters."""

import tomllib
from collections.abc import Mapping
from importlib import resources
from typing import Any

from pydantic import ValidationError

from flexenv import InputError, NotApplicableError
from flexenv.core.errors import hint
from flexenv.core.fields import Model
from flexenv.io.error_messages import explain
from flexenv_agents.learners import branching, pathwise, sb3
from flexenv_agents.learners.interface import Algorithm, LearningTask

ALGORITHMS: dict[str, Algorithm] = {
    **sb3.ALGORITHMS,
    "pathwise": pathwise.ALGORITHM,
    "branching": branching.ALGORITHM,
}


def find_algorithm(name: str, task: LearningTask) -> Algorithm:
    """Return an algorithm that fits the task, or name those that do."""
    if name not in ALGORITHMS:
        raise InputError(f"algo: unknown value {name!r}; {hint(name, ALGORITHMS)}")
    if (cause := ALGORITHMS[name].why_not(task)) is not None:
        fitting = ", ".join(other for other, each in ALGORITHMS.items() if each.why_not(task) is None)
        raise NotApplicableError(
            f"{name} does not fit {task.scenario.name}: it {cause}; choose from {fitting}"
        )
    return ALGORITHMS[name]


def default_hyperparameters(name: str, task: LearningTask) -> dict[str, Any]:
    """Return the algorithm's defaults, with the problem's own on top, then those of the way to use a base."""
    table = tomllib.loads((resources.files(__package__) / "defaults.toml").read_text(encoding="utf-8"))
    return {**table[name]["all"], **table[name].get(task.problem.name, {}), **table[name].get(task.learn, {})}


def check_hyperparameters(algorithm: Algorithm, values: Mapping[str, Any]) -> Model:
    try:
        return algorithm.hyperparameters.model_validate(dict(values))
    except ValidationError as error:
        raise InputError(f"hyperparameters: {explain(error, values, algorithm.hyperparameters)[0]}") from None

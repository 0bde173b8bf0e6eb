"""The algorithms by name, with their default hyperparameters."""

import functools
import re
import tomllib
from collections.abc import Mapping
from importlib import resources

from pydantic import ValidationError

from flexenv import InputError, NotApplicableError
from flexenv.core.errors import hint
from flexenv.core.fields import Model
from flexenv.core.types import JsonDict
from flexenv.io.error_messages import explain
from flexenv_agents.learners import branching, native_ppo, pathwise, sb3
from flexenv_agents.learners.interface import Algorithm, LearningTask

DEFAULT = "ppo"
AUTO = "auto"

ALGORITHMS: dict[str, Algorithm] = {
    **sb3.ALGORITHMS,
    "pathwise": pathwise.ALGORITHM,
    "branching": branching.ALGORITHM,
    "native-ppo": native_ppo.ALGORITHM,
}
_SHIPPED = frozenset(ALGORITHMS)


def register_algorithm(name: str, algorithm: Algorithm) -> None:
    """Make a learner of your own available to `train` and `load`, in this process.

    Args:
        name: Lower-case letters, digits and hyphens. It may replace one of your own, but no shipped one.
        algorithm: Its hyperparameters, networks and learner.

    >>> register_algorithm("ppo", ALGORITHMS["ppo"])
    Traceback (most recent call last):
    flexenv.core.errors.InputError: name: 'ppo' is taken by a shipped algorithm
    """
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9-]*", name):
        raise InputError(f"name: must be lower-case letters, digits and hyphens, not {name!r}")
    if name in _SHIPPED or name == AUTO:
        raise InputError(f"name: {name!r} is taken by a shipped algorithm")
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"algorithm: must be an Algorithm, not {algorithm!r:.60}")
    ALGORITHMS[name] = algorithm


def canonical_name(name: str) -> str:
    """Return a known algorithm's name, or `auto`, in its own spelling."""
    canonical = str(name).strip().lower().replace("_", "-")
    if canonical != AUTO and canonical not in ALGORITHMS:
        raise InputError(f"algo: unknown value {name!r}; {hint(canonical, [*ALGORITHMS, AUTO])}")
    return canonical


def choose_algorithm(name: str, task: LearningTask) -> str:
    """Return the name of the algorithm to use. For `auto`, that is the best one that can learn the task."""
    if canonical_name(name) != AUTO:
        return canonical_name(name)
    rankings = _defaults()[AUTO]
    ranking = [*rankings.get(task.problem.name, ()), *rankings["all"]]
    return str(next(each for each in ranking if ALGORITHMS[each].why_not(task) is None))


def find_algorithm(name: str, task: LearningTask) -> Algorithm:
    """Return an algorithm that can learn the task, or name those that can."""
    if name not in ALGORITHMS:
        raise InputError(f"algo: unknown value {name!r}; {hint(name, ALGORITHMS)}")
    if (reason := ALGORITHMS[name].why_not(task)) is not None:
        fitting = ", ".join(other for other, each in ALGORITHMS.items() if each.why_not(task) is None)
        raise NotApplicableError(
            f"{name} does not fit {task.scenario.name}: it {reason}; choose from {fitting}"
        )
    return ALGORITHMS[name]


def default_hyperparameters(name: str, task: LearningTask) -> JsonDict:
    """Return the algorithm's defaults, with the problem's own on top, then those of the way to use a base."""
    tables = _defaults().get(name, {})
    return {**tables.get("all", {}), **tables.get(task.problem.name, {}), **tables.get(task.learn, {})}


def check_hyperparameters(algorithm: Algorithm, values: Mapping[str, object]) -> Model:
    """Return validated hyperparameters, or name the first one that is wrong."""
    try:
        return algorithm.hyperparameters.model_validate(dict(values))
    except ValidationError as error:
        raise InputError(f"hyperparameters: {explain(error, values, algorithm.hyperparameters)[0]}") from None


@functools.cache
def _defaults() -> JsonDict:
    return tomllib.loads((resources.files(__package__) / "defaults.toml").read_text(encoding="utf-8"))

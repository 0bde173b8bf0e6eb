"""What a problem's folder offers: it defines `SUITE`, and shared code finds it by the problem's name."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from flexenv import NotApplicableError, Scenario
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import JsonDict
from flexenv.evaluation.results import OPTIMAL, Reference
from flexenv_baselines.core.paper_check import Check
from flexenv_baselines.core.policy import Policy, RandomPolicy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OwnScenario = Any
"""A scenario of the suite's own problem. Shared code cannot name its class."""


@dataclass(frozen=True)
class Baseline:
    """A named policy.

    Args:
        summary: The rule in a line.
        build: Takes the scenario, then the policy's parameters as annotated keywords with defaults; values
            are validated against the annotations. It raises `NotApplicableError` with the reason if the
            scenario does not fit. A keyword named `seed` gets a seed apart from the evaluation's.
        default: Whether a benchmark runs it unasked, where it applies. A function gets the scenario.
        check: For a policy that is slow to build or not a default: raises at once what `build` would.

    Example:
        >>> Baseline("Uniformly random actions.", RandomPolicy).default
        True
    """

    summary: str
    build: Callable[..., Policy]
    default: bool | Callable[[OwnScenario], bool] = True
    check: Callable[[OwnScenario], object] | None = None

    def is_default(self, scenario: Scenario) -> bool:
        """Whether a benchmark tries it unasked. Building it may still show that it does not apply."""
        try:
            return self.default(scenario) if callable(self.default) else self.default
        except NotApplicableError:
            return False


@dataclass(frozen=True)
class Solution:
    """What a solver found.

    Args:
        value: The plan's cost or profit, whichever is the problem's objective.
        plan: The decision, as plain data.
        text: The plan in the problem's own words.
        details: Further plain fields for the top level of the JSON.
        draw: Draws the plan on a matplotlib figure, if it has a picture.

    Example:
        >>> Solution(37.5, {"batch": 75}, "Make 75 a day.").plan["batch"]
        75
    """

    value: float
    plan: JsonDict
    text: str
    details: JsonDict = field(default_factory=dict)
    draw: Callable[["Figure"], None] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Solver:
    """A named optimiser.

    Args:
        summary: The method in a line.
        solve: Is called as a baseline's `build` is.

    Example:
        >>> Solver("Make nothing.", lambda scenario: Solution(0.0, {}, "Make nothing.")).summary
        'Make nothing.'
    """

    summary: str
    solve: Callable[..., Solution]


@dataclass(frozen=True)
class Suite:
    """One problem's baselines.

    Args:
        paper: The source of the model, in a line.
        policies: By name.
        solvers: By name.
        reference: Returns the optimum if it can be had quickly, else a bound, else None. It takes the
            scenario and a seed.
        reproduce: Recomputes the paper's tables.
        strongest: The few heuristics that `-p tuned` tunes, or a function that names them for a scenario.
            By default all that a benchmark runs unasked.

    Example:
        >>> "symp" in suite_of("allocation").policies
        True
    """

    paper: str
    policies: Mapping[str, Baseline]
    solvers: Mapping[str, Solver]
    reference: Callable[[OwnScenario, int], Reference | None]
    reproduce: Callable[[], Sequence[Check]]
    strongest: Sequence[str] | Callable[[OwnScenario], Sequence[str]] = ()

    def heuristics(self) -> list[str]:
        """Return the names of all policies but the optimal and the random one."""
        return [
            name for name, baseline in self.policies.items() if name != OPTIMAL and baseline is not RANDOM
        ]

    def strongest_for(self, scenario: Scenario) -> Sequence[str]:
        """Return the heuristics that `-p tuned` tunes. Some may turn out not to apply."""
        if callable(self.strongest):
            return self.strongest(scenario)
        return self.strongest or [
            name for name in self.heuristics() if self.policies[name].is_default(scenario)
        ]


RANDOM = Baseline("Uniformly random actions.", RandomPolicy)


def suite_of(problem: str) -> Suite:
    """Return the baselines of a problem, by its name."""
    suite: Suite = importlib.import_module(f"flexenv_baselines.{PROBLEMS[problem].folder}").SUITE
    return suite

"""What a problem's folder offers: it defines `SUITE`, and shared code finds it by the problem's name."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from flexenv import NotApplicableError, Scenario
from flexenv.core.problem import PROBLEMS
from flexenv.evaluation.results import Reference
from flexenv_baselines.core.paper_check import Check
from flexenv_baselines.core.policy import Policy, RandomPolicy


@dataclass(frozen=True)
class Baseline:
    """A named policy.

    Attributes:
        build: Takes the scenario, then the policy's parameters as annotated keywords with defaults; values
            are validated against the annotations. It raises `NotApplicableError` with the reason if the
            scenario does not fit. A keyword named `seed` gets a seed apart from the evaluation's.
        default: Whether a benchmark runs it unasked, where it applies. A function gets the scenario.
        check: For a policy that is slow to build or not a default: raises at once what `build` would.
    """

    summary: str
    build: Callable[..., Policy]
    default: bool | Callable[[Any], bool] = True
    check: Callable[[Any], object] | None = None

    def is_default(self, scenario: Scenario) -> bool:
        """Whether a benchmark tries it unasked. Building it may still show that it does not apply."""
        try:
            return self.default(scenario) if callable(self.default) else self.default
        except NotApplicableError:
            return False


@dataclass(frozen=True)
class Solution:
    """What a solver found.

    Attributes:
        value: The plan's cost or profit, whichever is the problem's objective.
        plan: The decision, as plain data.
        text: The plan in the problem's own words.
        details: Further plain fields for the top level of the JSON.
        draw: Draws the plan on a matplotlib figure, if it has a picture.
    """

    value: float
    plan: Mapping[str, Any]
    text: str
    details: Mapping[str, Any] = field(default_factory=dict)
    draw: Callable[[Any], None] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Solver:
    """A named optimiser. `solve` is called as a baseline's `build` is."""

    summary: str
    solve: Callable[..., Solution]


@dataclass(frozen=True)
class Suite:
    """One problem's baselines.

    Attributes:
        paper: The source of the model, in a line.
        reference: Returns the optimum if it can be had quickly, else a bound, else None. It takes the
            scenario and a seed.
        reproduce: Recomputes the paper's tables.
    """

    paper: str
    policies: Mapping[str, Baseline]
    solvers: Mapping[str, Solver]
    reference: Callable[[Any, int], Reference | None]
    reproduce: Callable[[], Sequence[Check]]


RANDOM = Baseline("Uniformly random actions.", RandomPolicy)


def suite_of(problem: str) -> Suite:
    suite: Suite = importlib.import_module(f"flexenv_baselines.{PROBLEMS[problem].folder}").SUITE
    return suite

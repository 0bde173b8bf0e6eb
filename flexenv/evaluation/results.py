"""What an evaluation found: estimates with intervals, paired differences and the gap to a reference."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from flexenv.core.errors import hint
from flexenv.core.jit import Array
from flexenv.core.scenario import Scenario
from flexenv.evaluation.rollout import Run
from flexenv.evaluation.tables import format_evaluation

FORMAT_VERSION = 1


class Estimate(NamedTuple):
    """A mean with its 95% confidence interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Array) -> "Estimate":
        """Student's interval for the mean of independent values."""
        from scipy import special

        mean = float(values.mean())
        half = float(special.stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
        return cls(mean, mean - half, mean + half)


class Reference(NamedTuple):
    """The optimal value of the headline metric, or a bound that no policy can beat."""

    kind: Literal["optimal", "bound"]
    value: float


@dataclass(frozen=True, eq=False)
class Result:
    """One policy's outcome. `result["cost"]` is an `Estimate`.

    Attributes:
        lanes: Each metric's value in each lane. Empty if the policy diverged.
        diverged: The level, such as "backlog", that grew without bound, or None.
        parameters: The settings that the policy reports, tuned ones included.
    """

    policy: str
    lanes: Mapping[str, Array] = field(repr=False)
    diverged: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @property
    def metrics(self) -> dict[str, Estimate]:
        return {name: self[name] for name in self.lanes}

    def __getitem__(self, metric: str) -> Estimate:
        return Estimate.of(self.values(metric))

    def values(self, metric: str) -> Array:
        """Return a metric's value in each lane."""
        if self.diverged:
            raise KeyError(f"{self.policy} has no long-run {metric}: its {self.diverged} keeps growing")
        if metric not in self.lanes:
            raise KeyError(f"no metric {metric!r}; {hint(metric, self.lanes)}")
        return self.lanes[metric]


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """Policies compared on the same random numbers. It prints as a table; index it by policy name."""

    scenario: Scenario
    objective: Literal["cost", "profit"]
    seed: int
    run: Run
    results: tuple[Result, ...]
    reference: Reference | None = None

    def __getitem__(self, policy: str) -> Result:
        by_name = {result.policy: result for result in self.results}
        if policy not in by_name:
            raise KeyError(f"no policy {policy!r}; {hint(policy, by_name)}")
        return by_name[policy]

    @property
    def best(self) -> str | None:
        """The policy with the best headline metric, or None if all diverged."""
        sign = 1 if self.objective == "cost" else -1
        scores = {r.policy: sign * r.values(self.objective).mean() for r in self.results if not r.diverged}
        return min(scores, key=scores.__getitem__, default=None)

    def difference(self, policy: str, other: str, metric: str | None = None) -> Estimate:
        """Estimate `policy` minus `other`, lane by lane, in a metric (by default the headline one)."""
        metric = metric or self.objective
        return Estimate.of(self[policy].values(metric) - self[other].values(metric))

    def against(self, reference: Reference | None) -> "Evaluation":
        """Return the same results with gaps to a reference, such as `flexenv_baselines.reference` gives."""
        return replace(self, reference=reference)

    def gap(self, policy: str) -> float | None:
        """How much worse than the reference a policy is, as a share of it. None if that is undefined."""
        if self.reference is None or abs(self.reference.value) < 1e-9 or self[policy].diverged:
            return None
        excess = self[policy][self.objective].mean - self.reference.value
        return (excess if self.objective == "cost" else -excess) / abs(self.reference.value)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, as `flexenv benchmark --json` prints it."""
        best = self.best
        return {
            "version": FORMAT_VERSION,
            "scenario": self.scenario.name,
            "problem": self.scenario.problem,
            "objective": self.objective,
            "seed": self.seed,
            "steps": self.run.steps,
            "lanes": self.run.lanes,
            "warmup": self.run.warmup,
            "results": [self._result_dict(result, best) for result in self.results],
            "reference": None if self.reference is None else self.reference._asdict(),
            "settings": self.scenario.to_dict(),
        }

    def _result_dict(self, result: Result, best: str | None) -> dict[str, Any]:
        difference = None
        if best is not None and not result.diverged:
            difference = {"to": best, **self.difference(result.policy, best)._asdict()}
        return {
            "policy": result.policy,
            "metrics": {name: estimate._asdict() for name, estimate in result.metrics.items()},
            "difference": difference,
            "gap": self.gap(result.policy),
            "diverged": result.diverged,
            "parameters": dict(result.parameters),
        }

    def __repr__(self) -> str:
        return format_evaluation(self.to_dict())

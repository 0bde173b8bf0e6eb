"""What an evaluation found: estimates with intervals, paired differences and the gap to a reference."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from flexenv.core.errors import hint
from flexenv.core.scenario import Scenario
from flexenv.core.types import Array, JsonDict
from flexenv.evaluation.lanes import Run
from flexenv.evaluation.run_length import Doubt
from flexenv.evaluation.tables import format_evaluation, rounding_error

FORMAT_VERSION = 1
OPTIMAL = "optimal"  # the name of every problem's exact policy


class Estimate(NamedTuple):
    """A mean with its 95% confidence interval.

    >>> Estimate(mean=5.0, low=4.5, high=5.5).high
    5.5
    """

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Array) -> "Estimate":
        """Estimate a mean.

        Args:
            values: Two or more independent values.

        Returns:
            Their mean, with Student's interval.

        >>> import numpy as np
        >>> [round(end, 2) for end in Estimate.of(np.array([1.0, 2.0, 3.0]))]
        [2.0, -0.48, 4.48]
        """
        from scipy import special

        mean = float(values.mean())
        half = float(special.stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
        return cls(mean, mean - half, mean + half)


class Reference(NamedTuple):
    """The optimal value of the headline metric, or a bound that no policy can beat.

    >>> Reference("optimal", 4.4).value
    4.4
    """

    kind: Literal["optimal", "bound"]
    value: float


@dataclass(frozen=True, eq=False)
class Result:
    """One policy's outcome. `result["cost"]` is an `Estimate`.

    Attributes:
        policy: Its name.
        lanes: Each metric's value in each lane. Empty if the policy diverged.
        diverged: The level, such as "backlog", that grew without bound, or None.
        parameters: Those that the policy reports, tuned ones included.
        warmup: Steps that each lane played before it was measured. It is more than the run's for a policy
            that was slow to settle.

    >>> import numpy as np
    >>> result = Result("mine", {"cost": np.array([4.0, 6.0])})
    >>> result["cost"].mean, result.warnings
    (5.0, ())
    """

    policy: str
    lanes: Mapping[str, Array] = field(repr=False)
    diverged: str | None = None
    parameters: Mapping[str, object] = field(default_factory=dict)
    warmup: int = 0
    _doubts: tuple[Doubt, ...] = ()
    _ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict, repr=False)
    _is_optimal: bool = field(default=False, repr=False)

    @property
    def metrics(self) -> dict[str, Estimate]:
        """Every metric's estimate, by name."""
        return {name: self[name] for name in self.lanes}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons, if any, why its figures may be wrong."""
        return tuple(map(str, self._doubts))

    @property
    def steps_needed(self) -> int | None:
        """About how many steps would do, if the run was too short."""
        return max((doubt.steps_needed for doubt in self._doubts if doubt.steps_needed), default=None)

    def __getitem__(self, metric: str) -> Estimate:
        """Return a metric's estimate. Its interval ends where the metric's range does."""
        low, high = self._ranges.get(metric.partition("[")[0], (-math.inf, math.inf))
        mean, lower_end, upper_end = Estimate.of(self.values(metric))
        return Estimate(mean, min(max(lower_end, low), mean), max(min(upper_end, high), mean))

    def values(self, metric: str) -> Array:
        """Look up a metric lane by lane.

        Args:
            metric: Its name, such as "cost".

        Returns:
            Its value in each lane.

        >>> import numpy as np
        >>> Result("mine", {"cost": np.array([4.0, 6.0])}).values("cost")
        array([4., 6.])
        """
        if self.diverged:
            raise KeyError(f"{self.policy} has no long-run {metric}: its {self.diverged} keeps growing")
        if metric not in self.lanes:
            raise KeyError(f"no metric {metric!r}; {hint(metric, self.lanes)}")
        return self.lanes[metric]


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """Policies compared on the same random numbers. It prints as a table; index it by policy name.

    Attributes:
        objective: The headline metric.
        run: Its `lanes`, `warmup` and measured `steps`.
        results: One for each policy, in the order given.
        reference: What gaps are measured to, once `against` has been called.
        notes: Remarks that are printed under the tables.

    >>> import flexenv
    >>> import numpy as np
    >>> view = flexenv.make_view("lost-sales")
    >>> rules = {"low": lambda _: view.action(np.inf, 10), "high": lambda _: view.action(np.inf, 16)}
    >>> found = flexenv.evaluate("lost-sales", rules, steps=1000)
    >>> found.best
    'high'
    """

    scenario: Scenario
    objective: Literal["cost", "profit"]
    seed: int
    run: Run
    results: tuple[Result, ...]
    reference: Reference | None = None
    notes: tuple[str, ...] = ()
    _unlisted_optimal: Result | None = None

    def __getitem__(self, policy: str) -> Result:
        by_name = {result.policy: result for result in self.results}
        if policy not in by_name:
            raise KeyError(f"no policy {policy!r}; {hint(policy, by_name)}")
        return by_name[policy]

    @property
    def best(self) -> str | None:
        """The policy with the best headline metric, or None if all diverged."""
        losses = {r.policy: self._losses(r).mean() for r in self.results if not r.diverged}
        return min(losses, key=losses.__getitem__, default=None)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The results' warnings, each once. One that does not hold for all names its policies."""
        concerned: dict[str, list[str]] = {}
        for result in self.results:
            for warning in result.warnings:
                concerned.setdefault(warning, []).append(result.policy)
        scored = {result.policy for result in self.results if not result.diverged}
        return tuple(
            warning if len(names) > 1 and scored <= set(names) else f"{', '.join(names)}: {warning}"
            for warning, names in concerned.items()
        )

    @property
    def steps_needed(self) -> int | None:
        """About how many steps would do, if the run was too short for any policy."""
        return max((result.steps_needed for result in self.results if result.steps_needed), default=None)

    def difference(self, policy: str, other: str, metric: str | None = None) -> Estimate:
        """Compare two policies lane by lane, which cancels the luck that they share.

        Args:
            policy: One policy's name.
            other: Another's.
            metric: By default the headline one.

        Returns:
            The estimate of `policy` minus `other`.

        >>> import flexenv, flexenv_baselines
        >>> rules = {name: flexenv_baselines.make_policy(name, "two-plant") for name in ("fixed", "symp")}
        >>> found = flexenv.evaluate("two-plant", rules, steps=2000)
        >>> found.difference("fixed", "symp").low > 0
        True
        """
        metric = metric or self.objective
        return Estimate.of(self[policy].values(metric) - self[other].values(metric))

    def against(self, reference: Reference | None) -> "Evaluation":
        """Measure gaps to a reference.

        Args:
            reference: Such as `flexenv_baselines.reference` gives.

        Returns:
            The same results, with gaps.

        >>> import flexenv, flexenv_baselines
        >>> rules = {name: flexenv_baselines.make_policy(name, "two-plant") for name in ("fixed", "symp")}
        >>> found = flexenv.evaluate("two-plant", rules, steps=2000)
        >>> found.against(Reference("bound", 13.0)).reference.kind
        'bound'
        """
        return replace(self, reference=reference)

    def gap(self, policy: str) -> float | None:
        """Say how much worse than the reference a policy is.

        Args:
            policy: Its name.

        Returns:
            The mean of `gap_interval`, or None if that is undefined.

        >>> import flexenv, flexenv_baselines
        >>> rules = {name: flexenv_baselines.make_policy(name, "two-plant") for name in ("fixed", "symp")}
        >>> found = flexenv.evaluate("two-plant", rules, steps=2000)
        >>> 0.1 < found.against(Reference("bound", 13.0)).gap("symp") < 0.4
        True
        """
        estimate = self.gap_interval(policy)
        return None if estimate is None else estimate.mean

    def gap_interval(self, policy: str) -> Estimate | None:
        """Estimate how much worse than the reference a policy is, as a fraction of the reference.

        If the reference is the optimum, and the baseline `optimal` was played under that name, the gap is
        the paired difference to that policy. This cancels most of the noise.

        Args:
            policy: Its name.

        Returns:
            The gap, or None if there is no reference, it is zero, or the policy diverged.

        >>> import flexenv, flexenv_baselines
        >>> rules = {name: flexenv_baselines.make_policy(name, "two-plant") for name in ("fixed", "symp")}
        >>> found = flexenv.evaluate("two-plant", rules, steps=2000)
        >>> gap = found.against(Reference("bound", 13.0)).gap_interval("symp")
        >>> gap.low < gap.mean < gap.high
        True
        """
        if self.reference is None or abs(self.reference.value) < 1e-9 or self[policy].diverged:
            return None
        optimal = self._paired_optimal()
        best_losses = self._sign * self.reference.value if optimal is None else self._losses(optimal)
        return Estimate.of((self._losses(self[policy]) - best_losses) / abs(self.reference.value))

    def to_dict(self) -> JsonDict:
        """Turn the evaluation into plain data.

        Returns:
            What `flexenv benchmark --json` prints.

        >>> import flexenv, flexenv_baselines
        >>> rules = {name: flexenv_baselines.make_policy(name, "two-plant") for name in ("fixed", "symp")}
        >>> found = flexenv.evaluate("two-plant", rules, steps=2000)
        >>> found.to_dict()["results"][1]["policy"]
        'symp'
        """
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
            "warnings": list(self.warnings),
            "steps_needed": self.steps_needed,
            "notes": list(self.notes),
            "results": [self._result_dict(result, best) for result in self.results],
            "reference": None if self.reference is None else self.reference._asdict(),
            "gaps_paired": self._paired_optimal() is not None,
            "settings": self.scenario.to_dict(),
        }

    def __repr__(self) -> str:
        return format_evaluation(self.to_dict())

    @property
    def _sign(self) -> int:
        return 1 if self.objective == "cost" else -1

    def _losses(self, result: Result) -> Array:
        """The headline metric in each lane, with the sign that makes less better."""
        return self._sign * result.values(self.objective)

    def _paired_optimal(self) -> Result | None:
        """Return the optimal policy's result, unless it shows that it is only optimal for a near model."""
        candidates = [*self.results, self._unlisted_optimal]
        optimal = next((r for r in candidates if r and r._is_optimal and not r.diverged), None)
        if optimal is None or self.reference is None or self.reference.kind != "optimal":
            return None
        for rival in self.results:
            if not rival.diverged:
                lead = Estimate.of(self._losses(optimal) - self._losses(rival))
                if lead.mean > 2 * (lead.high - lead.mean) + rounding_error(self.reference.value):
                    return None
        own = Estimate.of(optimal.values(self.objective))
        is_off = abs(own.mean - self.reference.value) > 2.5 * (own.high - own.mean) + rounding_error(own.mean)
        return None if is_off and not optimal.warnings else optimal

    def _result_dict(self, result: Result, best: str | None) -> JsonDict:
        difference = None
        if best is not None and not result.diverged:
            difference = {"to": best, **self.difference(result.policy, best)._asdict()}
        gap = self.gap_interval(result.policy)
        return {
            "policy": result.policy,
            "metrics": {name: estimate._asdict() for name, estimate in result.metrics.items()},
            "difference": difference,
            "gap": None if gap is None else gap.mean,
            "gap_interval": None if gap is None else gap._asdict(),
            "diverged": result.diverged,
            "parameters": dict(result.parameters),
            "warmup": result.warmup,
            "warnings": list(result.warnings),
            "steps_needed": result.steps_needed,
        }

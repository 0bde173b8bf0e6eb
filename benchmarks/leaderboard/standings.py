"""Turn stored results into rows, with their estimates and paired differences."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.leaderboard.cases import Case
from benchmarks.leaderboard.intervals import interval, noise_of
from benchmarks.leaderboard.jobs import Job, heuristic_jobs, learner_jobs
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import Array, JsonDict
from flexenv.evaluation.results import Estimate


@dataclass
class Row:
    """A rule, or a learner with a result for each training seed.

    Attributes:
        anchor: For a slow rule: the row that it was played beside, to which its difference is added.
    """

    jobs: list[Job]
    results: list[JsonDict]
    anchor: "Row | None" = None

    @classmethod
    def of(cls, jobs: list[Job]) -> "Row":
        return cls(jobs, [job.result() or {} for job in jobs])

    @property
    def label(self) -> str:
        return str(self.results[0]["label"])

    @property
    def diverges(self) -> bool:
        return not all(result["lanes"] for result in self.results)

    @property
    def table(self) -> Array:
        """Each lane's figure, for each seed."""
        return np.array([result["lanes"] for result in self.results])

    @property
    def over_anchor(self) -> Array:
        return np.asarray(self.table[0] - self.results[0]["anchor"]["lanes"])

    @property
    def mean(self) -> float:
        if self.anchor:
            return self.anchor.mean + float(self.over_anchor.mean())
        return float(self.table.mean())

    @property
    def noise(self) -> list[Array]:
        return [*self.anchor.noise, self.over_anchor] if self.anchor else noise_of(self.table)

    @property
    def estimate(self) -> Estimate:
        return interval(self.mean, self.noise)

    def difference_noise(self, other: "Row") -> list[Array]:
        """The noise in its difference from a rule: paired, if both ran on the same lanes."""
        if self.anchor:
            return [self.over_anchor, *self.anchor.difference_noise(other)]
        if other.anchor:
            return [other.over_anchor, *self.difference_noise(other.anchor)]
        if self.results[0]["run"] == other.results[0]["run"]:
            return noise_of(self.table - other.table)
        return self.noise + other.noise


class Standing(NamedTuple):
    """One case's rows. `heuristics` has all that apply, the best first and those that diverge last."""

    case: Case
    sign: int  # 1 for a cost, -1 for a profit
    paper: Row | None
    heuristics: list[Row]
    learners: list[Row]
    optimal: Row | None
    reference: JsonDict

    def excess(self, row: Row, other: Row) -> Estimate | None:
        """Return how much worse a row is than a rule, as a fraction of the rule's figure."""
        if row.diverges or other.diverges:
            return None
        difference = interval(self.sign * (row.mean - other.mean), row.difference_noise(other))
        return Estimate(*(value / abs(other.mean) for value in difference))

    def gap(self, row: Row) -> Estimate | None:
        """Return a row's excess over the optimal policy or else over the bound."""
        if self.optimal:
            return self.excess(row, self.optimal)
        bound = self.reference["value"]
        if not bound or row.diverges:
            return None
        difference = interval(self.sign * (row.mean - bound), row.noise)
        return Estimate(*(value / abs(bound) for value in difference))


def standing_of(case: Case, work: Path) -> Standing:
    sign = 1 if PROBLEMS[case.load().problem].objective == "cost" else -1
    rows = [Row.of([job]) for job in heuristic_jobs(case, work)]
    heuristics = {row.label: row for row in rows if "not_applicable" not in row.results[0]}
    for row in heuristics.values():
        if "anchor" in row.results[0]:
            row.anchor = heuristics[row.results[0]["anchor"]["label"]]
    return Standing(
        case=case,
        sign=sign,
        paper=Row.of([Job(work, case, "rule", case.paper)]) if case.paper else None,
        heuristics=sorted(heuristics.values(), key=lambda row: np.inf if row.diverges else sign * row.mean),
        learners=[Row.of(learner_jobs(case, work, learner)) for learner in case.learners],
        optimal=Row.of([Job(work, case, "rule", "optimal")]) if case.optimal else None,
        reference=Job(work, case, "reference").result() or {},
    )

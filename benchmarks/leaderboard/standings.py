"""Turn stored results into rows: estimates, paired differences and verdicts."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.leaderboard.cases import SEEDS, Case
from benchmarks.leaderboard.tasks import REFERENCE, Task
from flexenv.core.problem import PROBLEMS
from flexenv.evaluation.results import Estimate


class Row(NamedTuple):
    """A policy, or a learner averaged over its seeds. `lanes` is empty if any of them diverged."""

    label: str
    lanes: np.ndarray
    run: list[int]
    tasks: list[Task]

    @property
    def estimate(self) -> Estimate:
        return Estimate.of(self.lanes)


class Target(NamedTuple):
    learner: str
    against: str
    excess: str
    within: float
    verdict: str


class Standing(NamedTuple):
    case: Case
    sign: int  # 1 for a cost, -1 for a profit
    rules: list[Row]  # the paper's first
    learners: list[Row]
    reference: dict

    @property
    def heuristic(self) -> Row:
        rows = [row for row in self.rules if len(row.lanes) and row.label != "optimal"]
        return min(rows, key=lambda row: self.sign * row.lanes.mean())

    @property
    def optimum(self) -> float | None:
        """The optimal policy's result on the same random numbers as the others, if there is one."""
        return next((row.lanes.mean() for row in self.rules if row.label == "optimal"), None)

    def excess(self, row: Row, against: str) -> Estimate | None:
        """How much worse a row is, as a share. It is paired where both ran on the same random numbers."""
        other = self.heuristic if against == "heuristic" else {r.label: r for r in self.rules}[against]
        if not (len(row.lanes) and len(other.lanes)):
            return None
        level = other.lanes.mean()
        if other.run == row.run:
            difference = Estimate.of(row.lanes - other.lanes)
            half = difference.high - difference.mean
        else:
            half = math.hypot(*(r.estimate.high - r.estimate.mean for r in (row, other)))
        mean = self.sign * (row.lanes.mean() - level)
        return Estimate(*(value / abs(level) for value in (mean, mean - half, mean + half)))

    def targets(self) -> Iterator[Target]:
        case = self.case
        for row, learner in zip(self.learners, case.learners, strict=True):
            shares = {case.against: case.within, **case.also} if row is self.learners[0] else {}
            shares |= {} if learner.within is None else {case.against: learner.within}
            for against, within in shares.items():
                found = self.excess(row, against)
                met = found is not None and found.mean <= within and (within > 0 or found.high < 0)
                name = self.heuristic.label if against == "heuristic" else against
                yield Target(
                    row.label, name, percent(found) or "diverges", within, "met" if met else "missed"
                )


def _row(label: str, tasks: list[Task]) -> Row:
    results = [task.result() for task in tasks]
    settled = all(result["lanes"] for result in results)
    lanes = np.mean([result["lanes"] for result in results], axis=0) if settled else np.empty(0)
    return Row(label, lanes, results[0]["run"], tasks)


def standing_of(case: Case, work: Path) -> Standing:
    rules = [_row(policy, [Task(work, case, policy)]) for policy in (case.paper, *case.heuristics)]
    learners = [_row(each.label, [Task(work, case, each, seed) for seed in SEEDS]) for each in case.learners]
    sign = 1 if PROBLEMS[case.load().problem].objective == "cost" else -1
    return Standing(case, sign, rules, learners, Task(work, case, REFERENCE).result())


def percent(found: Estimate | None) -> str:
    return "" if found is None else f"{100 * found.mean:+.2f}% ± {100 * (found.high - found.mean):.2f}"

"""What a sweep found: each cell's verdict, the tidy table, and plain data."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from flexenv.core.problem import PROBLEMS
from flexenv.core.types import JsonDict
from flexenv_cli.reports.comparison import Comparison
from flexenv_cli.reports.sheet import estimate_columns
from flexenv_cli.sweeps.grid import Cell, Sweep
from flexenv_cli.sweeps.pooling import pool
from flexenv_cli.sweeps.tasks import Failed, Record, SweepTask

FORMAT_VERSION = 1


class Verdict(NamedTuple):
    """One cell's policies compared. `failed` names those left out because a task of theirs failed."""

    cell: Cell
    comparison: Comparison
    failed: list[str]

    @property
    def winner(self) -> str | None:
        return self.comparison.ranked[0]["policy"] if self.comparison.ranked else None

    def standing(self, policy: str) -> str | None:
        """The best `wins` if its lead over all others is significant; else it and its equals are `tied`."""
        tied = self.comparison.tied
        if policy == self.winner or policy in tied:
            return "tied" if tied else "wins"
        return "loses" if any(result["policy"] == policy for result in self.comparison.results) else None


class Run(NamedTuple):
    """One policy in one cell with one seed: a row of the table."""

    verdict: Verdict
    policy: str
    task: SweepTask
    found: Record | Failed


@dataclass(frozen=True)
class Results:
    """Nothing here depends on where the tasks ran, in which order, or whether they were stored already."""

    sweep: Sweep
    found: Mapping[str, Record | Failed]

    @functools.cached_property
    def verdicts(self) -> list[Verdict]:
        return [self._judge(cell) for cell in self.sweep.cells]

    @functools.cached_property
    def runs(self) -> list[Run]:
        return list(self._runs())

    @property
    def failures(self) -> list[Run]:
        return [run for run in self.runs if isinstance(run.found, Failed)]

    def rows(self) -> list[JsonDict]:
        """Return the tidy table: a row for each cell, policy and seed."""
        return [
            {**run.verdict.cell.point, **_head(run)}
            | estimate_columns({} if isinstance(run.found, Failed) else run.found.model_dump()["metrics"])
            for run in self.runs
        ]

    def to_dict(self) -> JsonDict:
        """Return plain data, as `flexenv sweep --json` prints it."""
        return {
            "version": FORMAT_VERSION,
            "sweep": self.sweep.name,
            "failed": len(self.failures),
            "cells": [
                {
                    "point": verdict.cell.point,
                    "objective": verdict.comparison.objective,
                    "winner": verdict.winner,
                    "tied": verdict.comparison.tied,
                    "failed": verdict.failed,
                    "results": verdict.comparison.results,
                }
                for verdict in self.verdicts
            ],
            "runs": [_run_dict(run) for run in self.runs],
            "settings": self.sweep.file.model_dump(mode="json"),
        }

    def _judge(self, cell: Cell) -> Verdict:
        problem = PROBLEMS[cell.scenario.problem]
        records = {}
        failed = []
        for policy, tasks in cell.tasks.items():
            own = [found for task in tasks if isinstance(found := self.found[task.key], Record)]
            if len(own) < len(tasks):
                failed.append(policy)
            elif all(record.status != "not applicable" for record in own):
                records[policy] = own
        results = pool(records, problem)
        comparison = Comparison(self.sweep.describe(cell), problem.objective, problem.outline, results)
        return Verdict(cell, comparison, failed)

    def _runs(self) -> Iterator[Run]:
        for verdict in self.verdicts:
            for policy, tasks in verdict.cell.tasks.items():
                for task in tasks:
                    found = self.found[task.key]
                    applies = isinstance(found, Failed) or found.status != "not applicable"
                    if applies or policy not in verdict.cell.optional:
                        yield Run(verdict, policy, task, found)


def _run_dict(run: Run) -> JsonDict:
    measured: JsonDict = {"metrics": {}, "parameters": {}}
    if isinstance(run.found, Record):
        measured = run.found.model_dump(include={"metrics", "parameters"})
    return {"point": run.verdict.cell.point, **_head(run), **measured}


def _head(run: Run) -> JsonDict:
    """Return the columns that say which run it is, and how it went."""
    found = run.found
    head = {"policy": run.policy, "seed": run.task.seed, "standing": run.verdict.standing(run.policy)}
    if isinstance(found, Failed):
        return head | {"status": "failed", "note": found.cause, "steps": None, "agent": None}
    trained = run.task.contender.kind == "learner" and found.status != "not applicable"
    note = f"its {found.note} keeps growing" if found.status == "diverged" else found.note
    agent = f"agents/{run.task.key}" if trained else None
    return head | {"status": found.status, "note": note or None, "steps": found.steps or None, "agent": agent}

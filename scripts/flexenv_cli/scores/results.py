"""Each entrant's runs on each task, ours from the stored file among them, and the JSON that reports them."""

import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

import flexenv
from flexenv import Estimate, Task
from flexenv.core.fields import Model
from flexenv.core.types import JsonDict
from flexenv.task_sets.task import best_known_of
from flexenv_cli.scores import statistics
from flexenv_cli.scores.measuring import Measurement, Status
from flexenv_cli.scores.statistics import TaskScores

FORMAT_VERSION = 1
STORED_FILE = Path(__file__).with_name("stored.json")

Uses = Literal["step", "model"]


class Run(Model):
    """One seed on one task.

    Attributes:
        cost: If it was measured on fewer lanes than the best known policy, scaled by that one's luck there.
        margin: The half-width of the score's 95% interval over lanes.
        steps: Those that a learner took.
    """

    seed: int
    status: Status
    note: str = ""
    cost: float | None = None
    margin: float = 0.0
    steps: int | None = None

    @classmethod
    def of(cls, task: str, seed: int, measurement: Measurement) -> "Run":
        """Pair a measurement's lanes with those of the task's best known policy."""
        run = cls(seed=seed, status=measurement.status, note=measurement.note, steps=measurement.steps)
        best = best_known_of(task)
        if not measurement.costs or best is None:
            return run
        costs = np.array(measurement.costs)
        score, margin = statistics.paired_score(costs, np.array(best.costs[: len(costs)]))
        return run.model_copy(update={"cost": float(np.mean(best.costs)) / score, "margin": margin})

    def score(self, task: Task) -> float:
        return 0.0 if self.cost is None else task.best_known / self.cost


@dataclass(frozen=True)
class Standing:
    """One policy or learner over the tasks.

    Attributes:
        uses: What one of our stored entrants needs. None for one that was run just now.
        runs: By the name of the task.
    """

    name: str
    learns: bool
    uses: Uses | None
    tasks: Sequence[Task]
    runs: Mapping[str, Sequence[Run]]

    @functools.cached_property
    def scores(self) -> list[TaskScores]:
        """For each task."""
        return [
            TaskScores(
                np.array([run.score(task) for run in self.runs[task.name]]),
                np.array([run.margin for run in self.runs[task.name]]),
            )
            for task in self.tasks
        ]

    @functools.cached_property
    def iqm(self) -> Estimate:
        return statistics.interquartile_mean(self.scores)

    @property
    def seeds(self) -> tuple[int, int]:
        """The fewest and the most runs that a task has."""
        counts = [len(self.runs[task.name]) for task in self.tasks]
        return min(counts), max(counts)

    @property
    def covers_training(self) -> bool:
        """Whether its intervals cover the luck of training, if it has any."""
        return not self.learns or self.seeds[0] > 1

    @property
    def full_name(self) -> str:
        return self.name if self.uses is None else f"{self.name} (stored)"

    def to_dict(self) -> JsonDict:
        return {
            "name": self.full_name,
            "iqm": self.iqm._asdict(),
            "stored": self.uses is not None,
            "uses": self.uses,
            "learns": self.learns,
            "seeds": self.seeds[0],
            "covers_training": self.covers_training,
            "tasks": [
                {
                    "task": task.name,
                    "score": statistics.task_estimate(scores)._asdict(),
                    "runs": [run.model_dump() | {"score": run.score(task)} for run in self.runs[task.name]],
                }
                for task, scores in zip(self.tasks, self.scores, strict=True)
            ],
        }


@dataclass(frozen=True)
class Scores:
    """What the command reports.

    Attributes:
        title: The name of the set or the one task, or else the number of tasks.
        budget: What this run's learners had in place of the tasks' own budgets, if anything else.
    """

    title: str
    tasks: Sequence[Task]
    standings: Sequence[Standing]
    budget: int | None = None

    def to_dict(self) -> JsonDict:
        return {
            "version": FORMAT_VERSION,
            "flexenv": flexenv.__version__,
            "task_set": self.title,
            "budget": self.budget,
            "comparable": self.budget is None,
            "best_known": [{"task": task.name, "cost": task.best_known} for task in self.tasks],
            "results": [standing.to_dict() for standing in self.standings],
        }

    def rows(self) -> list[JsonDict]:
        """Return a row for each run."""
        return [
            {"name": standing.full_name, "task": task.name, **run.model_dump(), "score": run.score(task)}
            for standing in self.standings
            for task in self.tasks
            for run in standing.runs[task.name]
        ]


def read_stored() -> list[JsonDict]:
    """Return each stored entrant, with its runs by task."""
    return list(json.loads(STORED_FILE.read_text(encoding="utf-8"))["results"])


def stored_standings(tasks: Sequence[Task]) -> list[Standing]:
    """Return those of our own results that cover all the tasks: first the ones that use only `step`."""
    standings = []
    for entrant in read_stored():
        if all(task.name in entrant["tasks"] for task in tasks):
            runs = {task.name: [Run(**run) for run in entrant["tasks"][task.name]] for task in tasks}
            standings.append(Standing(entrant["name"], entrant["learns"], entrant["uses"], tasks, runs))
    return sorted(standings, key=lambda standing: standing.uses != "step")

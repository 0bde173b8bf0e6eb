"""The work of `flexenv score`: turn the finished runs into standings, and write them out."""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from flexenv import Task
from flexenv.jobs.pool import Failed
from flexenv_cli.output import format_json
from flexenv_cli.reports import files
from flexenv_cli.reports.images import to_png
from flexenv_cli.reports.sheet import to_csv
from flexenv_cli.scores import tables
from flexenv_cli.scores.jobs import Record, ScoreJob, learns
from flexenv_cli.scores.picture import draw_profile
from flexenv_cli.scores.results import Run, Scores, Standing

FORMATS: dict[str, Callable[[Scores], bytes]] = {
    ".md": lambda scores: tables.as_markdown(scores).encode(),
    ".tex": lambda scores: tables.as_latex(scores).encode(),
    ".csv": lambda scores: to_csv(scores.rows()),
    ".json": lambda scores: (format_json(scores.to_dict()) + "\n").encode(),
    ".png": lambda scores: to_png(functools.partial(draw_profile, scores)),
}


def standings_of(
    jobs: Sequence[ScoreJob], found: Mapping[str, Record | Failed], tasks: Sequence[Task]
) -> list[Standing]:
    """Return a standing for each contender, in the order given."""
    standings = []
    for label, contender in {job.contender.label: job.contender for job in jobs}.items():
        runs: dict[str, list[Run]] = {task.name: [] for task in tasks}
        for job in jobs:
            if job.contender.label == label:
                runs[job.entry.name].append(_run_of(job, found[job.key]))
        standings.append(Standing(label, learns(contender), None, tasks, runs))
    return standings


def _run_of(job: ScoreJob, found: Record | Failed) -> Run:
    if isinstance(found, Failed):
        return Run(seed=job.seed, status="failed", note=found.cause)
    return Run.of(job.entry.name, job.seed, found.measurement)


def write_files(paths: Sequence[Path], scores: Scores) -> None:
    """Write the pictures last, so that a fault in drawing cannot lose the numbers."""
    content_of = functools.cache(lambda suffix: FORMATS[suffix](scores))
    for path in sorted(paths, key=lambda path: path.suffix.lower() == ".png"):
        files.write(path, content_of(path.suffix.lower()))

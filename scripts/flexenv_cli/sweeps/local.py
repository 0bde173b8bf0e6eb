"""Run tasks on this machine's cores."""

from collections.abc import Sequence

from flexenv.jobs.pool import run_jobs
from flexenv_cli.sweeps.tasks import Job, Outcomes, run_task


def run_locally(tasks: Sequence[Job], workers: int) -> Outcomes:
    """Yield each task with its outcome, as it finishes in one of `workers` processes."""
    return run_jobs(run_task, tasks, workers, label=lambda task: task.contender.label)

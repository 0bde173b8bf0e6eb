"""Run the tasks that a store lacks, and keep each as it finishes."""

import contextlib
import functools
import sys
from collections.abc import Iterator, Sequence

from flexenv import InputError
from flexenv.jobs.pool import usable_cores
from flexenv_cli.output import Report, say
from flexenv_cli.sweeps import cluster, local
from flexenv_cli.sweeps.store import JobFolder, Stored
from flexenv_cli.sweeps.tasks import Failed, Job, Runner

_MAX_CAUSES = 10


def choose_runner(workers: int | None, scheduler: str | None) -> Runner:
    """Return what `--workers` and `--scheduler` ask for."""
    if scheduler is None:
        return functools.partial(local.run_locally, workers=workers or usable_cores())
    if workers is not None:
        raise InputError("--workers is for this machine; with --scheduler, the cluster has its own")
    cluster.check_scheduler(scheduler)
    return functools.partial(cluster.run_on_cluster, address=scheduler)


@contextlib.contextmanager
def resumable() -> Iterator[None]:
    """Say on Ctrl-C that nothing finished is lost."""
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. Finished tasks are kept, and the same command resumes.", file=sys.stderr)
        raise


def complete(
    tasks: Sequence[Job], store: JobFolder[Stored], run: Runner, show: Report
) -> dict[str, Stored | Failed]:
    """Return every task's record or failure by key. A failure is not stored, so the next run tries again."""
    found: dict[str, Stored | Failed] = {}
    for task in tasks:
        if (record := store.get(task.key)) is not None:
            found[task.key] = record
    missing = [task for task in tasks if task.key not in found]
    say(
        f"{store.jobs.capitalize()}: {len(tasks):,} in all, {len(found):,} already in {store.folder}, "
        f"{len(missing):,} to run."
    )
    if not missing:
        return found
    causes: set[str] = set()
    show("starting the workers", len(found) / len(tasks))
    with contextlib.closing(run(missing)) as outcomes:
        for task, outcome in outcomes:
            found[task.key] = outcome if isinstance(outcome, Failed) else store.put(task.key, outcome)
            if isinstance(outcome, Failed) and outcome.cause not in causes and len(causes) < _MAX_CAUSES:
                causes.add(outcome.cause)
                failed = f"a {store.jobs.removesuffix('s')} of {task.contender.label} failed"
                say(f"warning: {failed}, and the others go on: {outcome.cause}")
            show(f"{len(found):,} of {len(tasks):,} {store.jobs}", len(found) / len(tasks))
    return found

"""Run the tasks that a store lacks, and keep each as it finishes."""

import contextlib
from collections.abc import Sequence

from flexenv_cli.output import Report, say
from flexenv_cli.sweeps.store import Store
from flexenv_cli.sweeps.tasks import Failed, Record, Runner, SweepTask

_MAX_CAUSES = 10


def complete(
    tasks: Sequence[SweepTask], store: Store, run: Runner, show: Report
) -> dict[str, Record | Failed]:
    """Return every task's record or failure by key. A failure is not stored, so the next run tries again."""
    found: dict[str, Record | Failed] = {}
    for task in tasks:
        if (record := store.get(task.key)) is not None:
            found[task.key] = record
    missing = [task for task in tasks if task.key not in found]
    say(f"Tasks: {len(tasks):,} in all, {len(found):,} already in {store.folder}, {len(missing):,} to run.")
    if not missing:
        return found
    causes: set[str] = set()
    show("starting the workers", len(found) / len(tasks))
    with contextlib.closing(run(missing)) as outcomes:
        for task, outcome in outcomes:
            found[task.key] = outcome if isinstance(outcome, Failed) else store.put(task.key, outcome)
            if isinstance(outcome, Failed) and outcome.cause not in causes and len(causes) < _MAX_CAUSES:
                causes.add(outcome.cause)
                say(
                    f"warning: a task of {task.contender.label} failed, and the others go on: {outcome.cause}"
                )
            show(f"{len(found):,} of {len(tasks):,} tasks", len(found) / len(tasks))
    return found

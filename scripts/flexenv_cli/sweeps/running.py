"""Run the tasks that a store lacks, and keep each as it finishes."""

import contextlib
import sys
from collections.abc import Sequence

from flexenv.core.errors import printable
from flexenv_cli.output import Report
from flexenv_cli.sweeps.store import Store
from flexenv_cli.sweeps.tasks import Failed, Record, Runner, SweepTask

_MOST_CAUSES = 10


def complete(
    tasks: Sequence[SweepTask], store: Store, run: Runner, show: Report
) -> dict[str, Record | Failed]:
    """Return every task's record or failure by key. A failure is not stored, so the next run tries again."""
    found: dict[str, Record | Failed] = {t.key: record for t in tasks if (record := store.get(t.key))}
    missing = [task for task in tasks if task.key not in found]
    _say(f"Tasks: {len(tasks):,} in all, {len(found):,} already in {store.folder}, {len(missing):,} to run.")
    causes: set[str] = set()
    if not missing:
        return found
    show("starting the workers", len(found) / len(tasks))
    with contextlib.closing(run(missing)) as outcomes:
        for task, outcome in outcomes:
            found[task.key] = outcome if isinstance(outcome, Failed) else store.put(task.key, outcome)
            if isinstance(outcome, Failed) and outcome.cause not in causes and len(causes) < _MOST_CAUSES:
                causes.add(outcome.cause)
                _say(
                    f"warning: a task of {task.contender.label} failed, and the others go on: {outcome.cause}"
                )
            show(f"{len(found):,} of {len(tasks):,} tasks", len(found) / len(tasks))
    return found


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)

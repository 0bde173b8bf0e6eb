"""Run what is not yet stored, then publish. Stop it at any time and run it again."""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")  # the tasks run side by side

from benchmarks.leaderboard.cases import read_cases  # noqa: E402
from benchmarks.leaderboard.standings import standing_of  # noqa: E402
from benchmarks.leaderboard.tables import targets  # noqa: E402
from benchmarks.leaderboard.tasks import tasks_of  # noqa: E402


def main() -> int:
    cases = {case.name: case for case in read_cases()}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.leaderboard", description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("runs/leaderboard"), help="for agents and results")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="tasks at once")
    parser.add_argument("--only", action="append", choices=cases, help="a case to run; repeat it")
    parser.add_argument("--no-publish", action="store_true", help="leave the docs and shipped agents alone")
    options = parser.parse_args()
    chosen = [cases[name] for name in options.only or cases]
    waiting = [task for case in chosen for task in tasks_of(case, options.work) if not task.path.exists()]
    failed = False
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        futures = {pool.submit(task.run): task for task in waiting}
        for count, future in enumerate(as_completed(futures), 1):
            task, error = futures[future], future.exception()
            line = f"{task.case.name}: {task.label}: failed: {error!r}" if error else future.result()
            print(f"[{count}/{len(waiting)}] {line}", file=sys.stderr, flush=True)
            failed |= error is not None
    if failed:
        return 1
    standings = [standing_of(case, options.work) for case in chosen]
    print(targets(standings))
    if not (options.only or options.no_publish):
        from benchmarks.leaderboard.publish import publish

        publish(standings)
    return 0


if __name__ == "__main__":
    sys.exit(main())

"""Run what is not yet stored, then publish. Stop it at any time and run it again."""

import argparse
import sys
from pathlib import Path

from benchmarks.leaderboard.cases import read_cases
from benchmarks.leaderboard.jobs import Job, jobs_of
from benchmarks.leaderboard.standings import standing_of
from benchmarks.leaderboard.tables import summary
from flexenv.jobs.pool import Failed, run_jobs, usable_cores


def main() -> int:
    cases = {case.name: case for case in read_cases()}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.leaderboard", description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("runs/leaderboard"), help="for agents and results")
    parser.add_argument("--jobs", type=int, default=usable_cores(), help="jobs at once")
    parser.add_argument("--only", action="append", choices=cases, help="a case to run; repeat it")
    parser.add_argument("--no-publish", action="store_true", help="leave the docs and shipped agents alone")
    options = parser.parse_args()
    chosen = [cases[name] for name in options.only or cases]
    waiting = [job for case in chosen for job in jobs_of(case, options.work) if job.result() is None]
    failures = 0
    for count, (job, value) in enumerate(run_jobs(Job.run, waiting, options.jobs, lambda job: job.label), 1):
        print(f"[{count}/{len(waiting)}] {job.label}: {value}", file=sys.stderr, flush=True)
        failures += isinstance(value, Failed)
    if failures:
        return 1
    standings = [standing_of(case, options.work) for case in chosen]
    print(summary(standings))
    if not (options.only or options.no_publish):
        from benchmarks.leaderboard.publish import publish

        publish(standings)
    return 0


if __name__ == "__main__":
    sys.exit(main())

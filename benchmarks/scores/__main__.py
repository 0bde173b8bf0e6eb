"""Compute our own results on the task sets, one run after another. Run it again to resume."""

import argparse
import time
import traceback
from pathlib import Path

from benchmarks.scores import publish
from benchmarks.scores.entrants import read_entrants
from benchmarks.scores.work import Work
from flexenv.jobs.pool import use_one_thread
from flexenv.task_sets.task import find_entries, task_sets


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scores", description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("runs/scores"), help="keeps results and agents")
    parser.add_argument("--only", action="append", choices=read_entrants(), help="an entry; repeat it")
    parser.add_argument("--tasks", default="core", help="sets or tasks, with commas")
    parser.add_argument("--seeds", type=int, default=5, help="for each learner, counted from 0")
    parser.add_argument("--again", action="store_true", help="measure anew, but keep the trained agents")
    steps = parser.add_argument_group("instead of computing")
    steps.add_argument("--publish", action="store_true", help="write the stored results and the manual")
    steps.add_argument(
        "--freeze",
        action="append",
        choices=task_sets(),
        help="set the best known costs of a set that is not yet released, then publish",
    )
    steps.add_argument(
        "--add", nargs=3, metavar=("FILE", "NAME", "USES"), help="store a scores.json; USES is step or model"
    )
    options = parser.parse_args()
    if options.add and options.add[2] not in ("step", "model"):
        parser.error("--add: USES must be step or model")
    return options


def compute(options: argparse.Namespace) -> int:
    """Run what is missing, each seed over all tasks before the next. Return the number of failures."""
    entrants = read_entrants()
    runs = [
        (entrant, entry, seed)
        for seed in range(options.seeds)
        for entrant in (entrants[name] for name in options.only or entrants)
        for entry in find_entries(options.tasks)
        if entrant.covers(entry.name) and (seed == 0 or entrant.policy is None)
    ]
    failures = 0
    for entrant, entry, seed in runs:
        work = Work(options.work, entrant, entry)
        if work.result(seed) is not None and not options.again:
            continue
        start = time.process_time()
        try:
            result = work.run(seed)
            outcome = f"{result.status if result.cost is None else format(result.cost, '.4f')} {result.note}"
        except Exception:
            failures += 1
            outcome = traceback.format_exc()
        seconds = time.process_time() - start
        print(f"{entrant.name} on {entry.name}, seed {seed}, {seconds:.0f} CPU s: {outcome}", flush=True)
    return failures


def main() -> None:
    options = read_options()
    use_one_thread()
    if options.add:
        file, name, uses = options.add
        publish.add_submitted(Path(file), name, uses)
        publish.write_page()
    elif options.publish or options.freeze:
        for name in options.freeze or ():
            publish.write_best_known(options.work, name)
        publish.write_stored(options.work)
        publish.write_page()
    elif failures := compute(options):
        raise SystemExit(f"{failures} runs failed")


if __name__ == "__main__":
    main()

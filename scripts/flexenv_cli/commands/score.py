"""`flexenv score`"""

import math
import os
import warnings
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import Failure, format_json, showing, working

if TYPE_CHECKING:
    from flexenv import Task
    from flexenv_cli.scores.results import Standing


def run(
    *,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            "-p",
            metavar="P",
            help=f"{options.POLICY_HELP} 'paper' is each task's rule from its paper. Repeat it.",
        ),
    ] = None,
    learner: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ALGO | MODULE:FUNCTION",
            help="One of ours (auto, ppo, ppo:gamma=0.95), or your own train(task, seed), which returns a "
            "policy. Repeat it.",
        ),
    ] = None,
    tasks: Annotated[
        str, typer.Option(metavar="SET | NAME,NAME", help="core, transfer, or some of their tasks.")
    ] = "core",
    seeds: Annotated[int, typer.Option(min=1, max=100, help="Runs of each learner on each task.")] = 5,
    budget: Annotated[
        int | None,
        typer.Option(
            parser=options.step_count,
            metavar="STEPS",
            help="In place of each task's own, for a trial. The result is then not comparable.",
        ),
    ] = None,
    stored: Annotated[bool, typer.Option(help="Show our stored results beside yours.")] = True,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For finished runs, the tables and the picture.")
    ] = Path("runs", "score"),
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    report: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Also write a .md, .tex, .csv, .json or .png file. Repeat it."),
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Score policies and learners on a set of tasks. Run it again to resume."""
    import flexenv
    from flexenv.task_sets.task import find_entries
    from flexenv_cli.reports.files import check_report
    from flexenv_cli.scores import entrants, jobs, results, scoring, tables
    from flexenv_cli.sweeps.running import choose_runner, complete, resumable

    runner = choose_runner(workers, scheduler)
    chosen = flexenv.tasks(tasks)
    _check_are_ready(tasks, chosen)
    ours = results.stored_standings(chosen) if stored else []
    if not (policy or learner or ours):
        raise flexenv.InputError("there is nothing to score; give --policy or --learner")
    if budget is not None and not learner:
        warnings.warn("--budget: has no effect, since only a --learner is trained", stacklevel=1)
    if not learner or all(task.budget == budget for task in chosen):
        budget = None
    for path in report or ():
        check_report(path, force, tuple(scoring.FORMATS))
    with working() as show:
        entries = find_entries(tasks)
        contenders = [entrants.read_policy(text, entries) for text in dict.fromkeys(policy or ())]
        contenders += [entrants.read_learner(text, entries) for text in dict.fromkeys(learner or ())]
        if both := set(policy or ()) & set(learner or ()):
            raise flexenv.InputError(f"{min(both)}: is given both as a policy and as a learner")
        planned = jobs.plan_jobs(contenders, entries, seeds, budget)
        folder = jobs.ScoreFolder(out, planned)
        with resumable():
            found = complete(list({job.key: job for job in planned}.values()), folder, runner, show)
    own = scoring.standings_of(planned, found, chosen)
    scores = results.Scores(_title(tasks, chosen), chosen, own + ours, budget)
    paths = {os.path.abspath(path): path for path in [*folder.outputs, *(report or ())]}
    with showing(format_json(scores.to_dict()) if as_json else tables.as_text(scores)):
        scoring.write_files(list(paths.values()), scores)
    _raise_if_incomplete(own)


def _title(names: str, tasks: "list[Task]") -> str:
    return f"{len(tasks)} chosen tasks" if "," in names else names.strip().lower()


def _check_are_ready(name: str, tasks: "list[Task]") -> None:
    from flexenv import InputError

    if not tasks:
        raise InputError(f"tasks: {name} has none")
    if lacking := [task.name for task in tasks if math.isnan(task.best_known)]:
        raise InputError(f"tasks: no best known cost is stored yet for {', '.join(lacking)}")


def _raise_if_incomplete(standings: "list[Standing]") -> None:
    """Set the exit status, after all has been printed and written."""
    from flexenv import InputError

    counts = Counter(run.status for each in standings for runs in each.runs.values() for run in runs)
    of_all = f"of {counts.total():,} runs"
    if counts["failed"]:
        raise Failure(
            f"{counts['failed']:,} {of_all} failed, and scored 0; the same command tries them again"
        )
    if counts["over budget"]:
        raise Failure(f"{counts['over budget']:,} {of_all} passed the budget, and scored 0")
    if counts and counts["not applicable"] == counts.total():
        raise InputError("nothing that was given applies to any of the tasks")

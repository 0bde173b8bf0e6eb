"""`flexenv sweep`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import Failure, format_json, showing, working


def run(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A TOML file, or the shipped example: mean-demands.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="For finished tasks, table and plot. The default is runs/NAME-sweep."
        ),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    report: options.Reports = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Run a grid of scenarios, policies and seeds. Run it again to resume."""
    from flexenv import InputError
    from flexenv_cli import reports
    from flexenv_cli.sweeps.grid import plan_sweep
    from flexenv_cli.sweeps.report import sweep_report
    from flexenv_cli.sweeps.results import Results
    from flexenv_cli.sweeps.running import choose_runner, complete, resumable
    from flexenv_cli.sweeps.store import Store
    from flexenv_cli.sweeps.tables import format_results

    runner = choose_runner(workers, scheduler)
    with working() as show:
        show("checking the grid", 0.0)
        sweep = plan_sweep(file)
        files = reports.check_reports(report, force)
        store = Store(out or Path("runs", f"{sweep.name}-sweep"))
        with resumable():
            results = Results(sweep, complete(sweep.tasks, store, runner, show))
    content = sweep_report(results, store, options.command_line(context))
    own = [store.table, store.picture]
    with showing(format_json(content.data) if as_json else format_results(results)):
        reports.write_reports(list({os.path.abspath(path): path for path in own + files}.values()), content)
    if failed := len(results.failures):
        raise Failure(f"{failed:,} of {len(results.runs):,} runs failed; the same command tries them again")
    if not any(verdict.comparison.results for verdict in results.verdicts):
        raise InputError(f"{file}: policies: none applies in any cell")

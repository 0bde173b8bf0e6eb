"""`flexenv sweep`"""

import functools
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import Failure, format_json, showing, working

if TYPE_CHECKING:
    from flexenv_cli.sweeps.tasks import Runner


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
    workers: Annotated[
        int | None,
        typer.Option(min=1, max=1024, help="Processes on this machine. The default is one a core."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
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
    from flexenv_cli.sweeps.running import complete
    from flexenv_cli.sweeps.store import Store
    from flexenv_cli.sweeps.tables import format_results

    runner = _runner(workers, scheduler)
    with working() as show:
        show("checking the grid", 0.0)
        sweep = plan_sweep(file)
        files = reports.check_reports(report, force)
        store = Store(out or Path("runs", f"{sweep.name}-sweep"))
        try:
            results = Results(sweep, complete(sweep.tasks, store, runner, show))
        except KeyboardInterrupt:
            print("Stopped. Finished tasks are kept, and the same command resumes.", file=sys.stderr)
            raise
    content = sweep_report(results, store, options.command_line(context))
    own = [store.table, store.picture]
    with showing(format_json(content.data) if as_json else format_results(results)):
        reports.write_reports(list({os.path.abspath(path): path for path in own + files}.values()), content)
    if failed := len(results.failures):
        raise Failure(f"{failed:,} of {len(results.runs):,} runs failed; the same command tries them again")
    if not any(verdict.comparison.results for verdict in results.verdicts):
        raise InputError(f"{file}: policies: none applies in any cell")


def _runner(workers: int | None, scheduler: str | None) -> "Runner":
    from flexenv import InputError
    from flexenv.jobs.pool import usable_cores
    from flexenv_cli.sweeps import cluster, local

    if scheduler is None:
        return functools.partial(local.run_locally, workers=workers or usable_cores())
    if workers is not None:
        raise InputError("--workers is for this machine; with --scheduler, the cluster has its own")
    cluster.check_scheduler(scheduler)
    return functools.partial(cluster.run_on_cluster, address=scheduler)

"""`flexenv study`"""

from pathlib import Path
from typing import Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import format_json, showing, working


def run(
    context: typer.Context,
    scenario: Annotated[
        str,
        typer.Argument(metavar="[SCENARIO]", help="An Allocation scenario with a 'study' table of prices."),
    ] = "three-stage",
    *,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="For the winner, as a scenario. The default is a new file under runs/."
        ),
    ] = None,
    forecasts: Annotated[
        int, typer.Option(help="Realised forecasts to tune and operate each design for.")
    ] = 12,
    new_links: Annotated[
        list[int] | None,
        typer.Option(
            metavar="N", help="Propose a design with N new links. Repeat it; the default is a spread."
        ),
    ] = None,
    steps: Annotated[
        int,
        typer.Option(
            parser=options.step_count, metavar="N", help="Periods to operate, a design and forecast."
        ),
    ] = 10_000,
    seed: options.Seed = 0,
    overrides: options.Overrides = None,
    report: options.Reports = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Rank designs by their profit in operation: invest, set policy, then allocate."""
    from flexenv.io.saving import scenario_toml
    from flexenv_baselines.study import run_study
    from flexenv_cli import reports
    from flexenv_cli.reports.of_study import study_report

    loaded = options.load(scenario, overrides)
    if out is not None:
        reports.check_report(out, force, (".toml",))
    files = reports.check_reports(report, force)
    with working() as show:
        study = run_study(
            loaded, forecasts=forecasts, new_links=new_links or None, steps=steps, seed=seed, progress=show
        )
    if out is None:
        out = options.new_path(f"{loaded.name}-winner", ".toml")
    data = {**study.to_dict(), "out": str(out)}
    best = study.ranking()[0].design.name
    heading = [f"The most profitable design of a study of {loaded.name}, seed {seed}: {best}."]
    with showing(format_json(data) if as_json else str(study)):
        reports.write(out, scenario_toml(study.winner, heading).encode())
        reports.write_reports(files, study_report(study, data, options.command_line(context)))

"""`flexenv benchmark`"""

from typing import Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import format_json, showing, working


def run(
    context: typer.Context,
    scenario: options.ScenarioName,
    *,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            "-p",
            metavar="P",
            help=f"{options.POLICY_HELP} Repeat it to compare several. The default is 'baselines': "
            "all the quick ones that apply.",
        ),
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(
            parser=options.step_count,
            metavar="N",
            help="Measured steps a policy, over all lanes and after warm-up.",
        ),
    ] = None,
    seed: options.Seed = 0,
    overrides: options.Overrides = None,
    reference: Annotated[
        bool, typer.Option(help="Compute the optimum or a bound, and each gap to it.")
    ] = True,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=256,
            help="Processes that share the work. By default one a core, up to 4.",
        ),
    ] = None,
    links: Annotated[
        bool, typer.Option("--links", help="Also show each link's production and each plant's utilisation.")
    ] = False,
    report: options.Reports = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Compare policies on common random numbers."""
    from flexenv_cli import benchmarking, reports
    from flexenv_cli.reports.of_benchmark import benchmark_report

    loaded = options.load(scenario, overrides)
    if links:
        benchmarking.check_has_links(loaded)
    files = reports.check_reports(report, force)
    with working() as show:
        named = benchmarking.resolve_all(policy or ["baselines"], loaded, seed, show)
        evaluation = benchmarking.compare(
            loaded, named, steps=steps, seed=seed, workers=workers, with_reference=reference, show=show
        )
    with showing(format_json(evaluation.to_dict()) if as_json else benchmarking.as_text(evaluation, links)):
        reports.write_reports(files, benchmark_report(evaluation, named, options.command_line(context)))

"""`flexenv plot`"""

import contextlib
import functools
import sys
from pathlib import Path
from typing import Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import working


def run(
    scenario: options.ScenarioName,
    *,
    policy: Annotated[
        list[str],
        typer.Option(
            "--policy", "-p", metavar="P", help=f"{options.POLICY_HELP} Repeat it to compare several."
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png or .svg file. By default a new one in runs/.")
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(parser=options.step_count, metavar="N", help="Steps to play with each policy."),
    ] = None,
    seed: options.Seed = 0,
    overrides: options.Overrides = None,
    reference: Annotated[
        bool, typer.Option(help="Add the optimal policy, where it is quick to find.")
    ] = True,
    force: options.Force = False,
) -> None:
    """Draw what policies decide, side by side."""
    from flexenv import InputError, NotApplicableError, make_view
    from flexenv.core.problem import PROBLEMS
    from flexenv_cli import benchmarking, reports
    from flexenv_cli.plots.drawing import draw_decisions
    from flexenv_cli.plots.experience import gather
    from flexenv_cli.reports.images import to_png, to_svg

    loaded = options.load(scenario, overrides)
    panels_of = PROBLEMS[loaded.problem].decisions
    if panels_of is None:
        raise NotApplicableError(
            f"{loaded.problem} has no picture of its decisions; 'flexenv trace' shows them"
        )
    path = out or options.new_path(f"{loaded.name}-decisions", ".png")
    reports.check_report(path, force, (".png", ".svg"))
    view = make_view(loaded)
    panels = {}
    with working() as show, contextlib.redirect_stdout(sys.stderr):  # a user's policy may print
        named = benchmarking.resolve_all(policy, loaded, seed, show)
        if reference:
            show("looking for the optimum", 0.0)
            named = benchmarking.with_quick_optimum(named, loaded, seed)
        for index, (name, each) in enumerate(named.items()):
            show(f"playing {name}", index / len(named))
            try:
                panels[name] = panels_of(view, gather(loaded, each, seed, steps))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
    draw = functools.partial(draw_decisions, f"{loaded.name}: what each policy decides", panels)
    reports.write(path, to_svg(draw) if path.suffix.lower() == ".svg" else to_png(draw))

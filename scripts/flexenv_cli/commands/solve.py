"""`flexenv solve`"""

from pathlib import Path
from typing import Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import print_json, working


def run(
    scenario: options.ScenarioName,
    method: Annotated[
        str,
        typer.Option(metavar="M", help="See 'flexenv list SCENARIO'. It may carry settings: M:key=value."),
    ] = "optimal",
    seed: options.Seed = 0,
    overrides: options.Overrides = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the plan in a .png file.")] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Run an exact or static optimiser."""
    import flexenv_baselines
    from flexenv import InputError
    from flexenv.core.problem import PROBLEMS
    from flexenv.io.formatting import format_number
    from flexenv_baselines.core.policy_spec import parse_spec
    from flexenv_cli import reports

    loaded = options.load(scenario, overrides)
    if plot is not None:
        reports.check_report(plot, force, (".png",))
    with working() as show:
        show(f"solving by {method}", 0.0)
        solution = flexenv_baselines.solve(loaded, method, seed=seed)
    name = parse_spec(method).name
    objective = PROBLEMS[loaded.problem].objective
    if as_json:
        head = {"version": 1, "scenario": loaded.name, "method": name, objective: solution.value}
        print_json({**head, "plan": solution.plan, **solution.details})
    else:
        print(f"{loaded.name}, by {name}: {objective} {format_number(solution.value, 6)}\n\n{solution.text}")
    if plot is not None:
        if solution.draw is None:
            raise InputError(f"--plot: the plan of {name} has no picture")
        reports.write_picture(plot, solution.draw)

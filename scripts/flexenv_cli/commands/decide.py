"""`flexenv decide`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import format_json, showing, working

if TYPE_CHECKING:
    from flexenv_baselines.planner import Decision


def run(
    scenario: options.ScenarioName,
    *,
    stock: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of stock, on_hand, arrives_in_1, arrives_in_2, ..."),
    ] = None,
    demand: Annotated[Path, typer.Option(metavar="FILE", help="A table of product and today's demand.")],
    policy: Annotated[
        str | None,
        typer.Option("--policy", "-p", help=f"{options.POLICY_HELP} By default the best quick rule."),
    ] = None,
    periods_later: Annotated[
        int, typer.Option(min=0, metavar="N", help="Today is N periods after the last of the fitted history.")
    ] = 0,
    whole_units: Annotated[
        bool, typer.Option(help="Round the plan wherever today's demand and stock are whole numbers.")
    ] = True,
    decimal: Annotated[str | None, typer.Option(metavar="point|comma", help="How to read 1,234.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The code page of text files.")] = None,
    report: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Also write a .xlsx, .csv or .json file. Repeat it."),
    ] = None,
    save_policy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the policy's parameters as TOML, for -p FILE.")
    ] = None,
    seed: options.Seed = 0,
    overrides: options.Overrides = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Say what each plant builds today, and what to order."""
    from flexenv.io.number_formats import decimal_mark
    from flexenv_baselines.planner import decide, read_today
    from flexenv_cli import policies, reports

    loaded = options.load(scenario, overrides)
    files = list(dict.fromkeys(report or ()))
    for path in files:
        reports.check_report(path, force, (".xlsx", ".csv", ".json"))
    if save_policy is not None:
        reports.check_report(save_policy, force, (".toml",))
    today = read_today(loaded, stock, demand, decimal=decimal_mark(decimal), encoding=encoding)
    with working() as show:
        chosen = None if policy is None else policies.resolve(policy, loaded, seed, show)
        show("deciding", 0.5)
        decision = decide(
            loaded,
            today,
            chosen,
            name=policy,
            periods_later=periods_later,
            seed=seed,
            whole_units=whole_units,
        )
    with showing(format_json(decision.to_dict()) if as_json else str(decision)):
        for path in files:
            reports.write(path, _content(decision, path.suffix.lower()))
        if save_policy is not None:
            reports.write(save_policy, decision.policy_toml().encode())


def _content(decision: "Decision", suffix: str) -> bytes:
    from flexenv.io.workbook_writing import workbook_bytes
    from flexenv_cli.reports.sheet import to_csv

    if suffix == ".xlsx":
        return workbook_bytes(decision.tables())
    if suffix == ".json":
        return (format_json(decision.to_dict()) + "\n").encode()
    parts = {"build": decision.production, "order": decision.orders}
    return to_csv(
        [
            {"action": action, "name": name, "units": units}
            for action in parts
            for name, units in parts[action].items()
        ]
    )

"""`flexenv init`"""

from pathlib import Path
from typing import Annotated

import typer

from flexenv_cli import options


def run(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="A new .xlsx or .toml file.")] = Path(
        "network.xlsx"
    ),
    tables_for: Annotated[
        str | None,
        typer.Option(metavar="SCENARIO", help="Instead, write its blank tables of today's stock and demand."),
    ] = None,
    force: options.Force = False,
) -> None:
    """Write a filled-in example of a network, to edit into your own."""
    from flexenv_cli import reports, starter

    if tables_for is not None:
        reports.check_report(file, force, (".xlsx",))
        reports.write(file, starter.blank_tables(tables_for))
        print("Fill it in, then run 'flexenv decide SCENARIO --stock FILE --demand FILE'.")
        return
    reports.check_report(file, force, (".xlsx", ".toml"))
    is_workbook = file.suffix.lower() == ".xlsx"
    reports.write(file, starter.example_workbook() if is_workbook else starter.example_toml())
    print("Edit it, then add your sales with 'flexenv fit SALES --like FILE --keep-capacity --recent'.")

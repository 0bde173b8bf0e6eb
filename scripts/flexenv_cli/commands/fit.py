"""`flexenv fit`"""

import csv
from pathlib import Path
from typing import Annotated, Any

import typer

from flexenv_cli import options
from flexenv_cli.output import print_json, working


def _text(metavar: str, help_: str) -> Any:
    return typer.Option(metavar=metavar, help=help_)


def run(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A CSV, TSV or xlsx file, long or wide.")],
    like: Annotated[str, _text("SCENARIO", "The template, whose products are replaced.")] = "two-plant",
    out: Annotated[
        Path | None, _text("FILE", "For the scenario. The default is a new file under runs/.")
    ] = None,
    products: Annotated[
        str | None, _text("A,B", "The products to use, in the template's order. The default is the largest.")
    ] = None,
    replay: Annotated[
        bool, typer.Option("--replay", help="Keep the history itself, not fitted laws.")
    ] = False,
    holdout: Annotated[
        int | None, _text("N", "With --replay, periods to hold out. The default is a fifth.")
    ] = None,
    season: Annotated[
        int | None, _text("N", "Periods in a cycle, or 0. The default follows the dates.")
    ] = None,
    sheet: Annotated[str | None, _text("NAME", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _text("NAME", "The code page of a text file, such as cp1251.")] = None,
    date_column: Annotated[str | None, _text("NAME", "The column of dates or period numbers.")] = None,
    product_column: Annotated[
        str | None, _text("NAME", "The column of products, in the long layout.")
    ] = None,
    quantity_column: Annotated[str | None, _text("NAME", "The column of demand, in the long layout.")] = None,
    date_order: Annotated[str | None, _text("day-first|month-first", "How to read 01/02/2024.")] = None,
    decimal: Annotated[str | None, _text("point|comma", "How to read 1,234.")] = None,
    gaps: Annotated[str | None, _text("zero|skip", "What blank cells and missing periods are.")] = None,
    repeats: Annotated[
        str | None, _text("sum|first", "What to do with rows of one date and product.")
    ] = None,
    overrides: options.Overrides = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Turn a demand history into a scenario."""
    from flexenv.fitting import fit_scenario, read_history
    from flexenv.fitting.template import product_names
    from flexenv_cli import reports

    template = options.load(like, overrides)
    names = product_names(template)
    if out is not None:
        reports.check_report(out, force, (".toml",))
    chosen = next(csv.reader([" ".join((products or "").split())], skipinitialspace=True), None)
    given = {"date_order": date_order, "decimal": decimal, "gaps": gaps, "repeats": repeats}
    choices: dict[str, Any] = {key: value and value.lower() for key, value in given.items()}
    with working() as show:
        show(f"reading {data.name}", 0.0)
        history = read_history(
            data,
            chosen,
            sheet=sheet,
            encoding=encoding,
            date_column=date_column,
            product_column=product_column,
            quantity_column=quantity_column,
            most=len(names),
            preferred=names,
            **choices,
        )
        show("fitting", 0.5)
        fit = fit_scenario(history, template, season=season, replay=replay, holdout=holdout)
    out = out or options.new_path(data.stem, ".toml")
    reports.write(out, fit.to_toml().encode())
    if as_json:
        print_json({**fit.to_dict(), "out": str(out)})
    else:
        print(fit)

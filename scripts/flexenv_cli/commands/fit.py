"""`flexenv fit`"""

import csv
from pathlib import Path
from typing import Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import print_json, working


def _option(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text)


def run(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A CSV, TSV or xlsx file, long or wide.")],
    *,
    like: Annotated[
        str,
        _option("SCENARIO", "The template. Or dedicated, chain or full, to generate one for all products."),
    ] = "two-plant",
    out: Annotated[
        Path | None, _option("FILE", "For the scenario. The default is a new file under runs/.")
    ] = None,
    products: Annotated[
        str | None, _option("A,B", "The products to use. The default is the template's, or else the largest.")
    ] = None,
    keep_capacity: Annotated[
        bool, typer.Option("--keep-capacity", help="Do not scale the capacities to the data.")
    ] = False,
    recent: Annotated[
        bool, typer.Option("--recent", help="Fit demand as it is now, by a back-tested forecast.")
    ] = False,
    replay: Annotated[
        bool, typer.Option("--replay", help="Keep the history itself, and fit nothing.")
    ] = False,
    holdout: Annotated[
        int | None, _option("N", "With --replay, periods to hold out. The default is a fifth.")
    ] = None,
    season: Annotated[
        int | None, _option("N", "Periods in a cycle, or 0. The default follows the dates.")
    ] = None,
    period: Annotated[
        str | None, _option("week|month|quarter|year", "Sum the data into such periods.")
    ] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The code page of a text file, such as cp1251.")] = None,
    date_column: Annotated[str | None, _option("NAME", "The column of dates or period numbers.")] = None,
    product_column: Annotated[str | None, _option("NAME", "The column of products.")] = None,
    quantity_column: Annotated[
        str | None, _option("NAME", "The column of demand, in the long layout.")
    ] = None,
    date_order: Annotated[str | None, _option("day-first|month-first", "How to read 01/02/2024.")] = None,
    decimal: Annotated[str | None, _option("point|comma", "How to read 1,234.")] = None,
    gaps: Annotated[str | None, _option("zero|skip", "What blank cells and missing periods are.")] = None,
    repeats: Annotated[
        str | None, _option("sum|first", "What to do with rows of one date and product.")
    ] = None,
    overrides: options.Overrides = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Turn a demand history into a scenario."""
    from flexenv.core.types import JsonDict
    from flexenv.fitting import fit_scenario, read_history
    from flexenv.fitting.template import network_kind, read_template
    from flexenv_cli import reports

    changes = options.read_pairs("--set", overrides, "lead_time=4")
    template = None if network_kind(like) else read_template(like, changes)
    if out is not None:
        reports.check_report(out, force, (".toml",))
    names = [] if template is None else template.products
    takes_largest = template is not None and not template.without_demand and not keep_capacity
    words = {"date_order": date_order, "decimal": decimal, "gaps": gaps, "repeats": repeats, "period": period}
    choices: JsonDict = {
        key: word and word.lower() for key, word in words.items()
    }  # which read_history checks
    with working() as show:
        show(f"reading {data.name}", 0.0)
        history = read_history(
            data,
            _split_names(products),
            sheet=sheet,
            encoding=encoding,
            date_column=date_column,
            product_column=product_column,
            quantity_column=quantity_column,
            most=len(names) if takes_largest else None,
            preferred=names,
            **choices,
        )
        show("fitting", 0.5)
        fit = fit_scenario(
            history,
            template or like,
            season=season,
            replay=replay,
            holdout=holdout,
            recent=recent,
            keep_capacity=keep_capacity,
            overrides=changes,
        )
    written = reports.write(out or options.new_path(data.stem, ".toml"), fit.to_toml().encode())
    if as_json:
        print_json({**fit.to_dict(), "out": str(written)})
    else:
        print(fit)


def _split_names(text: str | None) -> list[str] | None:
    """Names are separated by commas, and one with a comma in it is quoted."""
    return next(csv.reader([" ".join((text or "").split())], skipinitialspace=True), None)

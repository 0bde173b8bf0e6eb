"""Read a demand history: a quantity for each period and product."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import numpy as np

from flexenv.core.errors import InputError, check_whole, hint
from flexenv.core.jit import Array
from flexenv.fitting.columns import BLANKS
from flexenv.fitting.dates import Calendar, DateOrder, read_periods
from flexenv.fitting.gaps import Entries, Gaps, Grid, Repeats
from flexenv.fitting.table import Table, find_table, is_summary, upright
from flexenv.io.cells import Cell, Sheet, fold, show
from flexenv.io.number_formats import DecimalMark, read_numbers
from flexenv.io.spreadsheet import read_sheet


@dataclass(frozen=True, eq=False)
class History:
    """Demand as it was read.

    Attributes:
        demand: Of shape (periods, products).
        periods: Each row's place in the calendar, from 0. Skipped gaps leave holes in it.
        notes: What was read, left out, added up and filled in, as sentences.
    """

    source: str
    products: tuple[str, ...]
    demand: Array
    calendar: Calendar
    periods: Array
    notes: tuple[str, ...]


def read_history(
    path: str | os.PathLike[str],
    products: Sequence[str] | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    date_column: str | None = None,
    product_column: str | None = None,
    quantity_column: str | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    gaps: Gaps | None = None,
    repeats: Repeats | None = None,
    most: int | None = None,
    preferred: Sequence[str] = (),
) -> History:
    """Read a CSV, TSV or xlsx file, long (date, product, quantity) or wide (a column or a row a product).

    What could be read in two ways raises `InputError`, which names the row and the option that settles it.

    Args:
        products: Those to keep, in this order and in any letter case.
        gaps: Whether blank cells and periods without any row are zero, or their periods are skipped.
        repeats: Whether rows of one date and product are added up, or only the first counts.
        most, preferred: Without `products`, keep `preferred` if all are there, or else the `most` largest.
    """
    options = {"date_order": date_order, "decimal": decimal, "gaps": gaps, "repeats": repeats}
    for (key, value), choices in zip(options.items(), (DateOrder, DecimalMark, Gaps, Repeats), strict=True):
        if value is not None and value not in get_args(choices):
            raise InputError(f"{key}: unknown value {value!r}; {hint(value, get_args(choices))}")
    if most is not None:
        check_whole("most", most, 1)
    if isinstance(products, str):
        raise InputError(f"products: must be a list of names, not the text {products!r}")
    found = upright(read_sheet(Path(path).expanduser(), sheet, encoding))
    table = find_table(found, date_column, product_column, quantity_column)
    names, row, product, cells = _cells(found, table, products or ())
    chosen = _choose(found, names, products, preferred)
    if chosen is not None:  # so that a fault in another product's rows does no harm
        kept = np.isin(product, chosen)
        row, product, cells = row[kept], product[kept], cells[kept]
    quantity = _quantities(found, table, row, cells, decimal)
    notes = list(table.notes)
    if chosen is None:
        totals = np.bincount(product, np.nan_to_num(quantity), len(names))
        chosen = list(range(len(names)))
        if most is not None and most < len(names):
            chosen = np.argsort(-totals, kind="stable")[:most].tolist()
            notes.append(f"Took the {most} largest of {len(names)} products; --products picks others.")
    firsts = dict(zip(reversed(table.dates), reversed(table.places), strict=True))
    calendar, period_of = read_periods(found, dict(reversed(firsts.items())), date_order)
    dated = np.array([period_of[cell] for cell in table.dates])
    column = np.full(len(names), -1)
    column[chosen] = np.arange(len(chosen))
    entries = Entries(
        *(values[column[product] >= 0] for values in (row, dated[row], column[product], quantity))
    )
    kept_names = tuple(names[k] for k in chosen)
    grid = Grid(found, table, calendar, kept_names, dated, notes)
    demand, periods = grid.fill(grid.merge(entries, repeats), gaps)
    layout = "wide" if table.product is None else "long"
    span = f"{calendar.label(periods[0])} to {calendar.label(periods[-1])}"
    read = f"Read {len(periods):,} {calendar.unit}s, {span}, from {len(table.rows):,} rows ({layout} layout)."
    return History(found.source, kept_names, demand, calendar, periods, (read, *notes))


def _cells(sheet: Sheet, table: Table, asked: Sequence[str]) -> tuple[list[str], Array, Array, Array]:
    """Return the products' names, and for each cell of quantity its row, its product and itself."""
    wanted, rows = {fold(name.strip()) for name in asked}, np.arange(len(table.rows))
    names: dict[str, int] = {}
    spelt: list[str] = []

    def number(cell: Cell) -> int:
        """Products that differ only in letter case are one. A total is none."""
        if is_summary(show(cell)) and fold(cell) not in wanted:
            return -1
        if names.setdefault(fold(cell), len(names)) == len(spelt):
            spelt.append(show(cell))
        return names[fold(cell)]

    if table.product is None:
        product = np.array([number(table.headings[k]) for k in table.quantities])
        for k in np.flatnonzero(np.bincount(product + 1)[1:] > 1):
            raise sheet.fault(None, f"has two columns for {spelt[k]!r}")
        product, row = np.tile(product, len(rows)), np.repeat(rows, len(product))
    else:
        labels = [each[table.product] for each in table.rows]
        if "" in labels:
            raise sheet.fault(
                table.places[labels.index("")], "has no product; fill it in, or label the row as a total"
            )
        numbers = {label: number(label) for label in dict.fromkeys(labels)}
        product, row = np.array([numbers[label] for label in labels]), rows
    if not spelt:
        raise sheet.fault(None, "has totals only, and no products")
    if (product < 0).any():
        table.notes.append("Left out the totals that stand among the products.")
    cells = np.array([each[k] for each in table.rows for k in table.quantities], dtype=object)
    return spelt, row[product >= 0], product[product >= 0], cells[product >= 0]


def _choose(
    sheet: Sheet, names: list[str], asked: Sequence[str] | None, preferred: Sequence[str]
) -> list[int] | None:
    known = {fold(name): k for k, name in enumerate(names)}
    if not asked:
        is_there = preferred and all(fold(name) in known for name in preferred)
        return [known[fold(name)] for name in preferred] if is_there else None
    chosen = []
    for name in map(str.strip, asked):
        if fold(name) not in known:
            raise sheet.fault(None, f"--products: there is no product {name!r}; {hint(name, names)}")
        if known[fold(name)] in chosen:
            raise sheet.fault(None, f"--products: {name!r} is given twice")
        chosen.append(known[fold(name)])
    return chosen


def _quantities(sheet: Sheet, table: Table, row: Array, cells: Array, decimal: DecimalMark | None) -> Array:
    places = np.array(table.places)[row].tolist()
    firsts = dict(reversed(dict(zip(cells[::-1], places[::-1], strict=True)).items()))
    stated = dict(
        sorted(((c, place) for c, place in firsts.items() if fold(c) not in BLANKS), key=lambda item: item[1])
    )
    others = (each[k] for each in table.rows for k in table.quantities)
    values = read_numbers(sheet, {c: (r, None) for c, r in stated.items()}, others, decimal)
    return np.array([values.get(cell, np.nan) for cell in cells], dtype=float)

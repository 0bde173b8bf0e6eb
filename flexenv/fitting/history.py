"""Read a demand history: a quantity for each period and product."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import numpy as np

from flexenv.core.errors import InputError, check_whole, hint
from flexenv.core.types import Array
from flexenv.fitting.dates import DateOrder
from flexenv.fitting.dates_across import read_dates_across
from flexenv.fitting.dates_down import read_dates_down
from flexenv.fitting.gaps import Entries, Gaps, Ledger, Repeats
from flexenv.fitting.periods import Calendar, Period, read_periods
from flexenv.fitting.products import find_largest, find_named, identify_products, warn_of_twins
from flexenv.fitting.records import Choices, Records, is_blank
from flexenv.io.cells import Cell, Sheet, list_some
from flexenv.io.number_formats import DecimalMark, Position, read_numbers
from flexenv.io.spreadsheet import read_sheet


@dataclass(frozen=True, eq=False)
class History:
    """Demand as it was read.

    Attributes:
        source: What messages call the file.
        products: Their names.
        demand: Of shape (periods, products).
        calendar: Its `unit` says what a period is, and its `label` spells one.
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
    period: Period | None = None,
    most: int | None = None,
    preferred: Sequence[str] = (),
) -> History:
    """Read a CSV, TSV or xlsx file, long (date, product, quantity) or wide (a column or a row a product).

    Args:
        path: The file.
        products: Those to keep, in this order and in any letter case.
        sheet: The sheet of a workbook that has tables on several.
        encoding: The code page of a text file, such as "cp1251".
        date_column: The heading of the dates or period numbers.
        product_column: The heading of the products.
        quantity_column: The heading of the demand.
        date_order: How to read 01/02/2024.
        decimal: How to read 1,234.
        gaps: Whether blank cells and periods without any row are zero, or their periods are skipped.
        repeats: Whether rows of one date and product are added up, or only the first counts.
        period: A longer period to sum the data's days or months into.
        most: Without `products`, keep only so many of the largest.
        preferred: Without `products`, keep just these if all are there.

    Returns:
        The demand, with notes on what was left out or filled in.

    Raises:
        InputError: For what could be read in two ways. It names the row and the option that settles it.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = Path(folder, "sales.csv").write_text("Product,W1,W2,W3\\nVan,11,14,9\\nBus,5,3,6")
        ...     history = read_history(Path(folder, "sales.csv"))
        >>> history.products, history.demand[0].tolist()
        (('Van', 'Bus'), [11.0, 5.0])
    """
    _check_choice("date_order", date_order, DateOrder)
    _check_choice("decimal", decimal, DecimalMark)
    _check_choice("gaps", gaps, Gaps)
    _check_choice("repeats", repeats, Repeats)
    _check_choice("period", period, Period)
    if most is not None:
        check_whole("most", most, 1)
    if isinstance(products, str):
        raise InputError(f"products: must be a list of names, not the text {products!r}")

    cells = read_sheet(Path(path).expanduser(), sheet, encoding)
    choices = Choices(date_column, product_column, quantity_column, products or ())
    records = read_dates_across(cells, choices) or read_dates_down(cells, choices)
    names, product_of_record = identify_products(cells, records, [*choices.products, *preferred])
    chosen = find_named(cells, names, choices.products, preferred)
    if chosen and not products and len(chosen) < len(names):
        others = [names[product] for product in sorted(set(range(len(names))) - set(chosen))]
        records.notes.append(f"Left out the products that the template lacks: {list_some(others)}.")
    # Only the chosen products' cells are read, so that a fault in another's does no harm.
    wanted = np.flatnonzero(np.isin(product_of_record, chosen) if chosen else product_of_record >= 0)
    quantities = _read_quantities(cells, records, wanted, decimal)

    row_of_date = _first_rows(records.dates, records.rows)
    calendar, period_of_date = read_periods(cells, row_of_date, date_order, any_days=period is not None)
    entries = Entries(
        row=np.array(records.rows)[wanted],
        period=np.array([period_of_date[date] for date in records.dates])[wanted],
        product=product_of_record[wanted],
        quantity=quantities,
    )
    chosen = chosen or find_largest(entries, names, most, records.notes)
    kept = tuple(names[product] for product in chosen)
    warn_of_twins(cells, names, kept)

    row_of_period = {period_of_date[date]: row for date, row in reversed(row_of_date.items())}
    ledger = Ledger(
        cells, calendar, kept, _renumbered(entries, chosen, len(names)), row_of_period, records.notes
    )
    ledger.merge_repeats(repeats, is_wide=records.layout == "wide")
    if period is not None:
        ledger.sum_into(period)
    demand, periods = ledger.fill(gaps)
    summary = _summary(ledger.calendar, periods, records)
    return History(cells.source, kept, demand, ledger.calendar, periods, (summary, *ledger.notes))


def _check_choice(name: str, value: str | None, literal: object) -> None:
    if value is not None and value not in get_args(literal):
        raise InputError(f"{name}: unknown value {value!r}; {hint(value, get_args(literal))}")


def _first_rows(cells: Sequence[Cell], rows: Sequence[int]) -> dict[Cell, int]:
    """Return each distinct cell with the first row that it stands in."""
    firsts: dict[Cell, int] = {}
    for cell, row in zip(cells, rows, strict=True):
        firsts.setdefault(cell, row)
    return firsts


def _read_quantities(sheet: Sheet, records: Records, wanted: Array, decimal: DecimalMark | None) -> Array:
    """Return the quantities of some records, with NaN for a blank."""
    cells = [records.quantities[record] for record in wanted.tolist()]
    firsts = _first_rows(cells, [records.rows[record] for record in wanted.tolist()])
    stated: dict[Cell, Position] = {cell: (row, None) for cell, row in firsts.items() if not is_blank(cell)}
    values = read_numbers(sheet, stated, records.quantities, decimal)
    return np.array([values.get(cell, np.nan) for cell in cells], dtype=float)


def _renumbered(entries: Entries, chosen: list[int], product_count: int) -> Entries:
    """Keep the chosen products' entries, and number those products in the order given."""
    new_numbers = np.full(product_count, -1)
    new_numbers[chosen] = np.arange(len(chosen))
    renumbered = entries._replace(product=new_numbers[entries.product])
    return renumbered.select(renumbered.product >= 0)


def _summary(calendar: Calendar, periods: Array, records: Records) -> str:
    span = f"{calendar.label(periods[0])} to {calendar.label(periods[-1])}"
    rows = f"{len(set(records.rows)):,} rows ({records.layout} layout)"
    return f"Read {len(periods):,} {calendar.unit}s, {span}, from {rows}."

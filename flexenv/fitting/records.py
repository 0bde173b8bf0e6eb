"""What every layout of a history is read into: a date, a product and a quantity for each figure."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from flexenv.fitting.dates import is_date
from flexenv.fitting.headings import is_money
from flexenv.io.cells import Cell, Formula, Sheet, fold, show
from flexenv.io.number_formats import is_number

_BLANKS = {"", "-", "–", "na", "n/a", "#n/a", "nan", "null", "none", "."}
_NUMBER_WITH_UNIT = re.compile(r"\W*[\d.,' ]*\d\W*( \w+)?")
_SUMMARY_LABEL = re.compile(
    r"(grand |sub-? ?)?(totals?|sum|summe|gesamt\w*|totalt|totale|average|mean|all)\b.*|.* total",
    re.IGNORECASE,
)


class Choices(NamedTuple):
    """The columns and products that the user has named."""

    date_column: str | None = None
    product_column: str | None = None
    quantity_column: str | None = None
    products: Sequence[str] = ()


class Records(NamedTuple):
    """Parallel lists, with an entry for each cell that states a quantity or should.

    Attributes:
        layout: In the long layout a product may have several sales on a date. In the wide one it has one.
        rows: The position of each entry's row in the sheet.
        notes: What was left out, as sentences.
    """

    layout: Literal["long", "wide"]
    rows: list[int]
    dates: list[Cell]
    products: list[Cell]
    quantities: list[Cell]
    notes: list[str]


def is_blank(cell: Cell) -> bool:
    """Whether a cell is empty, or says that there is no figure."""
    return fold(cell) in _BLANKS


def is_numeric(cells: Iterable[Cell]) -> bool:
    """Whether most of a column's cells are numbers.

    Numbers with units, typos and formulas count too, so that they get a message and do not hide a column.
    """
    filled = [cell for cell in cells if not is_blank(cell)]
    return 2 * sum(map(_resembles_number, filled)) > len(filled)


def _resembles_number(cell: Cell) -> bool:
    if is_number(cell) or isinstance(cell, Formula):
        return True
    return not is_date(cell) and _NUMBER_WITH_UNIT.fullmatch(show(cell)) is not None


def is_summary_label(label: Cell) -> bool:
    """Whether a text that stands in place of a date marks a total or an average."""
    return _SUMMARY_LABEL.fullmatch(show(label)) is not None


def check_one_measure(sheet: Sheet, rows: Sequence[int], columns: Iterable[int]) -> None:
    """Refuse a table in which a column says, row by row, whether a figure is units or money."""
    for column in columns:
        labels = {sheet.cell(row, column): row for row in reversed(rows)}
        if len(labels) > 8:  # too many to be kinds of figures
            continue
        money = next((label for label in labels if is_money(label) and not _is_currency(label)), None)
        if money is not None:
            cause = f"is labelled {show(money)!r}, which is money; keep only the rows of quantities"
            raise sheet.fault(labels[money], cause)


def _is_currency(label: Cell) -> bool:
    """A column of "EUR" or "$" gives the currency of prices, and says nothing of the quantities."""
    return len(show(label)) <= 3 or fold(label).startswith(("euro", "dollar"))

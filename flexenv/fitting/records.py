"""What every layout of a history is read into: a date, a product and a quantity for each figure."""

import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import Literal, NamedTuple

from flexenv.core.errors import printable
from flexenv.fitting import headings as said
from flexenv.fitting.dates import is_date
from flexenv.io.cells import Cell, Formula, Sheet, fold, show
from flexenv.io.number_formats import is_number, readings

_MAX_KINDS = 8  # a column with more labels does not say what kind of figure a row has
_BLANKS = {"", "-", "–", "na", "n/a", "#n/a", "nan", "null", "none", "."}
_NUMBER_WITH_UNIT = re.compile(r"\W*[\d.,' ]*\d\W*( \w+)?")
_PRICE = re.compile(r"[^\W\d]{0,3}\W*[\d.,' ]*\d\W*\w{0,5}")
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


def is_order_number(cell: Cell) -> bool:
    """Whether a cell is like #1001, which is neither a comment nor likely to be a product."""
    return re.fullmatch(r"#\d\S*", show(cell)) is not None


def is_summary_label(label: Cell) -> bool:
    """Whether a text that stands in place of a date marks a total or an average."""
    return _SUMMARY_LABEL.fullmatch(show(label)) is not None


def check_one_measure(sheet: Sheet, rows: Sequence[int], columns: Iterable[int]) -> None:
    """Refuse a table in which a column says, row by row, whether a figure is a sale or something else."""
    for column in columns:
        labels = _kinds_of_figure(sheet, rows, column)
        for label, row in labels.items():
            if measure := _other_measure(label, labels):
                advice = "keep only the rows of quantities sold, or if that is only a name, remove its column"
                raise sheet.fault(row, f"is labelled {show(label)!r}, which is {measure}; {advice}")


def warn_of_positive_returns(
    sheet: Sheet, rows: Sequence[int], columns: Iterable[int], quantity_columns: Collection[int]
) -> None:
    """Point out rows that one of `columns` calls returned or cancelled, and that add to the sales.

    Such a row may be a return without its sign, or a sale that was undone later and did show demand.
    """
    for column in columns:
        labels = _kinds_of_figure(sheet, rows, column)
        returns = {
            label for label in labels if said.is_other_quantity(label) and said.mentions_returns(label)
        }
        if not returns:
            continue
        doubted = [
            row
            for row in rows
            if sheet.cell(row, column) in returns
            and any(_is_positive(sheet.cell(row, each)) for each in quantity_columns)
        ]
        if doubted:
            notice = (
                f"{sheet.source}: row {sheet.list_rows(doubted)}: positive quantities labelled "
                f"{show(sheet.cell(doubted[0], column))!r} were counted as sales; "
                "make returns negative, or remove those rows"
            )
            warnings.warn(printable(notice), stacklevel=2)


def _kinds_of_figure(sheet: Sheet, rows: Sequence[int], column: int) -> dict[Cell, int]:
    """Return a column's labels, each with its first row, or none if there are too many to be kinds."""
    labels = {}
    for row in reversed(rows):
        labels[sheet.cell(row, column)] = row
        if len(labels) > _MAX_KINDS:
            return {}
    return labels


def _is_positive(cell: Cell) -> bool:
    return any(number is not None and number > 0 for number in readings(cell))


def _other_measure(label: Cell, labels: Collection[Cell]) -> str | None:
    """Say what a row's figure is, if its label shows it to be no sale. Returns are netted by their sign."""
    if said.is_money(label) and (not _is_price_or_currency(label) or any(map(said.is_quantity, labels))):
        return "money"
    is_other = said.is_other_quantity(label) and not said.mentions_returns(label)
    return "not demand" if is_other and any(map(said.may_be_demand, labels)) else None


def _is_price_or_currency(label: Cell) -> bool:
    """A column of "$9.99" or of "EUR" is about prices, and says nothing of the quantities."""
    is_currency = len(show(label)) <= 3 or fold(label).startswith(("euro", "dollar"))
    return is_currency or _PRICE.fullmatch(show(label)) is not None

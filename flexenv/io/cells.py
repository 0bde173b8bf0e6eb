"""A sheet of cells, and how the names and labels in it are compared."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from flexenv.core.errors import InputError, printable

Cell = str | float | datetime.date  # text is trimmed, and an empty cell is ""
Row = tuple[Cell, ...]

UNCOMPUTED = "holds a formula without a stored value; open the workbook in a spreadsheet program and save it"
_TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|sum|summe|gesamt(summe|ergebnis)?|totalt|totale|totaal|average):?"
    r"|total général"
)
_TOTAL_OF_GROUP = re.compile(r".* (sub-?)?total|(sub-?)?total[: ].*")


class Formula(str):
    """The text of a formula whose value was never computed, as in a workbook that a script wrote."""


class Sheet(NamedTuple):
    """The rows that are not empty.

    Attributes:
        source: What messages call the file.
        numbers: Each row's number as an editor shows it.
        separator: Between cells, or None for a workbook.
        first_formula: The address of the first `Formula`, if there is one.
    """

    source: str
    rows: list[Row]
    numbers: Sequence[int]
    separator: str | None
    first_formula: str | None = None

    def cell(self, row: int, column: int) -> Cell:
        """Return a cell, which is empty beyond the end of its row."""
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def place(self, row: int, column: int | None = None) -> str:
        """Spell a position in `rows` as the user sees it: "row 3", or in a workbook "cell B3"."""
        if column is None or self.separator is not None:
            return f"row {self.numbers[row]}"
        return f"cell {column_letters(column)}{self.numbers[row]}"

    def fault(self, row: int | None, cause: str, column: int | None = None) -> InputError:
        """Return an error that blames a row or a cell, given by its position in `rows`, or else the sheet."""
        where = "" if row is None else f" {self.place(row, column)}:"
        if self.first_formula and UNCOMPUTED not in cause:
            cause += f". Cell {self.first_formula} {UNCOMPUTED}"
        return InputError(printable(f"{self.source}:{where} {cause}"))

    def check_computed(self, rows: Iterable[int], columns: Sequence[int]) -> None:
        """Refuse a formula without a value among the cells that are about to be used."""
        if self.first_formula is None:
            return
        for row in rows:
            for column in columns:
                if isinstance(self.cell(row, column), Formula):
                    raise self.fault(row, UNCOMPUTED, column)

    def list_rows(self, rows: Iterable[int]) -> str:
        """Spell the numbers of some rows for a message."""
        return list_some([str(self.numbers[row]) for row in sorted(rows)])


def column_letters(column: int) -> str:
    """Return a spreadsheet's name for a column that counts from 0.

    >>> column_letters(27)
    'AB'
    """
    leading, last = divmod(column, 26)
    return (column_letters(leading - 1) if leading else "") + chr(ord("A") + last)


def list_some(names: Sequence[str], limit: int = 8) -> str:
    """Join the first few names for a message."""
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def show(cell: Cell) -> str:
    """Return a cell as text."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def fold(cell: Cell) -> str:
    """Return what is left of a heading or a name when case, underscores and Unicode form do not count."""
    return unicodedata.normalize("NFC", show(cell).casefold()).replace("_", " ")


def bare_letters(name: str) -> str:
    """Return a name without accents, spaces and punctuation, so that near twins become equal.

    >>> bare_letters("Coupé. ") == bare_letters("coupe")
    True
    """
    return "".join(letter for letter in unicodedata.normalize("NFKD", name).casefold() if letter.isalnum())


def without_unit(heading: Cell) -> str:
    """Return a heading without a unit in brackets at its end.

    >>> without_unit("Capacity (units/week)")
    'Capacity'
    """
    return re.sub(r"(?<=\S) ?[(\[][^()\[\]]*[)\]]$", "", show(heading))


def is_total(label: Cell) -> bool:
    """Whether a label is just a word for a total."""
    return _TOTAL.fullmatch(fold(label)) is not None


def may_be_total(label: Cell) -> bool:
    """Whether a label is a word for a total, or reads like "Van total", which a product's name also can."""
    return is_total(label) or _TOTAL_OF_GROUP.fullmatch(fold(label)) is not None

"""Find a table with known headings among the titles, units, totals and remarks of a real sheet."""

import difflib
import re
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

from flexenv.core.errors import hint, printable
from flexenv.io.cells import Sheet, fold, is_total, list_some, may_be_total, show, without_unit
from flexenv.io.number_formats import is_number, readings

_MAX_TITLE_ROWS = 100
_MISSPELLING = 0.7  # the similarity from which an unknown heading is taken for a known one, misspelt
_ASIDE_HEADING = re.compile(
    r"(.* )?(remarks?|notes?|comments?|description|bemerkung(en)?|kommentar|id|code|sku|index|no\.?|#)"
    r"|units?|uom|currency|row|unnamed: 0|totals?"
)
_REMARK = re.compile(
    r"[#*].*|\W+|(sources?|notes?|remarks?|comments?)\b ?[:.-].*|page \d.*|end of .*"
    r"|.*\w: .*|(\S+ ){3,}\S*[.!]|(\S+ ){8,}.*"  # a sentence, rather than a long name
)
_UNIT_OF_A_NAME = re.compile(r"|\W+|[(\[].*[)\]]|units?:?|text|name|string")


class Columns(NamedTuple):
    """The columns that a kind of table may have.

    Attributes:
        identify: Returns the column that a heading names, or None.
        known: Their names, for hints.
        is_numeric: Tells whether a column holds numbers.
        min_headings: How many known headings make a row the row of headings.
    """

    identify: Callable[[str], str | None]
    known: Sequence[str]
    is_numeric: Callable[[str], bool]
    min_headings: int = 2


class HeadedTable(NamedTuple):
    """Where a table's data stand in a sheet.

    Attributes:
        heading_row: The position of the headings in `sheet.rows`.
        columns: The position of each known column.
        rows: The positions of the rows of data.
    """

    sheet: Sheet
    heading_row: int
    columns: dict[str, int]
    rows: list[int]


def find_headed_table(sheet: Sheet, expected: Columns) -> HeadedTable:
    """Locate a table, with a warning that says what was left out. A misspelt heading is an error."""
    heading_row = find_heading_row(sheet, expected)
    if heading_row is None:
        raise sheet.fault(None, f"has no row of headings, such as {list_some(expected.known, 4)}")
    columns, other_columns = _match_columns(sheet, heading_row, expected)
    table = HeadedTable(sheet, heading_row, columns, [])
    other_rows = []
    for row in range(heading_row + 1, len(sheet.rows)):
        if _is_aside(table, row, expected):
            other_rows.append(row)
        else:
            _check_within_headings(table, row)
            table.rows.append(row)
    for column in other_columns:
        _check_harmless(table, column, expected)
    sheet.check_computed(table.rows, list(columns.values()))
    _report_left_out(table, other_columns, other_rows)
    return table


def find_heading_row(sheet: Sheet, expected: Columns) -> int | None:
    """Return the first row that names enough columns, or else that nearly does. Above it are titles."""
    candidates = range(min(len(sheet.rows), _MAX_TITLE_ROWS))
    known_counts = {}
    for row in candidates:
        headings = [show(cell) for cell in sheet.rows[row] if cell != ""]
        known_counts[row] = sum(_identify(heading, expected) is not None for heading in headings)
        if known_counts[row] >= expected.min_headings:
            return row
    near_misses = [row for row in candidates if known_counts[row]]
    return max(near_misses, key=lambda row: len(set(sheet.rows[row]) - {""}) > 1, default=None)


def _identify(heading: str, expected: Columns) -> str | None:
    return expected.identify(heading) or expected.identify(without_unit(heading))


def _match_columns(sheet: Sheet, heading_row: int, expected: Columns) -> tuple[dict[str, int], list[int]]:
    """Return the positions of the known columns by name, and those of the others."""
    columns: dict[str, int] = {}
    others = []
    for position, heading in enumerate(sheet.rows[heading_row]):
        if heading == "":
            continue
        name = _identify(show(heading), expected)
        if name is None:
            others.append(position)
        elif columns.setdefault(name, position) != position:
            raise sheet.fault(heading_row, f"has two columns for {name}", position)
    return columns, others


def _check_harmless(table: HeadedTable, column: int, expected: Columns) -> None:
    """Refuse an unknown column that may be meant as a known one: a misspelling, or any with numbers."""
    sheet = table.sheet
    heading = without_unit(sheet.cell(table.heading_row, column))
    if _ASIDE_HEADING.fullmatch(fold(heading)):
        return
    spellings = [fold(name.rpartition(".")[2]) for name in expected.known]
    is_misspelt = difflib.get_close_matches(fold(heading), spellings, cutoff=_MISSPELLING)
    if is_misspelt or any(is_number(sheet.cell(row, column)) for row in table.rows):
        advice = f"{hint(heading, expected.known)} (a heading that ends in 'note' is left out)"
        cause = f"unknown column {heading!r}; {advice}"
        raise sheet.fault(table.heading_row, cause, column)


def _is_aside(table: HeadedTable, row: int, expected: Columns) -> bool:
    """Whether a row holds a repeat of the headings, units, a total or a remark, and no data."""
    sheet = table.sheet
    cells = {name: sheet.cell(row, column) for name, column in table.columns.items()}
    labels = [fold(cell) for name, cell in cells.items() if not expected.is_numeric(name)]
    figures = [cell for name, cell in cells.items() if expected.is_numeric(name) and cell != ""]
    filled = [cell for cell in sheet.rows[row] if cell != ""]
    if all(fold(cells[name]) == fold(sheet.cell(table.heading_row, k)) for name, k in table.columns.items()):
        return True
    if is_total(filled[0]) or any(map(is_total, labels[:1])):
        return True
    if may_be_total(filled[0]) and _adds_up(table, row):
        return True
    is_nameless = all(_UNIT_OF_A_NAME.fullmatch(label) for label in labels[:1])
    if row == table.heading_row + 1 and is_nameless and not any(map(is_number, figures)):
        return True
    is_alone = len(filled) == 1 and len(table.columns) > 1
    return is_alone and (not any(cells.values()) or _REMARK.fullmatch(fold(filled[0])) is not None)


def _adds_up(table: HeadedTable, row: int) -> bool:
    """Whether some number in a row is the sum of those above it."""
    for column in table.columns.values():
        total = readings(table.sheet.cell(row, column)).value(None)
        parts = [readings(table.sheet.cell(above, column)).value(None) or 0.0 for above in table.rows]
        if total and len(parts) > 1 and abs(sum(parts) - total) <= 1e-6 * abs(total):
            return True
    return False


def _check_within_headings(table: HeadedTable, row: int) -> None:
    """Refuse a cell without a heading, except before the table, where exports number the rows."""
    sheet = table.sheet
    for column in range(min(table.columns.values()), len(sheet.rows[row])):
        cell = sheet.cell(row, column)
        if cell != "" and sheet.cell(table.heading_row, column) == "":
            raise sheet.fault(row, f"{show(cell)[:60]!r} stands in a column without a heading", column)


def _report_left_out(table: HeadedTable, columns: list[int], rows: list[int]) -> None:
    parts = []
    if columns:
        headings = [show(table.sheet.cell(table.heading_row, column)) for column in columns]
        parts.append(f"the column{'s' * (len(columns) > 1)} {list_some(headings)}")
    if rows:
        parts.append(f"row {table.sheet.list_rows(rows)} (units, totals or remarks)")
    if parts:
        warnings.warn(printable(f"{table.sheet.source}: left out {' and '.join(parts)}"), stacklevel=2)

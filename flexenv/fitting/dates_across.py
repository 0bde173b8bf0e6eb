"""Read a table with a row for each product, whose periods run across the columns."""

import itertools
from collections.abc import Mapping

from flexenv.fitting import headings as said
from flexenv.fitting.columns import Column, Header
from flexenv.fitting.dates import MONTHS, WEEKDAYS, is_date, period_number, period_prefix
from flexenv.fitting.records import Choices, Records, check_one_measure, is_numeric, is_summary_label
from flexenv.io.cells import Cell, Row, Sheet, fold, is_total, list_some, show
from flexenv.io.number_formats import is_number

_MAX_TITLE_ROWS = 100
_MIN_PERIODS = 3
_LAST_NUMBERS_OF_A_YEAR = (4, 12, 13, 52, 53)  # after which quarters, months or weeks start again at 1


def read_dates_across(sheet: Sheet, choices: Choices) -> Records | None:
    """Return the table's figures, or None if no row of headings names periods."""
    found = _find_periods(sheet, choices)
    if found is None:
        return None
    heading_row, dates = found
    rows, left_out = _split_rows(sheet, heading_row, list(dates))
    if not rows:
        raise sheet.fault(heading_row, "has periods as headings, but no rows of data below them")
    header = Header(sheet, heading_row, rows)
    others = [each for each in header.columns if each.position not in dates and any(each.cells)]
    labels = [each for each in others if each.position < min(dates) or said.mentions_product(each.heading)]
    product = _product_column(header, labels, choices)
    unused = [column for column in others if column != product]
    _check_no_period_is_lost(header, unused, list(dates))
    sheet.check_computed(rows, [product.position, *dates])
    check_one_measure(sheet, rows, [column.position for column in unused])

    notes = []
    if left_out:
        notes.append(f"Left out totals, remarks and repeated headings: row {sheet.list_rows(left_out)}.")
    if named := [column.heading for column in unused if column.heading]:
        notes.append(f"Left out the column{'s' * (len(named) > 1)} {list_some(named)}.")
    return Records(
        layout="wide",
        rows=[row for row in rows for _ in dates],
        dates=[date for _ in rows for date in dates.values()],
        products=[sheet.cell(row, product.position) for row in rows for _ in dates],
        quantities=[sheet.cell(row, column) for row in rows for column in dates],
        notes=notes,
    )


def _find_periods(sheet: Sheet, choices: Choices) -> tuple[int, dict[int, Cell]] | None:
    """Return the row of periods, and the date or period number of each column that has one."""
    widest_above = 0
    for row, cells in enumerate(sheet.rows[:_MAX_TITLE_ROWS]):
        width = len(cells) - cells.count("")
        dates = {k: cell for k, cell in enumerate(cells) if is_date(cell) and not is_number(cell)}
        if len(dates) < _MIN_PERIODS and width > widest_above:  # numbers below other headings are data
            dates = _counted_periods(sheet, row)
            if dates and _has_periods_down(sheet, row, dates, choices):
                return None
        if len(dates) >= _MIN_PERIODS and _is_row_of_periods(cells, dates):
            return row, dates
        widest_above = max(widest_above, width)
    return None


def _is_row_of_periods(cells: Row, dates: Mapping[int, Cell]) -> bool:
    """Rule out a row of data that happens to have several dates, such as an order's."""
    others = [cell for k, cell in enumerate(cells) if k not in dates and cell != ""]
    if 0 in dates and not any(map(said.mentions_product, others)):
        return False
    return len(dates) >= 0.3 * (len(dates) + len(others)) and not any(map(is_number, others))


def _has_periods_down(sheet: Sheet, heading_row: int, periods: Mapping[int, Cell], choices: Choices) -> bool:
    """Headings such as P1, P2, P3 or 101, 102, 103 are products if another column holds the periods."""
    rows = range(heading_row + 1, min(heading_row + 6, len(sheet.rows)))
    for column in Header(sheet, heading_row, rows).columns:
        if column.position in periods:
            continue
        is_named = said.mentions_date(column.heading) or fold(column.heading) == fold(
            choices.date_column or "\0"
        )
        if column.mostly(lambda cell: is_date(cell) and not is_number(cell)):
            return True
        if is_named and column.mostly(lambda cell: period_number(cell) is not None):
            return True
    return False


def _counted_periods(sheet: Sheet, row: int) -> dict[int, Cell]:
    """Read headings such as W1, d_1, 1, Jan or Mon. Return nothing unless they count up."""
    cells = sheet.rows[row]
    for names, last in ((MONTHS, 12), (WEEKDAYS, 7)):
        numbers = {
            k: names[name] for k, cell in enumerate(cells) if (name := fold(cell).rstrip(".")) in names
        }
        if len(numbers) >= _MIN_PERIODS:
            with_years = _with_years(sheet, row, numbers, "") if names is MONTHS else {}
            return with_years or _run_on(numbers, (last,) if names is MONTHS else (5, 6, 7))
    counted = {k: number for k, cell in enumerate(cells) if (number := period_number(cell)) is not None}
    prefixes = [period_prefix(cells[k]) for k in counted]
    usual = max(sorted(set(prefixes)), key=prefixes.count, default="")
    numbers = {k: number for k, number in counted.items() if period_prefix(cells[k]) == usual}
    if len(numbers) < _MIN_PERIODS:
        return {}
    mark = {"q": "Q", "w": "W", "wk": "W", "kw": "W", "week": "W", "m": "M"}.get(usual)
    with_years = _with_years(sheet, row, numbers, mark) if mark else {}
    return with_years or _run_on(numbers, _LAST_NUMBERS_OF_A_YEAR)


def _with_years(sheet: Sheet, row: int, numbers: Mapping[int, int], mark: str) -> dict[int, Cell]:
    """Join each period to the year in the row above, which a merged cell gives only once."""
    dates: dict[int, Cell] = {}
    year = None
    for column in range(max(numbers) + 1 if row else 0):
        above = period_number(sheet.cell(row - 1, column))
        year = above if above is not None and 1900 < above < 2200 else year
        if column in numbers:
            dates[column] = f"{year}-{mark}{numbers[column]}"
    return dates if all(map(is_date, dates.values())) else {}


def _run_on(numbers: Mapping[int, int], last_numbers: tuple[int, ...]) -> dict[int, Cell]:
    """Let the count go on where it restarts, as W52, W1 does. It may also run backwards or be shuffled."""
    values = list(numbers.values())
    counts = [values[0]]
    for previous, number in itertools.pairwise(values):
        restarts = number == 1 and previous in last_numbers
        counts.append(counts[-1] + (1 if restarts else number - previous))
    if counts != sorted(set(counts)):
        is_backwards = values == sorted(set(values), reverse=True)
        is_shuffled = len(set(values)) == len(values) == max(values) - min(values) + 1
        if not (is_backwards or is_shuffled):
            return {}
        counts = values
    return {column: float(count) for column, count in zip(numbers, counts, strict=True)}


def _split_rows(sheet: Sheet, heading_row: int, period_columns: list[int]) -> tuple[list[int], list[int]]:
    """Return the rows of data, and those of remarks, units and repeated headings."""
    rows: list[int] = []
    left_out = []
    width = len(sheet.rows[heading_row])
    for row in range(heading_row + 1, len(sheet.rows)):
        figures = [sheet.cell(row, column) for column in period_columns]
        is_text_only = not any(is_numeric([figure]) for figure in figures)
        is_inside = bool(rows) and row < len(sheet.rows) - 3 and any(figures)
        is_repeat = sheet.rows[row] == sheet.rows[heading_row]
        if is_repeat or show(sheet.cell(row, 0)).startswith("# ") or (is_text_only and not is_inside):
            left_out.append(row)
        elif any(cell != "" for cell in sheet.rows[row][width:]):
            cause = f"has more cells than the {width} headings; is there an unquoted separator in one?"
            raise sheet.fault(row, cause)
        elif is_total(next(cell for cell in sheet.rows[row] if cell != "")):
            left_out.append(row)
        else:
            rows.append(row)
    return rows, left_out


def _product_column(header: Header, labels: list[Column], choices: Choices) -> Column:
    """Of the columns before the periods, take the one that is called products or tells the rows apart."""
    if choices.product_column is not None:
        return header.named("product", choices.product_column)
    if not labels:
        raise header.fault("has periods as headings, but no column of products before them")
    for test in (
        lambda column: said.is_product(column.heading),
        lambda column: said.mentions_product(column.heading),
        lambda column: len(set(column.cells)) == len(column.cells),
        lambda column: not is_numeric(column.cells),
    ):
        labels = list(filter(test, labels)) or labels
    if len(labels) > 1:
        which = " or ".join(column.heading for column in labels)
        raise header.fault(f"products could be in {which}; name one with --product-column")
    return labels[0]


def _check_no_period_is_lost(header: Header, unused: list[Column], period_columns: list[int]) -> None:
    """Figures among or next to the periods, under a heading that is none, may be a mistyped period's."""
    for column in unused:
        is_adjacent = min(period_columns) - 1 <= column.position <= max(period_columns) + 1
        has_digits = any(letter.isdigit() for letter in column.heading)
        is_summary = is_summary_label(column.heading) or period_prefix(column.heading) in (
            "q",
            "h",
            "fy",
            "ytd",
        )
        if is_adjacent and has_digits and not is_summary and is_numeric(column.cells):
            raise header.fault(f"{column.heading[:60]!r} is not a date or a period like the other headings")

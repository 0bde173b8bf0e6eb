"""Read a table with a row for each product, whose periods run across the columns."""

from collections.abc import Mapping

from flexenv.fitting import headings as said
from flexenv.fitting.columns import Column, Header
from flexenv.fitting.dates import is_date, period_number, period_prefix
from flexenv.fitting.period_headings import counted_periods, dated_periods, is_quarter, parts_of_a_year
from flexenv.fitting.records import (
    Choices,
    Records,
    check_one_measure,
    is_numeric,
    is_summary_label,
    warn_of_positive_returns,
)
from flexenv.io.cells import Cell, Row, Sheet, fold, is_total, list_some, show
from flexenv.io.number_formats import is_number

_MAX_TITLE_ROWS = 100
_MIN_PERIODS = 3  # or 2, beside a heading that is just a word for a product
_ONLY_PRODUCT = "Demand"  # the name in a table of years and months that has no column of products


def read_dates_across(sheet: Sheet, choices: Choices) -> Records | None:
    """Return the table's figures, or None if no row of headings names periods."""
    found = _find_periods(sheet, choices)
    if found is None:
        return None
    heading_row, periods = found
    rows, left_out = _split_rows(sheet, heading_row, list(periods))
    if not rows:
        raise sheet.fault(heading_row, "has periods as headings, but no rows of data below them")
    header = Header(sheet, heading_row, rows)
    year = _year_column(sheet, heading_row)
    unused = [each for each in header.columns if each.position not in (*periods, year) and any(each.cells)]
    labels = [each for each in unused if each.position < min(periods) or said.mentions_product(each.heading)]
    names: list[Cell] = [_ONLY_PRODUCT] * len(rows)
    if year is None or labels:
        product = _product_column(header, labels, choices)
        unused = [column for column in unused if column != product]
        sheet.check_computed(rows, [product.position])
        names = [sheet.cell(row, product.position) for row in rows]
    _check_no_period_is_lost(header, unused, list(periods))
    sheet.check_computed(rows, list(periods))
    unused_positions = [column.position for column in unused]
    check_one_measure(sheet, rows, unused_positions)
    warn_of_positive_returns(sheet, rows, unused_positions, periods)

    dates = [date for _ in rows for date in periods.values()]
    if year is not None:
        parts = parts_of_a_year(sheet.rows[heading_row])
        dates = [f"{show(sheet.cell(row, year))}-{parts[column]}" for row in rows for column in periods]
    notes = []
    if left_out:
        notes.append(f"Left out totals, remarks and repeated headings: row {sheet.list_rows(left_out)}.")
    if named := [column.heading for column in unused if column.heading]:
        notes.append(f"Left out the column{'s' * (len(named) > 1)} {list_some(named)}.")
    return Records(
        layout="wide",
        rows=[row for row in rows for _ in periods],
        dates=dates,
        products=[name for name in names for _ in periods],
        quantities=[sheet.cell(row, column) for row in rows for column in periods],
        notes=notes,
    )


def _find_periods(sheet: Sheet, choices: Choices) -> tuple[int, dict[int, Cell]] | None:
    """Return the row of periods, and the date or period number of each column that has one."""
    widest_above = 0
    for row, cells in enumerate(sheet.rows[:_MAX_TITLE_ROWS]):
        width = len(cells) - cells.count("")
        enough = 2 if said.is_product(cells[0]) else _MIN_PERIODS
        periods = dated_periods(cells)
        if len(periods) < enough and width > widest_above:  # numbers below other headings are data
            periods = counted_periods(cells, sheet.rows[row - 1] if row else ())
            if len(periods) >= enough and _has_periods_down(sheet, row, periods, choices):
                return None
        if len(periods) >= enough and _is_row_of_periods(cells, periods):
            return row, periods
        widest_above = max(widest_above, width)
    return None


def _year_column(sheet: Sheet, heading_row: int) -> int | None:
    """Return the column that gives each row's year, if the headings are months, weeks or quarters."""
    headings = sheet.rows[heading_row]
    years = [column for column, heading in enumerate(headings) if fold(heading) in ("year", "jahr", "année")]
    return years[0] if years and parts_of_a_year(headings) else None


def _has_periods_down(sheet: Sheet, heading_row: int, periods: Mapping[int, Cell], choices: Choices) -> bool:
    """Headings such as P1, P2, P3 or 101, 102, 103 are products if another column holds the periods."""
    rows = range(heading_row + 1, min(heading_row + 6, len(sheet.rows)))
    year = _year_column(sheet, heading_row)
    for column in Header(sheet, heading_row, rows).columns:
        if column.position in periods or column.position == year:
            continue
        is_chosen = choices.date_column is not None and fold(column.heading) == fold(choices.date_column)
        is_named = is_chosen or said.mentions_date(column.heading)
        if column.mostly(lambda cell: is_date(cell) and not is_number(cell)):
            return True
        if is_named and column.mostly(lambda cell: period_number(cell) is not None):
            return True
    return False


def _is_row_of_periods(cells: Row, dates: Mapping[int, Cell]) -> bool:
    """Rule out a row of data that happens to have several dates, such as an order's."""
    others = [cell for k, cell in enumerate(cells) if k not in dates and cell != ""]
    if 0 in dates and not any(map(said.mentions_product, others)):
        return False
    return len(dates) >= 0.3 * (len(dates) + len(others)) and not any(map(is_number, others))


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
        is_longer_period = period_prefix(column.heading) in ("q", "h", "fy", "ytd") or is_quarter(
            column.heading
        )
        is_summary = is_longer_period or is_summary_label(column.heading)
        if is_adjacent and has_digits and not is_summary and is_numeric(column.cells):
            raise header.fault(f"{column.heading[:60]!r} is not a date or a period like the other headings")

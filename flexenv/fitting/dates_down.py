"""Read a table whose dates run down a column: long, or wide with a column for each product."""

from collections.abc import Sequence

from flexenv.fitting import headings as said
from flexenv.fitting.columns import Column, Header
from flexenv.fitting.dates import MONTHS, as_week, is_date, is_period, period_number
from flexenv.fitting.records import (
    Choices,
    Records,
    check_one_measure,
    is_numeric,
    is_order_number,
    is_summary_label,
    warn_of_positive_returns,
)
from flexenv.io.cells import Cell, Row, Sheet, fold, list_some, show
from flexenv.io.number_formats import is_number

_MAX_TITLE_ROWS = 200
_PART_MARKS = {"week": "W", "quarter": "Q"}


def read_dates_down(sheet: Sheet, choices: Choices) -> Records:
    """Work out the columns that the user has not named, or refuse if that is unsafe."""
    heading_row = _find_heading_row(sheet, choices.date_column)
    rough = Header(sheet, heading_row, range(heading_row + 1, len(sheet.rows)))
    if choices.date_column is None:
        date_columns = rough.date_columns()
    else:
        date_columns = [rough.named("date", choices.date_column)]
    rows, left_out = _split_rows(sheet, heading_row, date_columns[0].position)
    if not rows:
        raise sheet.fault(heading_row, "has headings, but no rows of data below them")
    dates = [_date_of(sheet, row, date_columns) for row in rows]

    header = Header(sheet, heading_row, rows, heading_row + 1 if heading_row + 1 in left_out else None)
    taken = {column.position for column in date_columns}
    others = [
        column
        for column in header.columns
        if column.position not in taken and not said.only_numbers_rows(column.heading, column.position)
    ]
    product = _choose_product_column(header, others, dates, choices)
    others = [column for column in others if column != product]
    quantities = _choose_quantity_columns(header, others, product, choices)
    used = [column.position for column in (*date_columns, *quantities, *filter(None, [product]))]
    sheet.check_computed(rows, used)
    unused = [column for column in others if column.position not in used]
    if product is not None:
        _check_one_unit(sheet, rows, product, unused)
    unused_positions = [column.position for column in unused]
    warn_of_positive_returns(sheet, rows, unused_positions, [column.position for column in quantities])
    if product is not None and choices.quantity_column is None:
        check_one_measure(sheet, rows, unused_positions)

    notes = []
    if left_out:
        notes.append(f"Left out totals, remarks and repeated headings: row {sheet.list_rows(left_out)}.")
    if unused:
        names = [column.heading + " (money)" * column.is_money for column in unused]
        notes.append(f"Left out the column{'s' * (len(unused) > 1)} {list_some(names)}.")
    if product is not None:
        labels = [sheet.cell(row, product.position) for row in rows]
        cells = [sheet.cell(row, quantities[0].position) for row in rows]
        return Records("long", rows, dates, labels, cells, notes)
    _check_distinct(sheet, quantities)
    return Records(
        layout="wide",
        rows=[row for row in rows for _ in quantities],
        dates=[date for date in dates for _ in quantities],
        products=[column.heading for _ in rows for column in quantities],
        quantities=[sheet.cell(row, column.position) for row in rows for column in quantities],
        notes=notes,
    )


def _choose_product_column(
    header: Header, others: list[Column], dates: list[Cell], choices: Choices
) -> Column | None:
    if choices.product_column is not None:
        return header.named("product", choices.product_column)
    dates_repeat = len(dates) > 1.2 * len(set(dates))
    if not dates_repeat and _asked_columns(others, choices):
        return None
    return header.product_column(others, dates_repeat)


def _choose_quantity_columns(
    header: Header, others: list[Column], product: Column | None, choices: Choices
) -> list[Column]:
    if choices.quantity_column is not None:
        return [header.named("quantity", choices.quantity_column)]
    numeric = [column for column in others if is_numeric(column.cells)]
    if product is not None:
        return [header.quantity_column(numeric)]
    asked = _asked_columns(numeric, choices)
    if asked and all(column in asked or column.is_money for column in numeric):
        return asked
    chosen = {column.position for column in (*asked, *header.product_columns(numeric))}
    return [column for column in numeric if column.position in chosen]


def _asked_columns(columns: list[Column], choices: Choices) -> list[Column]:
    """Return the columns whose headings are products that the user asked for."""
    asked = {fold(name.strip()) for name in choices.products}
    return [column for column in columns if fold(column.heading) in asked]


def _check_one_unit(sheet: Sheet, rows: list[int], product: Column, others: list[Column]) -> None:
    """Refuse a product that is counted in pieces in one row, and in cases in another."""
    for column in others:
        if fold(column.heading) not in ("unit", "uom", "unit of measure", "einheit"):
            continue
        units: dict[str, str] = {}
        for row in rows:
            name = show(sheet.cell(row, product.position))
            unit = fold(sheet.cell(row, column.position))
            if unit and units.setdefault(fold(name), unit) != unit:
                raise sheet.fault(
                    row, f"{name} is in {unit} here, but in {units[fold(name)]} above; use one unit"
                )


def _check_distinct(sheet: Sheet, products: list[Column]) -> None:
    seen: dict[str, Column] = {}
    for column in products:
        if seen.setdefault(fold(column.heading), column) is not column and not is_summary_label(
            column.heading
        ):
            raise sheet.fault(None, f"has two columns for {seen[fold(column.heading)].heading!r}")


def _find_heading_row(sheet: Sheet, date_column: str | None) -> int:
    """The headings are the last row of several cells above the dates, unless that one only gives units."""

    def names_dates(heading: Cell) -> bool:
        return said.mentions_date(heading) or (date_column is not None and fold(heading) == fold(date_column))

    above: list[int] = []
    for row, cells in enumerate(sheet.rows[:_MAX_TITLE_ROWS]):
        filled = [column for column, cell in enumerate(cells) if cell != ""]
        if len(filled) < 2 or _is_comment(cells[filled[0]]):
            continue
        for column in filled if above else ():
            is_named = [names_dates(sheet.cell(candidate, column)) for candidate in above[-2:]]
            if is_date(sheet.cell(above[-1], column)) or not _starts_dates(sheet, row, column, any(is_named)):
                continue
            widths = [len(sheet.rows[each]) - sheet.rows[each].count("") for each in above[-2:]]
            last_gives_units = is_named == [True, False] and widths[0] >= widths[1]
            return above[-2] if last_gives_units else above[-1]
        above.append(row)
    if date_column is not None:
        raise sheet.fault(None, f"has no column {date_column!r} with dates or period numbers below it")
    if sum(fold(cell) in MONTHS for cells in sheet.rows[:_MAX_TITLE_ROWS] for cell in cells[:2]) > 1:
        raise sheet.fault(None, "has months without years; write them as Jan 2024, or add a column Year")
    advice = "name their column with --date-column, or if periods run across, label them 1, 2, 3, ..."
    raise sheet.fault(None, f"has no row of headings with dates below it; {advice}")


def _is_comment(cell: Cell) -> bool:
    return show(cell).startswith("#") and cell != "#" and not is_order_number(cell)


def _starts_dates(sheet: Sheet, first_row: int, column: int, may_be_counted: bool) -> bool:
    """Whether dates start here, with a number beside one of the first. A title's date has none below it."""
    for row in range(first_row, min(first_row + 5, len(sheet.rows))):
        cell = sheet.cell(row, column)
        is_counted = may_be_counted and is_period(cell)
        if not is_counted and (is_number(cell) or not is_date(cell)):
            return False
        if any(is_numeric([other]) for k, other in enumerate(sheet.rows[row]) if k != column):
            return True
    return True


def _date_of(sheet: Sheet, row: int, columns: Sequence[Column]) -> Cell:
    """Return a row's date, joining a year with its month, week or quarter as in 2024-W5."""
    first, *parts = (sheet.cell(row, column.position) for column in columns)
    if not parts:
        return as_week(first) if said.mentions_week(columns[0].heading) else first
    mark = _PART_MARKS.get(fold(columns[1].heading), "")
    spelt = [show(part) if period_number(part) is None else f"{mark}{period_number(part)}" for part in parts]
    return "-".join([show(first), *spelt])


def _split_rows(sheet: Sheet, heading_row: int, date_column: int) -> tuple[list[int], list[int]]:
    """Return the rows of data, and those of totals, remarks, repeated headings and units."""
    headings = tuple(map(fold, sheet.rows[heading_row]))
    width = max(column for column, heading in enumerate(headings) if heading) + 1
    known: dict[Cell, bool] = {}

    def has_period(row: int) -> bool:
        cell = sheet.cell(row, date_column)
        if cell not in known:
            known[cell] = is_period(cell)
        return known[cell]

    def is_remark(row: int) -> bool:
        return not has_period(row) and not any(map(is_number, sheet.rows[row]))

    end = len(sheet.rows)
    while end > heading_row + 1 and is_remark(end - 1):
        end -= 1
    rows = []
    left_out = list(range(end, len(sheet.rows)))
    for row in range(heading_row + 1, end):
        cells = sheet.rows[row]
        if not has_period(row):
            gives_units = row == heading_row + 1 and is_remark(row)
            if gives_units or _is_aside(cells, headings):
                left_out.append(row)
                continue
            if sheet.cell(row, date_column) == "":
                raise sheet.fault(
                    row, "has no date; fill it in, or if the row is a total, label or remove it"
                )
        if any(cell != "" for cell in cells[width:]):
            cause = f"has more cells than the {width} headings; is there an unquoted separator in one?"
            raise sheet.fault(row, cause)
        rows.append(row)
    return rows, left_out


def _is_aside(cells: Row, headings: tuple[str, ...]) -> bool:
    label = next(show(cell) for cell in cells if cell != "")
    return label.startswith("#") or is_summary_label(label) or tuple(map(fold, cells)) == headings

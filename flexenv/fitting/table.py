"""Find a sheet's table of demand: its headings, its rows of data and its layout."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from flexenv.fitting.columns import (
    BLANKS,
    date_columns,
    is_data,
    is_numeric,
    named_column,
    product_column,
    quantity_column,
    says,
)
from flexenv.fitting.dates import is_date, whole_number
from flexenv.io.cells import Cell, Sheet, fold, show
from flexenv.io.number_formats import is_number

_SUMMARY = re.compile(
    r"(grand |sub-? ?)?(totals?|sum|summe|gesamt\w*|totalt|totale|average|mean|all)\b.*|.* total",
    re.IGNORECASE,
)
_EXACT_SUMMARY = re.compile(
    r"(grand |sub-? ?)?(totals?|sum|summe|gesamt(summe)?|totalt|totale|average):?|.* total"
)
_SAMPLE = 2000


class Table(NamedTuple):
    """The rows of data, padded to the headings' width.

    Attributes:
        places: Each row's place in the sheet, for messages.
        dates: Each row's date.
        product: The column of product names in the long layout. None in the wide one.
        quantities: The one column of quantities in the long layout, or those of all products.
        notes: What was left out.
    """

    headings: list[str]
    rows: list[tuple[Cell, ...]]
    places: list[int]
    dates: list[Cell]
    product: int | None
    quantities: list[int]
    notes: list[str]


def is_summary(name: str) -> bool:
    """Whether a product's name marks a total instead."""
    return _EXACT_SUMMARY.fullmatch(fold(name)) is not None


def upright(sheet: Sheet) -> Sheet:
    """Transpose a sheet whose dates run across. Its messages then name the row of dates."""
    for first, row in enumerate(sheet.rows[:100]):
        dated = [not is_number(cell) and is_date(cell) for cell in row]
        if sum(dated) >= max(3, 0.6 * sum(cell != "" for cell in row)) and not dated[0]:
            body = [each for each in sheet.rows[first + 1 :] if any(cell != "" for cell in each[1:])]
            columns = zip(*(_pad(each, len(row)) for each in [("date", *row[1:]), *body]), strict=False)
            names, *rest = columns
            rows = [
                names,
                *(
                    each
                    for each, is_dated in zip(rest, dated[1:], strict=False)
                    if is_dated or is_number(each[-1])
                ),
            ]
            return sheet._replace(rows=rows, numbers=[sheet.numbers[first]] * len(rows))
    return sheet


def find_table(sheet: Sheet, date: str | None, product: str | None, quantity: str | None) -> Table:
    """`date`, `product` and `quantity` name columns; the rest is worked out, or refused if that is unsafe."""
    first = _find_headings(sheet, date)
    headings = [show(cell) for cell in sheet.rows[first]]
    named = {
        key: named_column(sheet, first, headings, key, name)
        for key, name in (("date", date), ("product", product), ("quantity", quantity))
        if name is not None
    }
    sample = [_pad(row, len(headings)) for row in sheet.rows[first + 1 :: len(sheet.rows) // _SAMPLE + 1]]
    when = [named["date"]] if "date" in named else date_columns(sheet, first, headings, sample)
    places, notes = _data_rows(sheet, first, when[0])
    rows = [_pad(sheet.rows[place], len(headings)) for place in places]
    if not rows:
        raise sheet.fault(first, "has headings, but no rows of data below them")
    dates = [row[when[0]] for row in rows] if len(when) == 1 else _joined(rows, when, headings)
    sample = rows[:: len(rows) // _SAMPLE + 1]
    others = [k for k, name in enumerate(headings) if k not in when and is_data(name, k)]
    numeric = [k for k in others if is_numeric([row[k] for row in sample])]
    text = [k for k in others if k not in numeric and any(fold(row[k]) not in BLANKS for row in sample)]
    names = (
        named["product"]
        if "product" in named
        else product_column(sheet, first, headings, others, text, dates)
    )
    if "quantity" in named:
        chosen = [named["quantity"]]
    elif names is None:
        chosen = [k for k in numeric if not says(headings[k], "date", True)]
    else:
        chosen = quantity_column(sheet, first, headings, numeric, names)
    if not chosen:
        raise sheet.fault(first, "has no column of numbers beside the dates")
    if unused := [headings[k] for k in others if k != names and k not in chosen]:
        notes.append(f"Left out the column{'s' * (len(unused) > 1)} {', '.join(unused[:8])}.")
    return Table(headings, rows, places, dates, names, chosen, notes)


def _pad(row: tuple[Cell, ...], width: int) -> tuple[Cell, ...]:
    return row if len(row) == width else (*row[:width], *[""] * (width - len(row)))


def _find_headings(sheet: Sheet, date: str | None) -> int:
    """The headings are the last row of several cells above the dates, unless that one only gives units."""
    above: list[int] = []
    for place, row in enumerate(sheet.rows[:200]):
        filled = [k for k, cell in enumerate(row) if cell != ""]
        if len(filled) < 2 or (show(row[filled[0]]).startswith("#") and show(row[filled[0]]) != "#"):
            continue
        candidates = [_pad(sheet.rows[each], len(row)) for each in above[-2:]]
        for k in filled if above else ():
            named = [says(each[k], "date") or fold(each[k]) == fold(date or "\0") for each in candidates]
            if not is_date(candidates[-1][k]) and _starts_data(sheet.rows[place : place + 5], k, any(named)):
                has_units = named == [True, False] and candidates[0].count("") <= candidates[1].count("")
                return above[-1 - has_units]
        above.append(place)
    if date is not None:
        raise sheet.fault(None, f"has no column {date!r} with dates or period numbers below it")
    raise sheet.fault(
        None, "has no row of headings with dates below it; name their column with --date-column"
    )


def _starts_data(rows: list[tuple[Cell, ...]], when: int, may_count: bool) -> bool:
    """Whether dates start here, with a number beside one of the first. A title's date has none below it."""
    for row in rows:
        cell = row[when] if when < len(row) else ""
        if not ((may_count and whole_number(cell) is not None) or (is_date(cell) and not is_number(cell))):
            return False
        if any(is_numeric([other]) for k, other in enumerate(row) if k != when):
            return True
    return True


def _joined(rows: list[tuple[Cell, ...]], when: list[int], headings: list[str]) -> list[Cell]:
    mark = {"week": "W", "quarter": "Q"}.get(fold(headings[when[1]]), "")

    def part(cell: Cell) -> str:
        return show(cell) if (count := whole_number(cell)) is None else f"{mark}{count}"

    return ["-".join([show(row[when[0]]), *(part(row[k]) for k in when[1:])]) for row in rows]


def _data_rows(sheet: Sheet, first: int, when: int) -> tuple[list[int], list[str]]:
    """Leave out totals, comments, repeated headings, a row of units at the start and remarks at the end."""
    width, repeated = len(sheet.rows[first]), tuple(map(fold, sheet.rows[first]))
    while width > 1 and sheet.rows[first][width - 1] == "":
        width -= 1
    end = len(sheet.rows)
    while end > first + 1 and _is_remark(sheet.rows[end - 1], when):
        end -= 1
    places, left_out, dated = [], list(range(end, len(sheet.rows))), dict[Cell, bool]()
    for place in range(first + 1, end):
        row = sheet.rows[place]
        cell = row[when] if when < len(row) else ""
        if cell not in dated:
            dated[cell] = is_date(cell) or whole_number(cell) is not None
        if not dated[cell]:
            label = next(show(each) for each in row if each != "")
            is_units = place == first + 1 and _is_remark(row, when)
            if (
                is_units
                or label.startswith("#")
                or _SUMMARY.fullmatch(label)
                or tuple(map(fold, row)) == repeated
            ):
                left_out.append(place)
                continue
            if cell == "":
                raise sheet.fault(
                    place, "has no date; fill it in, or if the row is a total, label or remove it"
                )
        if len(row) > width and row[width:].count("") < len(row) - width:
            raise sheet.fault(
                place, f"has more cells than the {width} headings; is there an unquoted separator in one?"
            )
        places.append(place)
    numbers = [str(sheet.numbers[place]) for place in sorted(left_out)]
    listed = ", ".join(numbers[:8]) + ", ..." * (len(numbers) > 8)
    return places, [f"Left out totals, remarks and repeated headings: row {listed}."] if numbers else []


def _is_remark(row: Sequence[Cell], when: int) -> bool:
    cell = row[when] if when < len(row) else ""
    return not is_date(cell) and whole_number(cell) is None and not any(map(is_number, row))

"""Tell which columns of a table hold the dates, the products and the quantities."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

from flexenv.core.errors import InputError, hint, printable
from flexenv.fitting import headings as said
from flexenv.fitting.dates import MONTHS, WEEKDAYS, is_date, is_period
from flexenv.fitting.records import is_blank, is_numeric, is_order_number
from flexenv.io.cells import Cell, Sheet, fold, show
from flexenv.io.number_formats import is_number, readings

_SAMPLE_ROWS = 2000
_PARTS_OF_A_YEAR = ("month", "week", "quarter", "day")


class Column(NamedTuple):
    """A heading with a sample of the cells below it.

    Attributes:
        unit: What a row of units says of it, if there is one.
    """

    position: int
    heading: str
    unit: str
    cells: list[Cell]

    def mostly(self, test: Callable[[Cell], bool]) -> bool:
        """Whether at least half of the cells that are not empty pass a test."""
        filled = [cell for cell in self.cells if cell != ""]
        return bool(filled) and 2 * sum(map(test, filled)) >= len(filled)

    @property
    def is_calendar(self) -> bool:
        """Whether it holds weekdays, months or the like."""
        labels = {fold(cell).rstrip(".") for cell in self.cells}
        has_names = len(labels) > 2 and (labels <= WEEKDAYS.keys() or labels <= MONTHS.keys())
        return has_names or said.is_calendar(self.heading)

    @property
    def is_money(self) -> bool:
        has_signs = self.mostly(lambda cell: said.CURRENCY_SIGN.search(show(cell)) is not None)
        return has_signs or said.is_money(self.heading) or said.is_money(self.unit)

    @property
    def is_quantity(self) -> bool:
        return not self.is_money and (said.is_quantity(self.heading) or said.is_quantity(self.unit))

    @property
    def has_fractions(self) -> bool:
        return any(
            all(value % 1 for value in readings(c) if value is not None) for c in self.cells if is_number(c)
        )


class Header:
    """A row of headings, and the choices between the columns below it.

    Args:
        sheet: The table's sheet.
        row: The position of the headings.
        data_rows: Those of the rows below.
        unit_row: That of a row of units.
    """

    def __init__(self, sheet: Sheet, row: int, data_rows: Sequence[int], unit_row: int | None = None) -> None:
        self._sheet = sheet
        self._row = row
        sample = data_rows[:: len(data_rows) // _SAMPLE_ROWS + 1]
        self.columns = [
            Column(
                position,
                show(heading),
                "" if unit_row is None else show(sheet.cell(unit_row, position)),
                [sheet.cell(each, position) for each in sample],
            )
            for position, heading in enumerate(sheet.rows[row])
        ]

    def fault(self, cause: str) -> InputError:
        """Return an error that blames the row of headings."""
        return self._sheet.fault(self._row, cause)

    def named(self, role: str, name: str) -> Column:
        """Return the column that the option `--ROLE-column` names."""
        matches = [column for column in self.columns if fold(column.heading) == fold(name.strip())]
        if len(matches) > 1:
            raise self.fault(f"--{role}-column: there are two columns {name!r}")
        if not matches:
            known = [column.heading for column in self.columns if column.heading]
            raise self.fault(f"--{role}-column: there is no column {name!r}; {hint(name, known)}")
        return matches[0]

    def date_columns(self) -> list[Column]:
        """Return the one column of dates, or those of a year and of its month, week or quarter."""
        found = [each for each in self.columns if each.mostly(lambda c: is_date(c) and not is_number(c))]
        by_heading = {fold(column.heading): column for column in self.columns}
        parts = [part for part in _PARTS_OF_A_YEAR if part in by_heading]
        if not found and "year" in by_heading and (len(parts) == 1 or parts == ["month", "day"]):
            return [by_heading[name] for name in ("year", *parts)]
        if not found:
            dated = [column for column in self.columns if said.mentions_date(column.heading)]
            found = [column for column in dated if column.mostly(is_period)]
        called_date = [column for column in found if fold(column.heading) == "date"]
        if len(called_date) == 1:
            return called_date
        if len(found) != 1:
            which = f"several columns of dates ({_listed(found, ', ')})" if found else "no column of dates"
            raise self.fault(f"has {which}; name one with --date-column")
        return found

    def product_column(self, others: list[Column], dates_repeat: bool) -> Column | None:
        """Return the column of products, or None for the wide layout."""
        others = [column for column in others if not column.is_calendar]
        numeric = [column for column in others if is_numeric(column.cells)]
        labels = [each for each in others if each not in numeric and not all(map(is_blank, each.cells))]
        has_demand_column = any(each.is_quantity or said.may_be_money(each.heading) for each in numeric)
        if not dates_repeat and len(numeric) > 1 and not has_demand_column:
            return None  # a label such as a store's name, beside a column for each product
        found = [column for column in labels if said.mentions_product(column.heading)]
        for column in numeric:
            if said.is_product(column.heading) or (dates_repeat and said.is_product_key(column.heading)):
                found.append(column)
        if not found and dates_repeat:
            found = labels or [column for column in others if said.is_product(column.heading)]
        found = [column for column in found if not column.mostly(is_order_number)] or found
        exact = [column for column in found if said.is_product(column.heading)]
        if len(exact) == 1:
            return exact[0]
        if len(found) > 1:
            raise self.fault(f"products could be in {_listed(found)}; name one with --product-column")
        return found[0] if found else None

    def quantity_column(self, numeric: list[Column]) -> Column:
        """Return the column of demand in the long layout. Money is never taken unasked."""
        candidates = _without_other_quantities(self._without_money(numeric))
        for test in (lambda each: each.is_quantity, lambda each: not said.is_never_demand(each.heading)):
            candidates = list(filter(test, candidates)) or candidates
        if len(candidates) > 1:
            raise self.fault(f"demand could be in {_listed(candidates)}; name one with --quantity-column")
        self._check_unclear(candidates[0], numeric)
        return candidates[0]

    def product_columns(self, numeric: list[Column]) -> list[Column]:
        """Return the columns of demand in the wide layout."""
        candidates = self._without_money([each for each in numeric if not said.is_circumstance(each.heading)])
        candidates = _without_other_quantities(candidates)
        if any(column.is_quantity for column in candidates):  # as in "Date, Units, Sales"
            candidates = [column for column in candidates if not said.may_be_money(column.heading)]
        if len(candidates) == 1:
            self._check_unclear(candidates[0], numeric)
        return candidates

    def _without_money(self, numeric: list[Column]) -> list[Column]:
        if not numeric:
            raise self.fault("has no column of numbers beside the dates")
        money = [column for column in numeric if column.is_money]
        rest = [column for column in numeric if not column.is_money]
        if money and all(said.is_never_demand(column.heading) for column in rest):
            advice = "export quantities, or to take it as demand name it with --quantity-column"
            raise self.fault(f"has no quantities: {money[0].heading} is money; {advice}")
        return rest

    def _check_unclear(self, chosen: Column, numeric: list[Column]) -> None:
        """A column such as Sales is suspect if it has cents, and more so beside a price or a currency."""
        if said.is_other_quantity(chosen.heading):
            advice = f"if it is, say so with --quantity-column {chosen.heading!r}"
            notice = f"{self._sheet.source}: {chosen.heading} may not be demand; {advice}"
            warnings.warn(printable(notice), stacklevel=2)
        if chosen.is_quantity or not said.may_be_money(chosen.heading):
            return
        has_price = any(column.is_money for column in numeric)
        has_currency = any(fold(column.heading) in ("currency", "ccy", "währung") for column in self.columns)
        advice = f"so it may be money; if it is the demand, say so with --quantity-column {chosen.heading}"
        if has_currency and not has_price:
            raise self.fault(f"{chosen.heading} has a currency, {advice}")
        if chosen.has_fractions and has_price:
            raise self.fault(f"{chosen.heading} has fractions, {advice}")
        if chosen.has_fractions:
            notice = f"{self._sheet.source}: {chosen.heading} has fractions, {advice}"
            warnings.warn(printable(notice), stacklevel=2)


def _without_other_quantities(columns: list[Column]) -> list[Column]:
    """Drop stock, returns and forecasts, if they stand beside a column that may be the demand."""
    headings = [column.heading for column in columns if fold(column.heading) != "total"]
    if not any(map(said.may_be_demand, headings)):
        return columns
    return [column for column in columns if not said.is_other_quantity(column.heading)]


def _listed(columns: list[Column], joint: str = " or ") -> str:
    return joint.join(column.heading for column in columns)

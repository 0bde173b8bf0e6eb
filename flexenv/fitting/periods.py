"""The evenly spaced periods that a history's dates stand for, and longer periods to sum them into."""

import datetime
import itertools
from collections import Counter
from collections.abc import Mapping
from typing import Literal, NamedTuple, get_args

import numpy as np

from flexenv.core.errors import InputError
from flexenv.core.types import Array
from flexenv.fitting.dates import (
    NO_DATE,
    DateOrder,
    DateReadings,
    as_week,
    date_readings,
    is_date,
    period_number,
)
from flexenv.io.cells import Cell, Sheet, show

Scale = Literal["day", "month", "number"]
Period = Literal["week", "month", "quarter", "year"]

_SERIAL_DAYS = range(20_000, 80_000)  # a spreadsheet's day numbers, from 1954 on
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_UNITS: dict[str, tuple[Scale, int]] = {
    "day": ("day", 1),
    "week": ("day", 7),
    "month": ("month", 1),
    "quarter": ("month", 3),
    "year": ("month", 12),
}
_CYCLES = {"day": 7, "week": 52, "month": 12, "quarter": 4}


class Calendar(NamedTuple):
    """Evenly spaced periods. `first` and `step` count in `scale`: days, months or plain numbers."""

    scale: Scale
    first: int
    step: int

    @property
    def unit(self) -> str:
        """What a period is called, such as "week"."""
        for name, length in _UNITS.items():
            if length == (self.scale, self.step):
                return name
        return "period" if self.scale == "number" else f"{self.step}-{self.scale} period"

    @property
    def cycle(self) -> int | None:
        """The length of the natural season: a year, or for days a week."""
        return _CYCLES.get(self.unit)

    def label(self, period: int) -> str:
        """Spell a period, which counts from 0.

        >>> Calendar("month", 12 * 2024, 3).label(1)
        '2024-04'
        """
        count = self.first + self.step * int(period)
        if self.scale == "month":
            return f"{count // 12}-{count % 12 + 1:02}"
        return str(count if self.scale == "number" else datetime.date.fromordinal(count))


class _Counts(NamedTuple):
    """Each date as a number of days, of months or of plain periods."""

    scale: Scale
    by_cell: Mapping[Cell, int]

    def steps(self) -> Counter[int]:
        """Count the distances between neighbouring dates."""
        ordered = sorted(set(self.by_cell.values()))
        return Counter(later - earlier for earlier, later in itertools.pairwise(ordered))


def read_periods(
    sheet: Sheet, cells: Mapping[Cell, int], order: DateOrder | None, *, any_days: bool = False
) -> tuple[Calendar, dict[Cell, int]]:
    """Return the calendar, and each cell's period in it from 0.

    Args:
        sheet: The cells' sheet.
        cells: The dates, each with a row that it stands in, for messages.
        order: How to read 01/02/2024, if the user has said.
        any_days: Take unevenly spaced dates as days, since they will be summed into longer periods.
    """
    numbers = {cell: number for cell in cells if (number := period_number(cell)) is not None}
    weeks = {cell: as_week(cell) for cell in cells if as_week(cell) != cell and is_date(as_week(cell))}
    if len(weeks) == len(cells) and not all(map(is_date, cells)):  # 202413 can be no month
        by_week = {cell: date_readings(week) for cell, week in weeks.items()}
        return _space_evenly(sheet, cells, _count(by_week, "day-first"), any_days)
    are_serial_days = all(number in _SERIAL_DAYS for number in numbers.values())
    if len(numbers) == len(cells) and not are_serial_days and not all(map(is_date, cells)):
        return _space_evenly(sheet, cells, _Counts("number", numbers), any_days)
    readings = {}
    for cell, row in cells.items():
        if numbers.get(cell, 0) in _SERIAL_DAYS:
            date = _SERIAL_ZERO + datetime.timedelta(numbers[cell])
            readings[cell] = DateReadings(date, date)
        elif date_readings(cell) == NO_DATE:
            raise sheet.fault(row, f"{show(cell)[:60]!r} is not a date")
        else:
            readings[cell] = date_readings(cell)
    if order is None:
        order = _infer_order(sheet, cells, readings)
    else:
        _check_order(sheet, cells, readings, order)
    return _space_evenly(sheet, cells, _count(readings, order), any_days)


def _check_order(
    sheet: Sheet, cells: Mapping[Cell, int], readings: Mapping[Cell, DateReadings], order: DateOrder
) -> None:
    misfit = next((cell for cell in cells if readings[cell].under(order) is None), None)
    if misfit is not None:
        raise sheet.fault(cells[misfit], f"{show(misfit)!r} is not a {order} date")


def _infer_order(sheet: Sheet, cells: Mapping[Cell, int], readings: Mapping[Cell, DateReadings]) -> DateOrder:
    """Settle dates such as 01/02/2024 as the other dates show, or else as leaves no gaps."""
    ambiguous = next((cell for cell in cells if readings[cell].is_ambiguous), None)
    if ambiguous is None:
        return "day-first"
    orders: tuple[DateOrder, ...] = get_args(DateOrder)
    shown = {each.only_order for each in readings.values()}
    possible = [order for order in orders if order in shown]
    if len(possible) != 1:
        possible = [order for order in orders if len(_count(readings, order).steps()) == 1]
    if len(possible) == 1:
        return possible[0]
    day_first, month_first = readings[ambiguous]
    advice = "choose --date-order day-first or month-first"
    raise sheet.fault(cells[ambiguous], f"{show(ambiguous)} could be {day_first} or {month_first}; {advice}")


def _count(readings: Mapping[Cell, DateReadings], order: DateOrder) -> _Counts:
    """Count in months if the dates are mostly four weeks or more apart, unless all are whole weeks apart."""
    dates = {cell: both.under(order) or next(filter(None, both)) for cell, both in readings.items()}
    days = _Counts("day", {cell: date.toordinal() for cell, date in dates.items()})
    steps = days.steps()
    days_of_month = {date.day for date in dates.values()}
    by_weeks = steps.total() > 1 and all(step % 7 == 0 for step in steps) and len(days_of_month) > 1
    if by_weeks or (steps and steps.most_common(1)[0][0] < 28):
        return days
    return _Counts("month", {cell: _month_count(date) for cell, date in dates.items()})


def _month_count(date: datetime.date) -> int:
    return 12 * date.year + date.month - 1


def _space_evenly(
    sheet: Sheet, cells: Mapping[Cell, int], counts: _Counts, any_days: bool
) -> tuple[Calendar, dict[Cell, int]]:
    steps = counts.steps()
    step = steps.most_common(1)[0][0] if steps else 1
    is_uneven = any(other % step for other in steps)
    if counts.scale == "day" and (step < 7 or (any_days and is_uneven)):
        step = 1
    calendar = Calendar(counts.scale, min(counts.by_cell.values()), step)
    usual_offset = Counter(count % step for count in counts.by_cell.values()).most_common(1)[0][0]
    stray = next((cell for cell, count in counts.by_cell.items() if count % step != usual_offset), None)
    if stray is not None:
        cause = f"{show(stray)} is out of step with the other dates, a {calendar.unit} apart"
        advice = "; --period week or month sums any dates" if counts.scale == "day" else ""
        raise sheet.fault(cells[stray], cause + advice)
    return calendar, {cell: (count - calendar.first) // step for cell, count in counts.by_cell.items()}


def sum_into(calendar: Calendar, present: Array, period: Period) -> tuple[Calendar, Array]:
    """Map periods into longer ones. Weeks start on Monday.

    Args:
        calendar: Of the data.
        present: The periods that have rows, in rising order.
        period: The longer period.

    Returns:
        The new calendar, and for each of `present` its new period. That is -1 in a first or last period
        which the data cover only in part.
    """
    scale, step = _UNITS[period]
    fits_in_months = calendar.scale == scale == "month" and step % calendar.step == 0
    if calendar.unit != "day" and not fits_in_months:
        raise InputError(f"period: the data's {calendar.unit}s do not add up to {period}s")

    def start_of(count: int) -> int:
        """Return the start of the longer period, in its own scale."""
        if scale == "day":
            return count - datetime.date.fromordinal(count).weekday()
        month = _month_count(datetime.date.fromordinal(count)) if calendar.scale == "day" else count
        return month - month % step

    counts = (calendar.first + calendar.step * present).tolist()
    starts = np.array([start_of(count) for count in counts])
    before, after = _expected_neighbours(calendar, counts)
    is_whole = (starts != start_of(before)) & (starts != start_of(after))
    if not is_whole.any():
        raise InputError(f"period: the data cover no whole {period}")
    first = int(starts[is_whole].min())
    return Calendar(scale, first, step), np.where(is_whole, (starts - first) // step, -1)


def _expected_neighbours(calendar: Calendar, counts: list[int]) -> tuple[int, int]:
    """Return the dates that would come just before and after the data, skipping weekdays that never occur."""
    if calendar.scale != "day":
        return counts[0] - calendar.step, counts[-1] + calendar.step
    weekdays = {count % 7 for count in counts}
    before = next(day for day in itertools.count(counts[0] - 1, -1) if day % 7 in weekdays)
    after = next(day for day in itertools.count(counts[-1] + 1) if day % 7 in weekdays)
    return before, after

"""Read a row of headings as periods: dates, or labels such as W1, d_1, 1, Jan or Mon."""

import itertools
import re
from collections.abc import Mapping

from flexenv.fitting.dates import MONTHS, WEEKDAYS, is_date, period_number, period_prefix
from flexenv.io.cells import Cell, Row, fold
from flexenv.io.number_formats import is_number

_LAST_NUMBERS_OF_A_YEAR = (4, 12, 13, 52, 53)  # after which quarters, months or weeks start again at 1
_LAST_WORKING_DAYS = (5, 6, 7)
_MARKS = {"q": "Q", "w": "W", "wk": "W", "kw": "W", "week": "W", "m": "M"}  # as in 2024-W5


def dated_periods(headings: Row) -> dict[int, Cell]:
    """Return the dates by column. Quarters among shorter periods are subtotals, and left out."""
    dates = {column: cell for column, cell in enumerate(headings) if is_date(cell) and not is_number(cell)}
    return {column: date for column, date in dates.items() if not is_quarter(date)} or dates


def is_quarter(heading: Cell) -> bool:
    return re.search(r"(?<![a-z])q ?[1-4](?!\d)", fold(heading)) is not None


def counted_periods(headings: Row, row_above: Row) -> dict[int, Cell]:
    """Return each column's period number, or its date if years stand above. There are none unless they count.

    >>> counted_periods(("Product", "W51", "W52", "W1", "Total"), ())
    {1: 51.0, 2: 52.0, 3: 53.0}
    """
    if dates := _with_years(parts_of_a_year(headings), row_above):
        return dates
    if months := _by_name(headings, MONTHS):
        return _run_on(months, (12,))
    if weekdays := _by_name(headings, WEEKDAYS):
        return _run_on(weekdays, _LAST_WORKING_DAYS)
    _, numbers = _numbered(headings)
    return _run_on(numbers, _LAST_NUMBERS_OF_A_YEAR) if numbers else {}


def parts_of_a_year(headings: Row) -> dict[int, str]:
    """Return the months, weeks or quarters by column, each as it would follow a year in a date."""
    if months := _by_name(headings, MONTHS):
        return {column: str(month) for column, month in months.items()}
    prefix, numbers = _numbered(headings)
    return {column: f"{_MARKS[prefix]}{number}" for column, number in numbers.items() if prefix in _MARKS}


def _by_name(headings: Row, names: Mapping[str, int]) -> dict[int, int]:
    """Return the numbers of named months or weekdays. One or two such headings may be anything."""
    labels = [fold(heading).rstrip(".") for heading in headings]
    numbers = {column: names[label] for column, label in enumerate(labels) if label in names}
    return numbers if len(numbers) > 2 else {}


def _numbered(headings: Row) -> tuple[str, dict[int, int]]:
    """Return the commonest prefix before a number, and the numbers that have it."""
    numbers = {
        column: number for column, cell in enumerate(headings) if (number := period_number(cell)) is not None
    }
    prefixes = [period_prefix(headings[column]) for column in numbers]
    usual = max(sorted(set(prefixes)), key=prefixes.count, default="")
    return usual, {column: numbers[column] for column in numbers if period_prefix(headings[column]) == usual}


def _with_years(parts: Mapping[int, str], row_above: Row) -> dict[int, Cell]:
    """Join each period to the year above it, which a merged cell gives only once."""
    dates: dict[int, Cell] = {}
    year = None
    for column in range(max(parts, default=-1) + 1):
        above = period_number(row_above[column]) if column < len(row_above) else None
        if above is not None and 1900 < above < 2200:
            year = above
        if column in parts:
            dates[column] = f"{year}-{parts[column]}"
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

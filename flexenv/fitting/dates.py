"""Dates in any common spelling, and the regular periods that they stand for."""

import contextlib
import datetime
import functools
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Literal, NamedTuple

from flexenv.io.cells import Cell, Sheet, show

DateOrder = Literal["day-first", "month-first"]
_Day = datetime.date

_TIME = re.compile(r",?[ t]\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "january januar janvier enero",
            "february februar février febrero",
            "march märz mrz mars marzo",
            "april avril abril",
            "may mai mayo",
            "june juni juin junio",
            "july juli juillet julio",
            "august août agosto",
            "september septembre septiembre",
            "october oktober octobre octubre",
            "november novembre noviembre",
            "december dezember desember décembre diciembre",
        ],
        1,
    )
    for whole in names.split()
    for name in (whole, whole[:3], whole[:4])
    if name != "jui"
}
_SERIALS = range(20_000, 80_000)  # a spreadsheet's day numbers, from 1954 on
_UNITS = {
    ("day", 1): "day",
    ("day", 7): "week",
    ("month", 1): "month",
    ("month", 3): "quarter",
    ("month", 12): "year",
}
_CYCLES = {"day": 7, "week": 52, "month": 12, "quarter": 4}


class Calendar(NamedTuple):
    """Evenly spaced periods. `first` and `step` count in `scale`: days, months or plain numbers."""

    scale: Literal["day", "month", "number"]
    first: int
    step: int

    @property
    def unit(self) -> str:
        usual = "period" if self.scale == "number" else f"{self.step}-{self.scale} period"
        return _UNITS.get((self.scale, self.step), usual)

    @property
    def cycle(self) -> int | None:
        """The length of the natural season: a year, or for days a week."""
        return _CYCLES.get(self.unit)

    def label(self, period: int) -> str:
        count = self.first + self.step * int(period)
        if self.scale == "month":
            return f"{count // 12}-{count % 12 + 1:02}"
        return str(count if self.scale == "number" else _Day.fromordinal(count))


@functools.lru_cache(maxsize=2**16)
def date_readings(cell: Cell) -> tuple[_Day | None, _Day | None]:
    """Return a cell's date with the day first and with the month first. None is no date."""
    if isinstance(cell, _Day):
        return cell, cell
    text = unicodedata.normalize("NFKC", show(cell)).casefold().removeprefix("'")
    if len(text) > 60 or re.fullmatch(r"[-+]?\d{1,3}([.,]\d+)?|\d{4}[.,]\d", text):
        return None, None
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", _TIME.sub("", text)))
    text = re.sub("[年月日]", " ", text)
    if re.search(r"[^\w ./,'‐‑–-]|_", text):
        return None, None
    words = re.findall(r"[0-9]+|[^\W\d]+", text)
    shape = "".join(
        "a" if w.isalpha() else {1: "n", 2: "n", 4: "Y", 6: "6", 8: "8"}.get(len(w), "?") for w in words
    )
    if shape in ("nnY", "nnn"):
        first, second, year = int(words[0]), int(words[1]), _year(words[2])
        return _make(year, second, first), _make(year, first, second)
    day = None
    with contextlib.suppress(ValueError, KeyError):
        day = _plain_date(shape, words)
    return day, day


def _plain_date(shape: str, words: list[str]) -> _Day | None:
    numbers, names = [w for w in words if w.isdecimal()], [w for w in words if w.isalpha()]
    if shape in ("6", "8"):
        return _make(int(words[0][:4]), int(words[0][4:6]), int(words[0][6:] or 1))
    if shape in ("Ynn", "Yn", "nY"):
        year, month, day = (*(numbers[::-1] if shape == "nY" else numbers), "1")[:3]
        return _make(int(year), int(month), int(day))
    if shape in ("Yan", "anY") and names[0] in ("q", "w", "m", "week", "kw"):
        year, count = numbers if shape == "Yan" else numbers[::-1]
        if names[0] in ("q", "m"):
            return _make(int(year), 3 * int(count) - 2 if names[0] == "q" else int(count), 1)
        return _Day.fromisocalendar(int(year), int(count), 1)
    if shape in ("aY", "Ya", "an", "na"):  # with two digits, as a spreadsheet abbreviates a month
        return _make(_year(numbers[0]), _MONTHS[names[0]], 1)
    if shape in ("naY", "nan", "anY", "ann", "Yan"):
        day, year = numbers[::-1] if shape == "Yan" else numbers
        return _make(_year(year), _MONTHS[names[0]], int(day))
    return None


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) >= 69 else 2000)


def _make(year: int, month: int, day: int) -> _Day | None:
    try:
        return _Day(year, month, day) if 1800 <= year <= 2400 else None
    except ValueError:
        return None


def is_date(cell: Cell) -> bool:
    return date_readings(cell) != (None, None)


def whole_number(cell: Cell) -> int | None:
    """Return the number of a period that is only counted."""
    match = re.fullmatch(r"(?:[^\W\d]{1,6} ?)?([0-9]{1,9})(?:\.0)?", show(cell))
    return int(match[1]) if match else None


def read_periods(
    sheet: Sheet, cells: Mapping[Cell, int], order: DateOrder | None
) -> tuple[Calendar, dict[Cell, int]]:
    """Return the calendar, and each cell's period in it from 0. `cells` gives each a row, for messages."""
    counted = {cell: whole_number(cell) for cell in cells}
    serial = all(count in _SERIALS for count in counted.values() if count is not None)
    if None not in counted.values() and not serial and not all(map(is_date, cells)):
        return _regular(sheet, cells, "number", counted)  # type: ignore[arg-type]
    found = {cell: date_readings(cell) for cell in cells}
    for cell, count in counted.items():
        if count is not None and count in _SERIALS:
            found[cell] = (_Day(1899, 12, 30) + datetime.timedelta(count),) * 2
    for cell in (cell for cell, both in found.items() if both == (None, None)):
        raise sheet.fault(cells[cell], f"{show(cell)[:60]!r} is not a date")
    dates = _settle(sheet, cells, found, order)
    return _regular(sheet, cells, *_counts(dates))


def _settle(
    sheet: Sheet,
    cells: Mapping[Cell, int],
    found: Mapping[Cell, tuple[_Day | None, _Day | None]],
    order: DateOrder | None,
) -> dict[Cell, _Day]:
    """Settle dates such as 01/02/2024: as told, as the others show, or else as leaves no gaps."""

    def under(way: int) -> dict[Cell, _Day]:
        return {cell: both[way] or both[1 - way] for cell, both in found.items()}  # type: ignore[misc]

    if order is not None:
        way = ("day-first", "month-first").index(order)
        for cell in (cell for cell, both in found.items() if both[way] is None):
            raise sheet.fault(cells[cell], f"{show(cell)!r} is not a {order} date")
        return under(way)
    unclear = [cell for cell, both in found.items() if None not in both and both[0] != both[1]]
    shown = {both.index(None) ^ 1 for both in found.values() if None in both}
    if not unclear or len(shown) == 1:
        return under(min(shown, default=0))
    gapless = [way for way in (0, 1) if _is_gapless(*_counts(under(way)))]
    if len(gapless) == 1:
        return under(gapless[0])
    first, second = found[unclear[0]]
    cause = f"{show(unclear[0])} could be {first} or {second}; choose --date-order day-first or month-first"
    raise sheet.fault(cells[unclear[0]], cause)


def _counts(dates: Mapping[Cell, _Day]) -> tuple[Literal["day", "month"], dict[Cell, int]]:
    """Count in months if no two dates are closer than four weeks, unless all are whole weeks apart."""
    days = {cell: date.toordinal() for cell, date in dates.items()}
    steps = _steps(days)
    by_weeks = (
        sum(steps.values()) > 1
        and all(step % 7 == 0 for step in steps)
        and len({d.day for d in dates.values()}) > 1
    )
    if by_weeks or (steps and steps.most_common(1)[0][0] < 28):
        return "day", days
    return "month", {cell: 12 * date.year + date.month - 1 for cell, date in dates.items()}


def _steps(counts: Mapping[Cell, int]) -> Counter[int]:
    ordered = sorted(set(counts.values()))
    return Counter(later - earlier for earlier, later in itertools.pairwise(ordered))


def _is_gapless(scale: str, counts: Mapping[Cell, int]) -> bool:
    return len(_steps(counts)) == 1


def _regular(
    sheet: Sheet,
    cells: Mapping[Cell, int],
    scale: Literal["day", "month", "number"],
    counts: Mapping[Cell, int],
) -> tuple[Calendar, dict[Cell, int]]:
    steps = _steps(counts)
    step = steps.most_common(1)[0][0] if steps else 1
    if scale == "day" and step < 7:
        step = 1
    calendar = Calendar(scale, min(counts.values()), step)
    usual = Counter(count % step for count in counts.values()).most_common(1)[0][0]
    for cell in (cell for cell, count in counts.items() if count % step != usual):
        raise sheet.fault(
            cells[cell], f"{show(cell)} is out of step with the other dates, a {calendar.unit} apart"
        )
    return calendar, {cell: (count - calendar.first) // step for cell, count in counts.items()}

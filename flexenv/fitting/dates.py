"""Dates in any common spelling, and period numbers such as W12.

dateutil reads English month names only, no weeks or quarters, and fills in what a cell lacks. Here a cell
is a date only if it is a whole one, and both of its readings are kept until the column settles the order.
"""

import datetime
import functools
import re
import unicodedata
from typing import Literal, NamedTuple

from flexenv.io.cells import Cell, fold, show

DateOrder = Literal["day-first", "month-first"]

_MONTH_NAMES = (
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
)
MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3], name[:4])
    if spelling != "jui"  # June or July
}
_WEEKDAY_NAMES = (
    "monday montag lundi lunes",
    "tuesday dienstag mardi martes",
    "wednesday mittwoch mercredi miércoles",
    "thursday donnerstag jeudi jueves",
    "friday freitag vendredi viernes",
    "saturday samstag samedi sábado",
    "sunday sonntag dimanche domingo",
)
WEEKDAYS = {
    spelling: number
    for number, names in enumerate(_WEEKDAY_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:2], name[:3], name[:4])
}

_TIME_OF_DAY = re.compile(r",?[ t]\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d:?\d\d)?$")
_LEADING_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_ORDINAL_ENDING = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_PLAIN_NUMBER = re.compile(r"(?!\d\d\.20\d\d$)[-+]?\d{1,3}([.,]\d+)?|\d{4}[.,]\d")  # but 01.2024 is a month
_FOREIGN_MARK = re.compile(r"[^\w ./,'‐‑–-]|_")
_PERIOD_NUMBER = re.compile(r"(?:(?P<prefix>[^\W\d]{1,8})[ .-]{0,2})?(?P<number>[0-9]{1,9})(?:\.0)?")
_DIGIT_SHAPES = {1: "n", 2: "n", 4: "Y", 6: "6", 8: "8"}  # by the number of digits


class DateReadings(NamedTuple):
    """A cell's date under each order. None means that it is no date under that order."""

    day_first: datetime.date | None
    month_first: datetime.date | None

    def under(self, order: DateOrder) -> datetime.date | None:
        return self.day_first if order == "day-first" else self.month_first

    @property
    def is_ambiguous(self) -> bool:
        """Whether the order changes the date, as for 01/02/2024."""
        return None not in self and self.day_first != self.month_first

    @property
    def only_order(self) -> DateOrder | None:
        """The order that the cell proves, as 31/01/2024 does."""
        if (self.day_first is None) == (self.month_first is None):
            return None
        return "month-first" if self.day_first is None else "day-first"


NO_DATE = DateReadings(None, None)


@functools.lru_cache(maxsize=2**16)
def date_readings(cell: Cell) -> DateReadings:
    """Return what date a cell may mean. A week, month or quarter stands for its first day.

    >>> date_readings("2024-W05").day_first
    datetime.date(2024, 1, 29)
    """
    if isinstance(cell, datetime.date):
        return DateReadings(cell, cell)
    words = _date_words(cell)
    # One letter for each word: a name, a number of one or two digits, a year, or 6 or 8 digits in a row.
    shape = "".join("a" if word.isalpha() else _DIGIT_SHAPES.get(len(word), "?") for word in words)
    if shape in ("nnY", "nnn"):
        first, second = map(int, words[:2])
        year = _full_year(words[2])
        return DateReadings(_date(year, second, first), _date(year, first, second))
    try:
        date = _unambiguous_date(shape, words)
    except (ValueError, KeyError):  # no such week, or no such month
        return NO_DATE
    return DateReadings(date, date)


def is_date(cell: Cell) -> bool:
    """Whether a cell is a date under either order."""
    return date_readings(cell) != NO_DATE


def period_number(cell: Cell) -> int | None:
    """Return the number of a period that is only counted.

    >>> period_number("Week 12"), period_number("d_3"), period_number("Van")
    (12, 3, None)
    """
    match = _PERIOD_NUMBER.fullmatch(show(cell))
    return int(match["number"]) if match else None


def is_period(cell: Cell) -> bool:
    """Whether a cell is a date or a period's number."""
    return is_date(cell) or period_number(cell) is not None


def as_week(cell: Cell) -> Cell:
    """Spell a year and a week that are written as one number, such as 202413, as a date."""
    match = re.fullmatch(r"((?:19|20)\d\d)([0-5]\d)", show(cell))
    return f"{match[1]}-W{match[2]}" if match else cell


def period_prefix(cell: Cell) -> str:
    """Return the letters before a period's number, in lower case."""
    match = _PERIOD_NUMBER.fullmatch(show(cell))
    return fold(match["prefix"] or "").strip() if match else ""


def _date_words(cell: Cell) -> list[str]:
    """Split a cell into numbers and names, without any weekday or time. It has none if it is no date."""
    text = unicodedata.normalize("NFKC", show(cell)).casefold().removeprefix("'")
    if len(text) > 60 or _PLAIN_NUMBER.fullmatch(text):
        return []
    for decoration in (_TIME_OF_DAY, _LEADING_WEEKDAY, _ORDINAL_ENDING):
        text = decoration.sub("", text)
    text = re.sub("[年月日]", " ", text)
    return [] if _FOREIGN_MARK.search(text) else re.findall(r"[0-9]+|[^\W\d]+", text)


def _unambiguous_date(shape: str, words: list[str]) -> datetime.date | None:
    numbers = [word for word in words if word.isdecimal()]
    name = next((word for word in words if word.isalpha()), "")
    if shape in ("6", "8"):  # 202401, 20240131
        return _date(int(words[0][:4]), int(words[0][4:6]), int(words[0][6:] or 1))
    if shape in ("Ynn", "Yn"):  # 2024-01-31, 2024-01
        return _date(*map(int, numbers))
    if shape == "nY":  # 01/2024
        return _date(int(numbers[1]), int(numbers[0]))
    if shape in ("Yan", "anY") and name in ("q", "w", "m", "week", "wk", "kw"):  # 2024-W05, Q1 2024
        year, count = map(int, numbers if shape == "Yan" else numbers[::-1])
        if name == "q":
            return _date(year, 3 * count - 2)
        return _date(year, count) if name == "m" else datetime.date.fromisocalendar(year, count, 1)
    if shape in ("aY", "Ya", "an", "na"):  # Jan 2024, and Jan-24 as a spreadsheet abbreviates it
        return _date(_full_year(numbers[0]), MONTHS[name])
    if shape in ("naY", "nan", "anY", "ann"):  # 8 Jan 2024, Jan 8, 2024
        return _date(_full_year(numbers[1]), MONTHS[name], int(numbers[0]))
    if shape == "Yan":  # 2024 Jan 8
        return _date(int(numbers[0]), MONTHS[name], int(numbers[1]))
    return None


def _full_year(digits: str) -> int:
    if len(digits) == 4:
        return int(digits)
    return int(digits) + (1900 if int(digits) >= 69 else 2000)


def _date(year: int, month: int, day: int = 1) -> datetime.date | None:
    try:
        return datetime.date(year, month, day) if 1800 <= year <= 2400 else None
    except ValueError:
        return None

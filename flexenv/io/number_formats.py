"""Numbers as spreadsheets write them: with decimal points or commas, and with thousands separators."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from flexenv.core.errors import InputError, hint
from flexenv.core.fields import LARGEST
from flexenv.io.cells import Cell, Sheet, show

DecimalMark = Literal["point", "comma"]
Position = tuple[int, int | None]  # a row of a sheet, and perhaps a column


class Readings(NamedTuple):
    """A cell's value under each decimal mark. None means that it is no number under that mark."""

    point: float | None
    comma: float | None

    @property
    def is_ambiguous(self) -> bool:
        """Whether the mark changes the value, as for 1,234."""
        return None not in self and self.point != self.comma

    @property
    def only_mark(self) -> DecimalMark | None:
        """The mark that the cell proves, as 1,5 proves the comma."""
        if (self.point is None) == (self.comma is None):
            return None
        return "comma" if self.point is None else "point"

    def value(self, mark: DecimalMark | None) -> float | None:
        """Return the value under a mark, or without one the reading that exists."""
        return self.comma if (mark or self.only_mark) == "comma" else self.point


class _Convention:
    """How numbers are written with one decimal mark."""

    def __init__(self, mark: str, thousands: str) -> None:
        separators = f"{thousands} '’"
        grouped = rf"[1-9]\d{{0,2}}([{separators}])(?:\d{{2,3}}\1)*\d{{3}}"  # 1,234,567 or 12,34,567
        digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
        self._pattern = re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?\d{{1,3}})?", re.ASCII)
        self._to_python = str.maketrans(mark, ".", separators)

    def read(self, text: str) -> float | None:
        return float(text.translate(self._to_python)) if self._pattern.fullmatch(text) else None


_POINT = _Convention(mark=".", thousands=",")
_COMMA = _Convention(mark=",", thousands=".")
_NO_NUMBER = Readings(None, None)


@functools.lru_cache(maxsize=2**16)
def readings(cell: Cell) -> Readings:
    """Return what a cell may mean.

    >>> readings("1,234")
    Readings(point=1234.0, comma=1.234)
    """
    if isinstance(cell, float) and math.isfinite(cell):
        return Readings(cell, cell)
    if not isinstance(cell, str):
        return _NO_NUMBER
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    text = text.removeprefix("'")
    return Readings(_POINT.read(text), _COMMA.read(text))


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number under either mark."""
    return readings(cell) != _NO_NUMBER


def decimal_mark(word: str | None) -> DecimalMark | None:
    """Check the value of an option that names the decimal mark."""
    marks: dict[str, DecimalMark] = {"point": "point", "comma": "comma"}
    if word is not None and word.lower() not in marks:
        raise InputError(f"decimal: unknown value {word!r}; {hint(word, marks)}")
    return None if word is None else marks[word.lower()]


def read_numbers(
    sheet: Sheet,
    cells: Mapping[Cell, Position],
    others: Iterable[Cell] = (),
    decimal: DecimalMark | None = None,
) -> dict[Cell, float]:
    """Return the value of each cell, under the one convention that the file follows.

    Args:
        sheet: The cells' sheet.
        cells: Each with a position that it stands in, for messages.
        others: More cells of the file, which only show its convention.
        decimal: The mark, if the user has named it.
    """
    found = {cell: readings(cell) for cell in cells}
    ambiguous = next((cell for cell in cells if found[cell].is_ambiguous), None)
    mark = decimal
    if mark is None and ambiguous is not None:
        mark = _infer_mark(sheet, list(found.values()), others)
        if mark is None:
            row, column = cells[ambiguous]
            point, comma = found[ambiguous]
            advice = "choose --decimal point or comma, or write it without thousands separators"
            raise sheet.fault(row, f"{show(ambiguous)} could be {point:g} or {comma:g}; {advice}", column)
    values = {}
    for cell, (row, column) in cells.items():
        value = found[cell].value(mark)
        if value is None:
            convention = f" with a decimal {mark}" if is_number(cell) else ""
            raise sheet.fault(row, f"{show(cell)[:60]!r} is not a number{convention}", column)
        if abs(value) > LARGEST:
            raise sheet.fault(row, f"{show(cell)[:60]} is above the limit of {LARGEST:g}", column)
        values[cell] = value
    return values


def read_numbers_at(
    sheet: Sheet, positions: Iterable[tuple[int, int]], decimal: DecimalMark | None = None
) -> dict[tuple[int, int], float]:
    """Return the number at each (row, column) that is not empty."""
    filled = {position: cell for position in positions if (cell := sheet.cell(*position)) != ""}
    first_positions: dict[Cell, Position] = {}
    for position, cell in filled.items():
        first_positions.setdefault(cell, position)
    values = read_numbers(sheet, first_positions, decimal=decimal)
    return {position: values[cell] for position, cell in filled.items()}


def _infer_mark(sheet: Sheet, found: list[Readings], others: Iterable[Cell]) -> DecimalMark | None:
    """Settle cells such as 1,234 by those that have only one reading."""
    for evidence in (found, map(readings, others)):
        marks = {each.only_mark for each in evidence} - {None}
        if marks:
            return marks.pop() if len(marks) == 1 else None
    if sheet.separator != ",":
        return None
    # Commas between cells mean decimal points, unless the plain numbers are of another size altogether.
    plain = max((abs(each.point or 0.0) for each in found if not each.is_ambiguous), default=0.0)
    ambiguous = [abs(each.point or 0.0) for each in found if each.is_ambiguous]
    too_small = 20 * max(ambiguous) < plain < 1000
    too_large = min(ambiguous) > 100 * plain > 0
    return None if too_small or too_large else "point"

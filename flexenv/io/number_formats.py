"""Numbers as spreadsheets write them: with decimal points or commas, and with thousands separators."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Literal

from flexenv.core.fields import LARGEST
from flexenv.io.spreadsheet import Cell, Sheet, show

DecimalMark = Literal["point", "comma"]
_POINT, _COMMA = 0, 1
_PATTERNS = tuple(
    re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{other} '’])(?:\d{{2,3}}\1)*\d{{3}})"  # perhaps in groups
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d{1,3})?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
)
_CLEANERS = tuple(str.maketrans(mark, ".", f"{other} '’") for mark, other in (".,", ",."))


@functools.lru_cache(maxsize=2**16)
def readings(cell: Cell) -> tuple[float | None, float | None]:
    """Return a cell's value with a decimal point and with a decimal comma. None is no number."""
    if not isinstance(cell, str):
        return (cell, cell) if isinstance(cell, float) and math.isfinite(cell) else (None, None)
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    text = text.removeprefix("'")
    point, comma = (
        float(text.translate(cleaner)) if pattern.fullmatch(text) else None
        for pattern, cleaner in zip(_PATTERNS, _CLEANERS, strict=True)
    )
    return point, comma


def is_number(cell: Cell) -> bool:
    return readings(cell) != (None, None)


def read_numbers(
    sheet: Sheet, cells: Mapping[Cell, int], others: Iterable[Cell] = (), decimal: DecimalMark | None = None
) -> dict[Cell, float]:
    """Return the value of each cell, under the one convention that the file follows.

    Args:
        cells: Each with a row that it stands in, for messages.
        others: More cells of the file, which only show its convention.
    """
    found = {cell: readings(cell) for cell in cells}
    mark = None if decimal is None else ("point", "comma").index(decimal)
    unclear = [
        cell for cell, (point, comma) in found.items() if None not in (point, comma) and point != comma
    ]
    if unclear and mark is None:
        mark = _find_mark(sheet, found, others)
        if mark is None:
            point, comma = found[unclear[0]]
            cause = f"{show(unclear[0])} could be {point:g} or {comma:g}; choose --decimal point or comma"
            raise sheet.fault(cells[unclear[0]], cause)
    values = {}
    for cell, both in found.items():
        value = both[mark] if mark is not None else both[_POINT] if both[_POINT] is not None else both[_COMMA]
        if value is None:
            convention = f" with a decimal {decimal}" if decimal and is_number(cell) else ""
            raise sheet.fault(cells[cell], f"{show(cell)[:60]!r} is not a number{convention}")
        if abs(value) > LARGEST:
            raise sheet.fault(cells[cell], f"{show(cell)[:60]} is above the limit of {LARGEST:g}")
        values[cell] = value
    return values


def _find_mark(
    sheet: Sheet, found: Mapping[Cell, tuple[float | None, float | None]], others: Iterable[Cell]
) -> int | None:
    """Settle cells such as 1,234 by those that have only one reading."""
    for evidence in (found.values(), map(readings, others)):
        marks = {int(point is None) for point, comma in evidence if (point is None) != (comma is None)}
        if marks:
            return marks.pop() if len(marks) == 1 else None
    if sheet.separator != ",":
        return None
    # Commas between cells mean decimal points, unless the plain numbers are of another size altogether.
    plain = [abs(p) for p, c in found.values() if p is not None and p == c]
    unclear = [abs(p) for p, c in found.values() if p is not None and p != c]
    too_small = max(plain, default=0) > 20 * max(unclear) and max(plain) < 1000
    too_large = bool(plain) and min(unclear) > 100 * max(plain) > 0
    return None if too_small or too_large else _POINT

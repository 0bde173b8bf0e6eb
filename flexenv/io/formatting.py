"""Plain-text tables and numbers, in which a name is only ever text."""

import math
import unicodedata
from collections.abc import Mapping, Sequence

from flexenv.core.errors import printable


def format_table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Align rows under the first, which is the header. The first `left` columns are flush left.

    >>> print(format_table([["plant", "units"], ["North", "7"]]))
    plant  units
    -----  -----
    North      7
    """
    header, *body = ([printable(cell).replace("\n", " ") for cell in row] for row in rows)
    widths = [max(map(text_width, column)) for column in zip(header, *body, strict=True)]
    rule = ["-" * width if title else "" for title, width in zip(header, widths, strict=True)]

    def format_row(row: Sequence[str]) -> str:
        cells = []
        for column, cell in enumerate(row):
            padding = " " * (widths[column] - text_width(cell))
            cells.append(cell + padding if column < left else padding + cell)
        return "  ".join(cells).rstrip()

    return "\n".join(map(format_row, [header, rule, *body]))


def format_number(value: float, digits: int = 4) -> str:
    """Write a quantity briefly: whole numbers bare, others to `digits` significant digits or more.

    >>> format_number(12345.6), format_number(0.123456)
    ('12,346', '0.1235')
    """
    if not math.isfinite(value):
        return str(value)
    if value == 0:
        return "0"
    leading_place = math.floor(math.log10(abs(value)))
    decimals = min(max(digits - 1 - leading_place, 0), digits + 2)
    text = f"{value:z,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def format_cost(info: Mapping[str, float], parts: Sequence[str]) -> str:
    """Write a step's cost as the sum of those of its parts that are not zero."""
    terms = [f"{part.replace('_', ' ')} {format_number(info[part])}" for part in parts if info[part]]
    total = f"cost {format_number(sum(info[part] for part in parts))}"
    return f"{total} = {' + '.join(terms)}" if terms else total


def text_width(text: str) -> int:
    """Count the terminal cells that `text` takes."""
    return len(text) if text.isascii() else sum(map(_letter_width, text))


def _letter_width(letter: str) -> int:
    if unicodedata.combining(letter):
        return 0
    return 2 if unicodedata.east_asian_width(letter) in ("W", "F") else 1

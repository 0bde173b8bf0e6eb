"""Plain-text tables and numbers, in which a name is only ever text."""

import math
import unicodedata
from collections.abc import Mapping, Sequence

from flexenv.core.errors import printable


def format_table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Align rows under the first, which is the header. The first `left` columns are flush left."""
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(text_width, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width if title else "" for title, width in zip(cells[0], widths, strict=True)])
    lines = []
    for row in cells:
        gaps = [" " * (width - text_width(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = [c + gap if i < left else gap + c for i, (c, gap) in enumerate(zip(row, gaps, strict=True))]
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def format_number(value: float, digits: int = 4) -> str:
    """Write a quantity briefly: whole numbers bare, others to `digits` significant digits or more."""
    if not math.isfinite(value):
        return str(value)
    decimals = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), digits + 2) if value else 0
    text = f"{value:z,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def format_cost(info: Mapping[str, float], parts: Sequence[str]) -> str:
    """Write a step's cost as the sum of those of its parts that are not zero."""
    terms = [f"{part.replace('_', ' ')} {format_number(info[part])}" for part in parts if info[part]]
    total = f"cost {format_number(sum(info[part] for part in parts))}"
    return f"{total} = {' + '.join(terms)}" if terms else total


def text_width(text: str) -> int:
    """Count the terminal cells that `text` takes."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)

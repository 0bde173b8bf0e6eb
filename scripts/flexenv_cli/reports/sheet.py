"""Rows as CSV that a spreadsheet opens correctly, and in which no name becomes a formula."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence

from flexenv.core.errors import printable
from flexenv.core.types import JsonMapping

_FORMULA_STARTS = ("=", "+", "-", "@")


def to_csv(rows: Sequence[JsonMapping]) -> bytes:
    """The byte-order mark tells Excel that the file is UTF-8."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue().encode("utf-8-sig")


def estimate_columns(estimates: Mapping[str, JsonMapping | None]) -> dict[str, float | None]:
    """Give each estimate three columns: `cost_mean`, `cost_low` and `cost_high`."""
    return {
        f"{name}_{end}": None if estimate is None else estimate[end]
        for name, estimate in estimates.items()
        for end in ("mean", "low", "high")
    }


def _cell(value: object) -> object:
    if isinstance(value, bool | Mapping | list | tuple):
        value = json.dumps(value, ensure_ascii=False)
    if isinstance(value, str):
        text = printable(value).replace("\n", " ")
        return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""One number of a paper beside ours."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Literal

TableRow = Mapping[str, str]
Verdict = Literal["ok", "misprint", "differs"]


@dataclass(frozen=True)
class Check:
    """A printed number, a stored value from an independent computation, and ours.

    Attributes:
        table: Such as "Table 8".
        case: The row's settings, briefly.
        metric: What the number is.
        printed: None where the paper gives no such number, and NaN where its formula gives none.
        expected: The stored value.
        ours: Computed now.
        tolerance: How far ours may be from the stored value.
        misprint: A known reason for the printed number to be wrong. It explains a verdict, and makes none.
        precision: How far a correct printed number may be from the stored value, by its rounding and its
            sampling error. By default `tolerance`.

    Example:
        >>> Check("Table 1", "base case", "cost", printed=4.7, expected=4.4, ours=4.4, tolerance=0.05).verdict
        'differs'
    """

    table: str
    case: str
    metric: str
    printed: float | None
    expected: float
    ours: float
    tolerance: float
    misprint: str | None = None
    precision: float | None = None

    @property
    def verdict(self) -> Verdict:
        """`ok` if all three agree, and `misprint` if only the printed one is off, for a known reason."""
        if not _is_within(self.ours, self.expected, self.tolerance):
            return "differs"
        precision = self.tolerance if self.precision is None else self.precision
        if self.printed is None or _is_within(self.printed, self.expected, precision):
            return "ok"
        return "misprint" if self.misprint else "differs"


def _is_within(value: float, target: float, distance: float) -> bool:
    """Allow for the binary rounding of decimal figures that differ by exactly `distance`."""
    return value == target or abs(value - target) <= distance * (1 + 1e-9)


def known_misprint(row: TableRow, reason: str) -> str | None:
    """Return the reason if the row is listed as an erratum, so that no other row can be excused by it."""
    return reason if row["status"] == "erratum" else None


def read_table(package: str, name: str) -> list[dict[str, str]]:
    """Return the rows of a CSV file in the `tables` folder of a problem's package."""
    text = (resources.files(package) / "tables" / name).read_text(encoding="utf-8")
    return list(csv.DictReader(io.StringIO(text)))

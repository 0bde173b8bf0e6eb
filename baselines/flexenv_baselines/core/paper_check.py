"""One number of a paper beside ours."""

import csv
import io
from dataclasses import dataclass
from importlib import resources
from typing import Literal


@dataclass(frozen=True)
class Check:
    """A printed number, an independent recomputation of it, and ours.

    Attributes:
        table: Such as "Table 8".
        case: The row's settings, briefly.
        printed: None where the paper gives no such number.
        expected: The recomputed value, which ours must match to within `tolerance`.
        misprint: Why the printed value is wrong, if it is.
    """

    table: str
    case: str
    metric: str
    printed: float | None
    expected: float
    ours: float
    tolerance: float
    misprint: str | None = None

    @property
    def verdict(self) -> Literal["ok", "misprint", "differs"]:
        if not (self.ours == self.expected or abs(self.ours - self.expected) <= self.tolerance):
            return "differs"
        return "misprint" if self.misprint else "ok"


def read_table(package: str, name: str) -> list[dict[str, str]]:
    """Return the rows of a CSV file in the `tables` folder of a problem's package."""
    text = (resources.files(package) / "tables" / name).read_text(encoding="utf-8")
    return list(csv.DictReader(io.StringIO(text)))

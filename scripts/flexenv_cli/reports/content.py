"""What a report says, apart from the format that it is written in."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from flexenv.core.types import JsonMapping

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Draw = Callable[["Figure"], None]  # fills a figure


@dataclass(frozen=True)
class Chart:
    """A picture on the page. One that is not `wide` is narrow enough for a phone."""

    description: str
    draw: Draw
    wide: bool = False


@dataclass(frozen=True)
class Table:
    """Rows under the first, which is the header. The first `left` columns are text."""

    rows: Sequence[Sequence[str]]
    left: int = 1
    folded: str = ""  # if given, the table opens from a line with these words


@dataclass(frozen=True)
class Listing:
    """Text whose lines and spaces matter."""

    text: str
    folded: str = ""


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, tables, listings and rows of charts."""

    heading: str
    blocks: Sequence[str | Table | Listing | list[Chart]]


@dataclass(frozen=True)
class Report:
    """One result in every format.

    Attributes:
        data: For JSON.
        rows: For a spreadsheet, each by column.
        sections: For the page. It is called only if one is asked for, since a trajectory takes a run.
    """

    title: str
    summary: str
    data: JsonMapping
    rows: Sequence[JsonMapping]
    picture: Draw
    sections: Callable[[], Sequence[Section]]

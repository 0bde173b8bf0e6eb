"""Lists of a scenario, such as its plants, given as a table with a column for each field."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from flexenv.core.errors import printable
from flexenv.core.fields import FieldPath
from flexenv.core.types import JsonDict
from flexenv.io.annotations import holds, holds_amounts, model_in
from flexenv.io.cells import Cell, Sheet, fold, show
from flexenv.io.headed_table import Columns, HeadedTable, find_headed_table
from flexenv.io.number_formats import read_numbers_at
from flexenv.io.spreadsheet import read_sheet

_REFERENCE = re.compile(r"(?P<file>.+\.(?:csv|tsv|txt|xlsx))(?:#(?P<sheet>.+))?", re.IGNORECASE)
_YES = ("true", "yes", "y", "x", "1", "wahr", "ja", "vrai", "oui")
_NO = ("false", "no", "n", "0", "falsch", "nein", "faux", "non")


class Entries(NamedTuple):
    """A list of a scenario as plain data.

    Attributes:
        origins: The file, and if it is known the cell, that each entry and field came from. Paths start at
            the entry's position.
    """

    values: list[JsonDict]
    origins: dict[FieldPath, str]


class _Field(NamedTuple):
    path: tuple[str, ...]  # within an entry
    annotation: object


def referenced_sheet(value: object, folder: Path) -> Sheet | None:
    """Return the table that a value such as "plants.csv" or "network.xlsx#Plants" names, if it names one."""
    match = _REFERENCE.fullmatch(value.strip()) if isinstance(value, str) else None
    if match is None:
        return None
    return read_sheet(folder / Path(match["file"].replace("\\", "/")).expanduser(), match["sheet"])


def read_flag(cell: Cell) -> bool | str:
    """Return a cell as true or false, or else as text for validation to refuse."""
    return fold(cell) in _YES if fold(cell) in _YES + _NO else show(cell)


class EntryTable:
    """Reads the entries of one list. A nested field goes by `demand.mean` or just `mean`.

    Args:
        list_name: Such as "plants". Its singular may head the column of names.
        entry: The model of an entry.
    """

    def __init__(self, list_name: str, entry: type[BaseModel]) -> None:
        self._entry = entry
        self._by_heading = _fields_by_heading(entry)
        if "name" in self._by_heading:
            singular = list_name.removesuffix("s")
            for heading in (singular, f"{singular} name"):
                self._by_heading.setdefault(heading, self._by_heading["name"])
        self._by_name = {".".join(field.path): field for field in self._by_heading.values()}
        self.columns = Columns(
            identify=self._identify,
            known=list(self._by_name),
            is_numeric=lambda name: holds(self._by_name[name].annotation, int, float),
            min_headings=min(2, sum(field.is_required() for field in entry.model_fields.values()) + 1),
        )

    def read(self, sheet: Sheet) -> Entries:
        """Return an entry for each row. An empty cell leaves its field out."""
        table = find_headed_table(sheet, self.columns)
        numeric = [column for name, column in table.columns.items() if self.columns.is_numeric(name)]
        numbers = read_numbers_at(sheet, ((row, column) for row in table.rows for column in numeric))
        entries = Entries([], {(): sheet.source})
        for position, row in enumerate(table.rows):
            entry: JsonDict = {}
            entries.values.append(entry)
            entries.origins[(position,)] = origin(sheet, row, min(table.columns.values()))
            for name, column in table.columns.items():
                field = self._by_name[name]
                cell = sheet.cell(row, column)
                entries.origins[(position, *field.path)] = origin(sheet, row, column)
                if cell != "":
                    other = read_flag(cell) if holds(field.annotation, bool) else show(cell)
                    _put(entry, field.path, numbers.get((row, column), other))
        self._warn_of_defaults(table)
        return entries

    def _warn_of_defaults(self, table: HeadedTable) -> None:
        """An empty cell may be an oversight, which a default such as a margin of 1 would hide."""
        for name, column in table.columns.items():
            default = self._entry.model_fields[name].default if name in self._entry.model_fields else None
            empty = [row for row in table.rows if table.sheet.cell(row, column) == ""]
            if isinstance(default, float) and default and empty:
                notice = f"{name} is empty in row {table.sheet.list_rows(empty)}, so it is {default:g}"
                warnings.warn(printable(f"{table.sheet.source}: {notice}"), stacklevel=2)

    def _identify(self, heading: str) -> str | None:
        field = self._by_heading.get(fold(heading))
        parent, _, key = heading.partition(".")
        owner = self._by_heading.get(fold(parent))
        if field is None and key and owner is not None and holds_amounts(owner.annotation):
            field = _Field((*owner.path, key), float)  # such as distance.North
        if field is None:
            return None
        name = ".".join(field.path)
        self._by_name[name] = field
        return name


def origin(sheet: Sheet, row: int, column: int) -> str:
    """Name the source of a value. A text file needs no more than its name, since messages name the entry."""
    return sheet.source if sheet.separator else f"{sheet.source}: {sheet.place(row, column)}"


def _fields_by_heading(entry: type[BaseModel]) -> dict[str, _Field]:
    fields: dict[str, _Field] = {}
    for name, field in entry.model_fields.items():
        nested = model_in(field.annotation)
        if nested is None:
            fields[fold(name)] = _Field((name,), field.annotation)
        elif not holds(field.annotation, tuple):
            for key, inner in nested.model_fields.items():
                fields[fold(f"{name}.{key}")] = _Field((name, key), inner.annotation)
                fields.setdefault(fold(key), _Field((name, key), inner.annotation))
    return fields


def _put(entry: JsonDict, path: tuple[str, ...], value: object) -> None:
    for parent in path[:-1]:
        entry = entry.setdefault(parent, {})
    entry[path[-1]] = value

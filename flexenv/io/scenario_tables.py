"""Lists of a scenario, such as its plants, given as the name of a table instead."""

import re
import typing
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from flexenv.core.errors import hint
from flexenv.io.error_messages import model_in
from flexenv.io.number_formats import read_numbers
from flexenv.io.spreadsheet import Cell, Sheet, fold, read_sheet, show

_REFERENCE = re.compile(r"(.+\.(?:csv|tsv|txt|xlsx))(?:#(.+))?", re.IGNORECASE)
_FLAGS = dict.fromkeys(("true", "yes", "y", "x", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_Column = tuple[tuple[str, ...], Any]  # a path within an entry, and the annotation at its end


def read_linked(model: type[BaseModel], field: str, value: Any, folder: Path) -> list[dict[str, Any]] | None:
    """Return the entries of the table that a field's value names, or None if it names none.

    The table has a column for each field of an entry. `FILE.xlsx#SHEET` picks a sheet.
    """
    annotation = model.model_fields[field].annotation if field in model.model_fields else None
    entry = model_in(annotation)
    match = _REFERENCE.fullmatch(value.strip()) if isinstance(value, str) else None
    if entry is None or match is None or "tuple[" not in str(annotation):
        return None
    sheet = read_sheet(folder / Path(match[1].replace("\\", "/")).expanduser(), match[2])
    first, columns = _read_header(sheet, entry, field)
    cells: list[tuple[int, _Column, Cell]] = []
    for row in range(first + 1, len(sheet.rows)):
        for place, cell in enumerate(sheet.rows[row]):
            if cell != "" and place not in columns:
                raise sheet.fault(row, f"{show(cell)[:60]!r} stands in a column without a heading")
            if cell != "":
                cells.append((row, columns[place], cell))
    numeric = {cell: row for row, (_, kind), cell in reversed(cells) if _is(kind, int, float)}
    numbers, entries = read_numbers(sheet, numeric), dict[int, dict[str, Any]]()
    for row, ((*parents, key), kind), cell in cells:
        target = entries.setdefault(row, {})
        for parent in parents:
            target = target.setdefault(parent, {})
        if _is(kind, bool):
            target[key] = _FLAGS.get(fold(cell), show(cell))
        else:
            target[key] = numbers[cell] if _is(kind, int, float) else show(cell)
    return list(entries.values())


def _read_header(sheet: Sheet, entry: type[BaseModel], field: str) -> tuple[int, dict[int, _Column]]:
    """Find the first row that names a field. Whatever stands above it is a title."""
    known = _columns(entry)
    own = field.removesuffix("s")
    if "name" in known and own not in known:
        known[own] = known["name"]
    for first, row in enumerate(sheet.rows[:100]):
        headings = {place: cell for place, cell in enumerate(row) if cell != ""}
        if sum(fold(cell) in known for cell in headings.values()) < min(2, len(entry.model_fields)):
            continue
        columns: dict[int, _Column] = {}
        for place, cell in headings.items():
            parent, _, key = show(cell).partition(".")
            if fold(cell) in known:
                column = known[fold(cell)]
            elif key and "Mapping[" in str(known.get(fold(parent), ((), None))[1]):
                column = ((*known[fold(parent)][0], key), float)
            else:
                names = [".".join(path) for path, _ in known.values()]
                raise sheet.fault(first, f"unknown column {show(cell)!r}; {hint(show(cell), names)}")
            if column in columns.values():
                raise sheet.fault(first, f"has two columns for {'.'.join(column[0])}")
            columns[place] = column
        return first, columns
    raise sheet.fault(None, f"has no row of headings, such as {', '.join(list(entry.model_fields)[-2:])}")


def _columns(entry: type[BaseModel]) -> dict[str, _Column]:
    """Map each heading to its field. A nested field goes by `demand.mean` or just `mean`."""
    columns: dict[str, _Column] = {}
    for name, field in entry.model_fields.items():
        inner = model_in(field.annotation)
        if inner is None:
            columns[fold(name)] = ((name,), field.annotation)
        for key, nested in (
            inner.model_fields.items() if inner and "tuple[" not in str(field.annotation) else ()
        ):
            columns[fold(f"{name}.{key}")] = ((name, key), nested.annotation)
            columns.setdefault(fold(key), ((name, key), nested.annotation))
    return columns


def _is(annotation: Any, *kinds: type) -> bool:
    """Whether a field holds one value of these kinds, perhaps optionally."""
    if typing.get_origin(annotation) is typing.Annotated:
        return _is(typing.get_args(annotation)[0], *kinds)
    if type(None) in typing.get_args(annotation):
        return any(_is(part, *kinds) for part in typing.get_args(annotation))
    return annotation in kinds

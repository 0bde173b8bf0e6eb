"""Read a CSV, TSV or xlsx file as rows of cells, however it was saved."""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from flexenv.core.errors import InputError, hint, printable
from flexenv.io.files import MAX_TEXT_BYTES, read_text

Cell = str | float | datetime.date  # text is trimmed, and an empty cell is ""

MAX_CELLS = 2 * 10**7
MAX_UNPACKED_BYTES = 256 * 2**20
_SEPARATORS = "\t;|,"  # the comma is last, since the others allow it inside numbers
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\xad"))


class Sheet(NamedTuple):
    """The rows that are not empty, each with its number as an editor shows it.

    Attributes:
        source: What messages call the file.
        separator: Between cells, or None for a workbook.
    """

    source: str
    rows: list[tuple[Cell, ...]]
    numbers: Sequence[int]
    separator: str | None

    def fault(self, row: int | None, cause: str) -> InputError:
        """Return an error that blames a row, given by its place in `rows`."""
        where = "" if row is None else f" row {self.numbers[row]}:"
        return InputError(printable(f"{self.source}:{where} {cause}"))


def read_sheet(path: Path, sheet: str | None = None, encoding: str | None = None) -> Sheet:
    """The content decides the format, not the name. `sheet` picks one of a workbook's."""
    try:
        with path.open("rb") as file:
            start = file.read(4) if path.is_file() else b""
    except OSError as error:
        raise InputError(printable(f"{path}: cannot be read: {error.strerror}")) from None
    if start == b"PK\x03\x04":
        return _read_workbook(path, sheet)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(
            printable(f"{path}: is an old or password-protected workbook; save it as .xlsx or CSV")
        )
    if sheet is not None:
        raise InputError(printable(f"{path}: is text, not a workbook, so it has no sheet {sheet!r}"))
    return _read_delimited(path, encoding)


def _read_delimited(path: Path, encoding: str | None) -> Sheet:
    text = read_text(path, encoding)
    declared = re.match(r'"?sep=(.)"?\W*?\n', text, re.IGNORECASE)  # Excel's own line
    separator = declared[1] if declared and declared[1] in _SEPARATORS else _find_separator(text[: 2**16])
    lines = io.StringIO("\n" + text[declared.end() :] if declared else text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)

    def numbered() -> Iterator[tuple[int, list[str]]]:
        first = 1
        try:
            for row in reader:
                if reader.line_num - first > 20:
                    raise csv.Error
                yield first, row
                first = reader.line_num + 1
        except csv.Error:
            raise InputError(printable(f"{path}: row {first}: has a quote that is not closed")) from None

    return _collect(str(path), numbered(), separator)


def _find_separator(sample: str) -> str:
    """Take the one that splits the most rows into the same number of cells."""
    scores = {}
    for separator in _SEPARATORS:
        try:
            widths = Counter(
                map(len, itertools.islice(csv.reader(io.StringIO(sample), delimiter=separator), 200))
            )
        except csv.Error:
            widths = Counter()
        scores[separator] = max((count for width, count in widths.items() if width > 1), default=0)
    best = max(scores.values())
    return next(separator for separator, score in scores.items() if score >= 0.6 * best) if best else ","


def _collect(source: str, rows: Iterable[tuple[int, Sequence[Any]]], separator: str | None) -> Sheet:
    kept, numbers, cells, cleaned = [], [], 0, _Cleaned()
    for number, row in rows:
        cells += len(row) or 1
        if cells > MAX_CELLS:
            raise InputError(printable(f"{source}: has more than the limit of {MAX_CELLS:,} cells"))
        values = tuple(map(cleaned.__getitem__ if separator else _workbook_cell, row))
        if values.count("") < len(values):
            kept.append(values)
            numbers.append(number)
    if not kept:
        raise InputError(printable(f"{source}: is empty"))
    return Sheet(source, kept, numbers, separator)


def _clean(text: str) -> str:
    text = " ".join(text.translate(_INVISIBLE).split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # how text is forced on Excel


class _Cleaned(dict[str, Cell]):
    """Cleans each distinct text once, and keeps one copy of it."""

    def __missing__(self, text: str) -> Cell:
        return self.setdefault(text, _clean(text))


def _workbook_cell(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return _clean(str(value))


def _read_workbook(path: Path, name: str | None) -> Sheet:
    import openpyxl

    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"is larger than the limit of {MAX_TEXT_BYTES // 2**20} MiB")
        with zipfile.ZipFile(path) as archive:  # which never unpacks more than an entry declares
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that play no part here
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # a file's own can be wrong, or huge
            sheet = _choose_sheet(book.worksheets, name)
            source = f"{path}, sheet {sheet.title}" if len(book.worksheets) > 1 else str(path)
            return _collect(source, enumerate(sheet.iter_rows(values_only=True), 1), None)
    except InputError as error:
        message = str(error)
        raise InputError(
            message if message.startswith(printable(str(path))) else printable(f"{path}: {message}")
        ) from None
    except MemoryError:
        raise
    except Exception as error:  # openpyxl raises whatever a damaged part happens to cause
        cause = f"is not a readable .xlsx workbook ({type(error).__name__}); save it again as .xlsx or CSV"
        raise InputError(printable(f"{path}: {cause}")) from None


def _choose_sheet(sheets: list[Any], name: str | None) -> Any:
    """Take the one that is named, or the only visible one that holds a table."""
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == name.strip().casefold():
                return sheet
        raise InputError(f"has no sheet {name!r}; {hint(name, titles)}")
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _holds_table(sheet)]
    if len(tables) > 1:
        raise InputError(
            f"has tables on several sheets; choose one of {', '.join(s.title for s in tables)} with --sheet"
        )
    return (tables or sheets)[0]


def _holds_table(sheet: Any) -> bool:
    rows = itertools.islice(sheet.iter_rows(values_only=True), 200)
    return sum(len(row) - row.count(None) > 1 for row in rows) > 1


def show(cell: Cell) -> str:
    """Return a cell as text."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def fold(cell: Cell) -> str:
    """Return what is left of a heading or a name when case and spacing do not count."""
    return show(cell).casefold().replace("_", " ")
